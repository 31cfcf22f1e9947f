"""A count table as a platform exports it: with totals, footers, and blanks or dashes for zero."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import polars as pl

from adapters import limits
from adapters.account import WHERE, CountsInFile, Notes, without_arm
from adapters.columns import numbers
from adapters.columns.labels import as_text, is_blank, on_distinct
from adapters.columns.names import words
from adapters.columns.selection import Selection
from adapters.columns.times import LIKE_A_TIME
from adapters.contract import Note, Step
from adapters.counts.periods import LATE_CLICKS
from adapters.counts.table import CLICKS, COUNTS, IMPRESSIONS, LABEL, labels_of, sums
from adapters.counts.totals import find_totals
from adapters.errors import counted, listed, quoted
from adapters.formats.table import Chunk
from adapters.plan import Plan, Staged
from adapters.rows.raw import RawRows, origins

_COLUMNS_SAMPLED, _MOST_LABELS = 100, 20
_AMOUNT = r"^[<>]? ?\W?([A-Z]{1,3}\W?)? ?-?\d[\d.,:'\s]*(%|[^\w+]|[A-Z]{3}|kr|zł)?$"
_CODED = {"hour", "age", "id", "segment", "device", "position", "slot", "region", "gender", "cohort", "bucket"}
_SURELY_SOME_CLICKS = 10


def clicks_from_outcome(raw: RawRows, plan: Plan) -> Staged[RawRows]:
    """As GROUP BY arm, clicked gives it: a row's impressions were all clicked, or none was."""
    if "reward" not in plan.roles:
        return raw, plan, []
    size, outcome = plan.roles["impressions"], plan.roles["reward"]

    def clicks(frame: pl.DataFrame) -> pl.Series:
        clicked = numbers.to_numbers(frame[outcome]).set(is_blank(frame[outcome]), 0)
        counts = as_text(frame[size]).set((clicked == 0).fill_null(False), "0")
        return counts.zip_with(clicked.is_in([0.0, 1.0]).fill_null(False), "outcome " + as_text(frame[outcome]))

    raw, column = raw.with_column([size, outcome], clicks)
    return raw, plan.with_role("clicks", column, plan.shown["reward"], in_place_of="reward"), []


def tidy_report(raw: RawRows, plan: Plan) -> Staged[RawRows]:
    """Hold the table in memory, without its totals and its empty rows, and with zeros for the blanks that mean 0.

    Totals are found before --where applies, since they sum the rows that it drops too.
    """
    columns, chunks, height = _label_columns(plan), [], 0
    for table, chunk in raw.chunks([*plan.columns, *columns]):
        chunks.append((table, chunk))
        if (height := height + chunk.frame.height) > limits.COUNT_ROWS:
            return raw, plan, []
    if not height:
        return raw, plan, []
    every = pl.concat(_summary(table, chunk, plan, columns) for table, chunk in chunks)
    rows = every.filter(~(pl.col("blank_impressions") & pl.col("blank_clicks")))
    labels, chosen = labels_of(rows), {LABEL + column for column in (*plan.where, *plan.by)}
    total, doubtful = find_totals(rows, labels, chosen)
    armless = doubtful & (rows["arm"] == "")
    # Blank impressions beside more than a few late clicks are a fault.
    none_shown = pl.col("blank_impressions") & (CLICKS <= LATE_CLICKS)
    kept = rows.filter(~total & ~armless).with_columns(blank_clicks=_means_zero(), blank_impressions=none_shown)
    totals, unselected = rows.filter(total), kept.filter(~pl.col("selected"))
    notes: Notes = [
        CountsInFile(*sums(every)),
        Step("blank-counts", "rows with no counts", height - rows.height, 0, 0),
        Step("totals-rows", "totals", totals.height, *sums(totals)),
        *without_arm({"": int(armless.sum())}, *sums(rows.filter(armless))),
        Step("where", WHERE, unselected.height, *sums(unselected)),
        *_totals_notes(totals, rows.filter(doubtful & ~armless), plan),
        *_zero_notes(kept, height - rows.height, plan),
    ]
    tidied = [(table, _tidied(table, chunk, kept, plan)) for table, chunk in chunks if kept.height]
    return RawRows(lambda *_: iter(tidied)), replace(plan, labels=labels), notes


