"""Tsallis-INF (Zimmert and Seldin 2021) with reduced-variance losses, and this project's scaling of it to click rates.

    find x < min L with sum(w) = 1, where w_i = 4 / (eta (L_i - x))^2;   play I ~ w
    for every i:  B_i = baseline if w_i >= eta^2 else 0;   L_i += B_i + [i = I] (1 - reward - B_i) / w_i

    tsallis-inf:  eta = 4 / sqrt(t),    baseline = 1/2
    tsallis-ctr:  eta = 1 / sqrt(s t),  baseline = 1 - s,   for the base rate s

Losses are kept relative to the policy's own, which changes no weight and lets an absent arm keep its standing.
"""

import math

from replay.kernels.jit import helper
from replay.kernels.protocol import State
from replay.kernels.rng import uniform
from replay.kernels.structs import FLOAT, FLOATS, INTS, Fields, Pointer
from replay.policies._newcomers import start_level_with_leader
from replay.policies.base import BASE_RATE, Policy, Setting, Values

STATE = State(
    first_eta=FLOAT,
    baseline=FLOAT,
    eta=FLOAT,
    offset=FLOAT,  # eta (min L - x) / 2, kept as the next round's starting point
    loss=FLOATS,
    behind=FLOATS,  # eta (L_i - min L) / 2
    root=FLOATS,  # these two go by position in the pool
    weight=FLOATS,
    known=INTS,
)


def start_inf(_setting: Setting) -> Values:
    return {"first_eta": 4.0, "baseline": 0.5}


def start_ctr(setting: Setting, base_rate: float | None) -> Values:
    rate = base_rate or setting.base_rate
    return {"first_eta": 1 / math.sqrt(rate), "baseline": 1 - rate}


@helper
def _power_sums(behind: Pointer, size: int, offset: float, root: Pointer) -> tuple[float, float, float]:
    """Set root = sqrt(w) for this offset, and give the sums of its squares, cubes and fourth powers."""
    squares, cubes, fourths = 0.0, 0.0, 0.0
    for j in range(size):
        root[j] = r = 1.0 / (behind[j] + offset)
        squares += r * r
        cubes += r * r * r
        fourths += r * r * r * r
    return squares, cubes, fourths


@helper
def _weigh(s: Fields) -> float:
    """Solve for the weights and give their sum. Halley's method runs on sum(w)^-1/2, which is nearly linear in x."""
    pool, size, loss, behind, root, weight = s.pool, s.size, s.loss, s.behind, s.root, s.weight
    least, half_eta = math.inf, 0.5 * s.eta
    for j in range(size):
        behind[j] = loss[pool[j]]
        least = behind[j] if behind[j] < least else least
    for j in range(size):
        behind[j] = half_eta * (behind[j] - least)
    offset, total = max(s.offset, 1.0), 1.0
    for _ in range(100):
        total, cubes, fourths = _power_sums(behind, size, offset, root)
        if abs(total - 1.0) < 1e-9:
            break
        newton = total * (math.sqrt(total) - 1.0) / cubes
        bend = 1.5 * newton * (cubes / total - fourths / cubes)
        offset = max(offset + newton / max(1.0 + bend, 0.5), 1.0)
    for j in range(size):
        weight[pool[j]] = root[j] * root[j]
    s.offset = offset
    return total


@STATE.regroup
def regroup(s: Fields) -> None:
    start_level_with_leader(s.loss, -1.0, s.known, s.pool, s.size)


@STATE.choose
def choose(s: Fields) -> int:
    s.eta = s.first_eta / math.sqrt(s.round + 1)
    mark = _weigh(s) * uniform(s.rng)
    passed = 0
    for j in range(s.size - 1):
        mark -= s.root[j] * s.root[j]
        passed += mark >= 0.0
    arm: int = s.pool[passed]
    s.ticket = s.weight[arm]
    return arm


@STATE.update
def update(s: Fields, arm: int, reward: float) -> None:
    pool, loss, weight, baseline, enough = s.pool, s.loss, s.weight, s.baseline, s.eta * s.eta
    own = 0.0
    for j in range(s.size):
        i = pool[j]
        b = baseline if weight[i] >= enough else 0.0
        own = b if i == arm else own
        loss[i] += b - (1.0 - reward)
    loss[arm] += (1.0 - reward - own) / s.ticket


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
