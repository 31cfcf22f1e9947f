"""A count table has one row for each period, arm and segment. Where it has more, what differs between them says why."""

from collections.abc import Sequence
from typing import Any

import polars as pl

from adapters.account import Entry, Notes
from adapters.columns.names import key, words
from adapters.columns.times import Times, like_times
from adapters.contract import Note
from adapters.counts.breakdowns import find_breakdown
from adapters.counts.table import CLICKS, COUNTS, IMPRESSIONS, LABEL, cell_keys, difference, labels_of
from adapters.durations import DAY_TICKS
from adapters.errors import counted, quoted
from adapters.plan import Plan, Staged

_STAMP = pl.col("stamp")
_KEEP = "To add up every row, pass --id none."
_BETWEEN_FETCHES = DAY_TICKS // 4  # closer stamps may be those of one fetch's parts
_LOADERS = {"batch", "sync", "job", "run", "load", "fetch", "export", "file", "airbyte", "id", *words(LABEL)}
_FEWEST_MATCHES = 3
"""Different counts, of 100 or more and not round, that must each recur before chance and design are ruled out."""


def one_row_each(table: pl.DataFrame, plan: Plan) -> Staged[pl.DataFrame]:
    """Leave out the rows that count others' impressions again, and the labels that do not tell segments apart."""
    labels, notes = labels_of(table), list[Entry]()
    own = table.drop(labels).columns
    if table.n_unique(cell_keys(table)) == table.height:
        return table.select(own), plan, []
    merging = key(plan.options.id or "") != "none"
    if merging and "time" in own and not plan.options.cumulative:
        for label in [label for label in labels if like_times(table[label].unique())]:
            table, found = _latest(table, label, labels, plan)
            notes += found
    breakdown = find_breakdown(table, labels)
    for label in breakdown[::-1] if merging else ():
        others = [other for other in breakdown if other != label]
        table, found = _impressions_once(table, label, others)
        notes, breakdown = [*notes, *found], others if found else breakdown
    return table.select(*own, *breakdown), plan, notes


def _latest(table: pl.DataFrame, label: str, labels: Sequence[str], plan: Plan) -> tuple[pl.DataFrame, Notes]:
    """A connector fetches recent periods again and again, and stamps each copy with the time of the fetch.

    Such stamps lie after their period, unlike its hours, and counts do not shrink with them, unlike a cohort's.
    """
    stamps = _stamps(table[label], plan)
    if stamps.has_nulls():
        return table, []
    distinct, keys = stamps.unique().sort(), cell_keys(table)
    fetch = stamps.replace_strict(distinct, (distinct.diff().fill_null(0) >= _BETWEEN_FETCHES).cum_sum())
    rows = table.with_columns(stamp=stamps, fetch=fetch).sort("stamp", maintain_order=True)
    others = [c for c in labels if c != label and not ({*words(c)} <= _LOADERS or table[c].is_unique().all())]
    others = [c for c in others if not like_times(table[c].unique()) or _within_period(table, c, plan)]
    # A state, such as "final", changes only between fetches. Any other column that follows the stamps is in doubt.
    per_fetch = rows.n_unique([*keys, "fetch"])
    states = [c for c in others if rows.n_unique([*keys, "fetch", c]) == per_fetch]
    segments, doubtful = [c for c in others if c not in states], list[str]()
    if (old := _older_copies(rows, segments)).is_empty():
        doubtful = [c for c in segments if table.n_unique([c, label]) == max(table[c].n_unique(), len(distinct))]
        if not doubtful or (old := _older_copies(rows, [c for c in segments if c not in doubtful])).is_empty():
            return table, []
    after = old.select((pl.col("last") >= pl.col("time") + _period(table)).mean()).item()
    shown, clicks = (pl.col("later").struct.field(count) for count in COUNTS)
    shares = old.select(growing=shown >= 0.9 * IMPRESSIONS, close=0.8 * shown <= IMPRESSIONS, gained=clicks >= CLICKS)
    growing, close, gained = shares.mean().row(0)
    column = quoted(label.removeprefix(LABEL))
    are_parts = (close <= 0.5 or gained < 0.9) and find_breakdown(table, [*states, *doubtful])
    is_unlike = growing < 0.9 or (close <= 0.5 and len(distinct) < 3) or are_parts
    if after <= 0.5 or (doubtful and is_unlike):
        return table, []
    if is_unlike or doubtful:
        message = (
            f"{counted(old.height, 'row')} may be older copies of others, and all were added up. They repeat an arm "
            f"and period, and differ in the times of column {column}. If those date an export, keep the latest only."
        )
        return table, [Note("repeated-rows", message)]
    message = (
        f"Left out {counted(old.height, 'row')} of which the table has a later copy. They repeat an arm and period, "
        f"and column {column} says which is the latest. {_KEEP}"
    )
    kept = table.join(old, "origin", "anti", maintain_order="left")
    step = difference("superseded-rows", f"older copies, by {column}", table, kept)
    return kept, [Note("superseded-rows", message), step]


def _older_copies(rows: pl.DataFrame, labels: Sequence[str]) -> pl.DataFrame:
    """The rows whose arm, period and segment recur with a later stamp, with the `last` stamp and the `later` counts."""
    cell = [*cell_keys(rows), *find_breakdown(rows, labels)]
    rows = rows.with_columns(last=_STAMP.max().over(cell), later=pl.struct(IMPRESSIONS, CLICKS).shift(-1).over(cell))
    return rows.filter(pl.col("last") > _STAMP)


def _stamps(values: pl.Series, plan: Plan) -> pl.Series:
    return Times("", plan.options.date_order or "month-first", lambda: iter(())).read(values)[0]


def _period(table: pl.DataFrame) -> Any:
    return table["time"].unique().sort().diff().min() or DAY_TICKS


def _within_period(table: pl.DataFrame, label: str, plan: Plan) -> bool:
    """Whether its times are mostly no later than their row's period, as those of hours are."""
    return bool(2 * (_stamps(table[label], plan) < table["time"] + _period(table)).sum() > table.height)


def _impressions_once(table: pl.DataFrame, label: str, others: Sequence[str]) -> tuple[pl.DataFrame, Notes]:
    """A report by type of click or of conversion splits the clicks, and gives each part all the impressions."""
    cell = [*cell_keys(table), *others]
    cells = table.group_by(cell).agg(
        IMPRESSIONS.first(),
        rows=pl.len(),
        alike=IMPRESSIONS.n_unique() == 1,
        copies=CLICKS.n_unique() == 1,
    )
    cells = cells.filter(pl.col("rows") > 1)
    telling = cells.filter(IMPRESSIONS >= 100, IMPRESSIONS % 10 != 0)["impressions"].n_unique()
    if telling < _FEWEST_MATCHES or not cells["alike"].all():
        return table, []
    copies, column = cells["copies"].all(), quoted(label.removeprefix(LABEL))
    merged = table if copies else table.with_columns(CLICKS.sum().over(cell))
    merged = merged.unique(cell, keep="first", maintain_order=True)
    clicks = "So do the clicks." if copies else "Their clicks were added up; if those overlap, keep one with --where."
    message = f"The same impressions repeat for each value of column {column}, and count once. {clicks} {_KEEP}"
    step = difference("repeated-impressions", f"impressions repeated for each {column}", table, merged)
    return merged, [Note("repeated-impressions", message), step]
