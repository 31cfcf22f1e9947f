"""Tsallis-INF (Zimmert and Seldin 2021) with reduced-variance losses, and this project's scaling of it to click rates.

    find x < min L with sum(w) = 1, where w_i = 4 / (eta (L_i - x))^2;   play I ~ w
    for every i:  B_i = baseline if w_i >= eta^2 else 0;   L_i += B_i + [i = I] (1 - reward - B_i) / w_i

    tsallis-inf:  eta = 4 / sqrt(t),    baseline = 1/2
    tsallis-ctr:  eta = 1 / sqrt(s t),  baseline = 1 - s,   for the base rate s

Losses are kept relative to the policy's own, which changes no weight and lets an absent arm keep its standing.
"""

import math

from replay.kernels.jit import helper
from replay.kernels.kinds import LANES
from replay.kernels.lanes import Lanes, counting_from, first, least, load, repeat, store, total, where
from replay.kernels.protocol import State
from replay.kernels.rng import uniform
from replay.kernels.structs import FLOAT, FLOATS, INT, INTS, Fields
from replay.policies._newcomers import start_level_with_leader
from replay.policies.base import BASE_RATE, Policy, Setting, Values

STATE = State(
    first_eta=FLOAT,
    baseline=FLOAT,
    eta=FLOAT,
    offset=FLOAT,  # eta (min L - x) / 2, kept as the next round's starting point
    loss=FLOATS,  # these four go by place in the pool; the lanes after it hold an infinite loss
    root=FLOATS,
    weight=FLOATS,
    member=INTS,
    members=INT,
    place=INTS,  # these three go by arm
    resting=FLOATS,  # the loss of an arm that is not on offer
    known=INTS,
)
_NEAR = 2e-3
"""A step of under this share of the offset is taken by a series, whose error is of the order of its fourth power."""


def start_inf(_setting: Setting) -> Values:
    return {"first_eta": 4.0, "baseline": 0.5}


def start_ctr(setting: Setting, base_rate: float | None) -> Values:
    rate = base_rate or setting.base_rate
    return {"first_eta": 1 / math.sqrt(rate), "baseline": 1 - rate}


@helper
def _power_sums(s: Fields, lowest: Lanes, offset: float) -> tuple[float, float, float, float]:
    """Set root = sqrt(w) for this offset, and give the sums of its second to fifth powers."""
    loss, root, size, half_eta, j = s.loss, s.root, s.size, 0.5 * s.eta, 0
    second = third = fourth = fifth = repeat(0.0)
    while j < size:
        r = 1.0 / (half_eta * (load(loss, j) - lowest) + offset)
        store(root, j, r)
        w = r * r
        second, third, fourth, fifth = second + w, third + w * r, fourth + w * w, fifth + w * w * r
        j += LANES
    return first(total(second)), first(total(third)), first(total(fourth)), first(total(fifth))


@helper
def _solve(s: Fields) -> float:
    """Bring the offset near the one at which sum(w) = 1, and give the step that is left.

    After a step h, sum(w) is S2 - 2 S3 h + 3 S4 h^2 - 4 S5 h^3 + ..., which is inverted term by term. From further
    off, Halley's method runs on sum(w)^-1/2, which is nearly linear in x.
    """
    lowest, j = load(s.loss, 0), LANES
    while j < s.size:
        lowest, j = min(lowest, load(s.loss, j)), j + LANES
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


@STATE.regroup
def regroup(s: Fields) -> None:
    for j in range(s.members):
        s.resting[s.member[j]] = s.loss[j]
    start_level_with_leader(s.resting, -1.0, s.known, s.pool, s.size)
    store(s.loss, (s.size - 1) // LANES * LANES, math.inf)
    for j in range(s.size):
        s.member[j], s.place[s.pool[j]], s.loss[j] = s.pool[j], j, s.resting[s.pool[j]]
    s.members = s.size


@STATE.choose
def choose(s: Fields) -> int:
    s.eta = s.first_eta / math.sqrt(s.round + 1)
    mark, root, weight, size = uniform(s.rng), s.root, s.weight, s.size
    step, j, passed = _solve(s), 0, 0
    while j < size:
        r = load(root, j)
        q = r * step
        store(weight, j, r * r * (1.0 - 2.0 * q + q * q * (3.0 - 4.0 * q)))  # (r / (1 + q))^2
        j += LANES
    for j in range(size - 1):
        mark -= weight[j]
        passed += mark >= 0.0
    s.ticket = weight[passed]
    return int(s.pool[passed])


@STATE.update
def update(s: Fields, arm: int, reward: float) -> None:
    loss, weight, size, baseline, enough, place = s.loss, s.weight, s.size, s.baseline, s.eta * s.eta, s.place[arm]
    if place >= size or s.member[place] != arm:  # a late reward may find its arm gone
        s.resting[arm] += (1.0 - reward) / s.ticket
        place, own = -1, 0.0
    else:
        own = (1.0 - reward - (baseline if weight[place] >= enough else 0.0)) / s.ticket
    j = 0
    while j < size:
        shared = where(load(weight, j) >= enough, baseline, 0.0) - (1.0 - reward)
        store(loss, j, load(loss, j) + shared + where(counting_from(j) == place, own, 0.0))
        j += LANES


TSALLIS_INF = Policy(
    "tsallis-inf",
    "successor",
    "Near the best possible on both honest and hostile rewards.",
    STATE,
    start_inf,
    choose,
    update,
    regroup,
)
TSALLIS_CTR = Policy(
    "tsallis-ctr",
    "adaptation",
    "Tsallis-INF scaled to click rates. No theorem.",
    STATE,
    start_ctr,
    choose,
    update,
    regroup,
    params={"base_rate": BASE_RATE},
)
