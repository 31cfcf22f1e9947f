"""Matching rows by a key in bounded memory: small records dealt into buckets on disk, and a mark for each raw row."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import closing

import numpy as np
import polars as pl
from numpy.typing import NDArray

from adapters.columns import users
from adapters.columns.labels import is_blank
from adapters.formats.table import Chunk
from adapters.rows.base import gathered
from adapters.rows.raw import ORIGIN_SHIFT, Chunks, RawRows
from adapters.spool import Spool

BUCKET_ROWS = 1 << 20
_BUCKETS = 128
_LONGEST_BLANK = 4


def hashed(ids: pl.Series, *, labels: bool = False) -> pl.Series:
    """An odd key for each id, the same for 7, 7.0 and "7"; 0 for a blank. Among `labels`, "NA" is no blank."""
    ids = users.stored_ids(ids, whole_numbers=ids.dtype.is_signed_integer() and ids.dtype != pl.Int128)
    if ids.dtype == pl.String:
        ids = ids.str.strip_suffix(".0")
        short = ids.filter(ids.str.len_bytes() <= _LONGEST_BLANK).unique()
        if not labels and (blanks := short.filter(is_blank(short))).len():
            ids = ids.set(ids.is_in(blanks.implode()).fill_null(False), None)
    return pl.Series(users.keys(ids))


def by_key(records: Iterable[pl.DataFrame]) -> Iterator[pl.DataFrame]:
    """The records in frames of modest size. Those with one `key` are in one frame, in their order."""
    frames = gathered(records, BUCKET_ROWS)
    first = [frame for frame in (next(frames, None), next(frames, None)) if frame is not None]
    if len(first) < 2:
        yield from first
        return
    with closing(Spool()) as spool:
        while (frame := first.pop(0) if first else next(frames, None)) is not None:
            spool.scatter(frame, (frame["key"] // 2 % _BUCKETS).cast(pl.Int32))
        for frame in gathered((pl.concat(spool.read(bucket)) for bucket in sorted(spool.rows)), BUCKET_ROWS // 2):
            yield frame.rechunk()


class Marks:
    """A byte for each raw row, 0 until it is set."""

    def __init__(self) -> None:
        self._ends: dict[int, int] = {}
        self._starts = np.zeros(0, np.int64)
        self._bytes: NDArray[np.uint8] | None = None

    def twin(self) -> Marks:
        """A second byte for each row that these marks cover."""
        twin = Marks()
        twin._ends = self._ends
        return twin

    def cover(self, table: int, chunk: Chunk) -> None:
        """To be called for every chunk, before the first mark is set."""
        if chunk.frame.height:
            self._ends[table] = int(chunk.lines[-1]) + 1

    def set(self, origin: pl.Series, marks: NDArray[np.uint8] | int) -> None:
        if self._bytes is None:
            sizes = [self._ends.get(table, 0) for table in range(max(self._ends, default=0) + 1)]
            self._starts = np.cumsum([0, *sizes])
            self._bytes = np.zeros(self._starts[-1], np.uint8)
        packed = origin.to_numpy()
        self._bytes[self._starts[packed >> ORIGIN_SHIFT] + (packed & ((1 << ORIGIN_SHIFT) - 1))] = marks

    def of(self, table: int, chunk: Chunk) -> NDArray[np.uint8]:
        lines = chunk.lines
        marks, known = np.zeros(len(lines), np.uint8), lines < self._ends.get(table, 0)
        if self._bytes is not None and known.any():
            marks[known] = self._bytes[self._starts[table] + lines[known]]
        return marks

    def unmarked(self, raw: RawRows) -> RawRows:
        """Those of these rows that have no mark."""

        def read(columns: Sequence[str], labels: Collection[str]) -> Chunks:
            return ((table, chunk.keep(self.of(table, chunk) == 0)) for table, chunk in raw.read(columns, labels))

        return RawRows(read)
