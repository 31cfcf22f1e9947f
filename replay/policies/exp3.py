"""Exp3 (Auer, Cesa-Bianchi, Freund and Schapire 2002), with its weights in log space.

    p_i = (1 - gamma) w_i / sum(w) + gamma / K;   ln w_I += gamma reward / (p_I K)

Weights are kept relative to the policy's own gain, so an arm neither rises nor falls while it is not on offer.
"""

import math

import numpy as np

from replay.kernels.jit import helper, kernel
from replay.kernels.protocol import PolicyState
from replay.kernels.search import draw
from replay.kernels.structs import Floats, Ints
from replay.params import Number
from replay.policies.base import PerRound, Policy, Values
from replay.policies.rule import Counts, Rule, Setting, level_with_leader, row_max, row_sum, start_level_with_leader


def _gamma(setting: Setting, gamma: float | None) -> float:
    arms = len(setting.arms)
    return gamma or min(1.0, math.sqrt(arms * math.log(arms) / ((math.e - 1) * setting.rounds)))


class Exp3(Rule):
    from_totals, is_smooth = False, True

    def begin(self, gamma: float | None) -> None:
        self.gamma, self.log_weight = _gamma(self.setting, gamma), np.zeros_like(self.shown)
        self.known = np.zeros_like(self.now.offered)

    def probabilities(self) -> Floats:
        level_with_leader(self.log_weight, self.known, self.now.offered)
        log_weight = np.where(self.now.offered, self.log_weight, -np.inf)
        weight = np.exp(log_weight - row_max(log_weight))
        return (1 - self.gamma) * weight / row_sum(weight) + self.gamma * self.equal_split()

    def learn(self, counts: Counts) -> None:
        super().learn(counts)
        above_own = counts.clicks / counts.probabilities - row_sum(counts.clicks)
        self.log_weight += np.where(counts.probabilities > 0, self.gamma * above_own / self.now.offered.sum(), 0)


# The same, compiled to play one round at a time.


class State(PolicyState):
    gamma: float
    log_weight: Floats
    known: Ints
    chance: Floats
    cumulative: Floats


def start(setting: Setting, gamma: float | None) -> Values:
    return {"gamma": _gamma(setting, gamma)}


@helper
def _mix(s: State) -> None:
    top, total, running = -math.inf, 0.0, 0.0
    for j in range(s.size):
        top = max(top, s.log_weight[s.pool[j]])
    for j in range(s.size):
        s.chance[j] = math.exp(s.log_weight[s.pool[j]] - top)
        total += s.chance[j]
    for j in range(s.size):
        s.chance[j] = (1.0 - s.gamma) * s.chance[j] / total + s.gamma / s.size
        running += s.chance[j]
        s.cumulative[j] = running


@kernel
def regroup(s: State) -> None:
    start_level_with_leader(s.log_weight, 1.0, s.known, s.pool, s.size)
    _mix(s)


@kernel
def choose(s: State) -> int:
    j = draw(s.cumulative, s.size, s.rng)
    s.ticket = s.chance[j]
    return int(s.pool[j])


@kernel
def update(s: State, arm: int, reward: float) -> None:
    if reward > 0.0:
        gain = s.gamma * reward / s.size
        s.log_weight[arm] += gain / s.ticket
        for j in range(s.size):
            s.log_weight[s.pool[j]] -= gain
        _mix(s)


EXP3 = Policy(
    "exp3",
    "baseline",
    "Exponential weights, made for rewards that an adversary sets.",
    Exp3,
    PerRound(State, start, choose, update, regroup),
    params={"gamma": Number("the share of rounds spent exploring", derived="sqrt(K ln K / ((e - 1) T))", most=1)},
    from_horizon="gamma",
)
