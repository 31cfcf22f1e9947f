"""Counts by segment: the sums of each arm within each value of the log's unused columns."""

import math
from collections.abc import Generator, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from adapters import Batch, limits
from adapters.columns.users import mixed
from adapters.contract import SegmentColumn
from adapters.durations import DAY_TICKS
from adapters.natural import natural
from replay import stopping, streams
from replay.kernels.jit import compiled
from replay.records.log import MOST_ARMS
from replay.summary.adjusted import AdjustedLog
from replay.summary.calendar import Calendar, are_shown
from replay.summary.cells import stretches
from replay.summary.clock import LogClock
from replay.summary.moments import MOMENTS, ByRow
from replay.summary.periods import add_row
from replay.summary.rates import ArmRates
from replay.summary.rows import Floats, Ints, read_only, real_rewards
from replay.summary.users.partition import unit_keys

MOST_PAIRS = 100
"""The combinations of the values of two columns. Their numbers must fit a byte."""
BUCKETS, FOLDS = 64, 8
"""Users, or else rows, are dealt at random into buckets. Bucket b is in fold b mod `FOLDS`."""
_BUCKET_SHIFT = np.uint64(58)
_PERIODS = 32


@dataclass(frozen=True)
class SegmentSums:
    """Those of one column, or of a second within a first. Arrays are by segment, and a segment has rows."""

    columns: tuple[str, ...]
    values: list[tuple[str, ...]]
    """One for each column."""
    by_period: Floats
    """By segment, period, arm and moment."""
    served: Floats
    """The same for the traffic that a thinned log stands for, in which each row counts as often as its weight says."""
    by_bucket: Floats
    """By segment, bucket and arm: the sums of w and of w r."""
    depends_on_arm: bool
    """Whether that is known from a count table."""


class _Rows(NamedTuple):
    """A batch as the compiled loop takes it. A row that is not counted has a negative place."""

    by_period: NDArray[np.int32]
    by_bucket: NDArray[np.int32]
    weight: Floats
    reward: NDArray[np.float32]
    times: Floats
    """How many times each row counts. It is empty if each counts once."""


@compiled
def _add_rows(rows: _Rows, segment: NDArray[np.int8], by_period: Floats, by_bucket: Floats) -> None:
    """Both tables are by segment, place and moment."""
    periods, buckets, weights, rewards, counts = rows
    flat, places = by_period.reshape(-1), by_period.shape[1]
    for i in range(len(segment)):
        if periods[i] >= 0:
            v, p, b = np.uint8(segment[i]), np.uint32(periods[i]), np.uint32(buckets[i])
            n, w, r = counts[i] if len(counts) else 1.0, weights[i], np.float64(rewards[i])
            add_row(flat, v * places + p, r, w, n)
            by_bucket[v, b, 0] += n * w
            if r > 0.0:
                by_bucket[v, b, 1] += n * w * r


