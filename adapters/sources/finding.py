"""From what the user named to the files of a log."""

import filecmp
import os
import sys
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from functools import partial
from typing import IO

from adapters.errors import LogError, printable, reason
from adapters.sources import archives, paths
from adapters.sources.files import PACKED, File
from adapters.sources.lakes import Lakes, Store
from adapters.sources.scratch import scratch_file


def find_files(sources: Sequence[str], resources: ExitStack) -> list[File]:
    """The files of a log, in the order given, and in natural order within a folder, a glob or an archive."""
    found: dict[str, File] = {}
    lakes = Lakes()
    for source in sources:
        with _reading(source):
            for file in _files(source, lakes, resources, alone=len(sources) == 1):
                identity = os.path.realpath(file.path) if file.local else file.name
                if found.setdefault(identity, file) is not file:
                    raise LogError(f"{file.name}: this file is given twice, so its rows would be too. Give it once.")
    _refuse_packed_copies(list(found.values()))
    parts = [(file, part) for file in found.values() for part in _unpacked(file, lakes, resources)]
    _refuse_archived_copies(parts)
    files = [part for _, part in parts]
    if not files:
        raise LogError(
            f"{printable(sources[0])}: no file here is in the Delta table's current version. Give the table."
        )
    return files


@contextmanager
def _reading(source: str) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise LogError(f"{printable(error.filename or source)}: cannot be read ({reason(error)}).") from error


def _files(source: str, lakes: Lakes, resources: ExitStack, *, alone: bool) -> list[File]:
    """One file that is named on its own is read as it is, even inside a lake table."""
    if source == "-":
        if sys.stdin is None or sys.stdin.isatty():
            raise LogError("standard input: nothing is piped in. Pipe a log in, or give its path.")
        return [_copy(sys.stdin.buffer, "standard input", resources)]
    if paths.is_s3(source):
        from adapters.sources.s3 import find_objects

        return find_objects(source, lakes, alone=alone)
    named, found = os.path.expanduser(source), paths.expand(source)

    def file(path: str) -> File:
        if os.path.isfile(path):
            return File(path, named=path == named)
        with open(path, "rb") as pipe:
            return _copy(pipe, path, resources)

    if alone and found == [named]:
        return [file(named)]
    return lakes.files(found, Store(file), named if os.path.isdir(named) else None)


def _copy(stream: IO[bytes], name: str, resources: ExitStack) -> File:
    """A pipe can be read once, and a log is read at least twice."""
    return File(scratch_file(iter(partial(stream.read, 1 << 20), b""), resources), name)


def _unpacked(file: File, lakes: Lakes, resources: ExitStack) -> list[File]:
    if not archives.is_archive(file):
        return [file]
    folder = archives.unpack(file, resources)

    def shown(path: str) -> str:
        return file.name + path.removeprefix(folder)

    with _reading(file.name):
        members = lakes.files(
            paths.walk(folder), Store(lambda path: File(path, shown(path), named=False), shown), folder
        )
    if not members:
        raise LogError(f"{file.name}: this zip archive holds no log files.")
    _refuse_packed_copies(members)
    return members


def _refuse_archived_copies(parts: Sequence[tuple[File, File]]) -> None:
    """An archive in a folder may hold the files beside it, whatever its own name. Each part is given with its file."""
    loose: dict[str, list[File]] = {}
    for file, part in parts:
        if part is file and file.local:
            loose.setdefault(os.path.basename(file.path), []).append(file)
    for file, part in parts:
        for twin in loose.get(os.path.basename(part.path), ()) if part is not file and not file.named else ():
            if os.path.getsize(twin.path) and filecmp.cmp(twin.path, part.path, shallow=False):
                raise LogError(
                    f"{file.name}: this archive holds a copy of {twin.name}, so its rows would count twice. "
                    "Remove one of the two, or name each file."
                )


def _refuse_packed_copies(files: Sequence[File]) -> None:
    """Unpacking a download leaves the same rows in a folder twice."""
    found = [file.name for file in files if not file.named]
    names = set(found)
    for name in found:
        stem, extension = os.path.splitext(name)
        copies = [stem] if extension.lower() in PACKED else []
        if extension.lower() == ".zip":
            starts = (stem + ".", stem + "/", stem + os.sep)
            copies = [other for other in found if other != name and other.startswith(starts)]
            copies = [stem, *(other for other in copies if not other.lower().endswith(".zip"))]
        if copy := next((other for other in copies if other in names), None):
            raise LogError(
                f"{name}: {copy} seems to be this file unpacked, so its rows would count twice. "
                "Remove one of the two, or name each file."
            )
