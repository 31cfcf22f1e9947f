"""Values inside other values: the fields of records, maps and JSON text, and the one element of a list."""

import json
from collections.abc import Sequence

import numpy as np
import polars as pl

Path = tuple[str, ...]


class NotOneValue(Exception):
    """A cell that cannot be brought down to a single value."""

    def __init__(self, index: int, what: str) -> None:
        self.index, self.what = index, what


def dig(values: pl.Series, path: Path) -> pl.Series:
    """What lies at the end of the path in each row, or null. A list on the way stands for its only element."""
    values = _unwrapped(values)
    if not path:
        return values
    if isinstance(values.dtype, pl.String | pl.Categorical):
        return pl.Series([_from_json(index, text, path) for index, text in enumerate(values)], dtype=pl.String)
    for length in range(len(path), 0, -1):  # a key may itself hold dots
        name = ".".join(path[:length])
        if isinstance(values.dtype, pl.Struct) and name in values.struct.fields:
            return dig(values.struct.field(name), path[length:])
        is_map = isinstance(values.dtype, pl.Map) and values.dtype.key == pl.String
        if is_map and values.map.contains_key(name).any():
            return dig(values.map.get(name), path[length:])
    return pl.Series(dtype=pl.String).clear(len(values))


def only_element(value: object) -> object:
    """A parsed JSON value without the lists of one round it. An empty list is a blank."""
    while isinstance(value, list) and len(value) <= 1:
        value = value[0] if value else None
    return value


def json_text(value: object) -> str | None:
    """A value as polars would write it."""
    if value is None:
        return None
    if isinstance(value, str):
        return value if value.isascii() else value.encode(errors="replace").decode()
    if isinstance(value, float):
        return np.format_float_positional(value, trim="-")
    return str(value) if type(value) is int else json.dumps(value)


def _unwrapped(values: pl.Series) -> pl.Series:
    while isinstance(values.dtype, pl.BaseExtension | pl.Array | pl.List):
        if isinstance(values.dtype, pl.BaseExtension):
            values = values.ext.storage()
            continue
        lists = values.arr.to_list() if isinstance(values.dtype, pl.Array) else values
        if len(long := (lists.list.len() > 1).arg_true()):
            raise NotOneValue(long[0], f"a list of {len(lists[long[0]]):,} values")
        values = lists.list.first()
    return values


def _from_json(index: int, text: str | None, path: Sequence[str]) -> str | None:
    if not text or text.lstrip()[:1] not in ("{", "["):
        return None
    try:
        value = only_element(json.loads(text))
    except (ValueError, RecursionError):
        raise NotOneValue(index, "broken JSON") from None
    while path and isinstance(value, dict):
        length = next((n for n in range(len(path), 1, -1) if ".".join(path[:n]) in value), 1)
        value, path = only_element(value.get(".".join(path[:length]))), path[length:]
    if isinstance(value, list):
        raise NotOneValue(index, f"a list of {len(value):,} values")
    if isinstance(value, dict):
        raise NotOneValue(index, "a record")
    return None if path else json_text(value)
