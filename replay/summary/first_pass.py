"""The first pass over a log: the scan of its rows and, where it names its users, their sums."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from adapters import Log, LogError
from adapters.natural import natural
from replay.errors import Refusal
from replay.progress import Advance
from replay.summary import rates
from replay.summary.scan import Scan, scan
from replay.summary.users.noise import ByRow
from replay.summary.users.sweep import Users, summarise


@dataclass
class FirstPass:
    log: Log
    scan: Scan

    @cached_property
    def by_name(self) -> list[int]:
        return sorted(range(len(self.log.arms)), key=lambda arm: natural(self.log.arms[arm]))

    @cached_property
    def index(self) -> NDArray[np.int16]:
        """Takes the log's own numbering of arms to the order of their names."""
        return np.argsort(self.by_name).astype(np.int16)

    @cached_property
    def by_row(self) -> ByRow:
        return rates.by_row(self.scan.by_arm[self.by_name])

    @cached_property
    def users(self) -> Users | None:
        """Summed only when asked for, since a pass may only show that the log needs sorting."""
        if self.scan.partition is None:
            return None
        return summarise(self.scan, self.index, self.by_row, weighted="weight" in self.log.columns)


def first_pass(log: Log, accept_rate: float | None, advance: Advance, jobs: int = 1) -> FirstPass:
    by_user, by_source = "user" in log.columns, "source" in log.columns
    found = scan(log, accept_rate, advance, by_user=by_user, by_source=by_source, jobs=jobs)
    if not found.rows:
        raise LogError(f"{log.name} has no rows to replay.")
    if len(log.arms) < 2:
        raise Refusal(f"{log.name} has one arm only ({log.arms[0]!r}), so there is no choice. Check --arm.")
    if found.has_propensity and found.totals.least_p[0] == 1:
        raise Refusal(
            f"{log.name}: every row has propensity 1. A deterministic log cannot be replayed, since it never shows "
            "what another arm would have earned. Log a share of traffic with arms chosen at random."
        )
    return FirstPass(log, found)
