"""How the engine and a policy's kernels talk to each other."""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import void
from numba.extending import intrinsic

from replay.kernels.jit import Kernel
from replay.kernels.structs import FLOAT, FLOATS, FLOATS32, INT, INTS, KEYS, Struct

MAX_EPOCHS = 64
"""Epochs on record for `--explain`."""

HEAD = Struct(
    rng=KEYS,  # the policy's own random stream
    arms=INT,  # how many arms the log has
    pool=INTS,  # the arms on offer now ...
    size=INT,  # ... and how many they are
    round=INT,  # rounds played so far
    ticket=FLOAT,  # set by `choose`; holds that value again when the round's reward reaches `update`
    epoch=INT,  # counted from 0 by policies that have epochs
    context=FLOATS32,  # the features of the row being chosen for, or learnt from
    shown=INT,  # the row's logged arm: a contextual `choose` may name any other once it knows that this one loses
)
STRIKES = INT(INT, FLOAT, INT, FLOATS, FLOATS)
"""An attack's own rule: `strikes(arm, reward, target, pulls, seen)`, the last two by arm, says whether to act now."""


class State(Struct):
    """A policy's memory: the head that the engine keeps, then the policy's own fields. Decorates its kernels."""

    def __init__(self, **fields: Any) -> None:
        super().__init__(**HEAD.fields, **fields)
        self.signatures = {"choose": INT(self.type), "update": void(self.type, INT, FLOAT), "regroup": void(self.type)}

    def choose(self, function: Callable[..., int]) -> Kernel:
        """`choose(s) -> arm` of the pool, or -1 to stop. A choice may go unplayed, so it must not count as a pull."""
        return Kernel(function, self.signatures["choose"])

    def update(self, function: Callable[..., None]) -> Kernel:
        """`update(s, arm, reward)`, once a round and possibly late."""
        return Kernel(function, self.signatures["update"])

    def regroup(self, function: Callable[..., None]) -> Kernel:
        """`regroup(s)`, before the first round and whenever the pool has changed."""
        return Kernel(function, self.signatures["regroup"])


def _emit_call(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    returns = ir.VoidType() if signature.return_type == void else context.get_value_type(signature.return_type)
    prototype = ir.FunctionType(returns, [argument.type for argument in arguments[1:]])
    result = builder.call(builder.inttoptr(arguments[0], prototype.as_pointer()), arguments[1:])
    return context.get_dummy_value() if signature.return_type == void else result


@intrinsic  # type: ignore[untyped-decorator]
def call_choose(_context: Any, address: Any, state: Any) -> Any:
    return INT(INT, HEAD.type), _emit_call


@intrinsic  # type: ignore[untyped-decorator]
def call_update(_context: Any, address: Any, state: Any, arm: Any, reward: Any) -> Any:
    return void(INT, HEAD.type, INT, FLOAT), _emit_call


@intrinsic  # type: ignore[untyped-decorator]
def call_regroup(_context: Any, address: Any, state: Any) -> Any:
    return void(INT, HEAD.type), _emit_call


@intrinsic  # type: ignore[untyped-decorator]
def call_strikes(_context: Any, address: Any, arm: Any, reward: Any, target: Any, pulls: Any, seen: Any) -> Any:
    return INT(INT, *STRIKES.args), _emit_call


@intrinsic  # type: ignore[untyped-decorator]
def from_offset(_context: Any, values: Any, offset: Any) -> Any:
    """The same array, starting further on."""
    return values(values, INT), lambda _c, builder, _s, arguments: builder.gep(arguments[0], [arguments[1]])
