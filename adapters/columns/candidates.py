"""Which of a log's unused columns are read as segments, and why the others are not."""

from collections.abc import Collection, Mapping
from dataclasses import replace

import polars as pl

from adapters import limits
from adapters.columns.context import PREFIX
from adapters.columns.labels import as_text
from adapters.columns.names import PERIODS, named
from adapters.columns.selection import Selection
from adapters.columns.times import like_times
from adapters.contract import LeftOut
from adapters.options import ROLES
from adapters.plan import Plan, Staged
from adapters.rows.raw import RawRows
from adapters.rows.segments import Segments

_TIMES = [*ROLES["time"].names, *(name for tier in PERIODS for name in tier)]


def segments_among(columns: Mapping[str, str], rows: pl.DataFrame, by_arm: Collection[str] = ()) -> Segments:
    """`columns` goes from the user's name to the column, and `rows` are the log's first."""
    left_out: dict[str, LeftOut] = dict.fromkeys(list(columns)[limits.SEGMENT_COLUMNS :], "many-columns")
    for name, column in columns.items():
        if name not in left_out and (why := _why_not(name, rows.get_column(column, default=None))):
            left_out[name] = why
    kept = {name: column for name, column in columns.items() if name not in left_out}
    return Segments(kept, left_out, by_arm)


def _why_not(name: str, values: pl.Series | None) -> LeftOut | None:
    if values is None:
        return "unreadable"
    first = values.head(1000).unique()
    if as_text(first).str.starts_with('{"').any():  # a JSON record, whose fields are columns of their own
        return "unreadable"
    distinct = first if len(first) > 2 * limits.SEGMENT_VALUES else values.unique()
    if named(_TIMES, [name]) or like_times(first):
        return "time"
    return "many-values" if as_text(distinct.head(1000)).n_unique() > limits.SEGMENT_VALUES else None


def _unused(plan: Plan) -> dict[str, str]:
    """An ingested log has kept only its context, and the groups of --by."""
    if plan.log.tables[0].ingested is not None:
        kept = {column.removeprefix(PREFIX): column for column in plan.log.parts.columns if column.startswith(PREFIX)}
        return kept | {name: "group" for name in plan.stored_groups if name not in kept}
    taken = {plan.roles.get("trusted"), *(column for _, column in plan.given)}
    return {column: column for column in plan.free_columns if column not in taken and column.strip()}


def find_segments(raw: RawRows, plan: Plan) -> Staged[RawRows]:
    """The stage that chooses them for a log of impressions, if the options ask for segments. It changes no row."""
    if not (plan.options.segments and (columns := _unused(plan))):
        return raw, plan, []
    rows = plan.log.sample.frame([*list(columns.values())[: limits.SEGMENT_COLUMNS], *plan.where])
    if plan.where and set(plan.where) <= set(rows.columns):
        rows = rows.filter(Selection(plan.where).mask(rows))
    return raw, replace(plan, segments=segments_among(columns, rows)), []