@dataclass(frozen=True)
class SegmentCounts:
    """They cover the last stretch of the log, in which the same arms ran side by side. That is usually all of it."""

    arms: list[str]
    others: list[str]
    """The arms that came later or retired."""
    start: int
    length: int
    periods: int
    """Where the stretch begins, the length of its periods and their number: in microseconds if it `is_dated`."""
    is_dated: bool
    seed: int
    columns: Sequence[SegmentSums] = ()
    """Those with several values."""

    @property
    def can_be_searched(self) -> bool:
        """Whether the arms are neither too few nor too many to search."""
        return 1 < len(self.arms) <= MOST_ARMS

    @property
    def has_days(self) -> bool:
        """Whether each period is a day or more."""
        return self.is_dated and self.length >= DAY_TICKS

    def within(self, first: SegmentSums, others: Sequence[SegmentSums], log: AdjustedLog) -> list[SegmentSums]:
        """The sums of each of the other columns within the first. It takes a pass."""
        place = {column.name: index for index, column in enumerate(log.as_read.segments)}
        return Counting(self, log, [(place[first.columns[0]], place[other.columns[0]]) for other in others]).finish()

    def rows_of(self, log: AdjustedLog) -> Iterator[tuple[Batch, _Rows]]:
        """A table of counts is not turned into rows. Each cell's impressions are dealt into the folds instead."""
        number = {name: arm for arm, name in enumerate(self.arms)}
        index, first = np.array([number.get(name, -1) for name in log.as_read.arms], np.int32), 0
        if cells := log.as_read.cells():
            cells, random = log.adjustment.of_cells(cells), streams.generator(self.seed, "folds")
            batch, left, (group, begins) = cells.batch, cells.count, stretches(cells, 1)
            for fold in range(FOLDS):
                dealt = random.binomial(left, 1 / (FOLDS - fold))
                bucket = np.full(len(left), fold) if batch.user is None else unit_keys(batch.user, 0) >> _BUCKET_SHIFT
                rows = self._rows(batch, index, begins[group], bucket)
                yield batch, rows._replace(times=read_only(dealt.astype(float)))
                left = left - dealt
            return
        for batch in log.batches(time=self.is_dated, labelled=True):
            row = np.arange(first, first + len(batch.arm))
            keys = mixed(row) if batch.user is None else unit_keys(batch.user, first)
            yield batch, self._rows(batch, index, row, keys >> _BUCKET_SHIFT)
            first += len(row)

    def _rows(self, batch: Batch, index: NDArray[np.int32], row: Ints, bucket: NDArray[Any]) -> _Rows:
        since = (batch.time if self.is_dated and batch.time is not None else row) - self.start
        arm, period = index[batch.arm], np.minimum(since // self.length, self.periods - 1).astype(np.int32)
        columns: tuple[Any, ...] = (
            np.where(arm < 0, arm, period * len(self.arms) + arm),
            bucket.astype(np.int32) * len(self.arms) + arm,
            np.ones(len(arm)) if batch.propensity is None else 1 / batch.propensity,
            real_rewards(batch),
            np.zeros(0),
        )
        return _Rows(*map(read_only, columns))


class _Tables:
    """The sums of one column or two while a pass adds to them. `shape` has the most values that each may have."""

    def __init__(self, places: tuple[int, ...], shape: Sequence[int], counts: SegmentCounts) -> None:
        self._places, self._shape, size, arms = places, shape, math.prod(shape), len(counts.arms)
        self._by_period = np.zeros((size, counts.periods, arms, MOMENTS))
        self._served, self._by_bucket = np.zeros(self._by_period.shape), np.zeros((size, BUCKETS, arms, 2))

    def add(self, batch: Batch, rows: _Rows) -> None:
        segment, *second = (batch.segments[place] for place in self._places)
        segment = read_only(segment * np.int8(self._shape[1]) + second[0] if second else segment)
        tables = self._by_period, self._served, self._by_bucket
        by_period, served, by_bucket = (table.reshape(len(table), -1, table.shape[3]) for table in tables)
        _add_rows(rows, segment, by_period, by_bucket)
        if batch.weight is not None:
            _add_rows(rows._replace(times=read_only(batch.weight)), segment, served, np.zeros_like(by_bucket))

    def sums(self, all_columns: Sequence[SegmentColumn]) -> SegmentSums | None:
        """Of the segments that have rows, in the order of their values."""
        columns = [all_columns[place] for place in self._places]
        if any(column.left_out for column in columns):
            return None
        values = {
            segment: tuple(
                c.values[int(at)] for c, at in zip(columns, np.unravel_index(segment, self._shape), strict=True)
            )
            for segment in np.flatnonzero(self._by_bucket.any(axis=(1, 2, 3))).tolist()
        }
        if len(order := sorted(values, key=lambda segment: [*map(natural, values[segment])])) < 2:
            return None
        names, depends = tuple(column.name for column in columns), any(column.depends_on_arm for column in columns)
        by_period = self._by_period[order]
        served = self._served[order] if self._served.any() else by_period
        return SegmentSums(names, [values[at] for at in order], by_period, served, self._by_bucket[order], depends)


class Counting:
    """A pass that counts by segment, and can be paused. Each of its `steps` reads one batch of rows."""

    def __init__(self, counts: SegmentCounts, log: AdjustedLog, choices: Sequence[tuple[int, ...]] = ()) -> None:
        """Each choice has one or two places in the log's `segments`. Without any, each column is counted alone."""
        self.counts, self.log, columns = counts, log, log.as_read.segments
        choices = choices or [(place,) for place, column in enumerate(columns) if not column.left_out]
        shapes = [[len(columns[c].values) for c in each] if each[1:] else [limits.SEGMENT_VALUES] for each in choices]
        self._tables = [_Tables(choice, shape, counts) for choice, shape in zip(choices, shapes, strict=True)]
        self.steps = self._steps()

    def _add(self, batch: Batch, rows: _Rows) -> None:
        for each in self._tables:
            each.add(batch, rows)

    def _steps(self) -> Generator[None, None, None]:
        with stopping.ThreadPool(1, "replay-segments") as pool:  # it counts one batch while the next is decoded
            counting = pool.submit(lambda: None)
            for batch, rows in self.counts.rows_of(self.log) if self._tables else ():
                stopping.result_of(counting)
                counting = pool.submit(self._add, batch, rows)
                yield
            stopping.result_of(counting)

    def finish(self) -> list[SegmentSums]:
        """Count the remaining rows and return the sums, without those of any column that has only one value."""
        for _ in self.steps:
            pass
        return [sums for each in self._tables if (sums := each.sums(self.log.as_read.segments))]


def _side_by_side(calendar: Calendar, leader: int) -> tuple[int, Ints]:
    """The period in which to begin, and the arms that were shown in it and in every later one.

    It maximises their rows times their number less one, among periods that include the leader if there are any.
    """
    shown = np.array([are_shown(rows) for rows in calendar.rows]) | ~calendar.is_busy[:, None]
    throughout, rows = np.logical_and.accumulate(shown[::-1])[::-1], calendar.rows[::-1].cumsum(axis=0)[::-1]
    throughout &= rows > 0
    to_compare = (throughout * rows).sum(axis=1) * (throughout.sum(axis=1) - 1)
    with_leader = to_compare * throughout[:, leader]
    period = int((with_leader if with_leader.any() else to_compare).argmax())
    return period, np.flatnonzero(throughout[period])


def last_stretch(
    arms: Sequence[str], rates: ArmRates | ByRow, calendar: Calendar, clock: LogClock, seed: int, *, arms_change: bool
) -> SegmentCounts:
    """Choose the last stretch of the log in which the same arms ran side by side. Nothing is counted yet."""
    leader = int((rates.rate - np.sqrt(rates.variance)).argmax())  # a rate that rests on few rows counts for less
    shown = np.flatnonzero(calendar.rows.any(axis=0))
    period, compared = _side_by_side(calendar, leader) if arms_change else (0, shown)
    begins = clock.times.earliest // calendar.length if calendar.is_dated and clock.times else 0
    spanned = int(calendar.number[-1] - calendar.number[period]) + 1
    joined = math.ceil(spanned / _PERIODS)
    return SegmentCounts(
        arms=[arms[arm] for arm in compared],
        others=[arms[arm] for arm in np.setdiff1d(shown, compared)],
        start=(begins + int(calendar.number[period])) * calendar.length,
        length=joined * calendar.length,
        periods=math.ceil(spanned / joined),
        is_dated=calendar.is_dated,
        seed=seed,
    )
