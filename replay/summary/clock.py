"""When a log's rows came: their times, how many days they took, and their sums by period."""

from dataclasses import dataclass

from adapters.durations import DAY_TICKS
from replay.summary.first_pass import FirstPass
from replay.summary.moments import ROWS
from replay.summary.periods import Periods
from replay.summary.times import Times


@dataclass(frozen=True)
class LogClock:
    times: Times | None
    shuffled: bool
    """Whether the rows were put in random order."""
    by_row: Periods
    """Sums by period of row numbers, arm and moment."""
    by_time: Periods | None = None
    """Sums by period of clock time, arm and moment."""
    days: float | None = None
    """How long the rows took to come, less any times left out. This and `by_time` are None unless the times are
    dates, and differ."""


def _days_at_later_pace(times: Times, by_time: Periods) -> float | None:
    """The days that all rows would take at the pace of those after the first period. None if there are no such rows.

    A first running total covers an unknown time before the table begins, so the later periods set the pace.
    """
    rows = by_time.sums[:, :, ROWS].sum(axis=1)
    first = int((rows > 0).argmax())
    # With very many arms, one period of the sums may hold several of the table's.
    within = int(by_time.starts[first]) + by_time.width - 1 - times.earliest
    covered = times.latest - times.earliest - within // max(times.tick, 1) * times.tick
    later = rows[first + 1 :].sum()
    return float(covered / DAY_TICKS * rows.sum() / later) if later and covered > 0 else None


def clock_of(first: FirstPass) -> LogClock:
    times, shuffled = first.scan.times, "random" in first.source.reorderings
    by_row = first.scan.by_row.of_arms(first.by_name)
    if not (times and times.days):
        return LogClock(times, shuffled, by_row)
    by_time = first.scan.by_time.of_arms(first.by_name)
    days = _days_at_later_pace(times, by_time) if first.log.cumulative else None
    adjustment = first.source.adjustment
    gaps = [end - start for start, end in adjustment.suspects.times if times.earliest < start and end <= times.latest]
    return LogClock(times, shuffled, by_row, by_time, (days or times.days) - adjustment.cleans * sum(gaps) / DAY_TICKS)
