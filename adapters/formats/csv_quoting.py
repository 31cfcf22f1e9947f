"""How a CSV file marks text: by doubled quotation marks (the standard), by backslashes, or not at all."""

import csv
import re
from collections.abc import Iterable, Sequence
from typing import Any

from adapters import limits
from adapters.errors import LogError
from adapters.sources.text import Block

_DIALECTS: dict[str, dict[str, Any]] = {
    "standard": {},
    "backslash": {"escapechar": "\\"},
    "none": {"quoting": csv.QUOTE_NONE},
}
_NUMBER = re.compile(r"\s*[-+]?\d+(\.\d+)?\s*")
READINGS = {"backslash": "backslashes as escapes", "none": "quotation marks as plain text"}


def records(lines: Iterable[str], separator: str, quotes: str = "standard", *, strict: bool = False) -> Any:
    if csv.field_size_limit() < limits.LINE_BYTES:
        csv.field_size_limit(limits.LINE_BYTES)
    if quotes == "backslash":
        # \N is a blank, not an escaped N.
        lines = (re.sub(r"\\(.)", lambda pair: r"\\N" if pair[1] == "N" else pair[0], line) for line in lines)
    return csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=strict, **_DIALECTS[quotes])


class Quoting:
    """The style of one pass over a file. It is the standard one until a block reads better in another.

    The style changes only if the blocks so far read the same either way. Otherwise the user is asked.
    """

    def __init__(self, name: str, separator: str, width: int, given: str | None) -> None:
        self.style = given or "standard"
        self._name, self._separator, self._width = name, separator, width
        self._open = given is None
        self._ruled_out: set[str] = set()
        mark = re.escape(separator).encode()
        self._escape = re.compile(rb'\\["\n' + mark + rb"]")
        self._opening = re.compile(rb'"(?<![^\n ' + mark + rb']")')

    def may_escape(self, data: bytes) -> bool:
        """Whether a block holds backslashes that are escapes, or that may prove to be."""
        if self.style == "backslash":
            return b"\\" in data
        undecided = self._open and "backslash" not in self._ruled_out
        return undecided and b"\\" in data and bool(self._escape.search(data))

    def passed(self, data: bytes) -> None:
        """These rows have been given out."""
        if self._open and self.may_escape(data):
            self._ruled_out.add("backslash")
        if self._open and "none" not in self._ruled_out and b'"' in data and self._opening.search(data):
            self._ruled_out.add("none")

    def reconsider(self, block: Block, *, last: bool) -> None:
        if not self._open:
            return
        styles = ["backslash"] if b"\\" in block.data and self._escape.search(block.data) else []
        styles += ["none"] if self._separator == "\t" and b'"' in block.data else []
        lines = [line + "\n" for line in block.lines()] if styles else []
        if not (troubles := self._troubles(lines, "standard", last)):
            return
        count, style = min((len(self._troubles(lines, style, last)), style) for style in styles)
        if count >= len(troubles):
            return
        if style in self._ruled_out or (style == "none" and self._quoted_fields(lines) > len(troubles)):
            if count:
                return  # some rows are bad either way, and are reported as such
            raise LogError(
                f"{self._name}, row {block.first_line + troubles[0]}: this row fits only with {READINGS[style]}, "
                f"but other rows are written the standard way. Say which holds: --quotes {style} or --quotes standard."
            )
        self.style, self._open = style, False

    def swallows_rows(self, lines: Sequence[str]) -> bool:
        """Whether the lines of one quoted field are each a whole row, so that its marks may be plain text."""
        rows = [line.split(self._separator) for line in lines if line.strip()]
        if not self._open or len(rows) < 2 or any(len(row) != self._width for row in rows):
            return False
        return self._separator == "\t" or any(all(map(_NUMBER.fullmatch, column)) for column in zip(*rows, strict=True))

    def _troubles(self, lines: Sequence[str], style: str, last: bool) -> list[int]:
        """The lines on which a row starts that does not fit this style."""
        reader, found = records(lines, self._separator, style, strict=True), []
        while (start := reader.line_num) < len(lines):
            try:
                fields = next(reader)
                bad = bool("".join(fields).strip()) and len(fields) != self._width
            except csv.Error as error:
                # A row that is open at the end of a block may close in the next.
                bad = last or "unexpected end" not in str(error)
            if bad or self.swallows_rows(lines[start : reader.line_num]):
                found.append(start)
        return found

    def _quoted_fields(self, lines: Sequence[str]) -> int:
        fields = (field.strip() for line in lines for field in line.split(self._separator))
        return sum(len(field) > 1 and field[0] == field[-1] == '"' for field in fields)
