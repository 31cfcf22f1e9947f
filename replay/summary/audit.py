"""What looks like fraud in a log: by user, by source and by time.

Bots that change their ids may keep their source, such as an IP address. Sources are summed and tested as users are.
Size alone is never suspect: an office or a carrier holds many users, and so clicks much as the whole log does.
"""

from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from adapters import Log
from replay.summary.adjusted import Suspects, among
from replay.summary.bursts import Burst, find_bursts
from replay.summary.first_pass import FirstPass
from replay.summary.moments import CLICKS, ROWS
from replay.summary.rows import Table, real_rewards
from replay.summary.users.kernels import OTHER
from replay.summary.users.noise import assignment
from replay.summary.users.suspects import FavourSearch, Kind, OutlierSearch, Suspect, listed
from replay.summary.users.sweep import empty_tables

_LEVEL = 0.003
"""The significance level of each test, which all sources share."""
_MOST_SHAPE = 2.0
"""Honest sources' rates are taken to vary by at least 70% of their mean, so that a keen office is no outlier."""
_OTHER_ROWS, _FADED = 20, 1 / 3
"""A source is cleared if its other users have at least so many rows, and their excess clicks per row are under this
share of the whole source's."""


def _not_just_shared(sources: list[Suspect], first: FirstPass) -> list[Suspect]:
    """Without the sources whose other users behave as everyone does, such as an office or a proxy with a bot behind it.

    It takes a pass, if users are suspect too.
    """
    if not (sources and first.users and first.users.suspects):
        return sources
    sources_by_key = sorted(sources, key=lambda source: source.key)
    keys, arms = np.array([s.key for s in sources_by_key], np.uint64), np.array([s.arm for s in sources_by_key])
    users, sums = tuple(user.key for user in first.users.suspects), np.zeros((3, len(keys)))
    for batch in first.source.batches(time=True, to_audit=True):
        assert batch.user is not None and batch.source is not None
        rows = np.flatnonzero(among(batch.source, keys) & ~among(batch.user, users))
        place = np.searchsorted(keys, batch.source[rows])
        on_arm = first.index[batch.arm[rows]] == arms[place]
        sums += [np.bincount(place, terms, len(keys)) for terms in (None, on_arm, on_arm * real_rewards(batch)[rows])]
    theirs = np.zeros((2, len(first.index)))
    for user in first.users.suspects:
        theirs[:, user.arm] += user.arm_rows, user.arm_reward
    shown, earned = first.by_arm[:, [ROWS, CLICKS]].T - theirs
    rate, shared = earned / np.maximum(shown, 1), set()
    for source, (rows, arm_rows, reward) in zip(sources_by_key, sums.T, strict=True):
        excess = abs(source.arm_reward - rate[source.arm] * source.arm_rows) / source.rows
        if rows >= _OTHER_ROWS and abs(reward - rate[source.arm] * arm_rows) / rows < _FADED * excess:
            shared.add(source.key)
    return [source for source in sources if source.key not in shared]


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
        tests["floods-arm"] = outliers.floods(tables)
    found = outliers.result(_LEVEL)
    tests["outlier"] = found[np.argsort(-found["arm_reward"], kind="stable")]
    return _not_just_shared(listed(tests), first)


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
