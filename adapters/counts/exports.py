"""A count table as a platform exports it: with totals, footers, and blanks or dashes for zero."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace

import numpy as np
import polars as pl
from numpy.typing import NDArray

from adapters import limits
from adapters.columns import numbers
from adapters.columns.labels import as_text, is_blank, on_distinct
from adapters.columns.names import words
from adapters.columns.selection import Selection
from adapters.columns.times import LIKE_A_TIME
from adapters.contract import Note
from adapters.counts.periods import LATE_CLICKS
from adapters.counts.totals import find_totals
from adapters.errors import counted, listed, quoted
from adapters.formats.table import Chunk
from adapters.rows.base import LABEL, ORIGIN_SHIFT, WHERE, Ledger, RawRows
from adapters.rows.dates import Joined

_COLUMNS_SAMPLED, _MOST_LABELS = 100, 20
_AMOUNT = r"^[<>]? ?\W?([A-Z]{1,3}\W?)? ?-?\d[\d.,:'\s]*(%|[^\w+]|[A-Z]{3}|kr|zł)?$"
_CODED = {"hour", "age", "id", "segment", "device", "position", "slot", "region", "gender", "cohort", "bucket"}
_SURELY_SOME_CLICKS = 10


class _Held:
    """Raw rows in memory."""

    rows: int | None = None

    def __init__(self, raw: RawRows, chunks: Sequence[tuple[int, Chunk]]) -> None:
        self.tables, self._raw, self._chunks = raw.tables, raw, chunks

    def numeric(self, column: str) -> bool:
        return self._raw.numeric(column)

    def chunks(self, columns: Sequence[str], labels: Collection[str] = ()) -> Iterator[tuple[int, Chunk]]:
        return iter(self._chunks)


def clicks_from_outcome(raw: RawRows, ledger: Ledger) -> RawRows:
    """As GROUP BY arm, clicked gives it: a row's impressions were all clicked, or none was."""
    roles = ledger.plan.roles
    if "impressions" not in roles or "reward" not in roles:
        return raw
    size, outcome = roles["impressions"], roles.pop("reward")

    def clicks(frame: pl.DataFrame) -> pl.Series:
        clicked = numbers.to_numbers(frame[outcome]).set(is_blank(frame[outcome]), 0)
        counts = as_text(frame[size]).set((clicked == 0).fill_null(False), "0")
        return counts.zip_with(clicked.is_in([0.0, 1.0]).fill_null(False), "outcome " + as_text(frame[outcome]))

    joined = Joined(raw, [size, outcome], clicks)
    roles["clicks"], ledger.plan.shown["clicks"] = joined.column, ledger.plan.shown.pop("reward")
    return joined


def tidy_report(raw: RawRows, ledger: Ledger) -> RawRows:
    """Totals are found before --where applies, since they sum the rows that it drops too."""
    plan = ledger.plan
    if "impressions" not in plan.roles:
        return raw
    labels = _label_columns(ledger)
    chunks, height = [], 0
    for table, chunk in raw.chunks(list(dict.fromkeys([*plan.columns, *labels]))):
        chunks.append((table, chunk))
        if (height := height + chunk.frame.height) > limits.COUNT_ROWS:
            return raw
    if not height:
        return raw
    rows = pl.concat(_summary(table, chunk, raw, ledger, labels) for table, chunk in chunks)
    ledger.counts_in_file = int(rows["shown"].sum()), int(rows["clicked"].sum())
    rows = rows.filter(~(pl.col("blank_shown") & pl.col("blank_clicked")))
    chosen = {LABEL + column for column in (*plan.where, plan.roles.get("by", ""))}
    total, doubtful = find_totals(rows, [LABEL + label for label in labels], chosen)
    ledger.take_off("blank-counts", "rows with no counts", height - rows.height, 0, 0)
    for code, reason, lost in (("totals-rows", "totals", total), ("where", WHERE, ~total & ~rows["selected"])):
        ledger.take_off(code, reason, int(lost.sum()), *rows.filter(lost).select("shown", "clicked").sum().row(0))
    ledger.notes += _totals_notes(rows.filter(total), rows.filter(doubtful), ledger)
    empty, rows = (
        height - rows.height,
        rows.filter(~total).with_columns(blank_clicked=_means_zero(), blank_shown=_only_late_clicks()),
    )
    ledger.notes += _zero_notes(rows, empty, ledger)
    ledger.labels = rows.filter("selected").select("origin", "shown", "clicked", *(LABEL + label for label in labels))
    return _Held(raw, [(table, _tidied(table, chunk, rows, ledger)) for table, chunk in chunks if rows.height])


