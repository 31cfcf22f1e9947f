"""A Parquet file of a Delta table, under the table's names for its columns and without its deleted rows."""

from collections.abc import Collection, Iterator, Sequence

import numpy as np
import polars as pl

from adapters.formats.table import Chunk, RawTable
from adapters.sources.files import FieldNames, LakePart


class DeltaPart(RawTable):
    def __init__(self, table: RawTable, part: LakePart) -> None:
        self._table, self._kept, self._inner = table, part.kept, part.names.inner
        self._stored = {part.names.own[name]: name for name in table.columns if name in part.names.own}
        self.name, self.columns = table.name, list(self._stored)
        self.rows = table.rows if part.kept is None else None
        self.numeric = {name for name, stored in self._stored.items() if stored in table.numeric}
        self.fields = [known for path in table.fields if (known := _known_as(path, part.names))]

    def chunks(self, columns: Sequence[str], labels: Collection[str] = ()) -> Iterator[Chunk]:
        stored = [self._stored[name] for name in columns]
        for chunk in self._table.chunks(stored, {self._stored[name] for name in labels if name in self._stored}):
            for index, name in enumerate(stored):
                if name in self._inner:
                    renamed = _renamed(pl.nth(index), chunk.frame.dtypes[index], self._inner[name]).alias(name)
                    chunk.frame.replace_column(index, chunk.frame.select(renamed).to_series())
            chunk.frame.columns = list(columns)
            if self._kept is None:
                yield chunk
                continue
            # A mask may end at the last deleted row.
            keep, known = np.ones(chunk.frame.height, np.bool_), self._kept[chunk.lines[0] - 1 : chunk.lines[-1]]
            keep[: len(known)] = known
            yield chunk.keep(keep)


def _known_as(path: tuple[str, ...], names: FieldNames | None) -> tuple[str, ...] | None:
    """The table's name for a stored field. None if it was dropped."""
    if not path or names is None:
        return path
    rest = _known_as(path[1:], names.inner.get(path[0]))
    return (names.own[path[0]], *rest) if path[0] in names.own and rest is not None else None


def _renamed(values: pl.Expr, dtype: object, names: FieldNames | None) -> pl.Expr:
    if names and isinstance(dtype, pl.List):
        return values.list.eval(_renamed(pl.element(), dtype.inner, names))
    if not names or not isinstance(dtype, pl.Struct):
        return values
    fields = [
        _renamed(values.struct[index], field.dtype, names.inner.get(field.name)).alias(names.own[field.name])
        for index, field in enumerate(dtype.fields)
        if field.name in names.own
    ]
    return pl.struct(fields) if fields else values
