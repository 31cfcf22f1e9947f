"""Reading, as a list of stages. Each takes rows and a plan, and gives rows, a plan and its notes.

A stage for which the plan does not call gives back what it took. Those on raw rows can join columns, tables or rows,
and the decoder's checks and messages still apply to what comes out.
"""

from collections.abc import Callable, Sequence

from adapters.account import Notes
from adapters.columns.candidates import find_segments
from adapters.columns.unused import examine_unused
from adapters.counts.breakdowns import number_segments, shares_by_segment
from adapters.counts.copies import one_row_each
from adapters.counts.expand import expand, note_synthetic_order
from adapters.counts.exports import clicks_from_outcome, tidy_report
from adapters.counts.periods import per_period, without_starved
from adapters.counts.table import whole_table, with_impressions
from adapters.joins.events import join_events
from adapters.plan import Plan, R, Staged
from adapters.rows.amounts import own_range
from adapters.rows.base import Rows
from adapters.rows.late import by_click_times
from adapters.rows.repeats import drop_repeats
from adapters.rows.source import SourceRows
from adapters.rows.spread import join_calendar, join_clock, join_groups

RAW_IMPRESSIONS = (
    examine_unused,
    find_segments,
    join_groups,
    join_clock,
    join_events,
    drop_repeats,
    by_click_times,
    own_range,
)
RAW_COUNTS = (examine_unused, join_groups, join_clock, join_calendar, clicks_from_outcome, tidy_report)
DECODED_COUNTS = (
    one_row_each,
    per_period,
    note_synthetic_order,
    with_impressions,
    without_starved,
    shares_by_segment,
    number_segments,
)


def read(plan: Plan, notes: Notes) -> Rows:
    """Take a log through its stages. A count table is decoded at once, and other logs as their rows are asked for."""
    raw, plan, notes = _run(RAW_COUNTS if plan.is_count_table else RAW_IMPRESSIONS, plan.log.rows, plan, notes)
    decoded = SourceRows(raw, plan, notes)
    if not plan.is_count_table:
        return decoded
    table = whole_table(decoded)
    table, plan, notes = _run(DECODED_COUNTS, table, plan, decoded.notes)
    return expand(table, decoded, plan.segments, notes)


def _run(stages: Sequence[Callable[[R, Plan], Staged[R]]], rows: R, plan: Plan, notes: Notes) -> Staged[R]:
    for stage in stages:
        rows, plan, own = stage(rows, plan)
        notes = [*notes, *own]
    return rows, plan, notes
