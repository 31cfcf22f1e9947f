"""The tables of a log as one, whatever the order, spelling and number of each one's columns."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace

import polars as pl

from adapters import limits
from adapters.columns.names import key
from adapters.errors import LogError, listed, quoted
from adapters.formats.table import Chunk, RawTable


class Parts:
    def __init__(self, tables: Sequence[RawTable]) -> None:
        self.tables = tables
        sizes = [table.rows for table in tables if table.rows is not None]
        self.rows = sum(sizes) if len(sizes) == len(tables) else None
        self.columns: list[str] = []
        self._own: list[dict[str, str]] = []
        """For each table, from the log's name for a column to the table's."""
        for table in tables:
            if len(table.columns) > limits.COLUMNS:
                raise LogError(f"{table.name}: more than {limits.COLUMNS:,} columns, the limit. Drop unused ones.")
            stored = {key(name) for name in table.columns}
            self._own.append(self._align([*table.columns, *(p for p in table.partitions if key(p) not in stored)]))

        folders = [dict(table.partitions) for table in tables]
        in_files = {name for table in tables for name in table.columns}
        self.incidental = {
            name
            for name, value in folders[0].items()
            if name not in in_files and all(other.get(name) == value for other in folders)
        }
        """Folders such as prob=0.1 that every file lies in. They may say nothing about the rows."""

    def _align(self, names: Sequence[str]) -> dict[str, str]:
        known, present = set(self.columns), set(names)
        respelled = {key(column): column for column in self.columns if column not in present}
        own = {}
        for name in names:
            column = name if name in known else respelled.pop(key(name), name)
            own[column] = name
            if column not in known:
                self.columns.append(column)
        return own

    def everywhere(self, column: str) -> bool:
        return all(column in own for own in self._own)

    def numeric(self, column: str) -> bool:
        return all(own[column] in table.numeric for table, own in zip(self.tables, self._own, strict=True))

    def require(self, columns: Mapping[str, str]) -> None:
        """Refuse a table that lacks one of these columns, each given with a way out, or that has it twice."""
        for table, own in zip(self.tables, self._own, strict=True):
            for column, way_out in columns.items():
                if column not in own:
                    raise LogError(
                        f"{table.name}: there is no column {quoted(column)}, which other files of the log have. Its "
                        f"columns are {listed(table.columns)}. Leave this file out{way_out}."
                    )
                if list(table.columns).count(own[column]) > 1:
                    raise LogError(f"{table.name}: there are several columns {quoted(column)}. Rename all but one.")

    def chunks(self, columns: Sequence[str], labels: Collection[str] = ()) -> Iterator[tuple[int, Chunk]]:
        """Each chunk with the index of its table."""
        for index, (table, own) in enumerate(zip(self.tables, self._own, strict=True)):
            stored = [own[column] for column in columns if own[column] in table.columns]
            for chunk in table.chunks(stored or table.columns[:1], {own[column] for column in labels}):
                frame = pl.DataFrame({column: _column(table, chunk.frame, own[column]) for column in columns})
                yield index, replace(chunk, frame=frame)


def _column(table: RawTable, frame: pl.DataFrame, name: str) -> pl.Series:
    if name not in table.columns:
        return pl.Series([table.partitions[name]], dtype=pl.String).new_from_index(0, frame.height)
    values = frame.get_column(name)
    if isinstance(values.dtype, pl.BaseExtension):
        values = values.ext.storage()
    if values.dtype.is_nested() or values.dtype == pl.Object:
        raise LogError(f"{table.name}: column {quoted(name)} holds lists or records. Flatten it to one value a row.")
    return values.rechunk()
