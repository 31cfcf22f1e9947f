"""How the engine and the kernels of a policy or an attack talk to each other."""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from replay.kernels.structs import CStruct, Floats, Floats32, Ints, Keys, signature_of

MAX_EPOCHS = 64
"""Epochs on record for `--explain`."""


class PolicyState(CStruct):
    """The fields that the engine keeps for every policy. A policy's subclass adds its own."""

    rng: Keys  # the policy's own random stream
    arms: int  # how many arms the log has
    pool: Ints  # the arms on offer now ...
    size: int  # ... and how many they are
    round: int  # rounds played so far
    ticket: float  # set by `choose`; holds that value again when the round's reward reaches `update`
    epoch: int  # counted from 0 by policies that have epochs
    context: Floats32  # the features of the row being chosen for, or learnt from
    shown: int  # the row's logged arm: a contextual `choose` may name any other once it knows that this one loses
    slot: int  # in a ranked list: the slot being chosen for, from 0 ...
    exposure: float = 1.0  # ... and what the impression being learnt from counts for, which is its slot's effect


def _choose(s: PolicyState) -> int:
    """An arm of the pool, or -1 to wait for Python. A choice may go unplayed, so it must not count as a pull."""
    raise NotImplementedError


def _update(s: PolicyState, arm: int, reward: float) -> None:
    """Called once a round, and possibly late."""


def _regroup(s: PolicyState) -> None:
    """Called before the first round, and whenever the pool has changed."""


def _strikes(arm: int, reward: float, target: int, pulls: Floats, seen: Floats) -> bool:
    """An attack's own rule for whether to act in this round. The arrays go by arm."""
    raise NotImplementedError


SIGNATURES = {"choose": signature_of(_choose), "update": signature_of(_update), "regroup": signature_of(_regroup)}


def caller(signature: Any) -> Any:
    """`call(address, *arguments)`, with which compiled code calls a kernel of this signature."""

    def emit(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        address, arguments = values[0], [builder.extract_value(values[1], k) for k in range(len(signature.args))]
        given = zip(arguments, _signature.args[1], signature.args, strict=True)
        arguments = [context.cast(builder, *argument) for argument in given]
        prototype = ir.FunctionType(context.get_value_type(signature.return_type), [value.type for value in arguments])
        return builder.call(builder.inttoptr(address, prototype.as_pointer()), arguments)

    def call(_typing: Any, _address: Any, *arguments: Any) -> Any:
        return signature.return_type(types.int64, types.StarArgTuple.from_types(arguments)), emit

    return intrinsic(call)


call_choose: Callable[[int, PolicyState], int] = caller(SIGNATURES["choose"])
call_update: Callable[[int, PolicyState, int, float], None] = caller(SIGNATURES["update"])
call_regroup: Callable[[int, PolicyState], None] = caller(SIGNATURES["regroup"])
call_strikes: Callable[[int, int, float, int, Floats, Floats], int] = caller(signature_of(_strikes))
