"""Thompson sampling with the settings that testing platforms offer.

burn_in:    an equal split for that long
floor:      an arm's traffic is floor + (1 - K floor) times its chance of being best
lock:       once an arm's chance of being best reaches this, it gets all the traffic while it is on offer
half_life:  at an update, the counts so far are multiplied by 2^(-time since the last one / half_life)
"""

import math

from replay.errors import UsageError
from replay.kernels.jit import helper
from replay.kernels.protocol import State
from replay.kernels.rng import below, gamma_step, gammas, uniform
from replay.kernels.structs import FLOAT, FLOATS, INT, Fields, Own
from replay.params import Length, Number, Span, in_rounds
from replay.policies._chance_best import BELIEFS, believe_beta, set_chances
from replay.policies.base import Policy, Setting, Values

PARAMS: dict[str, Number | Span] = {
    "floor": Number("the least share of the traffic for each arm", 0, most=1, zero=True),
    "burn_in": Span("an equal split for this long", derived="none"),
    "lock": Number("the chance of being best at which an arm gets all the traffic for good", derived="never", most=1),
    "half_life": Span("after this long a count weighs half", derived="never"),
}

STATE = State(
    floor=FLOAT,
    burn_in=FLOAT,
    lock=FLOAT,
    half_life=FLOAT,
    clicks=FLOATS,
    misses=FLOATS,
    locked=INT,  # the arm, or -1
    faded_at=INT,
    heard=INT,
    checked=INT,  # `heard` when the lock was last checked
    chosen_at=INT,  # `heard` at the last choice
    shape=FLOATS,  # these three hold the pool's a's and then its b's, as in `thompson`
    step=FLOATS,
    drawn=FLOATS,
    beliefs=BELIEFS,
)
_SOON = 0.01
"""The lock is checked once the rewards have grown by this share, and counts fade after this share of a half-life."""


def defences(
    setting: Setting, floor: float, burn_in: Length | None, lock: float | None, half_life: Length | None
) -> Values:
    if floor * (arms := len(setting.arms)) > 1 + 1e-9:
        most = math.floor(1e4 / arms) / 1e4
        raise UsageError(f"thompson: floor={floor:g} for each of {arms:,} arms is over 100%. Give {most:g} or less.")
    return {
        "floor": floor,
        "burn_in": in_rounds(burn_in or 0, setting.rounds_a_day, "thompson: burn_in="),
        "lock": lock if lock and lock < 1 else math.inf,
        "half_life": in_rounds(half_life, setting.rounds_a_day, "thompson: half_life=") if half_life else math.inf,
        "locked": -1,
    }


def start(setting: Setting, **params: Length | None) -> Values:
    arrays = dict.fromkeys(("shape", "step", "drawn"), Own(2 * len(setting.arms)))
    return arrays | defences(setting, **params)  # type: ignore[arg-type]


@STATE.regroup
def regroup(s: Fields) -> None:
    on_offer = 0
    for j in range(s.size):
        on_offer += s.pool[j] == s.locked
    s.locked = s.locked if on_offer else -1


@helper
def _check_lock(s: Fields) -> None:
    s.checked = s.heard
    for j in range(s.size):
        believe_beta(s.beliefs, j, 1.0 + s.clicks[s.pool[j]], 1.0 + s.misses[s.pool[j]])
    set_chances(s.beliefs, s.size, 0.4)
    for j in range(s.size):
        if s.beliefs.chance[j] >= s.lock and (s.locked < 0 or s.beliefs.chance[j] > s.beliefs.chance[s.locked]):
            s.locked = j
    s.locked = s.pool[s.locked] if s.locked >= 0 else -1


@helper
def _set_shape(s: Fields, place: int, count: float) -> None:
    if s.shape[place] != 1.0 + count:
        s.shape[place], s.step[place] = 1.0 + count, gamma_step(1.0 + count)


@STATE.choose
def choose(s: Fields) -> int:
    if s.round < s.burn_in:
        return int(s.pool[below(s.rng, s.size)])
    is_due = s.heard > s.chosen_at + 1 or s.heard - s.checked > _SOON * min(s.checked, s.half_life)
    if s.lock < 1.0 and s.locked < 0 and s.size > 1 and is_due:
        _check_lock(s)
    s.chosen_at = s.heard
    if s.locked >= 0:
        return int(s.locked)
    if uniform(s.rng) < s.floor * s.size:
        return int(s.pool[below(s.rng, s.size)])
    for j in range(s.size):
        _set_shape(s, j, s.clicks[s.pool[j]])
        _set_shape(s, s.size + j, s.misses[s.pool[j]])
    gammas(s.rng, 2 * s.size, s.shape, s.step, s.drawn)
    top, choice = -1.0, 0
    for j in range(s.size):
        odds = s.drawn[j] / s.drawn[s.size + j]
        if odds > top:
            top, choice = odds, j
    return int(s.pool[choice])


@STATE.update
def update(s: Fields, arm: int, reward: float) -> None:
    if s.round - s.faded_at >= _SOON * s.half_life:
        kept, s.faded_at = 0.5 ** ((s.round - s.faded_at) / s.half_life), s.round
        for i in range(s.arms):
            s.clicks[i] *= kept
            s.misses[i] *= kept
    counts = s.clicks if reward > 0.0 and uniform(s.rng) < reward else s.misses
    counts[arm] += 1
    s.heard += 1


DEFENDED = Policy("thompson", "baseline", "", STATE, start, choose, update, regroup, params=PARAMS)
