"""The ledger of `inspect`, which a user can hold against their dashboard."""

from adapters.contract import Step
from replay.records.base import Record


class Ledger(Record, frozen=True, kw_only=True):
    """`rows_in_file`, less the steps' rows, is `rows_kept`. So it is for a count table's impressions and clicks."""

    rows_in_file: int
    impressions_in_file: int | None
    clicks_in_file: int | None
    """Both are None unless the log is a count table."""
    steps: list[Step]
    rows_kept: int
    impressions: int
    clicks: float
    """As `log.clicks`, with the flagged ones."""
    flagged_clicks: int
    weighted_impressions: int | None
    """What the rows stand for, where they have weights."""
    first_time: str | None
    last_time: str | None
    impressions_a_day: float | None
    """These three are None without real times. Stray times do not count."""
