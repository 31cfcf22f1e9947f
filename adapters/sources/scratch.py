"""Temporary files, and the error for a disk that cannot hold them."""

import os
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress

from adapters.errors import LogError, printable, reason


@contextmanager
def temporary_disk() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise _no_room(error) from error


def scratch_folder(resources: ExitStack) -> str:
    with temporary_disk():
        return resources.enter_context(tempfile.TemporaryDirectory(prefix="replay-"))


def scratch_file(pieces: Iterable[bytes], resources: ExitStack) -> str:
    path = os.path.join(scratch_folder(resources), "copy")
    write_pieces(pieces, path)
    return path


def write_pieces(pieces: Iterable[bytes], path: str) -> None:
    """An error in fetching the pieces is the source's, and is left for the caller to name."""
    with temporary_disk():
        os.makedirs(os.path.dirname(path), exist_ok=True)
        file = open(path, "xb")  # noqa: SIM115
    try:
        for piece in pieces:
            try:
                file.write(piece)
            except OSError as error:
                raise _no_room(error) from error
        with temporary_disk():
            file.flush()
    finally:
        with suppress(OSError):
            file.close()


def _no_room(error: OSError) -> LogError:
    # gettempdir would itself fail where no folder can be written.
    folder = tempfile.tempdir or os.environ.get("TMPDIR") or "the temporary folder"
    return LogError(
        f"Cannot keep temporary files in {printable(folder)}: {reason(error)}. "
        "Free some space there, or set TMPDIR to a larger disk."
    )
