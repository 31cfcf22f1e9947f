"""Excel and OpenDocument workbooks. A sheet is rewritten as CSV, a line a row, so its layout is found the same way."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from typing import Any

import polars as pl

from adapters.errors import LogError, listed, missing_extra, printable, quoted, reason
from adapters.formats.arrow import from_arrow
from adapters.formats.delimited import CsvTable
from adapters.formats.table import POLARS_ERRORS, RawTable
from adapters.options import ReadOptions
from adapters.sources.files import File
from adapters.sources.scratch import scratch_file

_NO_DATE = "1899-12-31 "
"""What a time of day is given as its date."""


def tables(files: Sequence[File], options: ReadOptions, resources: ExitStack) -> list[RawTable]:
    return [_table(file, options, resources) for file in files]


def _table(file: File, options: ReadOptions, resources: ExitStack) -> RawTable:
    try:
        import fastexcel
    except ImportError as error:
        raise missing_extra(f"{file.name}: this is a workbook", "fastexcel", "excel") from error
    with _reading(file, fastexcel.FastExcelError):
        book = fastexcel.read_excel(b"".join(file.read(1 << 22)))
        title, cells, others = _chosen_sheet(book, options.sheet, file.name)
    lines = (piece.write_csv(include_header=False).encode() for piece in cells.iter_slices())
    copy = file.standing_for(scratch_file(lines, resources))
    copy.name = f"{file.name}, sheet {quoted(title)}" if len(book.sheet_names) > 1 else file.name
    table = CsvTable(copy, replace(options, encoding="utf-8", quotes="standard"), separators=",")
    if others:
        table.guesses["sheet"] = (
            f"read alone, as no other sheet holds a table ({listed(others)}). --sheet overrides this."
        )
    return table


def _chosen_sheet(book: Any, wanted: str | None, name: str) -> tuple[str, pl.DataFrame, list[str]]:
    """Its title, its cells, and the titles of sheets that were passed over as mere remarks."""
    titles = book.sheet_names
    if wanted is not None:
        alike = [title for title in titles if title.strip().casefold() == wanted.strip().casefold()]
        if not (titles := [wanted] if wanted in titles else alike[:1]):
            raise LogError(f"{name}: there is no sheet {quoted(wanted)}. The sheets are {listed(book.sheet_names)}.")
    filled = {}
    for title in titles:
        sheet = book.load_sheet(title, header_row=None, skip_rows=0, dtypes="string")
        if sheet.width and sheet.height and (wanted is not None or sheet.visible == "visible"):
            filled[title] = sheet
    remarks = [title for title, sheet in filled.items() if sheet.width == 1]
    remarks = remarks if len(remarks) < len(filled) else []
    filled = {title: sheet for title, sheet in filled.items() if title not in remarks}
    if len(filled) > 1:
        raise LogError(f"{name}: several sheets hold data: {listed(filled)}. Choose one with --sheet.")
    if not filled:
        which = "no visible sheet holds anything" if wanted is None else f"the sheet {printable(wanted)} is empty"
        raise LogError(f"{name}: {which}. The sheets are {listed(book.sheet_names)}; choose one with --sheet.")
    [(title, sheet)] = filled.items()
    return title, _cells(sheet), remarks


def _cells(sheet: Any) -> pl.DataFrame:
    batch, failed = sheet.to_arrow_with_errors()
    columns = from_arrow(batch.schema.names, batch.columns).cast(pl.String).get_columns()
    broken: dict[int, list[int]] = {}
    for error in failed.errors if failed else ():
        broken.setdefault(error.offset_position[1], []).append(error.offset_position[0])
    for column, rows in broken.items():
        columns[column] = columns[column].scatter(rows, "#ERROR")  # not a blank, which may count as 0
    return pl.DataFrame(columns).select(pl.all().str.replace_all(r"[\r\n]+", " ").str.strip_prefix(_NO_DATE))


@contextmanager
def _reading(file: File, kind: type[Exception]) -> Iterator[None]:
    try:
        yield
    except (kind, *POLARS_ERRORS) as error:
        raise LogError(
            f"{file.name}: cannot be read as an Excel workbook ({reason(error)}). It may be damaged, or need a "
            "password. Save the sheet as CSV."
        ) from error
