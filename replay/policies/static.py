"""Policies that never learn: the reference lines."""

import numpy as np

from replay.kernels.draws import RunStreams
from replay.kernels.jit import kernel
from replay.kernels.protocol import PolicyState
from replay.kernels.rng import below
from replay.params import ArmName, find_arm
from replay.policies.base import PerRound, Policy, Values
from replay.policies.rule import Floats, Now, Rule, Setting


class Uniform(Rule):
    learns = False

    def probabilities(self) -> Floats:
        return self.equal_split()


class Fixed(Rule):
    learns = False

    def __init__(self, setting: Setting, now: Now, rng: RunStreams, arm: str) -> None:
        super().__init__(setting, now, rng)
        self.score = np.zeros_like(self.shown)
        self.score[:, find_arm(arm, setting.arms)] = 1

    def probabilities(self) -> Floats:
        return self.highest(self.score)


# The same, compiled to play one round at a time.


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
    "uniform",
    "baseline",
    "Every arm equally often: an A/B test that never ends.",
    Uniform,
    PerRound(State, lambda _: {}, choose),
)
FIXED = Policy(
    "fixed",
    "baseline",
    "Always one arm; uniform while that arm is not on offer.",
    Fixed,
    PerRound(State, start_fixed, choose, regroup=regroup),
    params={"arm": ArmName("the arm's name")},
)
