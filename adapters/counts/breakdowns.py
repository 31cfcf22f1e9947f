"""Count tables that split a period further, by age, device or the like."""

import math
from collections.abc import Sequence
from dataclasses import replace

import polars as pl

from adapters.columns.candidates import segments_among
from adapters.columns.context import PREFIX
from adapters.columns.guesses import decides_outcome
from adapters.columns.names import key, typed
from adapters.contract import Note
from adapters.counts.table import CLICKS, IMPRESSIONS, LABEL, cell_keys, labels_of, period_of
from adapters.errors import counted, listed, quoted
from adapters.formats.table import Chunk
from adapters.plan import Plan, Staged

_COLUMNS_COMPARED = 30
_DATE = r"^(\d{4}[-/.]\d\d?|\d\d?[-/.]\d\d?[-/.]\d\d)"
_STANDARD_ERRORS = 5
_MOVED_SHARE = 0.005
"""Of the impressions, that would have to change arm for all segments to be split alike."""
_LACKING_SHARE = 0.05
"""Of the impressions, that may lie in segments which lack an arm."""


def find_breakdown(table: pl.DataFrame, labels: Sequence[str]) -> list[str]:
    """Those of the labels that tell apart an arm's rows in one period."""
    keys, found = cell_keys(table), list[str]()
    distinct = table.n_unique(keys)
    for label in sorted(labels, key=lambda label: table[label].n_unique()):
        if distinct < table.height and (more := table.n_unique([*keys, *found, label])) > distinct:
            found.append(label)
            distinct = more
    return found


def shares_by_segment(table: pl.DataFrame, plan: Plan) -> Staged[pl.DataFrame]:
    """Where arms got different shares of different segments, pooling them can reverse the ranking.

    If every arm ran in every segment, its share of the segment is its propensity. Otherwise there is a warning.
    """
    breakdown = labels_of(table)
    notes = _date_notes(table, breakdown) if plan.options.time is None else []
    notes += _repeat_notes(table, breakdown, plan)
    if table.is_empty() or "propensity" in table.columns:
        return table, plan, notes
    outcomes = [label for label in breakdown if label == LABEL + plan.shown["clicks"] or decides_outcome(table, label)]
    if guessed := [name for label in outcomes if (name := label.removeprefix(LABEL)) != plan.shown["clicks"]]:
        message = (
            f"Column {quoted(guessed[0])} was taken for an outcome, and its rows were added up. One of its values has "
            "no clicks or nothing but clicks. Comparing arms within an outcome would hide their differences."
        )
        notes.append(Note("outcome-breakdown", message))
    breakdown = [label for label in breakdown if label not in outcomes]
    if not breakdown or not _splits_differ(rows := _in_segments(table, breakdown)):
        return table, plan, notes
    arms = pl.col("arm").n_unique()
    rows = rows.with_columns(whole=arms.over("segment") == arms.over("period"), size=IMPRESSIONS.sum().over("segment"))
    names, advice = listed(label.removeprefix(LABEL) for label in breakdown), _advice(table, breakdown[0])
    if rows.select((IMPRESSIONS * ~pl.col("whole")).sum() > _LACKING_SHARE * IMPRESSIONS.sum()).item():
        message = (
            f"The arms had different shares of the segments of {names}, which can reverse the ranking. Some segments "
            f"lack an arm, so their counts were added up. {advice}"
        )
        return table, plan, [*notes, Note("pooled-counts", message)]
    # A small segment that lacks an arm joins its period's smallest whole one.
    whole = pl.col("whole")
    smallest = pl.col("segment").sort_by(~whole, "size", "segment").first().over("period")
    rows = rows.with_columns(segment=pl.when(whole).then("segment").otherwise(smallest))
    share = IMPRESSIONS.sum().over("segment", "arm") / IMPRESSIONS.sum().over("segment")
    message = (
        f"Every arm is rated on the same mix of {names}, and not by its clicks over its impressions. The arms' shares "
        f"differ between those segments, so each arm's share of its segment is its propensity. {advice}"
    )
    return table.with_columns(rows.select(propensity=share).to_series()), plan, [*notes, Note("breakdown", message)]


def number_segments(table: pl.DataFrame, plan: Plan) -> Staged[pl.DataFrame]:
    """Add the numbers of the values that a table is broken down by, if the options ask for segments."""
    labels = {name: label for label in labels_of(table) if (name := label.removeprefix(LABEL)) != plan.shown["clicks"]}
    if not (plan.options.segments and labels and table.height):
        return table, plan, []
    tested = {} if "propensity" in plan.roles else labels
    by_arm = [name for name, label in tested.items() if _splits_differ(_in_segments(table, [label]))]
    segments = segments_among(labels, table, by_arm)
    return table.with_columns(**segments.numbered(Chunk(table, 1))), replace(plan, segments=segments), []


