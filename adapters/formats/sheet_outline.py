"""Where a workbook's values and merged cells lie, found in a stream before a sheet is loaded as one dense array."""

from __future__ import annotations

import posixpath
import re
import zipfile
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import lru_cache
from typing import IO
from xml.parsers import expat

from adapters import limits
from adapters.errors import LogError, quoted
from adapters.sources import archives
from adapters.sources.files import File

_ERRORS = (expat.ExpatError, LookupError, RuntimeError)
_MERGE = re.compile(r"([A-Z]+)(\d+):[A-Z]+(\d+)")
_TIME = re.compile(r"PT(\d+)H(\d\d)M(\d\d(?:\.\d+)?)S")
_BINARY_ROW, _BINARY_VALUES = 0, range(2, 12)
"""The types of record, in an .xlsb sheet, that start a row and that hold a cell's value."""


@dataclass
class Outline:
    """Rows and columns count from 1."""

    values: int = 0
    first_column: int = 1 << 62
    last_column: int = 0
    last_row: int = 0
    merged: list[tuple[int, int, int]] = field(default_factory=list)
    """The column, first row and last row of each cell that is merged downwards."""
    times: list[tuple[range, range, str]] = field(default_factory=list)
    """The rows, columns and value of each OpenDocument time of day, which fastexcel cannot give as text."""

    @property
    def width(self) -> int:
        return max(self.last_column - self.first_column + 1, 0)

    def add(self, row: int, column: int, rows: int = 1, columns: int = 1) -> None:
        self.values += rows * columns
        if column < self.first_column:
            self.first_column = column
        if column + columns > self.last_column:
            self.last_column = column + columns - 1
        if row + rows > self.last_row:
            self.last_row = row + rows - 1

    def check(self, name: str) -> Outline:
        cells, sparse = self.last_row * self.width, 100 * self.values < self.last_row * self.width
        if cells > (limit := limits.SPARSE_SHEET_CELLS if sparse else limits.SHEET_CELLS):
            fix = "Delete the stray cells far from the table" if sparse else "Save the sheet as CSV"
            raise LogError(
                f"{name}: its values reach as far as {_letters(self.last_column)}{self.last_row}, which spans "
                f"{cells:,} cells. The limit{' for a sheet so empty' if sparse else ''} is {limit:,}. {fix}."
            )
        return self


class Outlines:
    """Refuses a workbook or a sheet that is past the limits. An .xls file is bounded by its format."""

    def __init__(self, file: File) -> None:
        self._file = file
        self._members: dict[str, str] = {}
        self._known: dict[str, Outline] = {}
        self.hidden: set[str] = set()
        """The sheets known to be hidden without being loaded."""
        if not file.magic.startswith(b"PK"):
            return
        with archives.opened(file, *_ERRORS) as archive:
            if (size := archives.unpacked_size(archive)) > limits.WORKBOOK_BYTES:
                raise LogError(
                    f"{file.name}: this workbook unpacks to {size:,} bytes, and the limit is "
                    f"{limits.WORKBOOK_BYTES:,}. Save the sheet as CSV."
                )
            names = archive.namelist()
            if "xl/workbook.xml" in names:
                self._list_sheets(archive)
            elif "xl/workbook.bin" in names:
                for member in (name for name in names if re.fullmatch(r"xl/worksheets/[^/]+\.bin", name)):
                    _binary_outline(archive.open(member)).check(f"{file.name}, {posixpath.basename(member)}")
            else:  # all its sheets are loaded at once
                found = _open_document_outlines(archive.open("content.xml"))
                self._known = {title: outline.check(self._name(title)) for title, outline in found.items()}

    def of(self, title: str) -> Outline:
        if title not in self._known and title in self._members:
            with archives.opened(self._file, *_ERRORS) as archive:
                self._known[title] = _excel_outline(archive.open(self._members[title])).check(self._name(title))
        return self._known.get(title, Outline())

    def _name(self, title: str) -> str:
        return f"{self._file.name}, sheet {quoted(title)}"

    def _list_sheets(self, archive: zipfile.ZipFile) -> None:
        members, targets = {name.lower(): name for name in archive.namelist()}, {}

        def start(tag: str, given: dict[str, str]) -> None:
            if tag == "Relationship":
                targets[given["Id"]] = given["Target"].lstrip("/").removeprefix("xl/")
            elif tag == "sheet":
                target = targets[{name.rpartition(":")[2]: value for name, value in given.items()}["id"]]
                if member := members.get(f"xl/{target}".lower()):
                    self._members[given["name"]] = member
                if given.get("state", "visible") != "visible":
                    self.hidden.add(given["name"])

        for member in ("xl/_rels/workbook.xml.rels", "xl/workbook.xml"):
            _parse(archive.open(members[member]), start)


