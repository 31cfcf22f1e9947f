"""From Arrow to polars, which panics on some types that Arrow allows."""

from collections.abc import Iterator, Sequence
from functools import cache
from typing import Any

import polars as pl
import pyarrow as pa


def from_arrow(names: Sequence[str], arrays: Sequence[Any]) -> pl.DataFrame:
    return pl.DataFrame({name: _series(array) for name, array in zip(names, arrays, strict=True)})


def field_paths(fields: Any, above: tuple[str, ...] = ()) -> Iterator[tuple[str, ...]]:
    """The way to each plain value inside the records of a schema."""
    for field in fields:
        if pa.types.is_struct(field.type):
            yield from field_paths(field.type, (*above, field.name))
        elif above and not pa.types.is_nested(field.type):
            yield (*above, field.name)


def numeric_columns(schema: Any) -> set[str]:
    return {field.name for field in schema if pa.types.is_integer(field.type) or pa.types.is_floating(field.type)}


def _series(array: Any) -> pl.Series:
    if isinstance(array, pl.Series):
        return array
    if pa.types.is_run_end_encoded(array.type):
        from pyarrow.compute import run_end_decode

        array = run_end_decode(array)
    usable = _usable(array.type)
    return pl.Series(array if usable == array.type else array.cast(usable))


def _usable(kind: Any) -> Any:
    """The nearest type that polars takes. A timestamp is an instant, so a change of zone changes no value."""
    types = pa.types
    if types.is_timestamp(kind) and kind.tz and not _is_known_zone(kind.tz):
        return pa.timestamp(kind.unit, "UTC")
    if types.is_decimal256(kind) or (types.is_decimal(kind) and not 0 <= kind.scale <= kind.precision):
        return pa.string()
    if types.is_dictionary(kind) and _usable(kind.value_type) != kind.value_type:
        return _usable(kind.value_type)
    if types.is_struct(kind):
        return pa.struct([field.with_type(_usable(field.type)) for field in kind])
    if types.is_map(kind):
        return pa.map_(kind.key_field, kind.item_field.with_type(_usable(kind.item_type)), kind.keys_sorted)
    if types.is_list_view(kind) or types.is_large_list_view(kind):
        return pa.large_list(_usable(kind.value_type))
    if types.is_list(kind) or types.is_large_list(kind) or types.is_fixed_size_list(kind):
        return kind if _usable(kind.value_type) == kind.value_type else pa.large_list(_usable(kind.value_type))
    if types.is_union(kind) or types.is_interval(kind):
        raise pa.ArrowNotImplementedError(f"a column in use has the type {kind}")
    return kind


@cache
def _is_known_zone(zone: str) -> bool:
    """polars has no zone for an offset such as +05:30."""
    try:
        pl.Series(pa.nulls(0, pa.timestamp("us", zone)))
    except pl.exceptions.PolarsError:
        return False
    return True
