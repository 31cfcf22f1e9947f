"""One file of a log, wherever it lives."""

from __future__ import annotations

import os
from collections.abc import Iterator
from typing import Any

import pyarrow as pa

from adapters.errors import LogError, printable, reason
from adapters.sources import paths

_CODECS = {b"\x1f\x8b": "gzip", b"\x28\xb5\x2f\xfd": "zstd", b"\x50\x2a\x4d\x18": "zstd", b"BZh91AY": "bz2"}


class File:
    """A file as it was when it was found. Any later change to it is an error."""

    local = True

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
        self.codec = next((codec for magic, codec in _CODECS.items() if self.magic.startswith(magic)), None)

    @property
    def extension(self) -> str:
        """In lower case, without that of the compression."""
        stem, extension = os.path.splitext(self.name.lower())
        return os.path.splitext(stem)[1] if extension in (".gz", ".gzip", ".zst", ".zstd", ".bz2") else extension

    def _stat(self) -> tuple[int, ...]:
        status = os.stat(self.path)
        return status.st_size, status.st_mtime_ns, status.st_ino

    def open(self) -> Any:
        """A seekable pyarrow file of the bytes as they are stored."""
        return pa.OSFile(os.fsencode(self.path))

    def check_unchanged(self) -> None:
        try:
            now = self._stat()
        except OSError as error:
            raise LogError(f"{self.name}: the file can no longer be read ({reason(error)}). Run again.") from error
        if now != self._stamp:
            change = f"grew from {self.size:,} to {now[0]:,} bytes" if now[0] > self.size else "was rewritten"
            raise LogError(
                f"{self.name}: the file changed while it was being read (it {change}). "
                "Wait until it is complete, or use a copy."
            )

    def read(self, size: int) -> Iterator[bytes]:
        """The content, unpacked, in pieces."""
        try:
            with self.open() as stored:
                stream = pa.CompressedInputStream(stored, self.codec) if self.codec else stored
                while piece := stream.read(size):
                    yield piece
        except (OSError, pa.ArrowException) as error:
            self.check_unchanged()
            if self.codec:
                raise LogError(
                    f"{self.name}: the {self.codec} data is cut short or damaged ({reason(error)}). "
                    "Copy or export the file again."
                ) from error
            raise LogError(f"{self.name}: cannot be read ({reason(error)}).") from error
