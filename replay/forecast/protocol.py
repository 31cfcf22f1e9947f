"""How the forecast's loop and a policy's stepping kernels talk to each other."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from replay.kernels.jit import Kernel, helper
from replay.kernels.structs import FLOAT, FLOATS, INT, INTS, KEYS, Fields, Pointer, Struct, void
from replay.policies.base import Values

BATCH = Struct(
    chance=FLOATS,  # what the policy played while these rewards came in
    pulls=FLOATS,
    sums=FLOATS,
    squares=FLOATS,
)
_HEAD = {
    "rng": KEYS,
    "arms": INT,
    "pool": INTS,  # 0, 1, 2, ...
    "slots": INT,  # the length of `chance` and of a batch; slot j shows arm j mod `arms`
    "now": FLOAT,  # real impressions so far
    "round": FLOAT,  # the same, with the bots' visits that the policy counted
    "ahead": FLOAT,  # rounds until the next update
    "batch": BATCH,
    # What `decide` sets:
    "chance": FLOATS,
    "ticket": FLOAT,  # rewards that were earned under another ticket are ignored
    "memory": FLOAT,  # the rewards that the chances rest on, so that a few percent more change little; or infinity
    "room": FLOAT,  # the rewards after which they change for certain; `learn` gets no more at once, and resets it
    "wake": FLOAT,  # a `now` at which they change with no reward
}
HEAD = Struct(**_HEAD)


class StepState(Struct):
    def __init__(self, **fields: Any) -> None:
        super().__init__(**_HEAD, **fields)

    def kernel(self, function: Callable[..., None]) -> Kernel:
        return Kernel(function, void(self.type))


@dataclass(frozen=True)
class Stepper:
    """A policy as a distribution over arms that learns from counts."""

    state: StepState
    start: Callable[..., Values]
    """As `Policy.start`."""
    decide: Kernel
    learn: Kernel
    clicks_only: bool = False
    """It takes a reward between 0 and 1 as a click with that probability."""
    inner: bool = False
    """`s.inner` is the address of the policy's own state, and `s.update` and `s.regroup` those of its kernels."""


@helper
def share_among_best(score: Pointer, count: int, share: float, chance: Pointer) -> int:
    """Split `share` equally among the highest scores, give the others 0, and name one of the highest."""
    top, ties = 0, 0
    for i in range(count):
        top = i if score[i] > score[top] else top
    for i in range(count):
        ties += score[i] == score[top]
    for i in range(count):
        chance[i] = share / ties if score[i] == score[top] else 0.0
    return top


@helper
def add_batch(s: Fields, pulls: Pointer, clicks: Pointer) -> None:
    for i in range(s.slots):
        pulls[i] += s.batch.pulls[i]
        clicks[i] += s.batch.sums[i]
