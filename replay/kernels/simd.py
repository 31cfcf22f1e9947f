"""SIMD vectors of four numbers, for compiled code. They take the usual operators, with each other or with one number.

Every operation is rounded as written, so a processor's own vector width changes no result.
"""

import operator
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable
from numpy.typing import NDArray

from replay.kernels.jit import helper
from replay.kernels.pointers import with_check
from replay.kernels.structs import WIDTH, Floats, Ints16

Vector: TypeAlias = NDArray[Any]
"""To a type checker, a vector is a short array."""
ROWS = 64
"""How many values `matches` compares."""


class _VectorType(types.Type):  # type: ignore[misc]
    def __init__(self, item: Any) -> None:
        super().__init__(f"vector of {item}")
        self.item = item


class _VectorModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: _VectorType) -> None:
        super().__init__(manager, kind, ir.VectorType(manager.lookup(kind.item).get_value_type(), WIDTH))


register_model(_VectorType)(_VectorModel)

_FLOATS, _KEYS, _TRUTHS = map(_VectorType, (types.float64, types.uint64, types.boolean))
_INT, _POINTER = types.int64, types.CPointer(types.float64)
_I32, _I64 = ir.IntType(32), ir.IntType(64)
_DOUBLES, _WORDS = ir.VectorType(ir.DoubleType(), WIDTH), ir.VectorType(_I64, WIDTH)


def _instruction(signature: Any, emit: Callable[..., Any]) -> Any:
    """A function for compiled code. `emit(builder, *arguments)` takes and gives llvmlite's values."""
    typed = signature, lambda _context, builder, _signature, values: emit(builder, *values)
    by_count = (lambda _typing, a: typed, lambda _typing, a, b: typed, lambda _typing, a, b, c: typed)
    return intrinsic(by_count[len(signature.args) - 1])


def _place(builder: Any, values: Any, start: Any, kind: Any) -> Any:
    return builder.bitcast(builder.gep(values, [start]), kind.as_pointer())


def _load(builder: Any, values: Any, start: Any) -> Any:
    return builder.load(_place(builder, values, start, _DOUBLES), align=8, typ=_DOUBLES)


def _store(builder: Any, values: Any, start: Any, vector: Any) -> None:
    builder.store(vector, _place(builder, values, start, _DOUBLES), align=8)


def _repeat(builder: Any, value: Any, count: int = WIDTH) -> Any:
    one = builder.insert_element(ir.VectorType(value.type, count)(None), value, _I32(0))
    return builder.shuffle_vector(one, one, ir.VectorType(_I32, count)(None))


def _matches(builder: Any, values: Any, start: Any, wanted: Any) -> Any:
    kind = ir.VectorType(ir.IntType(16), ROWS)
    found = builder.load(_place(builder, values, start, kind), align=2, typ=kind)
    equal = builder.icmp_signed("==", found, _repeat(builder, builder.trunc(wanted, kind.element), ROWS))
    return builder.bitcast(equal, ir.IntType(ROWS))


def _as_floats(builder: Any, small: Any) -> Any:
    """The numbers are written into the digits of 2^52, because few processors convert four at once."""
    shifted = builder.bitcast(builder.or_(small, _WORDS([0x433 << 52] * WIDTH)), _DOUBLES)
    return builder.fsub(shifted, _DOUBLES([2.0**52] * WIDTH))


def _shuffle(*order: int) -> Any:
    mask = ir.VectorType(_I32, WIDTH)(list(order))
    return _instruction(_FLOATS(_FLOATS), lambda builder, vector: builder.shuffle_vector(vector, vector, mask))


def _choice(sign: str) -> Any:
    return _instruction(_FLOATS(_FLOATS, _FLOATS), lambda b, x, y: b.select(b.fcmp_ordered(sign, y, x), y, x))


