"""Count tables that split a period further, by age, device or the like."""

from __future__ import annotations

import math
from collections.abc import Sequence

import polars as pl

from adapters.columns.context import PREFIX
from adapters.columns.names import typed
from adapters.contract import Note
from adapters.counts.periods import period_of
from adapters.errors import counted, listed, quoted
from adapters.rows.base import LABEL, Ledger

_IMPRESSIONS = pl.col("impressions")
_DATE = r"^(\d{4}[-/.]\d\d?|\d\d?[-/.]\d\d?[-/.]\d\d)"
_STANDARD_ERRORS = 5
_MOVED_SHARE = 0.005
"""Of the impressions, that would have to change arm for all segments to be split alike."""
_LACKING_SHARE = 0.05
"""Of the impressions, that may lie in segments which lack an arm."""


def row_keys(table: pl.DataFrame) -> list[str]:
    return [
        name for name in ("arm", "group", "position", "flagged", "user", "source", "trusted") if name in table.columns
    ]


def find_breakdown(table: pl.DataFrame, ledger: Ledger) -> tuple[pl.DataFrame, list[str]]:
    """The table with the columns that tell apart an arm's rows in one period, and their names."""
    keys = [*row_keys(table), *(["time"] if "time" in table.columns else [])]
    distinct = table.n_unique(keys)
    if distinct == table.height or ledger.labels is None:
        return table, []
    labelled, found = table.join(ledger.labels, "origin", "left", maintain_order="left"), list[str]()
    for label in sorted(ledger.labels.columns[1:], key=lambda label: labelled[label].n_unique()):
        if distinct < table.height and (more := labelled.n_unique([*keys, *found, label])) > distinct:
            found.append(label)
            distinct = more
    return labelled.select(*table.columns, *found), found


def shares_by_segment(table: pl.DataFrame, breakdown: Sequence[str], ledger: Ledger) -> pl.DataFrame:
    """Where arms got different shares of different segments, pooling them can reverse the ranking.

    If every arm ran in every segment, its share of the segment is its propensity. Otherwise there is a warning.
    """
    if ledger.options.time is None:
        ledger.notes += _date_notes(table, breakdown)
    if "propensity" in table.columns or table.is_empty():
        return table
    rows = table.with_columns(period=pl.struct(period_of(table)).hash())
    rows = rows.with_columns(segment=pl.struct("period", *breakdown).hash())
    if not breakdown or not _splits_differ(rows):
        ledger.notes += _pooling_notes(table, breakdown)
        return table
    arms = pl.col("arm").n_unique()
    rows = rows.with_columns(whole=arms.over("segment") == arms.over("period"), size=_IMPRESSIONS.sum().over("segment"))
    names = [label.removeprefix(LABEL) for label in breakdown]
    split = f"The table is broken down by {listed(names)}, and the arms' shares differ between those segments"
    by = f"--by {typed(names[0])}"
    if rows.select((_IMPRESSIONS * ~pl.col("whole")).sum() > _LACKING_SHARE * _IMPRESSIONS.sum()).item():
        message = f"{split}. Their counts were added up, which can reverse the ranking. Keep them apart with {by}."
        ledger.notes.append(Note("pooled-counts", message))
        return table
    # A small segment that lacks an arm joins its period's smallest whole one.
    whole = pl.col("whole")
    smallest = pl.col("segment").sort_by(~whole, "size", "segment").first().over("period")
    rows = rows.with_columns(segment=pl.when(whole).then("segment").otherwise(smallest))
    share = _IMPRESSIONS.sum().over("segment", "arm") / _IMPRESSIONS.sum().over("segment")
    message = (
        f"{split}. Each arm's share of its segment is its propensity, so every arm is rated on the same mix of "
        f"segments, and not by its clicks over its impressions. For a result in each, pass {by}."
    )
    ledger.notes.append(Note("breakdown", message))
    return table.with_columns(rows.select(propensity=share).to_series())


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


def _splits_differ(rows: pl.DataFrame) -> bool:
    """By Pearson's test of arms against segments within periods, and by enough to matter."""
    cells = rows.group_by("period", "segment", "arm").agg(_IMPRESSIONS.sum().cast(pl.Float64))
    if cells["segment"].n_unique() == cells.height:  # each segment is one arm's own, such as its id
        return False
    size = _IMPRESSIONS.sum()
    cells = cells.with_columns(expected=size.over("segment") * size.over("period", "arm") / size.over("period"))
    total, expected = float(cells["impressions"].sum()), pl.col("expected")
    pearson = cells.select((_IMPRESSIONS**2 / expected).sum()).item() - total
    moved = cells.select((_IMPRESSIONS - expected).clip(0).sum()).item()
    each = (pl.col("segment").n_unique().cast(pl.Int64) - 1) * (pl.col("arm").n_unique().cast(pl.Int64) - 1)
    freedom = float(cells.group_by("period").agg(freedom=each)["freedom"].sum())
    return bool(pearson > freedom + _STANDARD_ERRORS * (math.sqrt(2 * freedom) + 2) and moved > _MOVED_SHARE * total)


def _pooling_notes(table: pl.DataFrame, breakdown: Sequence[str]) -> list[Note]:
    """For an arm's rows that nothing tells apart."""
    keys = [*row_keys(table), *breakdown, *(name for name in table.columns if name.startswith(PREFIX))]
    if "time" not in table.columns:
        message = (
            "Some arms have several rows and no period column was found, so their counts were added up. If the split "
            "differs between days or segments, that can reverse the ranking: name the column with --time or --by."
        )
        return [Note("pooled-counts", message)] if table.n_unique(keys) < table.height else []
    clicked = table.filter(pl.col("clicks") > 0, _IMPRESSIONS >= 100)
    if copies := clicked.height - clicked.n_unique([*keys, "time", "impressions", "clicks"]):
        message = (
            f"The table repeats {counted(copies, 'row')} with the same arm, period and counts, and all were added up. "
            "If exports overlap, give each period once."
        )
        return [Note("repeated-rows", message)]
    return []
