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
from replay.summary.rows import Bools, Floats, Ints

RECENT = 4
"""The arms on offer are those of the last so many days or periods, so that a weekend off is no retirement."""
STRAY_ROWS, _STRAY_SHARES = 5, (0.001, 0.01)
"""So many rows of an arm are strays, but no fewer and no more than these shares of the average arm's rows."""
_NEARLY_EMPTY = 0.002
"""A period with under this share of a usual one's rows says nothing of which arms were on offer."""
_MISSED_ROWS, _TRICKLE = 25, 0.05
"""An arm was absent, and not just rare, if so many of its rows were due and under this share of them came."""
_PERIODS = 32
"""A log that is too short to be cut into days, or has no dates, is cut into at most so many periods."""
_SHORT_SECONDS = (1, 10, 60, 600, 1800, 3600, 7200, 14_400)


def are_shown(rows: NDArray[Any]) -> Bools:
    """From rows by arm: whether each arm has more than a stray few."""
    average = rows.sum() / max(np.count_nonzero(rows), 1)
    return np.asarray(rows > np.clip(STRAY_ROWS, *(share * average for share in _STRAY_SHARES)))


def are_missing(rows: Floats, due: Floats) -> Bools:
    """Whether so few rows came, of those that were due, that the arm cannot have been on offer."""
    return (due > _MISSED_ROWS) & (rows < _TRICKLE * due)


@dataclass(frozen=True)
class Calendar:
    sums: Floats
    """By period, arm and moment. Periods without rows are left out."""
    number: Ints
    """Each period's place from 0, with those counted."""
    length: int
    """Of a period: in microseconds if it `is_dated`, and otherwise in rows."""
    is_dated: bool

    @cached_property
    def rows(self) -> Floats:
        """By period and arm."""
        return self.sums[:, :, ROWS]

    @cached_property
    def is_busy(self) -> Bools:
        """By period: whether it is more than nearly empty."""
        traffic = self.rows.sum(axis=1)
        return np.asarray(traffic >= _NEARLY_EMPTY * np.average(traffic, weights=traffic))

    @cached_property
    def busy(self) -> Floats:
        """The rows of those periods alone."""
        return np.asarray(self.rows[self.is_busy])

    @property
    def days(self) -> float | None:
        """The length of a period."""
        return self.length / DAY_TICKS if self.is_dated else None

    def at_the_end(self, least: int = 1) -> Bools:
        """The arms on offer at the log's end. If there are fewer than `least`, those that left last are added.

        An arm that was always rare stays, unless a few stray rows are all that it has.
        """
        rows, traffic = self.busy[::-1], self.busy.sum(axis=1, keepdims=True)[::-1]
        usual_share = (rows**2 / traffic).sum(axis=0) / np.maximum(rows.sum(axis=0), 1)
        has_left = are_missing(rows.cumsum(axis=0), usual_share * traffic.cumsum(axis=0))[RECENT - 1 :]
        stays = are_shown(rows[:RECENT].sum(axis=0)) | ((rows.sum(axis=0) > STRAY_ROWS) & ~has_left.any(axis=0))
        for earlier in rows[RECENT:]:
            if stays.sum() >= least:
                break
            stays |= are_shown(earlier)
        return np.asarray(stays)

    @property
    def arms_come_and_go(self) -> bool:
        """Whether an arm arrived, and another retired or arrived at another time.

        So a test that dropped its losers, or added one arm late, is still a test. One of the absences must be longer
        than a weekend.
        """
        seen = np.array([are_shown(rows) for rows in self.busy])
        rows, seen = self.busy[:, seen.any(axis=0)], seen[:, seen.any(axis=0)]
        before, after, traffic = seen.argmax(axis=0), seen[::-1].argmax(axis=0), np.append(0, rows.sum(axis=1).cumsum())
        first, end = traffic[before], traffic[len(rows) - after]
        share = rows.sum(axis=0) / (end - first)
        came, went = share * first > _MISSED_ROWS, share * (traffic[-1] - end) > _MISSED_ROWS
        longest = max(before[came].max(initial=0), after[went].max(initial=0))
        return bool(came.any() and len(set(before[came])) + went.any() > 1 and longest >= RECENT)


def _length(clock: LogClock) -> int:
    if not (clock.by_time and clock.times):
        return clock.by_row.width * math.ceil(len(clock.by_row.sums) / _PERIODS)
    table, tick = clock.by_time, clock.times.tick
    if (clock.days or 0) >= LEAST_DAYS or tick >= DAY_TICKS:
        return max(table.width, DAY_TICKS)
    least = max(table.width * len(table.sums) / _PERIODS, table.width, tick)
    return next((seconds * 10**6 for seconds in _SHORT_SECONDS if seconds * 10**6 >= least), max(table.width, tick))


def calendar_of(clock: LogClock) -> Calendar:
    """A table that skips most days, as one by week or by month does, has periods as long as its usual step."""
    table, length = clock.by_time or clock.by_row, _length(clock)
    has_rows = table.sums[:, :, ROWS].any(axis=1)
    place = table.starts[has_rows] // length
    steps = np.diff(np.unique(place))
    if len(steps) and (usual := np.quantile(steps, 0.5, method="lower")) > 1:
        step = float(steps[steps < 1.5 * usual].mean())
        place, length = np.round((place - place[0]) / step).astype(np.int64), length * round(step)
    number, firsts = np.unique(place - place[0], return_index=True)
    return Calendar(np.add.reduceat(table.sums[has_rows], firsts), number, length, clock.by_time is not None)