load: Callable[[Floats, int], Vector] = with_check(_instruction(_FLOATS(_POINTER, _INT), _load))
store: Callable[[Floats, int, Vector], None] = with_check(_instruction(types.void(_POINTER, _INT, _FLOATS), _store))
"""These two need an `Own` array, which is padded."""
matches: Callable[[Ints16, int, int], int] = with_check(
    _instruction(_INT(types.CPointer(types.int16), _INT, _INT), _matches), ROWS
)
"""`matches(values, start, wanted)` has a bit for each of the `ROWS` values from `start` that is the wanted one."""
repeat: Callable[[float], Vector] = _instruction(_FLOATS(types.float64), _repeat)
counting_from: Callable[[int], Vector] = _instruction(
    _KEYS(_INT), lambda builder, start: builder.add(_repeat(builder, start), _WORDS(list(range(WIDTH))))
)
as_floats: Callable[[Vector], Vector] = _instruction(_FLOATS(_KEYS), _as_floats)
"""For whole numbers under 2^52."""
where: Callable[[Vector, Vector, Vector], Vector] = _instruction(
    _FLOATS(_TRUTHS, _FLOATS, _FLOATS), ir.IRBuilder.select
)
minimum: Callable[[Vector, Vector], Vector] = _choice("<")
maximum: Callable[[Vector, Vector], Vector] = _choice(">")
as_bits: Callable[[Vector], int] = _instruction(
    _INT(_TRUTHS), lambda builder, truths: builder.zext(builder.bitcast(truths, ir.IntType(WIDTH)), _I64)
)
"""The first truth value is the lowest bit."""
trailing_zeros: Callable[[int], int] = _instruction(_INT(_INT), lambda b, bits: b.cttz(bits, ir.IntType(1)(0)))
first: Callable[[Vector], float] = _instruction(types.float64(_FLOATS), lambda b, x: b.extract_element(x, _I32(0)))
_swap_halves: Callable[[Vector], Vector] = _shuffle(2, 3, 0, 1)
_swap_neighbours: Callable[[Vector], Vector] = _shuffle(1, 0, 3, 2)


def table(values: NDArray[np.float64]) -> Callable[[Vector], Vector]:
    """A function that looks up four places at once in a constant copy of the values."""

    def emit(builder: Any, places: Any) -> Any:
        array, found = ir.ArrayType(ir.DoubleType(), len(values))(values.tolist()), _DOUBLES(None)
        copy = ir.GlobalVariable(builder.module, array.type, builder.module.get_unique_name("table"))
        copy.initializer, copy.global_constant, copy.unnamed_addr, copy.linkage = array, True, True, "internal"
        for k in map(_I32, range(WIDTH)):
            value = builder.load(builder.gep(copy, [_I32(0), builder.extract_element(places, k)]))
            found = builder.insert_element(found, value, k)
        return found

    look_up: Callable[[Vector], Vector] = _instruction(_FLOATS(_KEYS), emit)
    return look_up


@helper
def total(vector: Vector) -> float:
    pairs = vector + _swap_halves(vector)
    return first(pairs + _swap_neighbours(pairs))


@helper
def least(vector: Vector) -> Vector:
    """The smallest of the four, in every place."""
    pairs = minimum(vector, _swap_halves(vector))
    return minimum(pairs, _swap_neighbours(pairs))


@helper
def most(vector: Vector) -> Vector:
    """The largest of the four, in every place."""
    pairs = maximum(vector, _swap_halves(vector))
    return maximum(pairs, _swap_neighbours(pairs))


def _define(function: Any, on_floats: str, on_integers: str) -> None:
    """Give vectors an operator, by the names of the builder's methods or by the sign of a comparison."""
    compares = not on_integers[0].isalpha()

    def result(one: Any, other: Any) -> Any:
        vectors = {kind for kind in (one, other) if isinstance(kind, _VectorType)}
        return None if len(vectors) != 1 else _TRUTHS if compares else vectors.pop()

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vector = next(kind for kind in signature.args if isinstance(kind, _VectorType))
        one, other = (
            value if kind == vector else _repeat(builder, context.cast(builder, value, kind, vector.item))
            for value, kind in zip(values, signature.args, strict=True)
        )
        if compares:
            return (builder.fcmp_ordered if vector == _FLOATS else builder.icmp_unsigned)(on_integers, one, other)
        return getattr(builder, on_floats if vector == _FLOATS else on_integers)(one, other)

    type_callable(function)(lambda _typing: result)
    for pair in ((_VectorType, _VectorType), (_VectorType, types.Number), (types.Number, _VectorType)):
        lower_builtin(function, *pair)(emit)


for _name, _on_floats, _on_integers in (
    *((name, f"f{name}", name) for name in ("add", "sub", "mul")),
    ("iadd", "fadd", "add"),
    ("truediv", "fdiv", "udiv"),
    ("and_", "", "and_"),
    ("xor", "", "xor"),
    ("rshift", "", "lshr"),
    *((name, sign, sign) for name, sign in (("lt", "<"), ("gt", ">"), ("ge", ">="), ("eq", "=="))),
):
    _define(getattr(operator, _name), _on_floats, _on_integers)
