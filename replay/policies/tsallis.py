"""Tsallis-INF (Zimmert and Seldin 2021) with reduced-variance losses, and this project's scaling of it to click rates.

    find x < min L with sum(w) = 1, where w_i = 4 / (eta (L_i - x))^2;   play I ~ w
    for every i:  B_i = baseline if w_i >= eta^2 else 0;   L_i += B_i + [i = I] (1 - reward - B_i) / w_i

    tsallis-inf:  eta = 4 / sqrt(t),    baseline = 1/2
    tsallis-ctr:  eta = 1 / sqrt(s t),  baseline = 1 - s,   for the base rate s

Losses are kept relative to the policy's own, which changes no weight and lets an absent arm keep its standing.
"""

import math

import numpy as np

from replay.kernels.jit import helper, kernel
from replay.kernels.protocol import PolicyState
from replay.kernels.rng import uniform
from replay.kernels.simd import Vector, counting_from, least, load, minimum, repeat, store, total, where
from replay.kernels.structs import WIDTH, Floats, Ints
from replay.policies.base import BASE_RATE, PerRound, Policy, Values
from replay.policies.rule import Counts, Rule, Setting, level_with_leader, row_max, row_sum, start_level_with_leader


class TsallisInf(Rule):
    from_totals, is_smooth = False, True
    first_eta, baseline = 4.0, 0.5

    def begin(self) -> None:
        self.gain, self.known = np.zeros_like(self.shown), np.zeros_like(self.now.offered)
        """-L."""
        self.offset = np.ones_like(self.never)
        """eta (min L - x) / 2."""
        self.weight: Floats = np.zeros_like(self.shown)

    def probabilities(self) -> Floats:
        """Newton's method runs on sum(w)^-1/2, which is nearly linear in x."""
        level_with_leader(self.gain, self.known, self.now.offered)
        gain = np.where(self.now.offered, self.gain, -np.inf)
        behind = 0.5 * self.first_eta / np.sqrt(self.now.midway + 1) * (row_max(gain) - gain)
        for _ in range(100):
            root = 1 / (behind + self.offset)
            total = row_sum(weight := root * root)
            if (solved := abs(total - 1) < 1e-6).all():
                break
            step = total * (np.sqrt(total) - 1) / row_sum(weight * root)
            self.offset = np.where(solved, self.offset, np.maximum(self.offset + step, 1))
        self.weight = weight / total
        return self.weight

    def learn(self, counts: Counts) -> None:
        super().learn(counts)
        baseline = self.baseline * (self.weight >= self.first_eta**2 / np.maximum(self.now.rounds, 1))
        misses = counts.shown - counts.clicks
        loss = row_sum(counts.shown) * baseline + (misses - counts.shown * baseline) / counts.probabilities
        self.gain -= np.where(counts.probabilities > 0, loss - row_sum(misses), 0)


class TsallisCtr(TsallisInf):
    def begin(self, base_rate: float | None = None) -> None:
        super().begin()
        self.first_eta, self.baseline = start_ctr(self.setting, base_rate).values()


# The same, compiled to play one round at a time.


class State(PolicyState):
    first_eta: float = TsallisInf.first_eta
    baseline: float = TsallisInf.baseline
    eta: float
    offset: float  # eta (min L - x) / 2, kept as the next round's starting point
    loss: Floats  # these four go by place in the pool; the padding after it holds an infinite loss
    root: Floats
    weight: Floats
    member: Ints
    members: int
    place: Ints  # these three go by arm
    resting: Floats  # the loss of an arm that is not on offer
    known: Ints


_NEAR = 2e-3
"""A step of under this share of the offset is taken by a series, whose error is of the order of its fourth power."""


def start_ctr(setting: Setting, base_rate: float | None) -> Values:
    rate = base_rate or setting.base_rate
    return {"first_eta": 1 / math.sqrt(rate), "baseline": 1 - rate}


