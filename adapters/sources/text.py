"""A file's text as UTF-8 in blocks of whole lines, whatever its compression, encoding and line ends."""

import codecs
import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import chain

import numpy as np

from adapters import limits
from adapters.errors import LogError, quoted
from adapters.sources.files import File

BLOCK_BYTES = 4 << 20
SAMPLE_BYTES = 128 << 10

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_NOT_TEXT = {
    b"PK\x03\x04": "a zip archive or a workbook inside another compressed file. Unpack it once",
    b"\xd0\xcf\x11\xe0": "a workbook inside a compressed file. Unpack it",
    b"\xfd7zXZ": "xz-compressed. Unpack it, or use gzip or zstd",
    b"\x1f\x8b": "compressed twice. Unpack it once",
    b"ARROW1": "an Arrow file. Save it as Parquet",
    b"Obj\x01": "an Avro file. Save it as Parquet",
    b"SQLite format": "a database. Export the table as CSV or Parquet",
    b"PAR1": "a Parquet file inside a compressed file. Unpack it",
    b"version https://git-lfs": "a Git LFS pointer, not the data. Run git lfs pull",
}
_UTF8_LETTER = re.compile(rb"[\xc2-\xdf][\x80-\xbf]|[\xe0-\xef][\x80-\xbf]{2}")
_NOT_WESTERN = re.compile(rb"[\x80-\xff]{4}|[\x81\x8d\x8f\x90\x9d]")


@dataclass(frozen=True)
class Block:
    data: bytes
    """Lines that end in a line feed, but for the last line of a file that has none."""
    first_line: int

    def lines(self) -> list[str]:
        return self.data.decode().removesuffix("\n").split("\n")

    @cached_property
    def line_count(self) -> int:
        # Several times as fast as bytes.count.
        return int(np.count_nonzero(np.frombuffer(self.data, np.uint8) == 10)) + self.unterminated

    @property
    def unterminated(self) -> bool:
        return not self.data.endswith(b"\n")

    @property
    def unterminated_line(self) -> int | None:
        """The number of the last line, if it has no line end."""
        return self.first_line + self.line_count - 1 if self.unterminated else None


def blocks(file: File, encoding: str | None, size: int | None = None) -> Iterator[Block]:
    pieces = file.read(size or BLOCK_BYTES)
    first = next(pieces, b"")
    if first[257:263] in (b"ustar\0", b"ustar ") and b"\0" in first[:257]:
        raise LogError(f"{file.name}: this is a tar archive. Unpack it and give the folder.")
    for magic, what in _NOT_TEXT.items():
        if first.startswith(magic):
            raise LogError(f"{file.name}: this is {what}.")
    declared = _marked_encoding(first) or encoding
    stream: Iterator[bytes] = chain([first], pieces)
    if declared:
        stream = _transcoded(stream, declared, file)
    guess = _Guess(file)
    line = 1
    for data in _whole_lines(stream):
        if len(data) > limits.LINE_BYTES and max(map(len, data.split(b"\n"))) > limits.LINE_BYTES:
            line += next(i for i, text in enumerate(data.split(b"\n")) if len(text) > limits.LINE_BYTES)
            raise LogError(
                f"{file.name}, row {line}: the line is longer than the limit of {limits.LINE_BYTES:,} bytes. "
                "A log has one row a line; check that this is one."
            )
        block = Block(data if declared else guess.to_utf8(data, line), line)
        yield block
        line += block.line_count


def sample(file: File, encoding: str | None) -> list[str]:
    """The first lines, for telling formats and layouts apart. Empty if the file holds only white space."""
    lines: list[str] = []
    for block in blocks(file, encoding, SAMPLE_BYTES):
        lines += block.lines()
        if sum(1 for line in lines if line.strip()) >= 10 or len(lines) > 1_000_000:
            break
    return lines if any(line.strip() for line in lines) else []


def start(file: File, encoding: str | None) -> str:
    """The first characters, however long the first line is."""
    first = next(file.read(4096), b"")
    try:
        return first.decode(_marked_encoding(first) or encoding or "utf-8", "replace")
    except UnicodeError:  # a few codecs cannot replace
        return ""


