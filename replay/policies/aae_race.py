"""A race of AAE layers, after Lykouris, Mirrokni and Paes Leme (2018).

There are ceil(log2 T) layers. A round goes to layer l with probability 2^-l, the remainder to layer 1, and plays that
layer's least pulled active arm. The width is sqrt(g / n) + g / n with g = ln(4 K T ln T / delta). An arm dropped in a
layer is dropped in all faster ones. An empty layer plays an arm of the next slower layer that has one, and learns
nothing. A layer that a change of pool leaves empty takes back the arms on offer.
"""

import math

from replay.kernels.jit import helper, kernel
from replay.kernels.pointers import from_offset
from replay.kernels.protocol import PolicyState
from replay.kernels.rng import below, uniform
from replay.kernels.search import best
from replay.kernels.structs import Floats, Own
from replay.policies.base import DELTA, Policy, Setting, Values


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
    arms, rounds = len(setting.arms), max(setting.rounds, 2)
    layers = math.ceil(math.log2(rounds))
    return {
        "g": math.log(4 * arms * rounds * math.log(rounds) / delta),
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
    State,
    start,
    choose,
    update,
    regroup,
    params={"delta": DELTA},
)
