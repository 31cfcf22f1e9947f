"""Epsilon-greedy: a random arm with probability epsilon, else the best mean so far, untried arms first."""

import math

import numpy as np

from replay.kernels.jit import kernel
from replay.kernels.protocol import PolicyState
from replay.kernels.rng import below, uniform
from replay.kernels.search import best
from replay.kernels.structs import Floats, Own
from replay.params import Number
from replay.policies.base import PerRound, Policy, Values
from replay.policies.rule import Rule, Setting


class EpsilonGreedy(Rule):
    has_index = True

    def begin(self, epsilon: float) -> None:
        self.epsilon = epsilon

    def probabilities(self) -> Floats:
        greedy = self.highest(np.where(self.shown > 0, self.clicks / self.shown, np.inf))
        return (1 - self.epsilon) * greedy + self.epsilon * self.equal_split()


# The same, compiled to play one round at a time.


class State(PolicyState):
    """No other arm's mean is above `rival`, so the leader needs no search while its own is."""

    epsilon: float
    pulls: Floats
    clicks: Floats
    mean: Floats
    leader: int
    rival: float
    exploring: int


def start(setting: Setting, epsilon: float) -> Values:
    return {"epsilon": epsilon, "mean": Own(len(setting.arms), math.inf)}


@kernel
def regroup(s: State) -> None:
    s.rival = math.inf


@kernel
def choose(s: State) -> int:
    if uniform(s.rng) < s.epsilon:
        return int(s.pool[below(s.rng, s.size)])
    if s.mean[s.leader] <= s.rival:
        s.leader, s.rival = best(s.mean, s.pool, s.size, s.rng), -math.inf
        for j in range(s.size):
            if s.pool[j] != s.leader:
                s.rival = max(s.rival, s.mean[s.pool[j]])
    return int(s.leader)


@kernel
def rank(s: State) -> int:
    """A page is random as a whole, or not at all."""
    if s.slot == 0:
        s.exploring = uniform(s.rng) < s.epsilon
    return int(s.pool[below(s.rng, s.size)]) if s.exploring else best(s.mean, s.pool, s.size, s.rng)


@kernel
def update(s: State, arm: int, reward: float) -> None:
    s.pulls[arm] += s.exposure
    s.clicks[arm] += reward
    s.mean[arm] = s.clicks[arm] / s.pulls[arm]
    if arm != s.leader:
        s.rival = max(s.rival, s.mean[arm])


EPSILON_GREEDY = Policy(
    "epsilon-greedy",
    "baseline",
    "The best arm so far, and now and then a random one.",
    EpsilonGreedy,
    PerRound(State, start, choose, update, regroup, rank),
    params={"epsilon": Number("the share of rounds spent exploring", 0.1, most=1, zero=True)},
)
