"""UCB1 (Auer, Cesa-Bianchi and Fischer 2002): the largest mean + sqrt(alpha ln t / n), untried arms first."""

import math

from replay.kernels.kinds import LANES
from replay.kernels.lanes import load, store
from replay.kernels.protocol import State
from replay.kernels.search import best
from replay.kernels.structs import FLOAT, FLOATS, Fields, Own
from replay.params import Number
from replay.policies.base import Policy, Setting, Values

STATE = State(alpha=FLOAT, pulls=FLOATS, clicks=FLOATS, mean=FLOATS, radius=FLOATS, bound=FLOATS)


def start(setting: Setting, alpha: float) -> Values:
    return {"alpha": alpha, "mean": Own(len(setting.arms), math.inf)}


@STATE.choose
def choose(s: Fields) -> int:
    scale = math.sqrt(s.alpha * math.log(max(s.round, 1)))
    mean, radius, bound, arms, i = s.mean, s.radius, s.bound, s.arms, 0
    while i < arms:
        store(bound, i, load(mean, i) + scale * load(radius, i))
        i += LANES
    return best(bound, s.pool, s.size, s.rng)


@STATE.update
def update(s: Fields, arm: int, reward: float) -> None:
    s.pulls[arm] += 1
    s.clicks[arm] += reward
    s.mean[arm] = s.clicks[arm] / s.pulls[arm]
    s.radius[arm] = 1.0 / math.sqrt(s.pulls[arm])


UCB1 = Policy(
    "ucb1",
    "baseline",
    "The highest upper confidence bound.",
    STATE,
    start,
    choose,
    update,
    params={"alpha": Number("the bound is mean + sqrt(alpha ln t / n)", 2, zero=True)},
)
