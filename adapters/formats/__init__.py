"""The registry of formats. Each is a module that says whether a file is its own, and opens such files as tables."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import ExitStack
from typing import Protocol

from adapters.errors import EmptyLog, LogError
from adapters.formats import delimited, dsjson, json_array, jsonl, parquet, vw, workbook, yahoo
from adapters.formats.delta import DeltaPart
from adapters.formats.table import RawTable
from adapters.options import ReadOptions
from adapters.sources import archives, text
from adapters.sources.files import File


class Format(Protocol):
    def tables(self, files: Sequence[File], options: ReadOptions, resources: ExitStack) -> list[RawTable]:
        """One table for each file. A format sees all its files at once, to settle what holds for the whole log."""


class TextFormat(Format, Protocol):
    def matches(self, file: File, lines: Sequence[str]) -> bool:
        """Whether a file that starts with these lines is in this format."""


TEXT_FORMATS: tuple[TextFormat, ...] = (
    dsjson,
    jsonl,
    yahoo,
    vw,
    delimited,
)
"""The first that matches reads the file."""


def open_tables(files: Sequence[File], options: ReadOptions, resources: ExitStack) -> tuple[list[RawTable], list[File]]:
    """The files' tables, in order, and the empty files that a folder or a glob held."""
    files = [part for file in files for part in _streamable(file, options, resources)]
    by_format: dict[Format | None, list[File]] = {}
    for file in files:
        by_format.setdefault(_detect(file, options), []).append(file)
    empty = by_format.pop(None, [])
    for file in empty:
        if file.named or not by_format:
            error = LogError if by_format else EmptyLog
            raise error(f"{file.name}: the file is empty. Check the export that wrote it.")
    opened: dict[File, RawTable] = {}
    for kind, own in by_format.items():
        assert kind is not None
        opened.update(zip(own, kind.tables(own, options, resources), strict=True))
    kinds = [opened[own[0]] for own in by_format.values()]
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
    table.notes = [*table.notes, *file.notes]
    return table


def _detect(file: File, options: ReadOptions) -> Format | None:
    if isinstance(file, workbook.Sheet):
        return workbook
    if file.size and parquet.matches(file):
        return parquet
    lines = text.sample(file, options.encoding)
    return next(kind for kind in TEXT_FORMATS if kind.matches(file, lines)) if lines else None
