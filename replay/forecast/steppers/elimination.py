"""Policies that drop arms: AAE, and the race of its layers."""

import math

from replay.forecast.protocol import Stepper, StepState, add_batch, share_among_best
from replay.kernels.jit import helper
from replay.kernels.protocol import from_offset
from replay.kernels.structs import FLOAT, FLOATS, INT, Fields, Pointer
from replay.policies import aae_race
from replay.policies.base import Setting, Values

STATE = StepState(
    delta=FLOAT,
    m=INT,
    restart=FLOAT,
    g=FLOAT,
    layers=INT,
    pulls=FLOATS,
    clicks=FLOATS,
    width=FLOATS,
    need=FLOATS,  # -pulls, or -inf once dropped
)
"""In the race, each array holds one stretch of arms for each layer, and a last one for rounds that teach nothing."""


@helper
def _drop_beaten(s: Fields, layer: int) -> None:
    """In this layer and all faster ones."""
    first, bar = layer * s.arms, -math.inf
    for slot in range(first, first + s.arms):
        if s.need[slot] > -math.inf and s.pulls[slot]:
            bar = max(bar, s.clicks[slot] / s.pulls[slot] - s.width[slot])
    for slot in range(first, first + s.arms):
        if s.need[slot] > -math.inf and s.pulls[slot] and s.clicks[slot] / s.pulls[slot] + s.width[slot] < bar:
            for faster in range(slot - first, slot + 1, s.arms):
                s.need[faster] = -math.inf


@helper
def _take_batch(s: Fields) -> None:
    add_batch(s, s.pulls, s.clicks)
    for slot in range(s.slots):
        s.need[slot] -= s.batch.pulls[slot]


@helper
def _to_the_epochs_end(s: Fields, chance: Pointer) -> float:
    """The rewards that it should take, at these chances, for every active arm to have 2^m pulls."""
    rewards = 0.0
    for i in range(s.arms):
        if s.need[i] > -(2.0**s.m):
            rewards = max(rewards, (2.0**s.m - s.pulls[i]) / chance[i])
    return rewards


@STATE.kernel
def decide(s: Fields) -> None:
    if s.now + 1.0 >= s.restart:
        s.restart, s.m = 2.0 * s.restart, 1
        for i in range(s.arms):
            s.pulls[i], s.clicks[i], s.need[i] = 0.0, 0.0, 0.0
    s.memory = s.pulls[share_among_best(s.need, s.arms, 1.0, s.chance)]
    s.ticket, s.wake, s.room = s.restart, s.restart - 1.0, _to_the_epochs_end(s, s.chance)


@STATE.kernel
def learn(s: Fields) -> None:
    _take_batch(s)
    while True:
        s.room = _to_the_epochs_end(s, s.batch.chance)
        if s.room > 0.0:
            return
        for i in range(s.arms):
            s.width[i] = math.sqrt(math.log(4 * s.arms * s.m**2 / s.delta) / (2 * s.pulls[i]))
        _drop_beaten(s, 0)
        s.m += 1


@STATE.kernel
def decide_race(s: Fields) -> None:
    idle, orphaned = s.layers * s.arms, 0.0
    for i in range(s.arms):
        s.chance[idle + i] = 0.0
    s.memory = s.round / s.arms
    for layer in range(s.layers):
        need, chance = from_offset(s.need, layer * s.arms), from_offset(s.chance, layer * s.arms)
        share, active = 0.5 ** (layer + 1) + (0.5**s.layers if layer == 0 else 0.0), 0
        for i in range(s.arms):
            active += need[i] > -math.inf
        share_among_best(need, s.arms, share if active else 0.0, chance)
        for i in range(s.arms):
            s.chance[idle + i] += orphaned / active if need[i] > -math.inf else 0.0
        orphaned = 0.0 if active else orphaned + share


@STATE.kernel
def learn_race(s: Fields) -> None:
    _take_batch(s)
    for slot in range(s.slots):
        s.width[slot] = math.sqrt(s.g / s.pulls[slot]) + s.g / s.pulls[slot]
    for layer in range(s.layers):
        _drop_beaten(s, layer)


def start_race(setting: Setting, delta: float) -> Values:
    own = aae_race.start(setting, delta)
    return {"g": own["g"], "layers": own["layers"], "slots": (own["layers"] + 1) * len(setting.arms)}


AAE = Stepper(STATE, lambda _setting, delta: {"delta": delta, "m": 1, "restart": math.inf}, decide, learn)
AAE_RESTART = Stepper(STATE, lambda _setting, delta: {"delta": delta, "m": 1, "restart": 2}, decide, learn)
AAE_RACE = Stepper(STATE, start_race, decide_race, learn_race)
