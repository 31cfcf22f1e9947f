"""From what the user named to the files of a log."""

from __future__ import annotations

import os
import shutil
import sys
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from typing import IO

from adapters.errors import LogError, printable, reason
from adapters.sources import paths
from adapters.sources.files import File


def find_files(sources: Sequence[str], resources: ExitStack) -> list[File]:
    """The files of a log, in the order given, and in natural order within a folder or a glob."""
    found: dict[str, File] = {}
    for source in sources:
        with _reading(source):
            for file in _files(source, resources):
                identity = os.path.realpath(file.path) if file.local else file.name
                if found.setdefault(identity, file) is not file:
                    raise LogError(f"{file.name}: this file is given twice, so its rows would be too. Give it once.")
    return list(found.values())


@contextmanager
def _reading(source: str) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise LogError(f"{printable(error.filename or source)}: cannot be read ({reason(error)}).") from error


def _files(source: str, resources: ExitStack) -> Iterator[File]:
    if source == "-":
        if sys.stdin is None or sys.stdin.isatty():
            raise LogError("standard input: nothing is piped in. Pipe a log in, or give its path.")
        yield _copy(sys.stdin.buffer, "standard input", resources)
    elif source.lower().startswith("s3:/"):
        from adapters.sources.s3 import find_objects

        yield from find_objects(source)
    else:
        for path in paths.expand(source):
            if os.path.isfile(path):
                yield File(path, named=path == os.path.expanduser(source))
            else:
                with open(path, "rb") as pipe:
                    yield _copy(pipe, path, resources)


def _copy(stream: IO[bytes], name: str, resources: ExitStack) -> File:
    """A pipe can be read once, and a log is read at least twice."""
    path = os.path.join(resources.enter_context(tempfile.TemporaryDirectory(prefix="replay-")), "piped")
    with open(path, "wb") as copy:
        shutil.copyfileobj(stream, copy, 1 << 20)
    return File(path, name)
