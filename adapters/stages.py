"""What happens to raw rows before they are decoded.

A stage takes raw rows and gives raw rows, so it can join columns, tables or rows while the decoder's checks and
messages still apply to what comes out.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence

from adapters.counts.exports import clicks_from_outcome, tidy_report
from adapters.joins.events import join_events
from adapters.rows.amounts import own_range
from adapters.rows.base import Ledger, RawRows
from adapters.rows.dates import join_calendar, join_clock
from adapters.rows.late import by_click_times
from adapters.rows.repeats import drop_repeats

STAGES: Sequence[Callable[[RawRows, Ledger], RawRows]] = (
    join_clock,
    join_calendar,
    clicks_from_outcome,
    tidy_report,
    join_events,
    drop_repeats,
    by_click_times,
    own_range,
)
"""In order. Each gives back its input where the plan does not call for it."""
