"""Excel and OpenDocument workbooks. A sheet is rewritten as CSV, a line a row, so its layout is found the same way."""

from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import replace
from itertools import chain, product
from typing import Any

import numpy as np
import polars as pl

from adapters.columns.names import ADS, PERIODS, key, named_columns
from adapters.contract import Note
from adapters.errors import LogError, listed, printable, quoted, reason
from adapters.extras import missing_extra
from adapters.formats.arrow import from_arrow
from adapters.formats.delimited import CsvTable
from adapters.formats.sheet_outline import Outline, Outlines
from adapters.formats.table import POLARS_ERRORS
from adapters.options import ROLES, ReadOptions
from adapters.sources.files import File
from adapters.sources.scratch import scratch_file

_NO_DATE = r"^(1899-12-3[01]|1904-01-01) "
"""What a time of day is given as its date, in each of Excel's two calendars."""
_SHEET = "sheet"


class Sheet(File):
    """One sheet's cells, as a CSV file."""


def sheet_table(sheet: File, options: ReadOptions) -> CsvTable:
    return CsvTable(sheet, replace(options, encoding="utf-8", quotes="standard"), separators=",")


def sheets(file: File, options: ReadOptions, resources: ExitStack) -> list[Sheet]:
    """The sheet that holds the log; or all that hold a table, if their titles are a column of it."""
    try:
        import fastexcel
    except ImportError as error:
        raise missing_extra(f"{file.name}: this is a workbook", "excel") from error
    outlines, found, remarks = Outlines(file), dict[str, Sheet](), dict[str, Sheet]()
    try:
        book = fastexcel.read_excel(b"".join(file.read(1 << 22)))
        for title, cells in _filled_sheets(book, outlines, options.sheet, file.name):
            lines = (piece.write_csv(include_header=False).encode() for piece in cells.iter_slices())
            name = f"{file.name}, sheet {quoted(title)}" if len(book.sheet_names) > 1 else file.name
            sheet = Sheet(scratch_file(lines, resources), name)
            sheet.partitions = dict(file.partitions)
            (remarks if cells.width == 1 else found)[title] = sheet
    except (fastexcel.FastExcelError, *POLARS_ERRORS) as error:
        raise LogError(
            f"{file.name}: cannot be read as an Excel workbook ({reason(error)}). It may be damaged, or need a "
            "password. Save the sheet as CSV."
        ) from error
    found, remarks = (found, remarks) if found else (remarks, {})
    if not found:
        which = f"the sheet {printable(options.sheet)} is empty" if options.sheet else "no visible sheet holds anything"
        raise LogError(f"{file.name}: {which}. The sheets are {listed(book.sheet_names)}; choose one with --sheet.")
    [first, *others] = found.values()
    if others:
        column = _column_of_titles(found, options, file.name)
        for title, sheet in found.items():
            sheet.partitions[column] = title
        message = (
            f"Each sheet's title was read as its rows' {quoted(column)}. In {file.name} these are {listed(found)}."
        )
        first.notes = [Note("sheet", f"{message} --sheet reads one alone.")]
    elif remarks:
        message = f"{first.name}: read alone, as no other sheet holds a table ({listed(remarks)})."
        first.notes = [Note("sheet", f"{message} --sheet overrides this.")]
    return [first, *others]


def _column_of_titles(found: dict[str, Sheet], options: ReadOptions, name: str) -> str:
    """The titles are arms, unasked, only if the sheets have the same columns and none of those could be the arm."""
    own = [sheet_table(sheet, options) for sheet in found.values()]
    columns = [{key(column) for column in table.columns} for table in own]
    if _SHEET in map(key, named_columns(options)) and not any(_SHEET in names for names in columns):
        return _SHEET
    alike = all(names == columns[0] for names in columns)
    armless = options.arm is None and columns[0].isdisjoint(map(key, chain(ROLES["arm"].names, *ADS)))
    if alike and armless and not any(_has_labels(table, options) for table in own):
        return "arm"
    hint = " If each sheet is an arm, pass --arm sheet." if armless else ""
    raise LogError(f"{name}: several sheets hold data: {listed(found)}. Choose one with --sheet.{hint}")


