"""How the engine and a policy's kernels talk to each other."""

from collections.abc import Callable
from typing import Any

from llvmlite import ir

from replay.kernels.jit import Kernel
from replay.kernels.kinds import FLOAT, FLOATS, FLOATS32, INT, INTS, KEYS, Signature, void
from replay.kernels.parts import intrinsic
from replay.kernels.structs import Struct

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


def caller(signature: Signature) -> Any:
    """`call(address, *arguments)`, for a kernel that gives a number or nothing."""
    returns = {void: ir.VoidType(), INT: ir.IntType(64), FLOAT: ir.DoubleType()}[signature.returns]

    @intrinsic(signature.returns(INT, *signature.arguments))
    def call(builder: Any, address: Any, *arguments: Any) -> Any:
        prototype = ir.FunctionType(returns, [value.type for value in arguments])
        return builder.call(builder.inttoptr(address, prototype.as_pointer()), arguments)

    return call


call_choose = caller(INT(HEAD.type))
call_update = caller(void(HEAD.type, INT, FLOAT))
call_regroup = caller(void(HEAD.type))
call_strikes = caller(STRIKES)


@intrinsic(lambda values, _offset: values(values, INT))
def from_offset(builder: Any, values: Any, offset: Any) -> Any:
    """The same array, starting further on."""
    return builder.gep(values, [offset])
