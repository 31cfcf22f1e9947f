"""The tables of a log as one, whatever the order, spelling and number of each one's columns."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace

import polars as pl

from adapters import limits
from adapters.columns.names import expected_keys, key
from adapters.errors import LogError, listed, quoted
from adapters.formats.nested import NotOneValue, Path, dig
from adapters.formats.table import Chunk, RawTable
from adapters.options import ReadOptions
from adapters.sources.paths import is_glob


class Parts:
    def __init__(self, tables: Sequence[RawTable], named: Collection[str] = ()) -> None:
        """`named` are the columns that the options ask for, among them any dotted names of nested fields."""
        self.tables = tables
        sizes = [table.rows for table in tables if table.rows is not None]
        self.rows = sum(sizes) if len(sizes) == len(tables) else None
        self.rows_read = 0
        """By the last pass that came to the end, with those that could not be parsed."""
        self.columns: list[str] = []
        self._own: list[dict[str, str]] = []
        """For each table, from the log's name for a column to the table's."""
        self._fields = [_fields(table, named) for table in tables]
        for table, fields in zip(tables, self._fields, strict=True):
            if len(table.columns) > limits.COLUMNS:
                raise LogError(f"{table.name}: more than {limits.COLUMNS:,} columns, the limit. Drop unused ones.")
            stored = {key(name) for name in table.columns}
            self._own.append(
                self._align([*table.columns, *(p for p in table.partitions if key(p) not in stored), *fields])
            )

        folders = [dict(table.partitions) for table in tables]
        in_files = {name for table in tables for name in table.columns}
        incidental = {
            name
            for name, value in folders[0].items()
            if name not in in_files and all(other.get(name) == value for other in folders)
        }
        usual, asked = expected_keys(ReadOptions()), {key(name) for name in named}
        incidental |= {name for fields in self._fields for name in fields if key(name) in usual} - in_files
        self.candidates = [column for column in self.columns if column not in incidental or key(column) in asked]
        """The columns that may fill a role. Two kinds do so only if an option names them.

        A folder such as prob=0.1 that every file lies in may say nothing about the rows, and a field such as item.id
        has a usual name only because dots are ignored.
        """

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
        return all(own.get(column) in table.numeric for table, own in zip(self.tables, self._own, strict=True))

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

    def chunks(
        self, columns: Sequence[str], labels: Collection[str] = (), indexed: Collection[str] = ()
    ) -> Iterator[tuple[int, Chunk]]:
        """Each chunk with the index of its table. The arguments are those of `RawTable.indexed_chunks`."""
        rows = 0
        for index, (table, own, fields) in enumerate(zip(self.tables, self._own, self._fields, strict=True)):
            paths = {column: fields.get(own[column], (own[column],)) for column in columns}
            stored = list(dict.fromkeys(path[0] for path in paths.values() if path[0] in table.columns))
            names = {own[column]: column for column in indexed}
            for chunk in table.indexed_chunks(stored or table.columns[:1], {own[column] for column in labels}, names):
                frame = pl.DataFrame({column: _column(table, chunk, path) for column, path in paths.items()})
                rows += chunk.frame.height + len(chunk.faults)
                dictionaries = {names[name]: texts for name, texts in chunk.dictionaries.items()}
                yield index, replace(chunk, frame=frame, dictionaries=dictionaries)
        self.rows_read = rows


def _fields(table: RawTable, named: Collection[str]) -> dict[str, Path]:
    """By dotted name, the fields that the table knows of, and those that are named and occur in some row."""
    fields = {name: path for path in table.fields if (name := ".".join(path)) not in table.columns}
    dotted = [name for name in named if "." in name and not is_glob(name)]
    known = {key(name) for name in (*table.columns, *fields)} if dotted else set()
    for name in dotted:
        words = name.split(".")
        starts = {key(".".join(words[:length])): length for length in range(1, len(words))}
        for column in table.columns if key(name) not in known and not table.roles else ():
            path = (column, *words[starts.get(key(column), len(words)) :])
            if len(path) > 1 and any(_column(table, c, path).is_not_null().any() for c in table.chunks([column])):
                fields[name] = path
    return fields


def _column(table: RawTable, chunk: Chunk, path: Path) -> pl.Series:
    if path[0] not in table.columns:
        return pl.Series([table.partitions[path[0]]], dtype=pl.String).new_from_index(0, chunk.frame.height)
    name = ".".join(path)
    try:
        values = dig(chunk.frame.get_column(path[0]), path[1:])
    except NotOneValue as error:
        raise LogError(
            f"{table.name}, row {chunk.lines[error.index]}: column {quoted(name)} holds {error.what}, where one "
            "value is needed. Flatten it to one value a row."
        ) from None
    if values.dtype.is_nested() or values.dtype == pl.Object:
        field = values.struct.fields[0] if isinstance(values.dtype, pl.Struct) and values.struct.fields else "KEY"
        raise LogError(
            f"{table.name}: column {quoted(name)} holds lists or records. "
            f"Name one of its fields with a dot, as in {quoted(f'{name}.{field}')}."
        )
    return values
