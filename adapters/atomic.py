"""Writing a file so that it appears whole or not at all, and never over an input."""

import os
import shutil
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from adapters.errors import LogError, printable, reason
from adapters.sources.paths import would_read


def real_path(path: str | os.PathLike[str]) -> Path:
    """The file that writing to this path would change, with `~` and symbolic links resolved."""
    return Path(os.path.realpath(os.path.expanduser(path)))


def check_output(path: str | Path, inputs: Iterable[object] = ()) -> None:
    """Refuse a path that cannot be written, or that one of the inputs reads. Writes nothing."""
    name = printable(path)
    if "://" in str(path) or str(path).startswith("s3:/"):
        raise LogError(f"Cannot write {name}: output goes to local files only. Give a local path.")
    target = real_path(path)
    try:
        if target.is_dir():
            raise LogError(f"Cannot write {name}: it is a folder. Give a file name.")
        if target.exists() and not target.is_file():
            raise LogError(f"Cannot write {name}: it is a device or a pipe. Give the name of an ordinary file.")
        if not target.parent.is_dir():
            raise LogError(f"Cannot write {name}: the folder {printable(target.parent)} does not exist. Create it.")
        if not os.access(target.parent, os.W_OK) or (target.exists() and not os.access(target, os.W_OK)):
            raise LogError(f"Cannot write {name}: permission denied. Choose another path.")
        for source in [inputs] if isinstance(inputs, str) else inputs:
            if isinstance(source, str | os.PathLike) and would_read(os.fspath(source), target):
                raise LogError(
                    f"Cannot write {name}: it is, or would become, part of the input {printable(source)}. "
                    "Choose another path."
                )
    except OSError as error:
        raise LogError(f"Cannot write {name}: {reason(error)}.") from error


@contextmanager
def atomic_write(path: str | Path, *, inputs: Iterable[object] = ()) -> Iterator[Path]:
    """Yield a hidden path beside the target, with the same extension, and rename it when the block succeeds."""
    check_output(path, inputs)
    target = real_path(path)
    draft = target.with_name(f".{target.stem[:40]}.{os.urandom(6).hex()}.partial{target.suffix}")
    try:
        draft.touch(exist_ok=False)
        yield draft
        with draft.open("rb+") as written:
            os.fsync(written.fileno())
        if target.exists():
            shutil.copymode(target, draft)
        draft.replace(target)
    except OSError as error:
        raise LogError(f"Cannot write {printable(path)}: {reason(error)}. Nothing at that path was changed.") from error
    finally:
        with suppress(OSError):
            draft.unlink()
