"""One JSON array of objects, rewritten as JSON Lines without holding it whole. A row's number is its place in it."""

import json
import re
from codecs import BOM_UTF8
from collections.abc import Iterator
from contextlib import ExitStack
from itertools import chain

from adapters import limits
from adapters.errors import LogError, quoted
from adapters.sources import text
from adapters.sources.files import File
from adapters.sources.scratch import scratch_file

_START = re.compile(r"\s*\[\s*(\{|\]\s*$)")
_SPACE = re.compile(r"\s*")
_NEXT = {"": "[", "[": "{]", "{": ",]", ",": "{", "]": "["}
"""What may follow each mark. Several arrays may follow one another, as when pages of results are joined."""


def matches(file: File, encoding: str | None) -> bool:
    return bool(_START.match(text.start(file, encoding)))


def as_lines(file: File, encoding: str | None, resources: ExitStack) -> File:
    objects = _objects(file.name, text.characters(file, encoding))
    lines = (one.replace("\n", " ").replace("\r", " ").encode() + b"\n" for one in objects)
    # The mark overrides --encoding, which describes the original.
    copy = File(scratch_file(chain([BOM_UTF8], lines), resources), file.name, named=file.named)
    copy.partitions = file.partitions
    file.check_unchanged()
    return copy


def _objects(name: str, pieces: Iterator[str]) -> Iterator[str]:
    decode = json.JSONDecoder().raw_decode
    held, at, last, row = "", 0, "", 1
    for piece in pieces:
        held, at = held[at:] + piece, 0
        while (at := _SPACE.match(held, at).end()) < len(held):  # type: ignore[union-attr]
            mark, end = held[at], at + 1
            if mark not in _NEXT[last]:
                raise LogError(
                    f"{name}, row {row}: the JSON array goes on with {quoted(held[at : at + 30])}. "
                    "Each of its elements must be an object, with commas between them."
                )
            if mark == "{":
                try:
                    end = decode(held, at)[1]
                except (ValueError, RecursionError):
                    break  # the rest of the object may be in the next piece
                yield held[at:end]
                row += 1
            last, at = mark, end
        if len(held) - at > limits.LINE_BYTES:
            break
    if last != "]":
        near = f" at {quoted(held[at : at + 30])}" if held[at:] else ""
        raise LogError(f"{name}, row {row}: the JSON array is cut short or broken{near}. Copy or export it again.")
