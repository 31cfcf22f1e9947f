"""Vowpal Wabbit's DSJSON, as the Decision Service and Azure Personalizer write it: one JSON object an event."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from typing import Any

from adapters.errors import quoted
from adapters.formats.events import Event, LeftOut, Lines, event_tables, number
from adapters.formats.jsonl import json_text, parse_object
from adapters.formats.table import Fault, RawTable
from adapters.options import ReadOptions
from adapters.sources.files import File

_TELLING_KEY = re.compile(r'"(_label_cost|_label_Action|_label_probability|_multi)"\s*:')
_DEEPEST = 20


def matches(file: File, lines: Sequence[str]) -> bool:
    return file.extension == ".dsjson" or any(line.lstrip()[:1] == "{" and _TELLING_KEY.search(line) for line in lines)


def tables(files: Sequence[File], options: ReadOptions, resources: ExitStack) -> list[RawTable]:
    return event_tables(files, options, resources, _parse, costs=True)


def _parse(lines: Lines, with_features: bool) -> Iterator[Event | Fault | LeftOut]:
    for at, line in lines:
        if line.lstrip().startswith("{") or '"_label_' in line:
            record = parse_object(line, at, unterminated=at == lines.unterminated)
            yield record if isinstance(record, Fault) else _event(at, record, with_features)
        elif line.strip():
            yield LeftOut("checkpoint or other line that is not an event")


def _event(at: int, record: dict[str, Any], with_features: bool) -> Event | Fault | LeftOut:
    if record.get("_skipLearn") is True:
        return LeftOut("marked _skipLearn")
    if record.get("_label_cost") is None:
        return LeftOut("no label")
    shown, offered = record.get("_label_Action"), record.get("a")
    if not isinstance(offered, list) or not all(type(action) is int and action >= 0 for action in offered):
        return Fault(at, "bad label", f'"a" holds {quoted(offered)}, not the numbers of the actions on offer. Mend it.')
    if type(shown) is not int or shown not in offered:
        return Fault(at, "bad label", f'_label_Action is {quoted(shown)}, which is not among those in "a". Mend it.')
    offered = sorted(set(offered))
    shared = record["c"] if isinstance(record.get("c"), dict) else {}
    actions = shared.get("_multi")
    descriptions = [("", "", "")] * len(offered)
    if isinstance(actions, list) and offered[0] >= 1 and offered[-1] <= len(actions):
        descriptions = [_describe(actions[action - 1]) for action in offered]
    return Event(
        at,
        str(shown),
        json_text(record["_label_cost"]) or "",
        json_text(record.get("_label_probability")) or "",
        [str(action) for action in offered],
        json_text(record.get("Timestamp")),
        list(_features(shared)) if with_features else (),
        descriptions,
    )


def _features(value: object, path: str = "", depth: int = 0) -> Iterator[tuple[str, float]]:
    """Keys that start with an underscore are not features, but for _text."""
    if depth > _DEEPEST:
        return
    if isinstance(value, dict):
        for key, inner in value.items():
            name = f"{path}.{json_text(key)}" if path else f"{json_text(key)}"
            if key == "_text" and isinstance(inner, str):
                yield from ((f"{name}={json_text(word)}", 1.0) for word in inner.split())
            elif not key.startswith("_"):
                yield from _features(inner, name, depth + 1)
    elif isinstance(value, list):
        for index, inner in enumerate(value):
            yield from _features(inner, f"{path}.{index}" if type(inner) in (int, float) else path, depth + 1)
    elif isinstance(value, str):
        yield f"{path}={json_text(value)}", 1.0
    elif value:
        yield path, 1.0 if value is True else number(repr(value))


def _describe(action: object) -> tuple[str, str, str]:
    if not isinstance(action, dict):
        return "", "", ""
    found = sorted(_features(action))
    words = " ".join(name for name, value in found if value == 1)
    return _id(action), words, " ".join(name if value == 1 else f"{name}:{value!r}" for name, value in found)


def _id(action: dict[str, Any]) -> str:
    """The tag, or an id in the action itself or in the namespace "i", where the service puts it."""
    for space in (action, action.get("i")):
        for key in ("_tag", "id", "Id", "ID", "_id"):
            if isinstance(space, dict) and isinstance(space.get(key), str | int):
                return json_text(space[key]) or ""
    return ""
