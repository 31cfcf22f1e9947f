"""Sums by period and arm, in a table of bounded size whose periods widen as the log goes on."""

from dataclasses import dataclass, field

import numpy as np

from adapters.durations import DATES, DAY
from replay.kernels.jit import compiled, helper
from replay.summary.moments import CLICKS, MOMENTS, ROWS, RR, WR, WRR, WW, WWR, WWRR, W
from replay.summary.parts import Accumulator, Part
from replay.summary.rows import Floats, Ints, Rows, read_only

_ROW_PERIODS = 4096
_SECONDS = (1, 10, 60, 600, 3600, *(DAY * 10**power for power in range(6)))
_CLOCK_PERIODS = 10_000
_MOST_CELLS = 320_000
"""Periods times arms. It leaves 32 periods to a log with the most arms allowed."""
_NO_TIMES = read_only(np.empty(0, np.int64))


@helper
def add_row(table: Floats, place: int, r: float, w: float, n: float) -> None:
    """Add n rows of reward r and weight w to the moments at one place of a flat table."""
    cell = np.uint32(place * MOMENTS)  # known not negative
    table[cell + ROWS] += n
    table[cell + W] += n * w
    table[cell + WW] += n * w * w
    if r > 0.0:
        table[cell + CLICKS] += n * r
        table[cell + RR] += n * r * r
        table[cell + WR] += n * w * r
        table[cell + WRR] += n * w * r * r
        table[cell + WWR] += n * w * w * r
        table[cell + WWRR] += n * w * w * r * r


@compiled
def _add_rows(sums: Floats, start: int, width: int, rows: Rows, time: Ints) -> None:
    """The table begins at `start`. Without times, a row's position is its number."""
    arms, rewards, propensities, timed = rows.arm, rows.reward, rows.propensity, len(time) > 0
    flat, first, w = sums.reshape(-1), 0, 1.0 / propensities[0]
    while first < len(arms):
        period = ((time[first] if timed else rows.first + first) - start) // width
        low, cells = start + period * width, period * sums.shape[1]
        end = first + 1 if timed else min(low + width - rows.first, len(arms))
        while timed and end < len(arms) and np.uint64(time[np.uint64(end)] - low) < np.uint64(width):
            end += 1
        if rows.varied:
            for i in range(np.uint64(first), np.uint64(end)):
                add_row(flat, cells + arms[i], np.float64(rewards[i]), 1.0 / propensities[i], 1.0)
        else:
            for i in range(np.uint64(first), np.uint64(end)):
                add_row(flat, cells + arms[i], np.float64(rewards[i]), w, 1.0)
        first = end


def sum_by_arm(rows: Rows, arms: int) -> Floats:
    """Sum these rows by arm and moment."""
    sums = np.zeros((1, arms, MOMENTS))
    _add_rows(sums, 0, 1 << 62, rows, _NO_TIMES)
    return np.asarray(sums[0])


@dataclass
class Periods:
    """Period k holds the positions (row numbers or times) from `start + k width` up to the next period's.

    The width is the finest of a ladder, each a multiple of the one before, that keeps the table within its bounds.
    Periods are counted from position 0, so the tables of two parts of a log always line up.
    """

    widths: tuple[int, ...]
    most_periods: int
    start: int = 0
    sums: Floats = field(default_factory=lambda: np.zeros((0, 0, MOMENTS)))
    """By period, arm and moment."""
    _room: Floats | None = field(default=None, init=False, repr=False, compare=False)
    """`sums` is the start of this, so that it can grow without being copied each time."""

    @property
    def width(self) -> int:
        return self.widths[0]

    @property
    def starts(self) -> Ints:
        return self.start + self.width * np.arange(len(self.sums))

    def _cover(self, low: int, high: int, arms: int, least_width: int = 1, origin: int | None = None) -> None:
        """Make room for these positions and arms, in periods no finer than a table that reached `origin` would have."""
        starts, before = self.starts, self.sums
        if len(starts):
            low, high, arms = min(low, self.start), max(high, int(starts[-1])), max(arms, before.shape[1])
        most = min(self.most_periods, 1 << (_MOST_CELLS // arms).bit_length() - 1)
        ends = (low, high) if origin is None else (low, high, origin)
        width = next(w for w in self.widths if w >= least_width and max(ends) // w - min(ends) // w < most)
        start, periods = low - low % width, high // width - low // width + 1
        room, same = before if self._room is None else self._room, (self.width, self.start, before.shape[1])
        if (width, start, arms) == same and periods <= len(room):
            self.sums = room[:periods]
            return
        self.widths, self.start = self.widths[self.widths.index(width) :], start
        self._room = np.zeros((min(2 * periods, most) if len(starts) else periods, arms, MOMENTS))
        self.sums = self._room[:periods]
        self._add_table(starts, before)

    def _add_table(self, starts: Ints, sums: Floats) -> None:
        if len(starts):
            periods, firsts = np.unique((starts - self.start) // self.width, return_index=True)
            joined = np.add.reduceat(sums, firsts) if len(periods) < len(starts) else sums
            self.sums[periods[0] : periods[-1] + 1, : sums.shape[1]] += joined

    def merge(self, other: "Periods") -> None:
        if len(starts := other.starts):
            self._cover(other.start, int(starts[-1]), other.sums.shape[1], other.width)
            self._add_table(starts, other.sums)

    def of_arms(self, arms: list[int]) -> "Periods":
        return Periods(self.widths, self.most_periods, self.start, self.sums[:, arms])

    def in_parts(self, parts: int) -> Floats:
        """The sums by part, arm and moment, for parts of the log whose rows are as equal as whole periods allow."""
        rows = self.sums[:, :, ROWS].sum(axis=1)
        middle = (np.cumsum(rows) - rows / 2) / rows.sum()
        return self.joined(np.minimum(middle * parts, parts - 1).astype(int), parts)

    def joined(self, part_of_period: Ints, parts: int) -> Floats:
        """The sums by part, arm and moment. Each part's periods are added in their order."""
        places = part_of_period[:, None] * (size := self.sums.shape[1] * MOMENTS) + np.arange(size)
        return np.bincount(places.ravel(), self.sums.ravel(), parts * size).reshape(parts, -1, MOMENTS).astype(float)

    def most_rows_within(self, length: int) -> int:
        """An upper bound on the rows of any stretch of this length."""
        total, periods = np.cumsum(self.sums[:, :, ROWS].sum(axis=1)), -(-length // self.width) + 1
        return int(np.max(total - np.concatenate([np.zeros(min(periods, len(total))), total[:-periods]])))


class RowPeriods(Periods, Accumulator):
    """Periods of row numbers."""

    def __init__(self) -> None:
        super().__init__(tuple(1 << power for power in range(48)), _ROW_PERIODS)

    def add(self, part: Part) -> None:
        self._cover(part.first, part.rows.end - 1, part.arms, origin=0)
        _add_rows(self.sums, self.start, self.width, part.rows, _NO_TIMES)


class ClockPeriods(Periods, Accumulator):
    """Periods of microseconds since 1970, so that those of up to a day are counted from midnight UTC."""

    def __init__(self) -> None:
        super().__init__(tuple(seconds * 10**6 for seconds in _SECONDS), _CLOCK_PERIODS)

    def add(self, part: Part) -> None:
        if part.batch.time is not None and part.times and part.times.are_dates:
            origin = part.log_begins if part.log_begins and part.log_begins in DATES else None
            self._cover(part.times.earliest, part.times.latest, part.arms, origin=origin)
            _add_rows(self.sums, self.start, self.width, part.rows, read_only(part.batch.time))
