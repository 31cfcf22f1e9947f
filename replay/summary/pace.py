"""The length of a log whose first period holds the rows of an unknown time before it."""

from adapters.durations import DAY
from replay.summary.periods import ROWS, Periods
from replay.summary.times import Times


def days_at_later_pace(times: Times, by_time: Periods) -> float | None:
    """The days that all rows would take at the pace of those after the first period. None if there are no such rows."""
    rows = by_time.sums[:, :, ROWS].sum(axis=1)
    first = int((rows > 0).argmax())
    # With very many arms, one period of the sums may hold several of the table's.
    within = int(by_time.starts[first]) + by_time.width - 1 - times.earliest
    covered = times.latest - times.earliest - within // max(times.tick, 1) * times.tick
    later = rows[first + 1 :].sum()
    return float(covered / (DAY * 1e6) * rows.sum() / later) if later and covered > 0 else None