def _label_columns(ledger: Ledger) -> list[str]:
    """Other columns that describe a row, such as a campaign or an age band, and not those that measure it."""
    plan = ledger.plan
    taken = {*plan.roles.values(), *plan.date_parts} - {plan.roles.get("by")}
    chosen = {*plan.context.values(), *plan.where, plan.roles.get("by"), plan.shown["clicks"]}
    free = [column for column in ledger.sample.columns if column not in taken][:_COLUMNS_SAMPLED]
    labels = []
    for column, values in ledger.sample(free).items():
        text = as_text(values.unique())
        text = text.filter(~is_blank(text))
        measures = 2 * (text.str.contains(_AMOUNT) & ~text.str.contains(LIKE_A_TIME)).sum() > len(text)
        if column in chosen or not measures or _CODED & set(words(column)):
            labels.append(column)
    return labels[:_MOST_LABELS]


def _text(values: pl.Series) -> pl.Series:
    """With a dash as a blank. `NA` is a name."""
    return on_distinct(values, lambda distinct: as_text(distinct).str.replace(r"^\p{Pd}+$", ""))


def _summary(table: int, chunk: Chunk, raw: RawRows, ledger: Ledger, labels: Sequence[str]) -> pl.DataFrame:
    frame, roles = chunk.frame, ledger.plan.roles
    columns = {"origin": pl.Series(chunk.lines + (table << ORIGIN_SHIFT), dtype=pl.Int64)}
    for name, role in (("shown", "impressions"), ("clicked", "clicks")):
        columns[name], problem = numbers.counts(frame[roles[role]], role, raw.tables[table].decimal_comma)
        columns[f"blank_{name}"] = on_distinct(frame[roles[role]], is_blank)
        columns[f"zero_{name}"] = (columns[name] == 0) & ~pl.Series(problem.mask) if problem else columns[name] == 0
    columns |= {"arm": _text(frame[roles["arm"]])} | {LABEL + label: _text(frame[label]) for label in labels}
    columns["selected"] = pl.Series(Selection(ledger.plan.where, ()).mask(frame))
    period = _text(frame[roles["time"]]) if "time" in roles else pl.lit("")
    return pl.DataFrame(columns).with_columns(table=pl.lit(table, pl.Int32), period=period)


def _means_zero() -> pl.Expr:
    """A file that writes its zeros as 0 may mean "unknown" by a blank. It is then refused where 0 is unlikely."""
    blank = pl.col("blank_clicked")
    rate = pl.col("clicked").sum() / pl.col("shown").filter(~blank).sum()
    unknown = pl.col("zero_clicked").any().over("table") & (pl.col("shown") * rate > _SURELY_SOME_CLICKS)
    return blank & ~unknown & ~blank.all()


def _only_late_clicks() -> pl.Expr:
    """Blank impressions beside many clicks are a fault."""
    return pl.col("blank_shown") & (pl.col("clicked") <= LATE_CLICKS)


def _tidied(table: int, chunk: Chunk, rows: pl.DataFrame, ledger: Ledger) -> Chunk:
    origins = chunk.lines + (table << ORIGIN_SHIFT)
    if not len(origins):
        return chunk
    start, end = np.searchsorted(rows["origin"].to_numpy(), [origins[0], origins[-1] + 1]).tolist()
    own = rows[start:end]
    keep: NDArray[np.bool_] = np.isin(origins, own["origin"].to_numpy())
    chunk = chunk if keep.all() else chunk.keep(keep)
    frame = chunk.frame
    for role, blank in (("impressions", own["blank_shown"]), ("clicks", own["blank_clicked"])):
        if blank.any():
            values = frame[ledger.plan.roles[role]]
            values = values if values.dtype.is_numeric() else as_text(values)
            frame = frame.with_columns(values.zip_with(~blank, pl.Series([0]).cast(values.dtype)))
    return replace(chunk, frame=frame)


def _totals_notes(totals: pl.DataFrame, doubtful: pl.DataFrame, ledger: Ledger) -> list[Note]:
    notes = []
    if totals.height:
        names = totals["arm"].filter(totals["arm"] != "").unique(maintain_order=True)
        called = f" ({listed(names, 3)})" if len(names) else ""
        message = (
            f"Left out {counted(totals.height, 'row')} of totals{called} with {totals['shown'].sum():,} impressions. "
            f"The first is {ledger.place(totals['origin'][0])}."
        )
        notes.append(Note("totals-rows", message))
    if doubtful.height:
        message = (
            f"{quoted(doubtful['arm'][0])} may be a total, and was read as an arm. Its counts are about the sum of the "
            f"other rows, or more ({ledger.place(doubtful['origin'][0])}). If it is a total, remove it."
        )
        notes.append(Note("possible-totals", message))
    return notes


def _zero_notes(rows: pl.DataFrame, empty: int, ledger: Ledger) -> list[Note]:
    said = []
    for role, blank in (("impressions", rows["blank_shown"]), ("clicks", rows["blank_clicked"])):
        if blanks := int(blank.sum()):
            column = quoted(ledger.plan.shown[role])
            said.append(f"Column {column} is blank or a dash in {counted(blanks, 'row')}, which was read as 0.")
    if empty:
        said.append(f"Passed over {counted(empty, 'row')} with neither impressions nor clicks.")
    return [Note("blank-counts", " ".join(said))] if said else []
