"""Tables that are already in Python: polars, pandas and Arrow."""

import sys
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import polars as pl
import pyarrow as pa

from adapters.errors import LogError, reason
from adapters.formats.arrow import field_paths, from_arrow, numeric_columns
from adapters.formats.table import POLARS_ERRORS, Chunk, RawTable, chunk_rows

NAME = "the data frame"


def frame_table(source: Any) -> RawTable | None:
    if isinstance(source, pl.LazyFrame):
        return LazyTable(source)
    if isinstance(source, pl.DataFrame):
        return PolarsTable(source)
    if isinstance(source, pa.Table | pa.RecordBatch):
        return ArrowTable(source)
    if "pandas" in sys.modules and isinstance(source, sys.modules["pandas"].DataFrame):
        return PandasTable(source)
    return None


@contextmanager
def _reading() -> Iterator[None]:
    try:
        yield
    except (OSError, pa.ArrowException, *POLARS_ERRORS) as error:
        raise LogError(f"{NAME}: cannot be read ({reason(error)}).") from error


def _field_paths(schema: Mapping[str, Any], above: tuple[str, ...] = ()) -> Iterator[tuple[str, ...]]:
    for name, dtype in schema.items():
        if isinstance(dtype, pl.Struct):
            yield from _field_paths(dtype.to_schema(), (*above, name))
        elif above and not dtype.is_nested():
            yield (*above, name)


class FrameTable(RawTable):
    name = NAME
    _source: Any

    def _slice(self, column: str, start: int, length: int) -> object:
        return self._source[column].slice(start, length)

    def chunks(self, columns: Sequence[str], labels: Collection[str] = ()) -> Iterator[Chunk]:
        size = chunk_rows(len(columns))
        with _reading():
            for start in range(0, self.rows or 0, size):
                yield Chunk(from_arrow(columns, [self._slice(name, start, size) for name in columns]), start + 1)


class PolarsTable(FrameTable):
    def __init__(self, frame: pl.DataFrame | pl.LazyFrame) -> None:
        self._source = frame.clone()
        with _reading():
            schema = frame.collect_schema()
        self.columns, self.fields = schema.names(), list(_field_paths(schema))
        self.rows = frame.height if isinstance(frame, pl.DataFrame) else None
        self.numeric = {name for name, dtype in schema.items() if dtype.is_numeric()}


class LazyTable(PolarsTable):
    """Its length is left unknown, so the query runs once: a second run might give another order."""

    def chunks(self, columns: Sequence[str], labels: Collection[str] = ()) -> Iterator[Chunk]:
        query = self._source.select(pl.nth([self.columns.index(name) for name in columns]))
        row = 1
        with _reading():
            for frame in query.collect_batches(chunk_size=chunk_rows(4 * len(columns))):
                yield Chunk(frame, row)
                row += frame.height


class ArrowTable(FrameTable):
    def __init__(self, table: Any) -> None:
        self._source = table
        self.columns, self.fields = table.schema.names, list(field_paths(table.schema))
        self.rows = table.num_rows
        self.numeric = numeric_columns(table.schema)


class PandasTable(FrameTable):
    def __init__(self, frame: Any) -> None:
        levels = [name for name in frame.index.names if name is not None and name not in frame.columns]
        self._source = frame.reset_index(levels) if levels else frame
        self.columns = [str(name) for name in self._source.columns]
        self.rows = len(frame)
        self.numeric = {str(name) for name, dtype in self._source.dtypes.items() if dtype.kind in "iuf"}

    def _slice(self, column: str, start: int, length: int) -> object:
        values = self._source.iloc[start : start + length, self.columns.index(column)]
        try:
            return pa.array(values, from_pandas=True)
        except (pa.ArrowException, OverflowError, TypeError):
            # Values of mixed types, or integers too large for Arrow.
            texts = [None if blank else str(value) for value, blank in zip(values, values.isna(), strict=True)]
            return pl.Series(texts, dtype=pl.String)
