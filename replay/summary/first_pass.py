"""The first pass over a log: the scan of its rows and, where it names its users, their sums."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from adapters import Log, LogError
from adapters.natural import natural
from replay.errors import Refusal
from replay.progress import Advance
from replay.summary.adjusted import AdjustedLog
from replay.summary.drift import in_parts
from replay.summary.moments import ByRow
from replay.summary.rows import Floats
from replay.summary.scan import Scan, scan
from replay.summary.users.noise import Assignment, Noise
from replay.summary.users.sweep import Users, summarise


@dataclass
class FirstPass:
    """What the parts of a summary are made from. Its arrays by arm follow `arms`, and the scan's the log's order."""

    source: AdjustedLog
    scan: Scan

    @property
    def log(self) -> Log:
        return self.source.as_read

    @cached_property
    def by_name(self) -> list[int]:
        return sorted(range(len(self.log.arms)), key=lambda arm: natural(self.log.arms[arm]))

    @cached_property
    def index(self) -> NDArray[np.int16]:
        """Takes the log's own numbering of arms to the order of their names."""
        return np.argsort(self.by_name).astype(np.int16)

    @property
    def arms(self) -> list[str]:
        return [self.log.arms[arm] for arm in self.by_name]

    @cached_property
    def by_arm(self) -> Floats:
        """The sums by arm and moment."""
        return self.scan.by_arm[self.by_name]

    @cached_property
    def by_part(self) -> Floats:
        """The sums by arm, eighth of the log and moment."""
        return in_parts(self.scan.coarse[self.by_name])

    @cached_property
    def by_row(self) -> ByRow:
        return ByRow.of(self.by_arm)

    @cached_property
    def users(self) -> Users | None:
        """Summed only when asked for, since a pass may only show that the log needs sorting."""
        if "user" not in self.log.columns:
            return None
        return summarise(self.scan, self.index, self.by_row, weighted="weight" in self.log.columns)

    @property
    def assignment(self) -> Assignment | None:
        return self.users.assignment if self.users else None

    @property
    def noise(self) -> Noise | None:
        return self.users.noise if self.users else None


def first_pass(source: AdjustedLog, accept_rate: float | None, advance: Advance, jobs: int = 1) -> FirstPass:
    """Scan a log, and refuse it if it has no choice of arms to replay."""
    log = source.as_read
    found = scan(log, source.batches(time=True, to_audit=True), Scan(accept_rate), advance, jobs)
    if not found.rows:
        raise LogError(f"{log.name} has no rows to replay.")
    if len(log.arms) < 2:
        raise Refusal(f"{log.name} has one arm only ({log.arms[0]!r}), so there is no choice. Check --arm.")
    if found.totals.has_propensity and found.totals.least_p[0] == 1:
        raise Refusal(
            f"{log.name}: every row has propensity 1. A deterministic log cannot be replayed, since it never shows "
            "what another arm would have earned. Log a share of traffic with arms chosen at random."
        )
    return FirstPass(source, found)
