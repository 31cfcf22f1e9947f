"""One file of a log, wherever it lives."""

from __future__ import annotations

import copy
import os
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from adapters.contract import Note
from adapters.errors import LogError, printable, reason
from adapters.sources import paths

PACKED = (".gz", ".gzip", ".zst", ".zstd", ".bz2")
_CODECS = {
    "gzip": re.compile(rb"\x1f\x8b"),
    "zstd": re.compile(rb"\x28\xb5\x2f\xfd|\x50\x2a\x4d\x18"),
    "bz2": re.compile(rb"BZh[1-9](1AY|\x17rE)"),
}
_NOT_LINES = (b"PAR1", b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
"""How Parquet files and workbooks begin."""
_TAIL_BYTES = 64 << 10


class FieldNames(NamedTuple):
    """By the name under which each column or field is stored: the table's name for it, and its own fields."""

    own: dict[str, str]
    inner: dict[str, FieldNames]


@dataclass(frozen=True)
class LakePart:
    """What a table's record says of one of its files."""

    names: FieldNames
    kept: NDArray[np.bool_] | None
    """False for each row that was deleted."""


class File:
    """A file as it was when it was found. Any later change to it is an error, but see `so_far`."""

    local = True
    lake: LakePart | None = None
    notes: Sequence[Note] = ()
    _tail: bytes | None = None
    """Its last bytes, if it may grow."""

    def __init__(self, path: str, name: str | None = None, *, named: bool = True) -> None:
        self.path = os.path.abspath(path) if self.local else path
        self.name = printable(name or path)
        self.named = named
        """Whether the user named this very file, and not a folder or a glob that holds it."""
        self.partitions = paths.partitions(name or path)
        self._stamp = self._stat()
        self.size = self._stamp[0]
        with self.open() as stream:
            self.magic: bytes = stream.read(8)
        self.codec = next((codec for codec, magic in _CODECS.items() if magic.match(self.magic)), None)

    @property
    def extension(self) -> str:
        """In lower case, without that of the compression."""
        stem, extension = os.path.splitext(self.name.lower())
        return os.path.splitext(stem)[1] if extension in PACKED else extension

    def _stat(self) -> tuple[int, ...]:
        status = os.stat(self.path)
        return status.st_size, status.st_mtime_ns, status.st_ino

    def open(self) -> Any:
        """A seekable pyarrow file of the bytes as they are stored."""
        return pa.OSFile(os.fsencode(self.path))

    def _read_tail(self) -> bytes:
        with self.open() as stream:
            length = min(self._stamp[0], _TAIL_BYTES)
            return bytes(stream.read_at(length, self._stamp[0] - length))

    def so_far(self, *, whole_lines: bool, alone: bool) -> File:
        """This file, to which rows may still be added. Those are not read, nor an unfinished line if so asked.

        Unless it is `alone`, that may be its first line, as in a day's new file.
        """
        if not self.local or self.magic.startswith(_NOT_LINES):
            return self
        file = copy.copy(self)
        with self.reading(None):
            file._tail = tail = self._read_tail()
        end, may_be_new = tail.rfind(b"\n") + 1, not alone and len(tail) == self.size and b"\r" not in tail
        if whole_lines and not self.codec and (end or (may_be_new and not tail.lstrip().startswith(b"["))):
            file.size -= len(tail[end:].removeprefix(b"\0"))  # in UTF-16, a line feed may end in a zero
        return file

    def _has_only_grown(self, now: tuple[int, ...]) -> bool:
        is_longer = now[0] > self._stamp[0] and now[2:] == self._stamp[2:]
        return is_longer and self._tail is not None and self._read_tail() == self._tail

    def check_unchanged(self) -> None:
        try:
            now = self._stat()
            is_same = now == self._stamp or self._has_only_grown(now)
        except OSError as error:
            raise LogError(f"{self.name}: the file can no longer be read ({reason(error)}). Run again.") from error
        if not is_same:
            change = f"grew from {self.size:,} to {now[0]:,} bytes" if now[0] > self.size else "was rewritten"
            raise LogError(
                f"{self.name}: the file changed while it was being read (it {change}). "
                "Wait until it is complete, or use a copy."
            )

    @contextmanager
    def reading(self, damage: str | None, *errors: type[BaseException]) -> Iterator[None]:
        """Turns an OSError, or one of `errors`, into a LogError. `damage` says what is then wrong with the content.

        Before the content is blamed, the disk or the network is ruled out, and so is a change to the file.
        """
        caught: tuple[type[BaseException], ...] = (OSError, *errors)
        try:
            yield
        except LogError:
            raise
        except caught as error:
            if not self._is_transport(error):
                self.check_unchanged()
                if damage:
                    raise LogError(
                        f"{self.name}: {damage} ({reason(error)}). Copy or export the file again."
                    ) from error
            raise self._unreachable(error) from error

    def _is_transport(self, error: BaseException) -> bool:
        return getattr(error, "errno", None) is not None

    def _unreachable(self, error: BaseException) -> LogError:
        self.check_unchanged()
        return LogError(f"{self.name}: cannot be read ({reason(error)}).")

    def read(self, size: int) -> Iterator[bytes]:
        """The content, unpacked, in pieces."""
        damage = self.codec and f"the {self.codec} data is cut short or damaged"
        with self.reading(damage, pa.ArrowException), self.open() as whole:
            stream = whole if self._tail is None else whole.get_stream(0, self.size)
            if self.codec:
                # Without the buffer, every 64 KiB would be a request of its own on S3.
                stream = pa.CompressedInputStream(pa.BufferedInputStream(stream, size), self.codec)
            while piece := stream.read(size):
                yield piece
