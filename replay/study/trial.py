"""A refusal that leaves the user a choice is tried with the likeliest answer, so that it can say all that is open."""

import os
from collections.abc import Callable
from contextlib import closing
from dataclasses import replace
from typing import Any

import adapters
from adapters import Log, LogError, ReadOptions
from adapters.errors import OpenChoice
from adapters.sources.paths import expand
from replay.errors import UsageError

_MOST_BYTES = 1 << 28
"""A larger log is opened again but not read through, since nobody wants to wait for a refusal."""


def with_every_choice(first: OpenChoice, source: Any, reading: ReadOptions, check: Callable[[Log], Any]) -> OpenChoice:
    """The refusal, and those that would follow it. `check` reads a log as the command does."""
    said, likeliest, size = [str(first)], first.likeliest, _size(source)
    while likeliest and size is not None:
        try:
            with closing(adapters.open_log(source, replace(reading, **likeliest))) as log:  # type: ignore[arg-type]
                if size <= _MOST_BYTES:
                    check(log)
            break
        except (LogError, UsageError) as error:
            if not isinstance(error, OpenChoice) or error.likeliest.keys() <= likeliest.keys():
                said.append(f"With the likeliest choices, this is left to settle: {error}")
                break
            said.append(str(error))
            likeliest = likeliest | error.likeliest
    return OpenChoice("\n".join(said), likeliest)


def _size(source: Any) -> int | None:
    """The bytes of a log's local files, or None if it has none that can be read twice, as a pipe cannot."""
    paths = source if isinstance(source, list | tuple) else [source]
    if not all(isinstance(path, str | os.PathLike) and path != "-" for path in paths):
        return None
    try:
        files = [file for path in paths for file in expand(os.fsdecode(path))]
    except LogError:  # a URL
        return None
    are_plain = all(os.path.isfile(file) and not file.startswith("/dev/") for file in files)
    return sum(map(os.path.getsize, files)) if are_plain else None
