"""A Parquet file of a Delta table, under the table's names for its columns and without its deleted rows."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Sequence

import numpy as np

from adapters.formats.table import Chunk, RawTable
from adapters.sources.files import LakePart


class DeltaPart(RawTable):
    def __init__(self, table: RawTable, part: LakePart) -> None:
        self._table, self._kept = table, part.kept
        self._stored = {part.names[name]: name for name in table.columns if name in part.names}
        self.name, self.partitions, self.columns = table.name, table.partitions, list(self._stored)
        self.rows = table.rows if part.kept is None else None
        self.numeric = {name for name, stored in self._stored.items() if stored in table.numeric}
        self.fields = [path for path in table.fields if part.names.get(path[0]) == path[0]]

    def chunks(self, columns: Sequence[str], labels: Collection[str] = ()) -> Iterator[Chunk]:
        stored = [self._stored[name] for name in columns]
        for chunk in self._table.chunks(stored, {self._stored[name] for name in labels if name in self._stored}):
            chunk.frame.columns = list(columns)
            if self._kept is None:
                yield chunk
                continue
            # A mask may end at the last deleted row.
            keep, known = np.ones(chunk.frame.height, np.bool_), self._kept[chunk.lines[0] - 1 : chunk.lines[-1]]
            keep[: len(known)] = known
            yield chunk.keep(keep)