def _label_columns(plan: Plan) -> list[str]:
    """Other columns that describe a row, such as a campaign or an age band, and not those that measure it."""
    taken = {*plan.roles.values(), *plan.date_parts} - {*plan.by}
    chosen = {*plan.context.values(), *plan.where, *plan.by, plan.shown["clicks"]}
    free = [column for column in plan.log.sample.columns if column not in taken][:_COLUMNS_SAMPLED]
    labels = []
    for column, values in plan.log.sample(free).items():
        text = as_text(values.unique())
        text = text.filter(~is_blank(text))
        measures = 2 * (text.str.contains(_AMOUNT) & ~text.str.contains(LIKE_A_TIME)).sum() > len(text)
        if column in chosen or not measures or _CODED & set(words(column)):
            labels.append(column)
    return labels[:_MOST_LABELS]


def _text(values: pl.Series) -> pl.Series:
    """With a dash as a blank. `NA` is a name."""
    return on_distinct(values, lambda distinct: as_text(distinct).str.replace(r"^\p{Pd}+$", ""))


def _summary(table: int, chunk: Chunk, plan: Plan, labels: Sequence[str]) -> pl.DataFrame:
    frame, roles = chunk.frame, plan.roles
    columns = {"origin": origins(table, chunk)}
    for role in COUNTS:
        columns[role], problem = numbers.counts(frame[roles[role]], role, plan.log.tables[table].decimal_comma)
        columns[f"blank_{role}"] = on_distinct(frame[roles[role]], is_blank)
        columns[f"zero_{role}"] = (columns[role] == 0) & ~pl.Series(problem.mask) if problem else columns[role] == 0
    columns |= {"arm": _text(frame[roles["arm"]])} | {LABEL + label: _text(frame[label]) for label in labels}
    columns["selected"] = pl.Series(Selection(plan.where).mask(frame))
    period = _text(frame[roles["time"]]) if "time" in roles else pl.lit("")
    return pl.DataFrame(columns).with_columns(table=pl.lit(table, pl.Int32), period=period)


def _means_zero() -> pl.Expr:
    """A file that writes its zeros as 0 may mean "unknown" by a blank. It is then refused where 0 is unlikely."""
    blank = pl.col("blank_clicks")
    rate = CLICKS.sum() / IMPRESSIONS.filter(~blank).sum()
    unknown = pl.col("zero_clicks").any().over("table") & (IMPRESSIONS * rate > _SURELY_SOME_CLICKS)
    return blank & ~unknown & ~blank.all()


def _tidied(table: int, chunk: Chunk, rows: pl.DataFrame, plan: Plan) -> Chunk:
    """Those of the chunk's rows that are among these, with their labels and zeros."""
    origin = origins(table, chunk).to_numpy()
    start, end = np.searchsorted(rows["origin"].to_numpy(), [origin[0], origin[-1] + 1]) if len(origin) else (0, 0)
    own = rows[int(start) : int(end)]
    chunk = chunk.keep(np.isin(origin, own["origin"].to_numpy()))
    frame = chunk.frame.hstack([own[label] for label in labels_of(own)])
    for role in COUNTS:
        if (blank := own[f"blank_{role}"]).any():
            values = frame[plan.roles[role]]
            values = values if values.dtype.is_numeric() else as_text(values)
            frame = frame.with_columns(values.zip_with(~blank, pl.Series([0]).cast(values.dtype)))
    return replace(chunk, frame=frame)


def _totals_notes(totals: pl.DataFrame, doubtful: pl.DataFrame, plan: Plan) -> list[Note]:
    notes = []
    if totals.height:
        names = totals["arm"].filter(totals["arm"] != "").unique(maintain_order=True)
        called = f" ({listed(names, 3)})" if len(names) else ""
        shown = totals["impressions"].sum()
        message = (
            f"Left out {counted(totals.height, 'row')} of totals{called} with {shown:,} impressions. "
            f"The first is {plan.log.place(totals['origin'][0])}."
        )
        notes.append(Note("totals-rows", message))
    if doubtful.height:
        message = (
            f"{quoted(doubtful['arm'][0])} may be a total, and was read as an arm. Its counts are about the sum of the "
            f"other rows, or more ({plan.log.place(doubtful['origin'][0])}). If it is a total, remove it."
        )
        notes.append(Note("possible-totals", message))
    return notes


def _zero_notes(rows: pl.DataFrame, empty: int, plan: Plan) -> list[Note]:
    said = []
    for role in COUNTS:
        if blanks := int(rows[f"blank_{role}"].sum()):
            column = quoted(plan.shown[role])
            said.append(f"Column {column} is blank or a dash in {counted(blanks, 'row')}, which was read as 0.")
    if empty:
        said.append(f"Passed over {counted(empty, 'row')} with neither impressions nor clicks.")
    return [Note("blank-counts", " ".join(said))] if said else []