def _parse(stream: IO[bytes], start: Callable[[str, dict[str, str]], None]) -> None:
    """Calls `start` with each element's name, less its prefix, and its attributes."""
    parser = expat.ParserCreate()
    parser.StartElementHandler = lambda tag, given: start(tag.rpartition(":")[2] if ":" in tag else tag, given)
    with stream:
        parser.ParseFile(stream)


def _excel_outline(stream: IO[bytes]) -> Outline:
    outline, row, column = Outline(), 0, 0

    def start(tag: str, given: dict[str, str]) -> None:
        nonlocal row, column
        if tag == "c":
            if place := given.get("r"):
                letters = place.rstrip("0123456789")
                row, column = int(place[len(letters) :]), _number(letters)
            else:
                column += 1
        elif tag == "v" or tag == "is":
            outline.add(row, column)
        elif tag == "row":
            row, column = int(given.get("r", row + 1)), 0
        elif tag == "mergeCell" and (cells := _MERGE.fullmatch(given.get("ref", ""))) and cells[2] != cells[3]:
            outline.merged.append((_number(cells[1]), int(cells[2]), int(cells[3])))

    _parse(stream, start)
    return outline


def _open_document_outlines(stream: IO[bytes]) -> dict[str, Outline]:
    """There, one element may stand for many rows or cells that are alike."""
    outlines, outline, row, rows, column = {}, Outline(), 1, 0, 1

    def start(tag: str, given: dict[str, str]) -> None:
        nonlocal outline, row, rows, column
        if tag == "table":
            outline, row, rows = Outline(), 1, 0
            outlines[given.get("table:name", "")] = outline
        elif tag == "table-row":
            row, rows, column = row + rows, int(given.get("table:number-rows-repeated", 1)), 1
        elif tag in ("table-cell", "covered-table-cell"):
            columns = int(given.get("table:number-columns-repeated", 1))
            if any(name.startswith("office:") and "value" in name for name in given):
                outline.add(row, column, rows, columns)
                if time := _TIME.fullmatch(given.get("office:time-value", "")):
                    outline.times.append(
                        (range(row, row + rows), range(column, column + columns), ":".join(time.groups()))
                    )
                if (spanned := int(given.get("table:number-rows-spanned", 1))) > 1:
                    outline.merged.append((column, row, row + spanned - 1))
            column += columns

    _parse(stream, start)
    return outlines


def _binary_outline(stream: IO[bytes]) -> Outline:
    """A record is its type and its size, each seven bits to a byte, and then its content."""

    def number() -> int:
        value = 0
        for shift in range(0, 28, 7):
            byte = stream.read(1)[0]
            value |= (byte & 127) << shift
            if byte < 128:
                break
        return value

    outline, row = Outline(), 0
    with stream:
        while stream.peek(1):  # type: ignore[attr-defined]
            kind, place = number(), int.from_bytes(stream.read(number())[:4], "little") + 1
            if kind == _BINARY_ROW:
                row = place
            elif kind in _BINARY_VALUES:
                outline.add(row, place)
    return outline


@lru_cache(1 << 14)
def _number(letters: str) -> int:
    return sum((ord(letter) - ord("A") + 1) * 26**power for power, letter in enumerate(letters.upper()[:-9:-1]))


def _letters(column: int) -> str:
    return _letters((column - 1) // 26) + chr(ord("A") + (column - 1) % 26) if column > 0 else ""
