"""What every format gives: a table of raw columns, a chunk at a time."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from types import MappingProxyType

import numpy as np
import polars as pl
from numpy.typing import NDArray

from adapters.contract import Note
from adapters.errors import counted

CHUNK_ROWS = 1 << 20
CHUNK_CELLS = 1 << 22
CUT_SHORT = "last line cut short"

POLARS_ERRORS = (pl.exceptions.PolarsError, pl.exceptions.PanicException)


@dataclass(frozen=True)
class Fault:
    """A row that cannot be used."""

    line: int
    cause: str
    """A few words under which such rows are counted."""
    message: str
    """What is wrong, and the fix, in sentences."""
    column: str | None = None
    """The column without which the row would be read, if there is one."""


def cut_short(line: int, evidence: str, column: str | None = None) -> Fault:
    return Fault(line, CUT_SHORT, f"the last line is cut short: {evidence}. Copy or export the file again.", column)


@dataclass(frozen=True)
class Chunk:
    frame: pl.DataFrame
    start: int | NDArray[np.int64]
    """The number of the first row where the rest follow on, else of each row."""
    faults: Sequence[Fault] = ()
    dictionaries: Mapping[str, pl.Series] = field(default_factory=dict)
    """For each dictionary-encoded column, the texts that its indices stand for. See `RawTable.indexed_chunks`."""

    @property
    def lines(self) -> NDArray[np.int64]:
        return np.arange(self.start, self.start + self.frame.height) if isinstance(self.start, int) else self.start

    def keep(self, mask: NDArray[np.bool_]) -> Chunk:
        return replace(self, frame=self.frame.filter(pl.Series(mask)), start=self.lines[mask])


class RawTable(ABC):
    """One file or frame."""

    name: str
    columns: Sequence[str]
    rows: int | None = None
    """Known only where the table is cheap to read again, and its rows are numbered from 1 with no gaps."""
    numeric: Collection[str] = ()
    """Columns that are stored as numbers."""
    decimal_comma = False
    """Whether 1,500 is more likely one and a half than fifteen hundred."""
    partitions: Mapping[str, str | None] = MappingProxyType({})
    """Columns with one value, from the names of folders."""
    roles: Mapping[str, str] = MappingProxyType({})
    """Role to column, where the format fixes that."""
    fields: Sequence[tuple[str, ...]] = ()
    """The known ways to values inside columns of records, each starting with its column."""
    notes: Sequence[Note] = ()
    left_out: str = ""
    """A sentence on the records that are not rows, if the format itself leaves some out."""
    guesses: Mapping[str, str] = MappingProxyType({})
    """Code to message, for what was assumed while the rows were read. Final once they all have been."""
    ingested: bytes | None = None
    """The description that an ingested log carries."""

    @abstractmethod
    def chunks(self, columns: Sequence[str], labels: Collection[str] = ()) -> Iterator[Chunk]:
        """These columns of every row. Those in `labels` have few distinct values, and may come as categoricals."""

    def indexed_chunks(
        self, columns: Sequence[str], labels: Collection[str], indexed: Collection[str]
    ) -> Iterator[Chunk]:
        """The same, but the labels that are `indexed` may come as indices into their chunk's `dictionaries`.

        That spares making a categorical of them, which takes polars longer than reading them does.
        """
        return self.chunks(columns, labels)


def guess_notes(tables: Sequence[RawTable]) -> list[Note]:
    """One note for each kind of guess, however many files it was made in."""
    messages: dict[str, list[str]] = {}
    for table in tables:
        for code, message in table.guesses.items():
            messages.setdefault(code, []).append(f"{table.name}: {message}")
    return [
        Note(code, first + (f" Likewise in {counted(len(others), 'more file')}." if others else ""))
        for code, (first, *others) in messages.items()
    ]


def chunk_rows(columns: int) -> int:
    """A power of two, so that chunks join into batches of round sizes."""
    return min(CHUNK_ROWS, 1 << max(CHUNK_CELLS // max(columns, 1), 1).bit_length() - 1)


def text_frame(columns: Mapping[str, Sequence[str | None]]) -> pl.DataFrame:
    return pl.DataFrame({name: pl.Series(values, dtype=pl.String) for name, values in columns.items()})
