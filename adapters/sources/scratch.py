"""Temporary files, and the error for a disk that cannot hold them."""

import os
import tempfile
import threading
import weakref
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import IO, Any

from numpy.typing import NDArray

from adapters.errors import LogError, printable, reason

_KEPT_IN_MEMORY = 1 << 17


class ScratchBytes:
    """Arrays in a temporary file, which has no name and so cannot outlive the process. Any thread may use it."""

    def __init__(self) -> None:
        # Thousands of small groups may each be sorted, and a process can hold only so many files open.
        self._file = tempfile.SpooledTemporaryFile(_KEPT_IN_MEMORY, prefix="replay-")  # noqa: SIM115
        self.close = weakref.finalize(self, _close_quietly, self._file)
        self._lock, self.size = threading.Lock(), 0

    def append(self, *arrays: NDArray[Any]) -> int:
        """Write these one after another, and say where the first begins."""
        with self._lock, temporary_disk():
            offset = self._file.seek(self.size)
            self.size += sum(self._file.write(array.view("u1").data) for array in arrays)
            self._file.flush()
        return offset

    def read(self, into: NDArray[Any], offset: int) -> NDArray[Any]:
        with self._lock, temporary_disk():
            self._file.seek(offset)
            self._file.readinto(into.view("u1").data)
        return into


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
        _close_quietly(file)


def _close_quietly(file: IO[bytes]) -> None:
    with suppress(OSError):
        file.close()


def _no_room(error: OSError) -> LogError:
    # gettempdir would itself fail where no folder can be written.
    folder = tempfile.tempdir or os.environ.get("TMPDIR") or "the temporary folder"
    return LogError(
        f"Cannot keep temporary files in {printable(folder)}: {reason(error)}. "
        "Free some space there, or set TMPDIR to a larger disk."
    )
