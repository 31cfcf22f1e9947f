"""An A/B test: an equal split for a set time, then the arm with the highest mean for good.

If no reward has arrived by then, the split goes on until one has. While the winner is not on offer, the best of the
others in the test stands in.
"""

import math

import numpy as np

from replay.kernels.jit import kernel
from replay.kernels.protocol import PolicyState
from replay.kernels.rng import below
from replay.kernels.search import best
from replay.kernels.structs import Floats, Own
from replay.params import Length, Span, in_rounds
from replay.policies.base import PerRound, Policy, Values
from replay.policies.rule import Outlook, Rule, Setting, row_sum


class AbTest(Rule):
    has_index = True

    def begin(self, length: Length | None) -> None:
        self.length, self.tie_break = length_of(self.setting, length), self.rng.uniform(len(self.setting.arms))
        self.ended, self.final_means = np.zeros(self.never.shape, bool), np.zeros_like(self.shown)

    def probabilities(self) -> Floats:
        means = np.where(self.shown > 0, self.clicks / self.shown, -np.inf)
        self.final_means = np.where(self.ended, self.final_means, means)
        self.ended |= (self.now.impressions >= self.length) & (row_sum(self.shown) > 0)
        return np.where(self.ended, self.leader(self.final_means, self.tie_break), self.equal_split())

    def outlook(self, probabilities: Floats) -> Outlook:
        testing = self.now.impressions < self.length
        return Outlook(self.never, np.where(testing | self.ended, np.inf, 1), np.where(testing, self.length, np.inf))


# The same, compiled to play one round at a time.


class State(PolicyState):
    length: float
    pulls: Floats
    clicks: Floats
    mean: Floats
    heard: int
    ended: int
    winner: int


def length_of(setting: Setting, length: Length | None) -> float:
    return in_rounds(length, setting.rounds_a_day, "ab-test: length=") if length else math.ceil(setting.rounds / 5)


def start(setting: Setting, length: Length | None) -> Values:
    return {"length": length_of(setting, length), "mean": Own(len(setting.arms), -math.inf), "winner": -1}


@kernel
def regroup(s: State) -> None:
    s.winner = -1


@kernel
def choose(s: State) -> int:
    if s.round < s.length or not s.heard:
        return int(s.pool[below(s.rng, s.size)])
    if s.winner < 0:
        s.ended, s.winner = 1, best(s.mean, s.pool, s.size, s.rng)
    return int(s.winner)


@kernel
def update(s: State, arm: int, reward: float) -> None:
    if not s.ended:
        s.heard = 1
        s.pulls[arm] += s.exposure
        s.clicks[arm] += reward
        s.mean[arm] = s.clicks[arm] / s.pulls[arm]


AB_TEST = Policy(
    "ab-test",
    "baseline",
    "An equal split, then the leader for good: what most teams do.",
    AbTest,
    PerRound(State, start, choose, update, regroup),
    params={"length": Span("how long the test runs", derived="a fifth of the horizon")},
    from_horizon="length",
)
