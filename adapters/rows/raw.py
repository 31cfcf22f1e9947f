"""A log's rows before they are decoded, under the log's own column names."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from typing import TypeVar

import polars as pl

from adapters.columns.selection import Selection
from adapters.formats.table import Chunk

T = TypeVar("T")
Chunks = Iterator[tuple[int, Chunk]]
"""Each chunk with the index of its table."""

ORIGIN_SHIFT = 40


@dataclass(frozen=True)
class RawRows:
    read: Callable[[Sequence[str], Collection[str]], Chunks]
    """Gives a pass over some columns, as `RawTable.chunks` does. A stage changes the rows by wrapping this."""
    count: int | None = None
    """Known only where the rows are cheap to read again, and each table's are numbered from 1 with no gaps."""
    read_indexed: Callable[[Sequence[str], Collection[str], Collection[str]], Chunks] | None = None
    """Gives a pass as `RawTable.indexed_chunks` does. Rows that a stage has changed have none."""

    def chunks(self, columns: Iterable[str], labels: Collection[str] = (), indexed: Collection[str] = ()) -> Chunks:
        """One pass, which reads a chunk ahead."""
        names = list(dict.fromkeys(columns))
        return read_ahead(self.read_indexed(names, labels, indexed) if self.read_indexed else self.read(names, labels))

    def column(self, name: str) -> Iterator[pl.Series]:
        return (chunk.frame[name] for _, chunk in self.chunks([name]))

    def selected(self, columns: Sequence[str], where: Mapping[str, Sequence[str]]) -> Chunks:
        """One pass over the rows that --where keeps, without the chunks that have none."""
        selection = Selection(where)
        for table, chunk in self.chunks([*columns, *where]):
            if (kept := chunk.keep(selection.mask(chunk.frame)) if where else chunk).frame.height:
                yield table, kept

    def with_column(self, parts: Sequence[str], join: Callable[[pl.DataFrame], pl.Series]) -> tuple[RawRows, str]:
        """These rows with one more column, which is made from others, and its name."""
        name = " + ".join(parts)

        def read(columns: Sequence[str], labels: Collection[str]) -> Chunks:
            if name not in columns:
                yield from self.read(columns, labels)
                return
            stored = [column for column in dict.fromkeys([*columns, *parts]) if column != name]
            for table, chunk in self.read(stored, {*labels} - {name}):
                yield table, replace(chunk, frame=chunk.frame.with_columns(join(chunk.frame).alias(name)))

        return RawRows(read, self.count), name


def origins(table: int, chunk: Chunk) -> pl.Series:
    """For each row, its table and its number there, packed into one value."""
    return pl.Series("origin", chunk.lines + (table << ORIGIN_SHIFT), pl.Int64)


def read_ahead(items: Iterator[T]) -> Iterator[T]:
    """The same items, with the next one fetched on another thread while this one is in use."""
    with ThreadPoolExecutor(1, "replay-read") as thread:
        coming = thread.submit(next, items, None)
        while (item := coming.result()) is not None:
            coming = thread.submit(next, items, None)
            yield item
