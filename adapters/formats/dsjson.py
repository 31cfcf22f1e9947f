"""Vowpal Wabbit's JSON, and the DSJSON of the Decision Service and Azure Personalizer: one object an event."""

import re
from collections.abc import Iterator, Sequence
from typing import Any

from adapters.contract import Note
from adapters.errors import quoted
from adapters.formats.events import Event, Item, LeftOut, Lines, not_one_action, number
from adapters.formats.identity import Description, describe
from adapters.formats.jsonl import parse_object
from adapters.formats.nested import json_text
from adapters.formats.table import Fault
from adapters.sources.files import File

_TELLING_KEY = re.compile(
    r'"(?i:_label_(?:cost|action|probability|ca)|_labelIndex|_multi|_slots)"\s*:'
    r'|"_label"\s*:\s*(?:"\d+:|\{\s*"(?i:action|cost|probability)")'
)
_BY_INDEX = Note("label-index", "_label_Action disagrees with _labelIndex. The index is used, as Vowpal Wabbit does.")
_DEEPEST = 20


def matches(file: File, lines: Sequence[str]) -> bool:
    return file.extension == ".dsjson" or any(line.lstrip()[:1] == "{" and _TELLING_KEY.search(line) for line in lines)


def parse(lines: Lines, with_features: bool) -> Iterator[Item]:
    for at, line in lines:
        if line.lstrip().startswith("{") or '"_label' in line:
            record = parse_object(line, at, unterminated=at == lines.unterminated)
            if isinstance(record, Fault):
                yield record
            elif kind := _other_kind(record):
                raise not_one_action(lines.name, at, kind)
            else:
                yield _event(at, record, with_features)
        elif line.strip():
            yield LeftOut("checkpoint or other line that is not an event")


def _context(record: dict[str, Any]) -> dict[str, Any]:
    """DSJSON wraps an example in "c". Plain JSON is the example itself."""
    if isinstance(record.get("c"), dict) and ("a" in record or "_multi" in record["c"]):
        return record["c"]  # type: ignore[no-any-return]
    return {} if isinstance(record.get("a"), list) and "_multi" not in record else record


def _other_kind(record: dict[str, Any]) -> str | None:
    if "_outcomes" in record or _context(record).get("_slots"):
        return "slates" if "_label_cost" in record else "ccb"
    return "ca" if "_label_ca" in record else None


def _label(record: dict[str, Any]) -> dict[str, Any]:
    """The label's parts by their names in lower case, however it is written."""
    label = {name[6:].lstrip("_").lower(): value for name, value in record.items() if name[:6].lower() == "_label"}
    whole = label.pop("", None)
    if isinstance(whole, dict):
        label |= {name.lower(): value for name, value in whole.items()}
    elif isinstance(whole, str) and (parts := re.fullmatch(r"\s*(\d{1,9}):([^:\s]+):(.+)", whole)):
        label |= {"action": int(parts[1]), "cost": parts[2], "probability": parts[3]}
    return label


def _event(at: int, record: dict[str, Any], with_features: bool) -> Item:
    if record.get("_skipLearn") is True:
        return LeftOut("marked _skipLearn")
    shared, label = _context(record), _label(record)
    actions = shared["_multi"] if isinstance(shared.get("_multi"), list) else []
    if label.get("cost") is None:
        inner = [_label(action) | {"index": i} for i, action in enumerate(actions) if isinstance(action, dict)]
        label = next((own | {"action": None} for own in inner if own.get("cost") is not None), {})
    if not label:
        return LeftOut("no label")
    listed = "a" in record and (shared is not record or (not actions and isinstance(record["a"], list)))
    offered = record["a"] if listed else list(range(1, len(actions) + 1))
    if not isinstance(offered, list) or not all(type(action) is int and action >= 0 for action in offered):
        return Fault(at, "bad label", f'"a" holds {quoted(offered)}, not the numbers of the actions on offer. Mend it.')
    offered = sorted(set(offered))
    shown = _shown(at, label, offered, len(actions), listed)
    if isinstance(shown, Fault):
        return shown
    dropped = number(json_text(record.get("pdrop") if shared is not record else None) or "0")
    if not 0 <= dropped < 1:
        return Fault(at, "bad pdrop", f"pdrop is {quoted(record['pdrop'])}, but must be from 0 to below 1. Mend it.")
    descriptions = [("", "", "")] * len(offered)
    if actions and offered[0] >= 1 and offered[-1] <= len(actions):
        descriptions = [_describe(actions[action - 1]) for action in offered]
    return Event(
        at,
        str(shown),
        json_text(label["cost"]) or "",
        json_text(label.get("probability")) or "",
        [str(action) for action in offered],
        json_text(record.get("Timestamp")),
        list(_features(shared)) if with_features else (),
        descriptions,
        None if label.get("action") in (shown, None) else _BY_INDEX,
        1 - dropped,
    )


def _shown(at: int, label: dict[str, Any], offered: Sequence[int], described: int, listed: bool) -> int | Fault:
    """_labelIndex counts from 0 in _multi. It says nothing where "a" holds ids, and not positions."""
    index, action = label.get("index"), label.get("action")
    if index is not None and offered and offered[-1] <= max(described, len(offered)):
        if type(index) is int and index >= 0 and (shown := index + min(offered[0], 1)) in offered:
            return shown
        return Fault(at, "bad label", f"_labelIndex is {quoted(index)}, which is no action on offer. Mend it.")
    if type(action) is int and (action in offered if offered or listed else action >= 1):
        return action
    among = 'among those in "a"' if listed else "the number of an action"
    return Fault(at, "bad label", f"_label_Action is {quoted(action)}, which is not {among}. Mend it.")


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


def _describe(action: object) -> Description:
    return describe(_id(action), sorted(_features(action))) if isinstance(action, dict) else ("", "", "")


def _id(action: dict[str, Any]) -> str:
    """The tag, or an id in the action itself or in the namespace "i", where the service puts it."""
    for space in (action, action.get("i")):
        for key in ("_tag", "id", "Id", "ID", "_id"):
            if isinstance(space, dict) and isinstance(space.get(key), str | int):
                return json_text(space[key]) or ""
    return ""