def _has_labels(table: CsvTable, options: ReadOptions) -> bool:
    """Whether a column holds words, other than those of a time, a user or a reward."""
    roles = ("time", "user", "reward")
    known = chain(*PERIODS, *([*ROLES[role].names, getattr(options, role)] for role in roles))
    taken = {key(name) for name in known if name}
    columns = [column for column in dict.fromkeys(table.columns) if key(column) not in taken]
    chunk = next(table.chunks(columns), None) if columns else None
    words = (values.cast(pl.String).str.contains(r"^\s*\pL") for values in (chunk.frame if chunk else ()))
    return any(2 * marks.sum() > len(marks) for marks in words)


def _filled_sheets(book: Any, outlines: Outlines, wanted: str | None, name: str) -> Iterator[tuple[str, pl.DataFrame]]:
    titles = [title for title in book.sheet_names if title not in outlines.hidden]
    if wanted is not None:
        alike = [title for title in book.sheet_names if title.strip().casefold() == wanted.strip().casefold()]
        if not (titles := [wanted] if wanted in alike else alike[:1]):
            raise LogError(f"{name}: there is no sheet {quoted(wanted)}. The sheets are {listed(book.sheet_names)}.")
    for title in titles:
        outline = outlines.of(title)
        sheet = book.load_sheet(title, header_row=None, skip_rows=0, dtypes="string")
        if sheet.width and sheet.height and (wanted is not None or sheet.visible == "visible"):
            yield title, _unmerged(_cells(sheet, outline), outline)


def _cells(sheet: Any, outline: Outline) -> pl.DataFrame:
    batch, failed = sheet.to_arrow_with_errors()
    columns = from_arrow(batch.schema.names, batch.columns).cast(pl.String).get_columns()
    top = outline.last_row - sheet.height + 1
    times = {
        (row - top, column - outline.first_column): time
        for rows, across, time in (outline.times if sheet.width == outline.width else ())
        for row, column in product(rows, across)
    }
    unread: dict[int, dict[int, str]] = {}
    for error in failed.errors if failed else ():
        row, column = error.offset_position
        unread.setdefault(column, {})[row] = times.get((row, column), "#ERROR")  # not a blank, which may count as 0
    for column, values in unread.items():
        columns[column] = columns[column].scatter(list(values), list(values.values()))
    return pl.DataFrame(columns).select(pl.all().str.replace_all(r"[\r\n]+", " ").str.replace(_NO_DATE, ""))


def _unmerged(cells: pl.DataFrame, outline: Outline) -> pl.DataFrame:
    """A cell that is merged downwards labels each of its rows that holds anything.

    A number is taken for a label only in the leading columns. Further right it may be a sum, which must count once.
    """
    if not outline.merged or cells.width != outline.width:
        return cells
    used = cells.select(pl.any_horizontal(pl.all() != "").fill_null(False)).to_series().to_numpy()
    top = outline.last_row - cells.height + 1
    sources: dict[int, np.typing.NDArray[np.intp]] = {}
    for column, first, last in outline.merged:
        if 0 <= (index := column - outline.first_column) < cells.width and first >= top:
            if index not in sources:
                sources[index] = np.arange(cells.height)
            sources[index][first - top : last - top + 1] = first - top
    columns = cells.get_columns()
    for index, source in sources.items():
        labels = columns[index].gather(source)
        leading = all(left in sources for left in range(index))
        is_label = pl.Series(used) & (labels.cast(pl.Float64, strict=False).is_null() | leading)
        columns[index] = labels.zip_with(is_label, columns[index])
    return pl.DataFrame(columns)
