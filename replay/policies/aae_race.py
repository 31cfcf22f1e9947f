"""A race of AAE layers, after Lykouris, Mirrokni and Paes Leme (2018).

There are ceil(log2 T) layers. A round goes to layer l with probability 2^-l, the remainder to layer 1, and plays that
layer's least pulled active arm. The width is sqrt(g / n) + g / n with g = ln(4 K T ln T / delta). An arm dropped in a
layer is dropped in all faster ones. An empty layer plays an arm of the next slower layer that has one, and learns
nothing. A layer that a change of pool leaves empty takes back the arms on offer.
"""

import math

import numpy as np

from replay.kernels.jit import helper, kernel
from replay.kernels.pointers import from_offset
from replay.kernels.protocol import PolicyState
from replay.kernels.rng import below, uniform
from replay.kernels.search import best
from replay.kernels.structs import Floats, Own
from replay.policies.base import DELTA, PerRound, Policy, Values
from replay.policies.rule import Counts, Rule, Setting, row_sum


def _layers_and_g(setting: Setting, delta: float) -> tuple[int, float]:
    arms, rounds = len(setting.arms), max(setting.rounds, 2)
    return math.ceil(math.log2(rounds)), math.log(4 * arms * rounds * math.log(rounds) / delta)


class AaeRace(Rule):
    """Arrays go by layer, run and arm. An arm's counts are divided among the layers by their parts in showing it."""

    from_totals = False

    def begin(self, delta: float) -> None:
        layers, self.g = _layers_and_g(self.setting, delta)
        self.share = 0.5 ** np.arange(1, layers + 1)[:, None, None]
        self.share[0] += 0.5**layers
        self.pulls, self.rewards = np.zeros((2, layers, *self.shown.shape))
        self.dropped, self.offered = np.zeros(self.pulls.shape, bool), self.now.offered.copy()
        self.periods: list[tuple[Floats, Floats]] = []
        """For periods whose rewards may yet arrive: the time, and each layer's part in each arm's probability."""
        self.heard_from = np.zeros_like(self.never)

    def probabilities(self) -> Floats:
        if (self.offered != self.now.offered).any():
            self.offered = self.now.offered.copy()
            self.dropped &= (self.offered & ~self.dropped).any(axis=2, keepdims=True)
        active = self.offered & ~self.dropped
        count = active.sum(axis=2, keepdims=True)
        least_pulled = active & (self.pulls == np.where(active, self.pulls, np.inf).min(axis=2, keepdims=True))
        own = self.share * least_pulled / np.maximum(least_pulled.sum(axis=2, keepdims=True), 1)
        first_with_arms = (count > 0) & (np.cumsum(count > 0, axis=0) == 1)
        lent = (self.share * (count == 0)).sum(axis=0) * (first_with_arms * active / np.maximum(count, 1)).sum(axis=0)
        total: Floats = own.sum(axis=0) + lent
        self.periods.append((self.now.impressions.copy(), own / np.maximum(total, 1e-300)))
        return total

    def learn(self, counts: Counts) -> None:
        super().learn(counts)
        self.heard_from = np.where(row_sum(counts.shown) > 0, counts.served_at, self.heard_from)
        is_over = self.now.impressions >= self.setting.rounds
        while len(self.periods) > 1 and ((self.periods[1][0] <= self.heard_from) | is_over).all():
            del self.periods[0]
        part = self.periods[0][1]
        for time, later in self.periods[1:]:
            part = np.where(time <= counts.served_at, later, part)
        self.pulls += part * counts.shown
        self.rewards += part * counts.clicks
        mean, width = self.rewards / self.pulls, np.sqrt(self.g / self.pulls) + self.g / self.pulls
        judged = self.offered & ~self.dropped & (self.pulls > 0)
        beaten = judged & (mean + width < np.where(judged, mean - width, -np.inf).max(axis=2, keepdims=True))
        self.dropped |= np.logical_or.accumulate(beaten[::-1])[::-1]


# The same, compiled to play one round at a time.


class State(PolicyState):
    """Each array holds one stretch of arms for each layer. `need` is -pulls, or -inf once dropped."""

    g: float
    layers: int
    pulls: Floats
    clicks: Floats
    lower: Floats
    upper: Floats
    need: Floats


def start(setting: Setting, delta: float) -> Values:
    arms, (layers, g) = len(setting.arms), _layers_and_g(setting, delta)
    return {
        "g": g,
        "layers": layers,
        "upper": Own(layers * arms, 1),
        **dict.fromkeys(("pulls", "clicks", "lower", "need"), Own(layers * arms)),
    }


@helper
def _active(s: State, layer: int) -> int:
    need, count = from_offset(s.need, layer * s.arms), 0
    for j in range(s.size):
        count += need[s.pool[j]] > -math.inf
    return count


@kernel
def regroup(s: State) -> None:
    for layer in range(s.layers):
        if _active(s, layer) == 0:
            need, pulls = from_offset(s.need, layer * s.arms), from_offset(s.pulls, layer * s.arms)
            for j in range(s.size):
                need[s.pool[j]] = -pulls[s.pool[j]]


@kernel
def choose(s: State) -> int:
    layer, mark = 0, 2.0 * uniform(s.rng)
    while mark < 1.0 and layer < s.layers:
        layer, mark = layer + 1, 2.0 * mark
    layer %= s.layers
    s.ticket = layer
    if _active(s, layer) > 0:
        return best(from_offset(s.need, layer * s.arms), s.pool, s.size, s.rng)
    s.ticket = -1
    while _active(s, layer) == 0:  # the slowest layer never empties
        layer += 1
    need, skip = from_offset(s.need, layer * s.arms), below(s.rng, _active(s, layer))
    j = -1
    while skip >= 0:
        j += 1
        skip -= need[s.pool[j]] > -math.inf
    return int(s.pool[j])


@kernel
def update(s: State, arm: int, reward: float) -> None:
    layer = int(s.ticket)
    if layer < 0:
        return
    first = layer * s.arms
    pulls, clicks, need = from_offset(s.pulls, first), from_offset(s.clicks, first), from_offset(s.need, first)
    lower, upper = from_offset(s.lower, first), from_offset(s.upper, first)
    pulls[arm] += 1
    clicks[arm] += reward
    need[arm] -= 1
    width = math.sqrt(s.g / pulls[arm]) + s.g / pulls[arm]
    lower[arm], upper[arm] = clicks[arm] / pulls[arm] - width, clicks[arm] / pulls[arm] + width
    bar = -math.inf
    for j in range(s.size):
        if need[s.pool[j]] > -math.inf:
            bar = max(bar, lower[s.pool[j]])
    for j in range(s.size):
        i = s.pool[j]
        if need[i] > -math.inf and upper[i] < bar:
            for faster in range(layer + 1):
                s.need[faster * s.arms + i] = -math.inf


AAE_RACE = Policy(
    "aae-race",
    "successor",
    "BARBAR's predecessor: slow layers of AAE overrule fast ones.",
    AaeRace,
    PerRound(State, start, choose, update, regroup),
    params={"delta": DELTA},
    from_horizon="layers",
)