def characters(file: File, encoding: str | None) -> Iterator[str]:
    """The text in pieces, for a format that has no lines. It is UTF-8 unless it is marked or declared otherwise."""
    pieces = file.read(BLOCK_BYTES)
    first = next(pieces, b"")
    return map(bytes.decode, _transcoded(chain([first], pieces), _marked_encoding(first) or encoding or "utf-8", file))


def _marked_encoding(start: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if start.startswith(mark):
            return encoding
    even, odd = start[0:200:2], start[1:200:2]
    if odd.count(0) > len(odd) / 2 and even.count(0) < len(even) / 10:
        return "utf-16-le"
    if even.count(0) > len(even) / 2 and odd.count(0) < len(odd) / 10:
        return "utf-16-be"
    return None


def _transcoded(pieces: Iterator[bytes], encoding: str, file: File) -> Iterator[bytes]:
    decoder = codecs.getincrementaldecoder(encoding)()
    line = 1
    for piece in chain(pieces, [b""]):
        try:
            data = decoder.decode(piece, final=not piece).encode()
        except UnicodeError as error:
            if not piece:
                raise LogError(f"{file.name}, row {line}: the file is cut short inside a character.") from error
            if isinstance(error, UnicodeDecodeError):
                line += error.object[: error.start].count(b"\n")
            raise LogError(
                f"{file.name}, row {line}: the text is not valid {encoding.removesuffix('-sig')}. "
                "Name the right encoding with --encoding, or save the file as UTF-8."
            ) from error
        line += data.count(b"\n")
        yield data


def _whole_lines(pieces: Iterator[bytes]) -> Iterator[bytes]:
    """Cut at line ends, and turn those into line feeds. An endless line is given up once it is over the limit."""
    held = b""
    for piece in filter(None, pieces):
        # A carriage return at the very end may be the first half of a Windows line end.
        cut = held.rfind(b"\n") + 1 or held.rfind(b"\r", 0, -1) + 1
        if cut:
            yield _line_feeds(held[:cut])
        held = held[cut:] + piece
        if len(held) - len(piece) > limits.LINE_BYTES + 1:
            break
    if held:
        yield _line_feeds(held)


def _line_feeds(data: bytes) -> bytes:
    return data.replace(b"\r\n", b"\n").replace(b"\r", b"\n") if b"\r" in data else data


class _Guess:
    """Text with no declared encoding is UTF-8 or Windows-1252, and the same one from start to end."""

    def __init__(self, file: File) -> None:
        self._file = file
        self._encoding: str | None = None

    def to_utf8(self, data: bytes, line: int) -> bytes:
        if data.isascii():
            return data
        try:
            data.decode()
        except UnicodeDecodeError as error:
            if error.reason == "unexpected end of data" and (self._encoding == "utf-8" or _has_utf8_field(data)):
                line += data.count(b"\n")
                raise LogError(f"{self._file.name}, row {line}: the file is cut short inside a character.") from error
            foreign = _NOT_WESTERN.search(data)
            if foreign or self._encoding == "utf-8" or _has_utf8_field(data):
                raise self._refusal(data, foreign.start() if foreign else error.start, line) from error
            self._encoding = "cp1252"
            return data.decode("cp1252").encode()
        if self._encoding == "cp1252":
            raise self._refusal(data, next(i for i, byte in enumerate(data) if byte > 127), line)
        self._encoding = "utf-8"
        return data

    def _refusal(self, data: bytes, at: int, line: int) -> LogError:
        line += data.count(b"\n", 0, at)
        near = data[max(data.rfind(b"\n", 0, at) + 1, at - 15) : at + 15].split(b"\n")[0]
        return LogError(
            f"{self._file.name}, row {line}: the file is neither all UTF-8 nor all Windows-1252, near "
            f"{quoted(near.decode('ascii', 'backslashreplace'))}. Name its encoding, such as --encoding cp1251, "
            "or save it as UTF-8."
        )


def _has_utf8_field(data: bytes) -> bool:
    """Whether some field is UTF-8 beyond ASCII. Windows-1252 can look like it for a letter, but hardly for a field."""
    if not _UTF8_LETTER.search(data):
        return False
    fields = set(re.split(rb"[\n,;\t|]", data))
    return any(not field.isascii() and field.decode(errors="ignore").encode() == field for field in fields)
