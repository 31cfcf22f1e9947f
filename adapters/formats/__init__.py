"""The registry of formats. Each is a module that says whether a file is its own, and reads such files."""

from collections.abc import Callable, Sequence
from contextlib import ExitStack
from functools import partial

from adapters.errors import EmptyLog, LogError
from adapters.formats import delimited, dsjson, json_array, jsonl, parquet, vw, workbook, yahoo
from adapters.formats.delta import DeltaPart
from adapters.formats.events import event_tables
from adapters.formats.table import RawTable
from adapters.options import ReadOptions
from adapters.sources import archives, text
from adapters.sources.files import File

Reader = Callable[[Sequence[File], ReadOptions, ExitStack], list[RawTable]]
"""Gives one table for each file. It sees all its files at once, to settle what holds for the whole log."""


def _one_by_one(table: Callable[[File, ReadOptions], RawTable]) -> Reader:
    return lambda files, options, _: [table(file, options) for file in files]


_PARQUET = _one_by_one(lambda file, _: parquet.ParquetTable(file))
_SHEETS = _one_by_one(workbook.sheet_table)
_CSV = _one_by_one(delimited.CsvTable)
_TEXT_FORMATS: tuple[tuple[Callable[[File, Sequence[str]], bool], Reader], ...] = (
    (dsjson.matches, partial(event_tables, dsjson.parse, costs=True)),
    (jsonl.matches, _one_by_one(jsonl.JsonTable)),
    (yahoo.matches, partial(event_tables, yahoo.parse, costs=False)),
    (vw.matches, partial(event_tables, vw.parse, costs=True)),
)
"""A text file is read by the first of these that matches its first lines, and otherwise as CSV."""


def open_tables(files: Sequence[File], options: ReadOptions, resources: ExitStack) -> tuple[list[RawTable], list[File]]:
    """The files' tables, in order, and the empty files that a folder or a glob held."""
    files = [part for file in files for part in _streamable(file, options, resources)]
    by_reader: dict[Reader, list[File]] = {}
    empty = []
    for file in files:
        if reader := _reader(file, options):
            by_reader.setdefault(reader, []).append(file)
        else:
            empty.append(file)
    for file in empty:
        if (file.named and not options.ongoing) or not by_reader:
            error = LogError if by_reader else EmptyLog
            raise error(f"{file.name}: the file is empty. Check the export that wrote it.")
    opened: dict[File, RawTable] = {}
    for reader, own in by_reader.items():
        opened.update(zip(own, reader(own, options, resources), strict=True))
    kinds = [opened[own[0]] for own in by_reader.values()]
    if len(kinds) > 1 and any(table.roles for table in kinds):
        raise LogError(
            f"{kinds[1].name}: this file is not in the format of {kinds[0].name}. Give one kind of log only."
        )
    return [_as_found(opened[file], file) for file in files if file in opened], empty


def _streamable(file: File, options: ReadOptions, resources: ExitStack) -> Sequence[File]:
    if parquet.matches(file):
        return [file]
    if archives.is_workbook(file):
        return workbook.sheets(file, options, resources)
    if json_array.matches(file, options.encoding):
        return [json_array.as_lines(file, options.encoding, resources)]
    return [file]


def _as_found(table: RawTable, file: File) -> RawTable:
    """The table with what its place says of it."""
    table = DeltaPart(table, file.lake) if file.lake else table
    table.partitions = file.partitions
    table.notes = [*table.notes, *file.notes]
    return table


def _reader(file: File, options: ReadOptions) -> Reader | None:
    """An empty file has none."""
    if isinstance(file, workbook.Sheet):
        return _SHEETS
    if file.size and parquet.matches(file):
        return _PARQUET
    lines = text.sample(file, options.encoding)
    return next((reader for matches, reader in _TEXT_FORMATS if matches(file, lines)), _CSV) if lines else None
