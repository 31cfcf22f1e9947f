"""Four numbers at a time. Lanes take the usual operators, with each other or with one number, and `min` and `max`.

Every operation is rounded as written, so a processor's vector width changes no result.
"""

from typing import Any, TypeAlias

import numpy as np
from llvmlite import ir
from numpy.typing import NDArray

from replay.kernels.kinds import FLOAT, FLOAT_LANES, FLOATS, INT, KEY_LANES, LANES, TRUTH_LANES, void
from replay.kernels.parts import helper, intrinsic

Lanes: TypeAlias = Any

_INDEX = ir.IntType(32)
_FLOATS, _KEYS = ir.VectorType(ir.DoubleType(), LANES), ir.VectorType(ir.IntType(64), LANES)


def emit_load(builder: Any, values: Any, start: Any, count: int = LANES) -> Any:
    place = builder.gep(values, [start])
    return builder.load(builder.bitcast(place, ir.VectorType(place.type.pointee, count).as_pointer()), align=2)


def emit_repeat(builder: Any, value: Any, count: int = LANES) -> Any:
    one = builder.insert_element(ir.VectorType(value.type, count)(None), value, _INDEX(0))
    return builder.shuffle_vector(one, one, ir.VectorType(_INDEX, count)(None))


def padded(length: int) -> int:
    """The next multiple of `LANES`."""
    return -(-length // LANES) * LANES


@intrinsic(FLOAT_LANES(FLOATS, INT))
def load(builder: Any, values: Any, start: Any) -> Any:
    return emit_load(builder, values, start)


@intrinsic(void(FLOATS, INT, FLOAT_LANES))
def store(builder: Any, values: Any, start: Any, lanes: Any) -> None:
    builder.store(lanes, builder.bitcast(builder.gep(values, [start]), _FLOATS.as_pointer()), align=8)


@intrinsic(FLOAT_LANES(FLOAT))
def repeat(builder: Any, value: Any) -> Any:
    return emit_repeat(builder, value)


@intrinsic(KEY_LANES(INT))
def counting_from(builder: Any, first: Any) -> Any:
    return builder.add(emit_repeat(builder, first), _KEYS(list(range(LANES))))


def table(values: NDArray[np.float64]) -> Any:
    """In a kernel, `table(values)()` points to a constant copy of them."""

    def emit(builder: Any) -> Any:
        array = ir.ArrayType(ir.DoubleType(), len(values))(values.tolist())
        copy = ir.GlobalVariable(builder.module, array.type, builder.module.get_unique_name("table"))
        copy.initializer, copy.global_constant, copy.unnamed_addr, copy.linkage = array, True, True, "internal"
        return builder.bitcast(copy, ir.DoubleType().as_pointer())

    return intrinsic(FLOATS())(emit)


@intrinsic(FLOAT_LANES(FLOATS, KEY_LANES))
def gather(builder: Any, values: Any, places: Any) -> Any:
    found = _FLOATS(None)
    for lane in map(_INDEX, range(LANES)):
        value = builder.load(builder.gep(values, [builder.extract_element(places, lane)]))
        found = builder.insert_element(found, value, lane)
    return found


@intrinsic(FLOAT_LANES(KEY_LANES))
def as_floats(builder: Any, small: Any) -> Any:
    """Whole numbers under 2^52. They are written into the digits of 2^52, for few processors convert four at once."""
    shifted = builder.bitcast(builder.or_(small, _KEYS([0x433 << 52] * LANES)), _FLOATS)
    return builder.fsub(shifted, _FLOATS([2.0**52] * LANES))


@intrinsic(FLOAT_LANES(TRUTH_LANES, FLOAT_LANES, FLOAT_LANES))
def where(builder: Any, truth: Any, one: Any, other: Any) -> Any:
    return builder.select(truth, one, other)


@intrinsic(INT(TRUTH_LANES))
def as_bits(builder: Any, truth: Any) -> Any:
    """The first lane is the lowest bit."""
    return builder.zext(builder.bitcast(truth, ir.IntType(LANES)), ir.IntType(64))


@intrinsic(INT(INT))
def trailing_zeros(builder: Any, bits: Any) -> Any:
    return builder.cttz(bits, ir.IntType(1)(0))


@intrinsic(FLOAT(FLOAT_LANES))
def first(builder: Any, lanes: Any) -> Any:
    return builder.extract_element(lanes, _INDEX(0))


def _shuffle(*order: int) -> Any:
    mask = list(order)
    return intrinsic(FLOAT_LANES(FLOAT_LANES))(
        lambda builder, lanes: builder.shuffle_vector(lanes, lanes, ir.VectorType(_INDEX, LANES)(mask))
    )


_swap_halves, _swap_neighbours = _shuffle(2, 3, 0, 1), _shuffle(1, 0, 3, 2)


@helper
def total(lanes: Lanes) -> Lanes:
    """In every lane, as are the next two."""
    pairs = lanes + _swap_halves(lanes)
    return pairs + _swap_neighbours(pairs)


@helper
def least(lanes: Lanes) -> Lanes:
    pairs = min(lanes, _swap_halves(lanes))
    return min(pairs, _swap_neighbours(pairs))


@helper
def most(lanes: Lanes) -> Lanes:
    pairs = max(lanes, _swap_halves(lanes))
    return max(pairs, _swap_neighbours(pairs))
