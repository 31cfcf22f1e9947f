"""CSV as it is saved. Every field is read as text, so that no type is guessed.

A block that is one full row a line is split at once. Any other goes through the csv module, which can tell on which
line each row starts.
"""

import csv
from codecs import BOM_UTF8
from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace

import numpy as np
import polars as pl

from adapters import limits
from adapters.columns.names import expected_keys
from adapters.errors import LogError, counted, quoted
from adapters.formats.csv_blocks import may_hold_other_lines, split
from adapters.formats.csv_footer import cut_footer, with_whole_tail
from adapters.formats.csv_layout import SEPARATORS, find_layout, tidy
from adapters.formats.csv_quoting import READINGS, Quoting, records
from adapters.formats.table import Chunk, Fault, RawTable, cut_short, text_frame
from adapters.options import ReadOptions
from adapters.sources import text
from adapters.sources.files import File
from adapters.sources.text import Block

_ROWS_TO_JUDGE_A_CUT, _LONG_VALUE = 20, 7
_NULL = "\\N"
"""How MySQL, PostgreSQL and Hive write a blank."""


class CsvTable(RawTable):
    def __init__(self, file: File, options: ReadOptions, separators: str = SEPARATORS) -> None:
        self._file = file
        self._encoding, self._quotes, self._ongoing = options.encoding, options.quotes, options.ongoing
        lines = text.sample(file, options.encoding)
        self._layout = layout = find_layout(lines, expected_keys(options), options.quotes, separators)
        self.name = file.name
        self.columns = layout.header
        self.decimal_comma = layout.separator == ";"
        self.guesses: dict[str, str] = {}
        if layout.headless:
            raise LogError(
                f"{self.name}, row {layout.last_header_line}: the file seems to have no header. It starts with "
                f"{quoted(layout.separator.join(layout.header))}, a row of {counted(layout.width, 'value')}. Put a "
                "line above it that names every column, with arm for what was shown and click for the outcome; or "
                "pipe both in, as in: (echo NAMES; cat FILE) | replay inspect -"
            )
        if layout.rows_above:
            self.guesses["rows-above-header"] = (
                f"row {layout.last_header_line} was taken for the header, and the lines above it were left out, "
                f"{layout.rows_above:,} of them as wide as the table."
            )

    def chunks(self, columns: Sequence[str], labels: Collection[str] = ()) -> Iterator[Chunk]:
        wanted = {name: self.columns.index(name) for name in columns}
        quoting = Quoting(self.name, self._layout.separator, self._layout.width, self._quotes)
        open_record: Block | None = None
        for block, last in with_whole_tail(self._body()):
            if open_record:
                block = Block(open_record.data + block.data, open_record.first_line)
            block = self._without_footer(block) if last else block
            chunk, open_record = self._regular(block, wanted, quoting), None
            if chunk is None:
                quoting.reconsider(block, last=last)
                chunk, open_record = self._irregular(block, wanted, quoting)
            quoting.passed(block.data[: -len(open_record.data)] if open_record else block.data)
            chunk = self._without_nulls(chunk) if b"\\" in block.data else chunk
            yield self._without_cut_value(chunk) if block.unterminated and not open_record else chunk
            if open_record and len(open_record.data) > limits.LINE_BYTES:
                break
        if open_record:
            raise LogError(
                f"{self.name}, row {open_record.first_line}: a quotation mark opens here and never closes, so the file "
                "is cut short or the mark is stray. Copy the file again, or mend that row. If quotation marks are "
                "plain text in this file, pass --quotes none."
            )
        if quoting.style != (self._quotes or "standard"):
            self.guesses["quoting"] = (
                f"read with {READINGS[quoting.style]}, since standard quoting would join or break rows. "
                "--quotes standard overrides this."
            )

    def _without_footer(self, block: Block) -> Block:
        block, footer = cut_footer(block, self._layout)
        if footer:
            self.guesses["footer"] = (
                f"left out {counted(len(footer), 'line')} below the table as a footer, from row {footer[0][0]:,}: "
                f"{quoted(footer[0][1])}."
            )
        return block

    def _without_nulls(self, chunk: Chunk) -> Chunk:
        columns = chunk.frame.get_columns()
        for index, column in enumerate(columns):
            if column.dtype == pl.String and (null := column == _NULL).any():
                columns[index] = column.set(null, "")
                self.guesses.setdefault("null-marks", f"{_NULL} in column {quoted(column.name)} was read as a blank.")
        return replace(chunk, frame=pl.DataFrame({column.name: column for column in columns}))

    def _body(self) -> Iterator[Block]:
        for block in text.blocks(self._file, self._encoding):
            above = self._layout.last_header_line + 1 - block.first_line
            if above <= 0:
                yield block
            elif len(pieces := block.data.split(b"\n", above)) > above and pieces[-1]:
                yield Block(pieces[-1], block.first_line + above)

    def _regular(self, block: Block, wanted: dict[str, int], quoting: Quoting) -> Chunk | None:
        data, separator, width = block.data, self._layout.separator, self._layout.width
        if data.startswith(BOM_UTF8) or quoting.may_escape(data):
            return None
        quote = quoting.style != "none" and b'"' in data
        if quote:
            last_line = data[data.rfind(b"\n", 0, -1) + 1 :].decode()
            # pyarrow takes a quotation mark after a space for plain text.
            spaced = data.startswith(b' "') or any(f'{before} "'.encode() in data for before in (separator, " ", "\n"))
            if spaced or not self._sound([last_line], quoting):
                return None
        columns = split(block, separator, width, [*wanted.values(), *range(len(self.columns), width)], quoted=quote)
        if columns is None or any((padding != "").any() for padding in columns[len(wanted) :]):
            return None
        frame = pl.DataFrame(dict(zip(wanted, columns, strict=False)))
        return None if may_hold_other_lines(frame.to_series(0)) else Chunk(frame, block.first_line)

    def _irregular(self, block: Block, wanted: dict[str, int], quoting: Quoting) -> tuple[Chunk, Block | None]:
        """The block's rows, and the start of a row that a quotation mark carries on into the next block."""
        lines = [line + "\n" for line in block.lines()]
        # A row that is still open at the end swallows the extra line.
        reader = records([*lines, "\n"], self._layout.separator, quoting.style)
        header, width = tidy(self.columns), self._layout.width
        rows, numbers, faults, open_record, end = [], [], [], None, 0
        try:
            for fields in reader:
                start, end = end, reader.line_num
                line = block.first_line + start
                if end > len(lines):
                    open_record = Block("".join(lines[start:]).encode(), line) if start < len(lines) else None
                elif end - start > 1 and (
                    not self._sound(lines[start:end], quoting) or quoting.swallows_rows(lines[start:end])
                ):
                    raise LogError(
                        f"{self.name}, row {line}: a stray quotation mark joins this row to those down to row "
                        f"{block.first_line + end - 1}. Remove the mark, or double it inside a quoted field. If such "
                        "marks are plain text, pass --quotes none; if this is one row, --quotes standard."
                    )
                elif not (filled := tidy(fields)) or filled == header:
                    continue
                elif len(fields) == width and len(filled) <= len(self.columns):
                    rows.append(fields)
                    numbers.append(line)
                else:
                    faults.append(self._ragged(line, fields, last=block.unterminated and end == len(lines)))
        except csv.Error as error:
            raise LogError(
                f"{self.name}, row {block.first_line + end}: a quoted field runs on for more than "
                f"{limits.LINE_BYTES:,} bytes. Look for a stray quotation mark."
            ) from error
        frame = text_frame({name: [row[index] for row in rows] for name, index in wanted.items()})
        return Chunk(frame, np.array(numbers, np.int64), faults), open_record

    def _sound(self, lines: Sequence[str], quoting: Quoting) -> bool:
        """Whether every quoted field in these lines closes, and at its end."""
        try:
            list(records(lines, self._layout.separator, quoting.style, strict=True))
        except csv.Error:
            return False
        return True

    def _ragged(self, line: int, fields: Sequence[str], *, last: bool) -> Fault:
        width = self._layout.width if len(fields) != self._layout.width else len(self.columns)
        evidence = f"{quoted(self._layout.separator.join(fields))} has {counted(len(fields), 'field')}, not {width}"
        if last and len(fields) < width:
            return cut_short(line, evidence)
        fix = "Put quotation marks round a value that holds the separator"
        if len(fields) < width:
            fix = "The line is cut short, or is not a row of the table: mend or remove it"
        return Fault(line, "wrong number of fields", f"{evidence}. {fix}.")

    def _without_cut_value(self, chunk: Chunk) -> Chunk:
        """Many whole files lack the last line end. A cut shows as a new value that is the start of a usual one.

        In a file that may be growing, so does a value that is shorter than all of a column's times or long ids.
        """
        name = self.columns[-1]
        if name not in chunk.frame.columns or chunk.frame.height <= _ROWS_TO_JUDGE_A_CUT:
            return chunk
        values = chunk.frame[name].str.strip_chars()
        value, usual = values[-1], values[:-1].unique(maintain_order=True)
        longer = usual.filter(usual.str.starts_with(value))
        widths = usual.str.len_chars().unique()
        if self._ongoing and len(widths) == 1 and widths[0] > max(len(value), _LONG_VALUE):
            longer = usual
        elif longer.is_empty() or value in longer or len(usual) * 4 > len(values):
            return chunk
        evidence = (
            f"it has no line end, and column {quoted(name)} holds {quoted(value)} where other rows hold "
            f"{quoted(longer[0])} (if the value is whole, add the line end)"
        )
        lines = chunk.lines
        return Chunk(chunk.frame[:-1], lines[:-1], [*chunk.faults, cut_short(int(lines[-1]), evidence, name)])
