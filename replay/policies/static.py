"""Policies that never learn: the reference lines."""

from replay.kernels.jit import kernel
from replay.kernels.protocol import PolicyState
from replay.kernels.rng import below
from replay.params import ArmName, find_arm
from replay.policies.base import Policy, Setting, Values


class State(PolicyState):
    wanted: int
    on_offer: int


@kernel
def choose(s: State) -> int:
    return int(s.wanted if s.on_offer else s.pool[below(s.rng, s.size)])


@kernel
def regroup(s: State) -> None:
    s.on_offer = 0
    for j in range(s.size):
        s.on_offer += s.pool[j] == s.wanted


def start_fixed(setting: Setting, arm: str) -> Values:
    return {"wanted": find_arm(arm, setting.arms)}


UNIFORM = Policy(
    "uniform", "baseline", "Every arm equally often: an A/B test that never ends.", State, lambda _: {}, choose
)
FIXED = Policy(
    "fixed",
    "baseline",
    "Always one arm; uniform while that arm is not on offer.",
    State,
    start_fixed,
    choose,
    regroup=regroup,
    params={"arm": ArmName("the arm's name")},
)
