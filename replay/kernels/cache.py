"""Where numba keeps each compiled function.

Numba notices a change only in a function's own file. So each function gets a folder that is named after all the source
that its file imports, and code that is out of date is never looked at.
"""

import hashlib
import os
import re
import shutil
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba

_ROOT = Path(__file__).parents[2]
_IMPORT = re.compile(r"^(?:from ([\w.]+) )?import (\([^)]*\)|.*)", re.MULTILINE)
_KEPT_SECONDS = 30 * 86_400
"""How long a folder stays after its last use."""


@cache
def _source(module: str) -> Path | None:
    """Its file, given its path without the ending."""
    return next((Path(file) for file in (f"{module}.py", f"{module}/__init__.py") if os.path.isfile(file)), None)


@cache
def _read(file: Path) -> tuple[bytes, list[Path]]:
    """A file's digest, and the files of this project that it imports."""
    text, imported = file.read_bytes(), []
    for package, names in _IMPORT.findall(text.decode(errors="replace")):
        folder = os.path.join(_ROOT, *package.split("."))
        for name in re.findall(r"[\w.]+", names) if not package or os.path.isdir(folder) else ["*"]:
            module = os.path.join(folder, *name.split("."))
            if found := _source(module) or _source(os.path.dirname(module)):
                imported.append(found)
    return hashlib.sha256(text).digest(), imported


@cache
def _digest(file: Path) -> str:
    files, seen = [file], {file}
    for known in files:
        new = [found for found in dict.fromkeys(_read(known)[1]) if found not in seen]
        files += new
        seen.update(new)
    setting = (file, sys.version, numba.__version__, numba.config.BOUNDSCHECK)
    return hashlib.sha256(repr((setting, [_read(known)[0] for known in files])).encode()).hexdigest()[:24]


def name_of(function: Callable[..., Any]) -> str | None:
    """The name of its folder, or None if it has no source file. Ask on import: the files may be replaced later."""
    file = Path(function.__code__.co_filename)
    return f"{file.stem}.{function.__name__}.{_digest(file)}" if file.is_file() else None


def home() -> Path:
    base = os.environ.get("NUMBA_CACHE_DIR") or os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    return Path(base, "barbar-replay", "compiled")


def _is_writable(folder: Path) -> bool:
    """Make the folder, and mark it as used."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
        os.utime(folder)
    except OSError:
        return False
    return True


@contextmanager
def open_folder(name: str) -> Iterator[Path | None]:
    """A folder that numba can use, if there is one. It passes over one that it cannot write, so that one is copied."""
    folder = home() / name
    if str(folder).startswith("~"):  # an account may have no home
        yield None
    elif _is_writable(folder):
        yield folder
    else:
        with ExitStack() as stack:
            copy: Path | None
            try:
                copy = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="replay-")))
                for file in files_in(folder):  # `copytree` would make the copies read-only too
                    (copy / file).parent.mkdir(exist_ok=True)
                    shutil.copyfile(folder / file, copy / file)
            except OSError:
                copy = None
            yield copy


def files_in(folder: Path) -> set[Path]:
    return {Path(parent, name).relative_to(folder) for parent, _, names in os.walk(folder) for name in names}


def prune(parent: Path) -> None:
    """Delete the folders that have not been used for a month."""
    with suppress(OSError):
        for folder in parent.iterdir():
            if folder.stat().st_mtime < time.time() - _KEPT_SECONDS:
                shutil.rmtree(folder, ignore_errors=True)
