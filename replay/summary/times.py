"""The span, order and resolution of the times of some consecutive rows. Times are in microseconds."""

import math
from dataclasses import dataclass
from datetime import datetime, timedelta

from adapters.durations import DATES, DAY_TICKS
from replay.kernels.jit import compiled
from replay.summary.rows import Ints, read_only

_SAMPLED_BITS = 10


def iso_time(micros: int) -> str:
    try:
        return (datetime(1970, 1, 1) + timedelta(microseconds=micros)).isoformat(timespec="seconds") + "Z"
    except OverflowError:
        return "a time outside the calendar"


def _stride(rows: int) -> int:
    """Say how many rows apart the sampled times are in a log of this length."""
    return 1 << max(rows.bit_length() - _SAMPLED_BITS, 0)


@compiled
def _compare_times(time: Ints) -> tuple[bool, bool, int]:
    """Whether they are in order, whether two in a row are equal, and the greatest common divisor of their steps."""
    backward, ties, tick, per_tick, later = 0, 0, 0, 0.0, time[1:]
    for i in range(len(later)):
        backward += later[i] < time[i]
        ties += later[i] == time[i]
    for i in range(len(later)):
        step = abs(later[i] - time[i])
        if step != tick and int(step * per_tick + 0.5) * tick != step:  # a test of divisibility without division
            tick = math.gcd(tick, step)
            per_tick = 1.0 / tick
            if tick == 1:
                break
    return backward == 0, ties > 0, tick


@dataclass(frozen=True)
class Times:
    first: int
    last: int
    earliest: int
    latest: int
    in_order: bool
    tied: bool
    tick: int
    """Their resolution: every two times differ by a multiple of it."""
    sample: tuple[tuple[int, int], ...]
    """The number and the time of up to a thousand evenly spaced rows."""
    end: int
    """The number of the row after the last."""

    @staticmethod
    def of(time: Ints, start: int) -> "Times":
        (in_order, tied, tick), first, last = _compare_times(read_only(time)), int(time[0]), int(time[-1])
        earliest, latest = (first, last) if in_order else (int(time.min()), int(time.max()))
        end = start + len(time)
        rows = range(start + -start % _stride(end), end, _stride(end))
        sample = tuple(zip(rows, time[rows.start - start :: rows.step].tolist(), strict=True))
        return Times(first, last, earliest, latest, in_order, tied, tick, sample, end)

    def then(self, later: "Times") -> "Times":
        """Join these times with those of the rows that follow."""
        stride = _stride(later.end)
        return Times(
            self.first,
            later.last,
            min(self.earliest, later.earliest),
            max(self.latest, later.latest),
            in_order=self.in_order and later.in_order and self.last <= later.first,
            tied=self.tied or later.tied or self.last == later.first,
            tick=math.gcd(self.tick, later.tick, later.first - self.last),
            sample=(*(pair for pair in self.sample if pair[0] % stride == 0), *later.sample),
            end=later.end,
        )

    @property
    def are_dates(self) -> bool:
        return self.earliest in DATES and self.latest in DATES

    @property
    def days(self) -> float | None:
        """How long the log ran, if it has real times. A log of whole days includes its last."""
        span = self.latest - self.earliest
        return (span + self.tick * self.tied) / DAY_TICKS if span and self.are_dates else None
