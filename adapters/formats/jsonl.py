"""JSON Lines: one object a line, whose top-level keys are the columns. Values are read as text."""

import json
from collections.abc import Collection, Iterator, Sequence
from contextlib import suppress
from itertools import chain, islice
from typing import Any

import numpy as np
import polars as pl

from adapters import limits
from adapters.errors import LogError, quoted
from adapters.formats.nested import Path, json_text, only_element
from adapters.formats.table import POLARS_ERRORS, Chunk, Fault, RawTable, cut_short, text_frame
from adapters.options import ReadOptions
from adapters.sources import text
from adapters.sources.files import File
from adapters.sources.text import Block

_RECORDS_SAMPLED = 200
_FIELDS_LISTED = 150
"""For each column. One with more is a map keyed by id."""
_DEEPEST = 8


def matches(file: File, lines: Sequence[str]) -> bool:
    start = "".join("".join(lines[:50])[:1000].split())
    return start.startswith('{"') or file.extension in (".jsonl", ".ndjson", ".json")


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


class JsonTable(RawTable):
    def __init__(self, file: File, options: ReadOptions) -> None:
        self._file = file
        self._encoding = options.encoding
        self.name = file.name
        self.columns = self._keys()
        self.fields = _fields(text.blocks(file, options.encoding, text.SAMPLE_BYTES))

    def _keys(self) -> list[str]:
        """From every line, as a key may first appear on the last."""
        keys: dict[str, None] = {}
        for block in text.blocks(self._file, self._encoding):
            keys.update(dict.fromkeys(_block_keys(block)))
            if len(keys) > limits.COLUMNS:
                raise LogError(f"{self.name}: more than {limits.COLUMNS:,} distinct keys, the limit. Drop unused ones.")
        if not keys:
            raise LogError(
                f"{self.name}: no line holds a whole JSON object with keys. Write one object a line, or one array of "
                "objects. If the rows lie under a key such as data, jq -c '.data[]' writes them so."
            )
        return list(keys)

    def chunks(self, columns: Sequence[str], labels: Collection[str] = ()) -> Iterator[Chunk]:
        for block in text.blocks(self._file, self._encoding):
            yield _regular(block, columns) or _irregular(block, columns)


def _block_keys(block: Block) -> list[str]:
    """Values are skipped, not parsed: inferring the type of a map keyed by id takes quadratic time."""
    import msgspec

    with suppress(ValueError, RecursionError):
        records = msgspec.json.Decoder(dict[str, msgspec.Raw]).decode_lines(block.data)
        return list(dict.fromkeys(chain.from_iterable(records)))
    names = {name: None for _, record in _records(block) if isinstance(record, dict) for name in record}
    return [json_text(name) or "" for name in names]


def _fields(blocks: Iterator[Block]) -> list[Path]:
    """Those of the first records. A field that comes later is found when an option names it."""
    found: dict[str, dict[Path, None]] = {}
    for _, record in islice(chain.from_iterable(map(_records, blocks)), _RECORDS_SAMPLED):
        for name, value in record.items() if isinstance(record, dict) else ():
            if isinstance(value, dict):
                found.setdefault(name, {}).update(dict.fromkeys(islice(_paths(value, (name,)), _FIELDS_LISTED + 1)))
    return [path for paths in found.values() if len(paths) <= _FIELDS_LISTED for path in paths]


def _paths(record: dict[str, Any], above: Path) -> Iterator[Path]:
    for name, value in record.items():
        if isinstance(value, dict) and len(above) < _DEEPEST:
            yield from _paths(value, (*above, name))
        elif value is not None and not isinstance(value, dict | list) and "".join((*above, name)).isprintable():
            yield (*above, name)


def _records(block: Block) -> Iterator[tuple[int, dict[str, Any] | Fault]]:
    unterminated = block.unterminated_line
    for number, line in enumerate(block.lines(), block.first_line):
        if line.strip():
            yield number, parse_object(line, number, unterminated=number == unterminated)


def _regular(block: Block, columns: Sequence[str]) -> Chunk | None:
    try:
        frame = pl.read_ndjson(block.data, schema=dict.fromkeys(columns, pl.String))
    except POLARS_ERRORS:
        return None
    # As text, a list cannot be told from a name that starts with a bracket.
    if any(column.str.starts_with("[").any() for column in frame):
        return None
    return Chunk(frame, block.first_line) if frame.height == block.line_count else None


def _irregular(block: Block, columns: Sequence[str]) -> Chunk:
    values: dict[str, list[str | None]] = {name: [] for name in columns}
    numbers, faults = [], []
    for number, record in _records(block):
        if isinstance(record, Fault):
            faults.append(record)
            continue
        numbers.append(number)
        for name, column in values.items():
            column.append(json_text(only_element(record.get(name))))
    return Chunk(text_frame(values), np.array(numbers, np.int64), faults)
