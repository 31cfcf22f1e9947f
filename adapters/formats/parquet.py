"""Parquet files. polars decodes fastest but a whole row group at once, so pyarrow reads huge groups and S3."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Sequence
from contextlib import ExitStack, contextmanager

import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq

from adapters.errors import LogError, reason
from adapters.formats.table import POLARS_ERRORS, Chunk, RawTable, chunk_rows, from_arrow
from adapters.options import ReadOptions
from adapters.sources.files import File

INGESTED_KEY = b"barbar-replay.log"


def matches(file: File) -> bool:
    return file.magic.startswith(b"PAR1") or (file.extension in (".parquet", ".pq") and file.codec is None)


def tables(files: Sequence[File], options: ReadOptions, resources: ExitStack) -> list[RawTable]:
    return [ParquetTable(file) for file in files]


class ParquetTable(RawTable):
    def __init__(self, file: File) -> None:
        self._file = file
        self.name = file.name
        self.partitions = file.partitions
        with self._reading(), file.open() as stream:
            parquet = pq.ParquetFile(stream)
            metadata, schema = parquet.metadata, parquet.schema_arrow
            self._group_rows = [metadata.row_group(i).num_rows for i in range(metadata.num_row_groups)]
            self.columns = schema.names
        self.rows = sum(self._group_rows)
        self.ingested = (metadata.metadata or {}).get(INGESTED_KEY)
        self.numeric = {f.name for f in schema if pa.types.is_integer(f.type) or pa.types.is_floating(f.type)}
        self._texts = {f.name for f in schema if str(f.type) in ("string", "large_string", "string_view")}

    def chunks(self, columns: Sequence[str], labels: Collection[str] = ()) -> Iterator[Chunk]:
        size = chunk_rows(len(columns))
        coded = [name for name in columns if name in labels and name in self._texts]
        modest = self._file.local and max(self._group_rows, default=0) <= 2 * size
        plain = self._file.path.isprintable() and len(set(self.columns)) == len(self.columns)
        # polars takes these names for patterns.
        plain = plain and not any(name == "*" or name.startswith("^") for name in columns)
        row = 1
        with self._reading():
            for frame in (self._by_polars if modest and plain else self._by_pyarrow)(columns, coded, size):
                yield Chunk(frame, row)
                row += frame.height
            if row - 1 != self.rows:
                raise OSError(f"its footer promises {self.rows:,} rows, and it holds {row - 1:,}")

    def _by_polars(self, columns: Sequence[str], coded: Sequence[str], size: int) -> Iterator[pl.DataFrame]:
        scan = pl.scan_parquet(self._file.path, glob=False, hive_partitioning=False).select(columns)
        scan = scan.cast({name: pl.Categorical(pl.Categories.random()) for name in coded})
        start = rows = 0
        for group_rows in self._group_rows:
            if rows and rows + group_rows > size:
                yield scan.slice(start, rows).collect()
                start, rows = start + rows, 0
            rows += group_rows
        if rows:
            yield scan.slice(start, rows).collect()

    def _by_pyarrow(self, columns: Sequence[str], coded: Sequence[str], size: int) -> Iterator[pl.DataFrame]:
        with self._file.open() as stream:
            buffer = 1 << 20 if self._file.local else 4 << 20
            parquet = pq.ParquetFile(stream, read_dictionary=coded, buffer_size=buffer, pre_buffer=False)
            for batch in parquet.iter_batches(max(size // 4, 1), columns=list(columns), use_threads=False):
                yield from_arrow(columns, [batch.column(name) for name in columns])

    @contextmanager
    def _reading(self) -> Iterator[None]:
        try:
            yield
        except (OSError, UnicodeError, pa.ArrowException, *POLARS_ERRORS) as error:
            self._file.check_unchanged()
            raise LogError(
                f"{self.name}: cannot be read as Parquet; it may be cut short or damaged ({reason(error)}). "
                "Copy or export the file again."
            ) from error
