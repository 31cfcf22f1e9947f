"""A log by day, or by shorter periods if it is short: which arms each period had, and which came or went."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from adapters.durations import DAY_TICKS
from replay.records.verdict import LEAST_DAYS
from replay.summary.clock import LogClock
from replay.summary.moments import ROWS
from replay.summary.rows import Floats, Ints

Bools = NDArray[np.bool_]

RECENT = 4
"""The arms on offer are those of the last so many days or periods, so that a weekend off is no retirement."""
STRAY = 5
"""So many rows of an arm may be strays, if they are also under `_STRAY_SHARE` of the average arm's."""
_STRAY_SHARE = 0.01
_PERIODS = 32
"""Of a log that is too short to be cut into days, or has no dates."""
_MISSED_ROWS = 25
"""An arm was absent, and not just rare, if so many of its rows were due."""


def are_shown(rows: NDArray[Any]) -> Bools:
    """From rows by arm: whether each arm has more than a stray few."""
    return np.asarray(rows > min(STRAY, _STRAY_SHARE * rows.sum() / max(np.count_nonzero(rows), 1)))


@dataclass(frozen=True)
class Calendar:
    sums: Floats
    """By period, arm and moment. Periods without rows are left out."""
    number: Ints
    """Each period's place from 0, with those counted."""
    start: int
    length: int
    """Where the first period begins and how long each is: in microseconds if it `is_dated`, and otherwise in rows."""
    is_dated: bool

    @cached_property
    def rows(self) -> Floats:
        """By period and arm."""
        return self.sums[:, :, ROWS]

    @property
    def days(self) -> float | None:
        """The length of a period."""
        return self.length / DAY_TICKS if self.is_dated else None

    def at_the_end(self, least: int = 1) -> Bools:
        """The arms on offer at the log's end. If there are fewer than `least`, earlier periods count too."""
        recent = self.rows[-RECENT:].sum(axis=0)
        for earlier in self.rows[:-RECENT][::-1]:
            if are_shown(recent).sum() >= least:
                break
            recent = recent + earlier
        return are_shown(recent)

    @property
    def arms_come_and_go(self) -> bool:
        """Whether an arm arrived, and another retired or arrived at another time.

        So a test that dropped its losers, or added one arm late, is still a test. One of the absences must be longer
        than a weekend.
        """
        seen = np.array([are_shown(rows) for rows in self.rows])
        rows, seen = self.rows[:, seen.any(axis=0)], seen[:, seen.any(axis=0)]
        before, after, traffic = seen.argmax(axis=0), seen[::-1].argmax(axis=0), np.append(0, rows.sum(axis=1).cumsum())
        first, end = traffic[before], traffic[len(rows) - after]
        share = rows.sum(axis=0) / (end - first)
        came, went = share * first > _MISSED_ROWS, share * (traffic[-1] - end) > _MISSED_ROWS
        longest = max(before[came].max(initial=0), after[went].max(initial=0))
        return bool(came.any() and len(set(before[came])) + went.any() > 1 and longest >= RECENT)


def calendar_of(clock: LogClock) -> Calendar:
    table, tick = clock.by_time or clock.by_row, clock.times.tick if clock.by_time and clock.times else 0
    start, length = table.start, max(table.width * math.ceil(len(table.sums) / _PERIODS), tick)
    if (clock.days or 0) >= LEAST_DAYS or tick >= DAY_TICKS:
        start, length = start - start % DAY_TICKS, max(table.width, tick, DAY_TICKS)
    number, firsts = np.unique((table.starts - start) // length, return_index=True)
    sums = np.add.reduceat(table.sums, firsts)
    has_rows = sums[:, :, ROWS].any(axis=1)
    return Calendar(sums[has_rows], number[has_rows], start, length, clock.by_time is not None)