@helper
def _power_sums(s: State, lowest: Vector, offset: float) -> tuple[float, float, float, float]:
    """Set root = sqrt(w) for this offset, and give the sums of its second to fifth powers."""
    loss, root, size, half_eta, j = s.loss, s.root, s.size, 0.5 * s.eta, 0
    second = third = fourth = fifth = repeat(0.0)
    while j < size:
        r = 1.0 / (half_eta * (load(loss, j) - lowest) + offset)
        store(root, j, r)
        w = r * r
        second, third, fourth, fifth = second + w, third + w * r, fourth + w * w, fifth + w * w * r
        j += WIDTH
    return total(second), total(third), total(fourth), total(fifth)


@helper
def _solve(s: State) -> float:
    """Bring the offset near the one at which sum(w) = 1, and give the step that is left.

    After a step h, sum(w) is S2 - 2 S3 h + 3 S4 h^2 - 4 S5 h^3 + ..., which is inverted term by term. From further
    off, Halley's method runs on sum(w)^-1/2, which is nearly linear in x.
    """
    lowest, j = load(s.loss, 0), WIDTH
    while j < s.size:
        lowest, j = minimum(lowest, load(s.loss, j)), j + WIDTH
    lowest, offset = least(lowest), max(s.offset, 1.0)
    for _ in range(100):
        second, third, fourth, fifth = _power_sums(s, lowest, offset)
        scale = 1.0 / third
        linear, bend = 0.5 * (second - 1.0) * scale, 1.5 * fourth * scale
        if abs(linear) < _NEAR * offset:
            break
        newton = second * (math.sqrt(second) - 1.0) * scale
        offset = max(offset + newton / max(1.0 + newton * (1.5 * third / second - bend), 0.5), 1.0)
    step = linear + linear * linear * (bend + 2.0 * linear * (bend * bend - fifth * scale))
    s.offset = offset + step
    return step


@kernel
def regroup(s: State) -> None:
    for j in range(s.members):
        s.resting[s.member[j]] = s.loss[j]
    start_level_with_leader(s.resting, -1.0, s.known, s.pool, s.size)
    store(s.loss, (s.size - 1) // WIDTH * WIDTH, repeat(math.inf))
    for j in range(s.size):
        s.member[j], s.place[s.pool[j]], s.loss[j] = s.pool[j], j, s.resting[s.pool[j]]
    s.members = s.size


@kernel
def choose(s: State) -> int:
    s.eta = s.first_eta / math.sqrt(s.round + 1)
    mark, root, weight, size = uniform(s.rng), s.root, s.weight, s.size
    step, j, passed = _solve(s), 0, 0
    while j < size:
        r = load(root, j)
        q = r * step
        store(weight, j, r * r * (1.0 - 2.0 * q + q * q * (3.0 - 4.0 * q)))  # (r / (1 + q))^2
        j += WIDTH
    for j in range(size - 1):
        mark -= weight[j]
        passed += mark >= 0.0
    s.ticket = weight[passed]
    return int(s.pool[passed])


@kernel
def update(s: State, arm: int, reward: float) -> None:
    loss, weight, size, baseline, enough, place = s.loss, s.weight, s.size, s.baseline, s.eta * s.eta, s.place[arm]
    if place >= size or s.member[place] != arm:  # a late reward may find its arm gone
        s.resting[arm] += (1.0 - reward) / s.ticket
        place, own = -1, 0.0
    else:
        own = (1.0 - reward - (baseline if weight[place] >= enough else 0.0)) / s.ticket
    j = 0
    while j < size:
        shared = where(load(weight, j) >= enough, repeat(baseline), repeat(0.0)) - (1.0 - reward)
        store(loss, j, load(loss, j) + shared + where(counting_from(j) == place, repeat(own), repeat(0.0)))
        j += WIDTH


TSALLIS_INF = Policy(
    "tsallis-inf",
    "successor",
    "Near the best possible on both honest and hostile rewards.",
    TsallisInf,
    PerRound(State, choose=choose, update=update, regroup=regroup),
)
TSALLIS_CTR = Policy(
    "tsallis-ctr",
    "adaptation",
    "Tsallis-INF scaled to click rates. No theorem.",
    TsallisCtr,
    PerRound(State, start_ctr, choose, update, regroup),
    params={"base_rate": BASE_RATE},
)
