"""Parquet files, read by pyarrow. polars decodes faster, but it ignores page checksums and panics on damaged pages."""

from collections import Counter
from collections.abc import Collection, Iterator, Sequence

import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq

from adapters.formats.arrow import field_paths, from_arrow, numeric_columns
from adapters.formats.table import POLARS_ERRORS, Chunk, RawTable, chunk_rows
from adapters.sources.files import File

INGESTED_KEY = b"barbar-replay.log"
_DAMAGE = "cannot be read as Parquet; it may be cut short or damaged"
_TEXTS = ("string", "large_string", "string_view")
_ERRORS = (UnicodeError, KeyError, pa.ArrowException, *POLARS_ERRORS)


def matches(file: File) -> bool:
    return file.magic.startswith(b"PAR1") or (file.extension in (".parquet", ".pq") and file.codec is None)


def _promised_rows(metadata: pq.FileMetaData) -> int:
    """The rows of all row groups. pyarrow stops at a group's count, so one that is too low would lose rows unsaid.

    The footer's total may be wrong in a file that is whole. Where it differs, the unnested columns' counts decide.
    """
    groups = [metadata.row_group(i) for i in range(metadata.num_row_groups)]
    rows: int = sum(group.num_rows for group in groups)
    if rows != metadata.num_rows:
        flat = [i for i in range(metadata.num_columns) if metadata.schema.column(i).max_repetition_level == 0]
        if any(group.column(i).num_values != group.num_rows for group in groups for i in flat):
            raise OSError(f"its footer promises both {metadata.num_rows:,} rows and {rows:,}")
    return rows


def _has_texts(array: pa.Array | None) -> bool:
    """Whether it is a dictionary of texts."""
    return isinstance(array, pa.DictionaryArray) and str(array.type.value_type) in _TEXTS


class ParquetTable(RawTable):
    def __init__(self, file: File) -> None:
        self._file = file
        self.name = file.name
        with file.reading(_DAMAGE, *_ERRORS), file.open() as stream:
            parquet = pq.ParquetFile(stream)
            metadata, schema = parquet.metadata, parquet.schema_arrow
            self.rows = _promised_rows(metadata)
            self.columns, self.fields = schema.names, list(field_paths(schema))
            self.ingested = (metadata.metadata or {}).get(INGESTED_KEY)
            self.numeric = numeric_columns(schema)
            self._texts = {f.name for f in schema if str(f.type) in _TEXTS}
            self._nested = {f.name for f in schema if pa.types.is_nested(f.type)}
            self._leaves = Counter(path[0] for path in parquet.reader.column_paths)

    def chunks(self, columns: Sequence[str], labels: Collection[str] = ()) -> Iterator[Chunk]:
        return self.indexed_chunks(columns, labels, ())

    def indexed_chunks(
        self, columns: Sequence[str], labels: Collection[str], indexed: Collection[str]
    ) -> Iterator[Chunk]:
        # A value that is not a number takes the room of several.
        cells = sum(self._leaves[name] * (8 if name in self._nested else 1) for name in columns)
        coded = [name for name in columns if name in labels and name in self._texts]
        size = chunk_rows(cells + 3 * len(self._texts.intersection(columns).difference(coded)))
        row = 1
        with self._file.reading(_DAMAGE, *_ERRORS), self._file.open() as stream:
            parquet = pq.ParquetFile(
                stream,
                read_dictionary=coded,
                buffer_size=1 << 20 if self._file.local else 4 << 20,
                pre_buffer=False,
                page_checksum_verification=True,
            )
            for batch in parquet.iter_batches(size, columns=list(columns), use_threads=False):
                batch.validate(full=True)  # polars trusts text to be UTF-8, and codes to lie in their dictionary
                arrays = {name: batch.column(name) for name in columns}
                texts = {name: pl.Series(arrays[name].dictionary) for name in indexed if _has_texts(arrays.get(name))}
                values = [arrays[name].indices if name in texts else arrays[name] for name in columns]
                yield Chunk(from_arrow(columns, values), row, dictionaries=texts)
                row += batch.num_rows
            if row - 1 != self.rows:
                raise OSError(f"its footer promises {self.rows:,} rows, and it holds {row - 1:,}")
