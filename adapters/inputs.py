"""What a log is read from: its files or its data frame, opened as tables."""

import os
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from typing import Any, NamedTuple

from adapters.columns.names import named_columns
from adapters.contract import Note
from adapters.errors import LogError, counted, listed, printable
from adapters.formats import open_tables
from adapters.formats.frames import frame_table
from adapters.formats.table import RawTable
from adapters.options import ReadOptions
from adapters.rows.parts import Parts
from adapters.rows.raw import ORIGIN_SHIFT, RawRows
from adapters.rows.sample import Sample
from adapters.sources.files import File
from adapters.sources.finding import find_files
from adapters.sources.paths import passed_over
from adapters.spool import Spool


@dataclass(frozen=True)
class Input:
    name: str
    """What to call it in a message."""
    paths: Sequence[str]
    """As the user gave them, so each may be a folder or a glob."""
    files: Sequence[File]
    parts: Parts
    sample: Sample
    notes: Sequence[Note]
    resources: ExitStack
    """What to release when the log is closed."""

    @property
    def tables(self) -> Sequence[RawTable]:
        return self.parts.tables

    @property
    def unfinished(self) -> list[Note]:
        """The note that a last line was left out, if one was."""
        return [note for note in self.notes if note.code == "unfinished-line"]

    @property
    def rows(self) -> RawRows:
        return RawRows(self.parts.chunks, self.parts.rows, self.parts.chunks)

    def place(self, origin: int) -> str:
        """Where a row came from, such as "day2.csv, row 17"."""
        return f"{self.tables[origin >> ORIGIN_SHIFT].name}, row {origin & ((1 << ORIGIN_SHIFT) - 1)}"

    def spool(self) -> Spool:
        """A spool that lasts until the log is closed, or nothing refers to it."""
        spool = Spool()
        self.resources.callback(spool.close)
        return spool


class Source(NamedTuple):
    """A data frame, or else the files that some paths name. A pipe has been copied, so this can be opened twice."""

    frame: RawTable | None
    paths: Sequence[str]
    files: Sequence[File]

    def so_far(self, *, whole_lines: bool) -> list[File]:
        return [file.so_far(whole_lines=whole_lines, alone=len(self.files) == 1) for file in self.files]


def find_source(source: object, resources: ExitStack) -> Source:
    if frame := frame_table(source):
        return Source(frame, [], [])
    return Source(None, paths := _paths(source), find_files(paths, resources))


def open_input(source: Source, options: ReadOptions, resources: ExitStack) -> Input:
    frame, paths, found = source
    files = source.so_far(whole_lines=options.whole_lines) if options.ongoing else found
    tables, empty = ([frame], []) if frame else open_tables(files, options, resources)
    name = _name(paths, tables)
    # A part with no rows cannot be misread, whatever columns it lacks.
    parts = Parts([table for table in tables if table.rows != 0] or tables, named_columns(options))
    notes = [*dict.fromkeys(note for table in parts.tables for note in table.notes), *_passed_over(paths, empty)]
    if cut := [os.path.basename(file.name) for file, whole in zip(files, found, strict=True) if file.size < whole.size]:
        message = f"The last line of {listed(cut, 3)} is unfinished, so the log was read up to the line before it."
        notes.append(Note("unfinished-line", message))
    return Input(name, paths, files, parts, Sample(parts), notes, resources)


def _paths(source: object) -> list[str]:
    items: Sequence[Any] = source if isinstance(source, list | tuple) else [source]
    if not items:
        raise LogError("No log was given. Give a file, a folder or a glob.")
    for item in items:
        if not isinstance(item, str | os.PathLike):
            raise LogError(
                f"Cannot read a log from {type(item).__name__}. "
                "Give a path, a list of paths, or one polars, pandas or Arrow table."
            )
    return [os.fsdecode(item) for item in items]


def _name(paths: Sequence[str], tables: Sequence[RawTable]) -> str:
    if len(paths) > 1 and len(tables) > 1:
        return f"{tables[0].name} and {counted(len(tables) - 1, 'more file')}"
    return tables[0].name if len(tables) == 1 else printable(paths[0])


def _passed_over(paths: Sequence[str], empty: Sequence[File]) -> Iterator[Note]:
    if empty:
        names = listed((os.path.basename(file.name) for file in empty), 5)
        yield Note("empty-files", f"Passed over {counted(len(empty), 'empty file')}: {names}.")
    if hidden := [file for path in paths for file in passed_over(path)]:
        yield Note(
            "hidden-files",
            f"The pattern also fits {counted(len(hidden), 'file')} with a name or folder that starts with '_', such "
            f"as {printable(hidden[0])}. Those were passed over; to read them, write the '_' in the pattern.",
        )