def _advice(table: pl.DataFrame, label: str) -> str:
    """--by is safe only for what was settled before the arm was chosen, and if the best arm still meets another."""
    name = label.removeprefix(LABEL)
    if (table[label] == "").any():
        return f"Column {quoted(name)} is blank in part, as an outcome is. If it is one, sum the table over it."
    rate = (CLICKS.sum() / IMPRESSIONS.sum()).over("arm")
    if not table.select((pl.col("arm").n_unique().over(label) > 1).filter(rate == rate.max()).any()).item():
        return f"The arm with the highest rate shares no {quoted(name)} with another, so no fair comparison has it."
    return f"If it was settled before the arm was chosen, --by {typed(name)} gives a result in each segment."


def _date_notes(table: pl.DataFrame, breakdown: Sequence[str]) -> list[Note]:
    """For periods under a name that we do not know."""
    for label in breakdown if "time" not in table.columns else ():
        if 2 * table[label].str.contains(_DATE).sum() > table.height:
            name = label.removeprefix(LABEL)
            message = (
                f"Column {quoted(name)} holds dates, but no period column was found, so its rows were added up and "
                f"mixed. Pass --time {typed(name)}, and --cumulative if the counts are running totals."
            )
            return [Note("unused-time", message)]
    return []


def _in_segments(table: pl.DataFrame, labels: Sequence[str]) -> pl.DataFrame:
    """The table with a key for each row's `period`, and one for its `segment` of that period."""
    rows = table.with_columns(period=pl.struct(period_of(table)).hash())
    return rows.with_columns(segment=pl.struct("period", *labels).hash())


def _splits_differ(rows: pl.DataFrame) -> bool:
    """By Pearson's test of arms against segments within periods, and by enough to matter."""
    cells = rows.group_by("period", "segment", "arm").agg(IMPRESSIONS.sum().cast(pl.Float64))
    if cells["segment"].n_unique() == cells.height:  # each segment is one arm's own, such as its id
        return False
    size = IMPRESSIONS.sum()
    cells = cells.with_columns(expected=size.over("segment") * size.over("period", "arm") / size.over("period"))
    total, expected = float(cells["impressions"].sum()), pl.col("expected")
    pearson = cells.select((IMPRESSIONS**2 / expected).sum()).item() - total
    moved = cells.select((IMPRESSIONS - expected).clip(0).sum()).item()
    each = (pl.col("segment").n_unique().cast(pl.Int64) - 1) * (pl.col("arm").n_unique().cast(pl.Int64) - 1)
    freedom = float(cells.group_by("period").agg(freedom=each)["freedom"].sum())
    return bool(pearson > freedom + _STANDARD_ERRORS * (math.sqrt(2 * freedom) + 2) and moved > _MOVED_SHARE * total)


def _repeat_notes(table: pl.DataFrame, breakdown: Sequence[str], plan: Plan) -> list[Note]:
    """For an arm's rows that no segment tells apart. A label that is new in every row of every period is none."""
    timed = "time" in table.columns
    periods = table["time"].n_unique() if timed else 1
    segments = [label for label in breakdown if periods == 1 or not table[label].is_unique().all()]
    keys = [*cell_keys(table), *segments, *(name for name in table.columns if name.startswith(PREFIX))]
    keys += ["propensity"] if "propensity" in table.columns else []
    copies = table.height - table.n_unique(keys)
    if not copies or key(plan.options.id or "") == "none":
        return []
    if not timed:
        message = (
            "Some arms have several rows and no period column was found, so their counts were added up. If the split "
            "differs between days or segments, that can reverse the ranking: name the column with --time or --by."
        )
        return [] if "propensity" in table.columns else [Note("pooled-counts", message)]
    first = table.filter(~pl.struct(keys).is_first_distinct())["origin"].sort()[0]
    cell = [plan.roles["arm"], *(plan.date_parts or [plan.shown["time"]]), *(s.removeprefix(LABEL) for s in segments)]
    sample = plan.log.sample.frame([*cell, *plan.log.sample.columns[:_COLUMNS_COMPARED]])
    cell = [column for column in cell if column in sample.columns]
    differing = [
        c for c in sample.columns if cell and c not in cell and sample.n_unique([*cell, c]) > sample.n_unique(cell)
    ]
    exact = table.n_unique([*keys, "impressions", "clicks"]) == table.height - copies
    how = (
        f"differ in {listed(differing, 5)}" if differing else "are exact copies" if exact else "differ in their counts"
    )
    message = (
        f"The table repeats {counted(copies, 'row')} with the same arm, period and segment, and all were added up. "
        f"They {how}; the first is {plan.log.place(first)}. If exports overlap, give each period once; if a column "
        "names a segment, pass it to --context."
    )
    return [Note("repeated-rows", message)]
