"""Numba's types for our kinds, and the operators of lanes."""

import operator
from functools import cache
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import lower_builtin, lower_cast, models, register_model

from replay.kernels.kinds import LANES, TRUTH_LANES, Kind
from replay.kernels.lanes import emit_repeat

_KINDS: dict[Any, Kind] = {}


class _Record(types.Record):  # type: ignore[misc]
    """Numba's record type, with pointers allowed: numpy has no such field, so to numpy it is plain bytes."""

    @property
    def dtype(self) -> np.dtype[np.void]:
        return np.dtype((np.void, self.size))

    def __repr__(self) -> str:
        return f"struct of {', '.join(self.fields)}"


class LanesType(types.Type):  # type: ignore[misc]
    def __init__(self, item: Any) -> None:
        super().__init__(f"lanes of {item}")
        self.item = item


class _LanesModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, lanes: LanesType) -> None:
        super().__init__(manager, lanes, ir.VectorType(manager.lookup(lanes.item).get_value_type(), LANES))


register_model(_Record)(models.RecordModel)
register_model(LanesType)(_LanesModel)


@cache
def type_of(kind: Kind) -> Any:
    if kind.item:
        found = (types.CPointer if kind.name == "pointer" else LanesType)(type_of(kind.item))
    elif kind.name == "struct":
        layout, offset = [], 0
        for name, field in kind.fields:
            layout.append((name, {"type": type_of(field), "offset": offset}))
            offset += field.size
        found = _Record(layout, size=offset, aligned=True)
    else:
        found = getattr(types, kind.name)
    _KINDS[found] = kind
    return found


def kind_of(found: Any) -> Kind:
    return _KINDS.get(found) or Kind(found.name)


def lanes_among(arguments: tuple[Any, ...]) -> Any:
    """Their one type of lanes, if they have one."""
    found = {argument for argument in arguments if isinstance(argument, LanesType)}
    return found.pop() if len(found) == 1 else None


def emit_comparison(builder: Any, kind: Any, sign: str, one: Any, other: Any) -> Any:
    item = kind.item if isinstance(kind, LanesType) else kind
    if isinstance(item, types.Float):
        return builder.fcmp_ordered(sign, one, other)
    return (builder.icmp_signed if getattr(item, "signed", False) else builder.icmp_unsigned)(sign, one, other)


@lower_cast(types.Number, LanesType)  # type: ignore[untyped-decorator]
def _spread(context: Any, builder: Any, number: Any, lanes: LanesType, value: Any) -> Any:
    return emit_repeat(builder, context.cast(builder, value, number, lanes.item))


def _define(function: Any, on_floats: str | None, on_integers: str) -> None:
    """By the builder's method for each, or by the sign of a comparison."""
    compares = not on_integers[0].isalpha()

    @infer_global(function)
    class Template(AbstractTemplate):  # type: ignore[misc]
        def generic(self, arguments: Any, _keywords: Any) -> Any:
            lanes = lanes_among(arguments)
            return lanes and (type_of(TRUTH_LANES) if compares else lanes)(lanes, lanes)

    @lower_builtin(function, LanesType, LanesType)  # type: ignore[untyped-decorator]
    def emit(_context: Any, builder: Any, signature: Any, values: Any) -> Any:
        lanes = signature.args[0]
        if compares:
            return emit_comparison(builder, lanes, on_integers, *values)
        return getattr(builder, str(on_floats) if lanes.item == types.float64 else on_integers)(*values)


for _name, _on_floats, _on_integers in (
    *((name, f"f{name}", name) for name in ("add", "sub", "mul")),
    ("iadd", "fadd", "add"),
    ("truediv", "fdiv", "udiv"),
    ("and_", None, "and_"),
    ("xor", None, "xor"),
    ("rshift", None, "lshr"),
    *((name, sign, sign) for name, sign in (("lt", "<"), ("gt", ">"), ("ge", ">="), ("eq", "=="))),
):
    _define(getattr(operator, _name), _on_floats, _on_integers)
