"""JSON Lines: one object a line, whose top-level keys are the columns. Values are read as text."""

from __future__ import annotations

import json
from collections.abc import Collection, Iterator, Sequence
from contextlib import ExitStack, suppress
from typing import Any

import numpy as np
import polars as pl

from adapters import limits
from adapters.errors import LogError, quoted
from adapters.formats.table import POLARS_ERRORS, Chunk, Fault, RawTable, cut_short, text_frame
from adapters.options import ReadOptions
from adapters.sources import text
from adapters.sources.files import File
from adapters.sources.text import Block


def matches(file: File, lines: Sequence[str]) -> bool:
    start = "".join("".join(lines[:50])[:1000].split())
    if start.startswith("[{") or (start.startswith("[") and file.extension == ".json"):
        raise LogError(
            f"{file.name}: this is one JSON array, which cannot be streamed. "
            "Write one object a line (JSON Lines), for example with jq -c '.[]'."
        )
    return start.startswith('{"') or file.extension in (".jsonl", ".ndjson", ".json")


def tables(files: Sequence[File], options: ReadOptions, resources: ExitStack) -> list[RawTable]:
    return [JsonTable(file, options) for file in files]


def parse_object(line: str, number: int, *, unterminated: bool) -> dict[str, Any] | Fault:
    try:
        record = json.loads(line)
    except (ValueError, RecursionError):
        if unterminated and line.lstrip().startswith("{"):
            return cut_short(number, "its JSON does not close")
        record = None
    if isinstance(record, dict):
        return record
    return Fault(number, "broken JSON", f"{quoted(line)} is not one whole JSON object. Write one object a line.")


def json_text(value: object) -> str | None:
    """A value as polars would write it."""
    if value is None:
        return None
    if isinstance(value, str):
        return value if value.isascii() else value.encode(errors="replace").decode()
    if isinstance(value, float):
        return np.format_float_positional(value, trim="-")
    return json.dumps(value)


class JsonTable(RawTable):
    def __init__(self, file: File, options: ReadOptions) -> None:
        self._file = file
        self._encoding = options.encoding
        self.name = file.name
        self.partitions = file.partitions
        self.columns = self._keys()

    def _keys(self) -> list[str]:
        """From every line, as a key may first appear on the last."""
        keys: dict[str, None] = {}
        for block in text.blocks(self._file, self._encoding):
            keys.update(dict.fromkeys(_block_keys(block)))
            if len(keys) > limits.COLUMNS:
                raise LogError(f"{self.name}: more than {limits.COLUMNS:,} distinct keys, the limit. Drop unused ones.")
        if not keys:
            raise LogError(f"{self.name}: no line holds a whole JSON object with keys. Write one object a line.")
        return list(keys)

    def chunks(self, columns: Sequence[str], labels: Collection[str] = ()) -> Iterator[Chunk]:
        for block in text.blocks(self._file, self._encoding):
            yield _regular(block, columns) or _irregular(block, columns)


def _block_keys(block: Block) -> list[str]:
    with suppress(*POLARS_ERRORS):
        return pl.scan_ndjson(block.data, infer_schema_length=None).collect_schema().names()
    names = {name: None for _, record in _records(block) if isinstance(record, dict) for name in record}
    return [json_text(name) or "" for name in names]


def _records(block: Block) -> Iterator[tuple[int, dict[str, Any] | Fault]]:
    lines = block.lines()
    last = block.first_line + len(lines) - 1
    for number, line in enumerate(lines, block.first_line):
        if line.strip():
            yield number, parse_object(line, number, unterminated=block.unterminated and number == last)


def _regular(block: Block, columns: Sequence[str]) -> Chunk | None:
    try:
        frame = pl.read_ndjson(block.data, schema=dict.fromkeys(columns, pl.String))
    except POLARS_ERRORS:
        return None
    return Chunk(frame, block.first_line) if frame.height == block.data.count(b"\n") + block.unterminated else None


def _irregular(block: Block, columns: Sequence[str]) -> Chunk:
    values: dict[str, list[str | None]] = {name: [] for name in columns}
    numbers, faults = [], []
    for number, record in _records(block):
        if isinstance(record, Fault):
            faults.append(record)
            continue
        numbers.append(number)
        for name, column in values.items():
            column.append(json_text(record.get(name)))
    return Chunk(text_frame(values), np.array(numbers, np.int64), faults)
