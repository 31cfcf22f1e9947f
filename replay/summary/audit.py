"""What looks like fraud in a log: by user, by source and by time.

Bots that change their ids may keep their source, such as an IP address. Sources are summed and tested as users are.
Size alone is never suspect: an office or a carrier holds many users, and so clicks much as the whole log does.
"""

from dataclasses import dataclass, field
from typing import Literal

import numpy as np
from scipy.special import bdtr, bdtrc

from adapters import Log
from replay.summary.adjusted import Suspects
from replay.summary.bursts import Burst, find_bursts
from replay.summary.first_pass import FirstPass
from replay.summary.rows import Floats, Table
from replay.summary.users.kernels import OTHER
from replay.summary.users.noise import assignment
from replay.summary.users.suspects import OUTLIER_LEVEL, FavourSearch, Kind, OutlierSearch, Suspect, listed
from replay.summary.users.sweep import empty_tables

_LEVEL = 0.003
"""The chance, for each test of favouring or flooding an arm, that it finds a suspect in an honest log."""
_MOST_SHAPE = 2.0
"""Honest sources' rates are taken to vary by at least 70% of their mean, so that a keen office is no outlier."""
_FOLD = 3.0


def _flood_an_arm(cells: Table, share: Floats, hit_rate: Floats) -> Table:
    """The sources that hold an arm's rate down: beyond chance, their odds of seeing it are over `_FOLD` times
    everyone's, and their rate on it is under 1 / `_FOLD` of everyone's. Both tests are binomial."""
    rows, arm_rows, hits = (cells[name].astype(np.int64) for name in ("rows", "arm_rows", "arm_hits"))
    raised = _FOLD * share / (1 + (_FOLD - 1) * share)
    seen = bdtrc(arm_rows - 1, rows, raised[cells["arm"]])
    clicked = bdtr(hits, arm_rows, hit_rate[cells["arm"]] / _FOLD)
    return np.asarray(cells[(seen * len(cells) < _LEVEL) & (clicked < _LEVEL)])


def _suspect_sources(first: FirstPass) -> list[Suspect]:
    """List the sources whose clicks chance cannot explain, the heaviest first. It uses up the rows by source."""
    scan, arms = first.scan, len(first.index)
    if "source" not in first.log.columns:
        return []
    tables = empty_tables(scan, first.index, first.by_row, np.full(arms, OTHER), weighted="weight" in first.log.columns)
    favouring, outliers = FavourSearch(first.by_row.rate), OutlierSearch(arms, two_sided=False, most_shape=_MOST_SHAPE)
    for pieces in scan.by_source.parts():
        tables.load(pieces)
        favouring.add(tables)
        outliers.add(tables.users, tables.cells[tables.cells["rows"] > 1])
    tests: dict[Kind, Table] = {}
    # Where users keep their arm, a keen and a dull one at one address look like a source that favours an arm.
    # Where the log has no users, the sources themselves show whether arms are kept.
    if not (first.assignment if first.users else assignment(tables.sums, scan.rows, scan.rows)):
        tests["favours-arm"] = favouring.result(tables.hit_rate, _LEVEL)
        share = tables.sums.by_arm["capped_rows"] / tables.sums.by_arm["capped_rows"].sum()
        tests["floods-arm"] = _flood_an_arm(outliers.candidates.items, share, tables.hit_rate)
    found = outliers.result(OUTLIER_LEVEL)
    tests["outlier"] = found[np.argsort(-found["arm_reward"], kind="stable")]
    return listed(tests)


@dataclass(frozen=True)
class Audit:
    users: dict[str, Suspect] = field(default_factory=dict)
    sources: dict[str, Suspect] = field(default_factory=dict)
    """Both by id, the heaviest first."""
    bursts: list[Burst] = field(default_factory=list)
    source_column: str | None = None

    @property
    def found(self) -> bool:
        return bool(self.users or self.sources or self.bursts)

    @property
    def ids(self) -> Suspects:
        """The users and the sources, without the bursts."""
        users, sources = (tuple(suspect.key for suspect in each.values()) for each in (self.users, self.sources))
        return Suspects(users, sources)


def _named(suspects: list[Suspect], log: Log, role: Literal["user", "source"]) -> dict[str, Suspect]:
    names = log.user_names([suspect.key for suspect in suspects], role)
    return {names[suspect.key]: suspect for suspect in suspects}


def bursts_in(first: FirstPass) -> list[Burst]:
    times = first.scan.times
    return find_bursts(first.scan.by_time.of_arms(first.by_name), times.tick) if times and times.days else []


def audit(first: FirstPass) -> Audit:
    return Audit(
        users=_named(first.users.suspects if first.users else [], first.log, "user"),
        sources=_named(_suspect_sources(first), first.log, "source"),
        bursts=bursts_in(first),
        source_column=first.log.columns.get("source"),
    )
