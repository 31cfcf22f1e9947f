"""The arrays in a struct, as compiled code holds them.

They are bare pointers, because counting references to NumPy arrays would cost more than a round of most policies. With
NUMBA_BOUNDSCHECK=1 each carries its length, and an index outside it, or a negative one, raises an IndexError.
"""

import operator
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba import types
from numba.extending import intrinsic, make_attribute_wrapper, models, overload, register_jitable, register_model
from numpy.typing import NDArray

A = TypeVar("A", bound=NDArray[Any])

CHECKED = bool(numba.config.BOUNDSCHECK)


class _CheckedPointer(types.Type):  # type: ignore[misc]
    def __init__(self, dtype: Any) -> None:
        super().__init__(f"checked {dtype}*")
        self.dtype = dtype


class _CheckedModel(models.StructModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: _CheckedPointer) -> None:
        super().__init__(manager, kind, [("data", types.CPointer(kind.dtype)), ("length", types.int64)])


pointer_to = _CheckedPointer if CHECKED else types.CPointer


def _from_offset(_typing: Any, values: Any, _offset: Any) -> Any:
    def emit(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        pointer, offset = arguments
        if not CHECKED:
            return builder.gep(pointer, [offset])
        data, length = (builder.extract_value(pointer, member) for member in range(2))
        left = builder.select(builder.icmp_unsigned("<=", offset, length), builder.sub(length, offset), length.type(0))
        return builder.insert_value(builder.insert_value(pointer, builder.gep(data, [offset]), 0), left, 1)

    return values(values, types.int64), emit


from_offset = cast("Callable[[A, int], A]", intrinsic(_from_offset))
"""`values[offset:]`, for a struct's array."""


def _inside(values: Any, index: int, count: int) -> Any:
    if index < 0 or index + count > values.length:
        raise IndexError("An index is outside its array.")
    return values.data


def with_check(access: Any, count: int = 1) -> Any:
    """With bounds checks on, make `access(pointer, index, ...)` check that `count` items from the index exist."""

    def checked(values: Any, index: int, *others: Any) -> Any:
        return access(_inside(values, index, count), index, *others)

    return register_jitable(checked) if CHECKED else access


def _get(values: Any, index: Any) -> Any:
    return (lambda values, index: _inside(values, index, 1)[index]) if isinstance(values, _CheckedPointer) else None


def _set(values: Any, index: Any, value: Any) -> Any:
    def assign(values: Any, index: Any, value: Any) -> Any:
        _inside(values, index, 1)[index] = value

    return assign if isinstance(values, _CheckedPointer) else None


if CHECKED:
    register_model(_CheckedPointer)(_CheckedModel)
    make_attribute_wrapper(_CheckedPointer, "data", "data")
    make_attribute_wrapper(_CheckedPointer, "length", "length")
    register_jitable(_inside)
    overload(operator.getitem, strict=False)(_get)
    overload(operator.setitem, strict=False)(_set)
