"""UCB1 (Auer, Cesa-Bianchi and Fischer 2002): the largest mean + sqrt(alpha ln t / n), untried arms first."""

import math

import numpy as np

from replay.kernels.jit import kernel
from replay.kernels.protocol import PolicyState
from replay.kernels.search import best
from replay.kernels.simd import load, store
from replay.kernels.structs import WIDTH, Floats, Own
from replay.params import Number
from replay.policies.base import PerRound, Policy, Values
from replay.policies.rule import Rule, Setting


class Ucb1(Rule):
    has_index = True

    def begin(self, alpha: float) -> None:
        self.alpha = alpha

    def probabilities(self) -> Floats:
        width = np.sqrt(self.alpha * np.log(self.now.midway) / self.shown)
        return self.highest(np.where(self.shown > 0, self.clicks / self.shown + width, np.inf))


# The same, compiled to play one round at a time.


class State(PolicyState):
    alpha: float
    pulls: Floats
    clicks: Floats
    mean: Floats
    radius: Floats
    bound: Floats


def start(setting: Setting, alpha: float) -> Values:
    return {"alpha": alpha, "mean": Own(len(setting.arms), math.inf)}


@kernel
def choose(s: State) -> int:
    scale = math.sqrt(s.alpha * math.log(max(s.round, 1)))
    mean, radius, bound, arms, i = s.mean, s.radius, s.bound, s.arms, 0
    while i < arms:
        store(bound, i, load(mean, i) + scale * load(radius, i))
        i += WIDTH
    return best(bound, s.pool, s.size, s.rng)


@kernel
def update(s: State, arm: int, reward: float) -> None:
    s.pulls[arm] += s.exposure
    s.clicks[arm] += reward
    s.mean[arm] = s.clicks[arm] / s.pulls[arm]
    s.radius[arm] = 1.0 / math.sqrt(s.pulls[arm])


UCB1 = Policy(
    "ucb1",
    "baseline",
    "The highest upper confidence bound.",
    Ucb1,
    PerRound(State, start, choose, update),
    params={"alpha": Number("the bound is mean + sqrt(alpha ln t / n)", 2, zero=True)},
)
