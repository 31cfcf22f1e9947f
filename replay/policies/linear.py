"""LinUCB (Li, Chu, Langford and Schapire 2010) and CW-OFUL (He, Zhou, Zhang and Gu 2022), with one model an arm.

x = (1, features);   A = I, b = 0;   score = x' A^-1 b + alpha sqrt(x' A^-1 x)
update:  A += w x x';   b += w reward x;   w = 1 (LinUCB), or min(1, a / sqrt(x' A^-1 x)) (CW-OFUL)
"""

import math

import numpy as np

from replay.kernels.jit import helper
from replay.kernels.protocol import State, from_offset
from replay.kernels.rng import below
from replay.kernels.structs import FLOAT, FLOATS, INT, Fields, Own
from replay.params import Number
from replay.policies.base import Policy, Setting, Values

STATE = State(alpha=FLOAT, a=FLOAT, d=INT, inverse=FLOATS, theta=FLOATS, x=FLOATS, inverse_x=FLOATS)
"""`inverse` holds A^-1 and `theta` holds A^-1 b for each arm in turn; `inverse_x` is room for A^-1 x."""


def start(setting: Setting, alpha: float, a: float = math.inf) -> Values:
    arms, d = len(setting.arms), setting.features + 1
    identity = np.eye(d).ravel()
    return {
        "alpha": alpha,
        "a": a,
        "d": d,
        "inverse": Own(arms * d * d, np.tile(identity, arms)),
        "theta": Own(arms * d),
        "x": Own(d, 1),
        "inverse_x": Own(d),
    }


@helper
def _read_context(s: Fields) -> None:
    for k in range(1, s.d):
        s.x[k] = s.context[k - 1]


@helper
def _score(s: Fields, arm: int) -> float:
    """theta'x + alpha sqrt(x' A^-1 x). A^-1 is symmetric, so its lower triangle gives half of that variance."""
    d, x = s.d, s.x
    inverse, theta = from_offset(s.inverse, arm * d * d), from_offset(s.theta, arm * d)
    mean, half_variance = 0.0, 0.0
    for k in range(d):
        row = from_offset(inverse, k * d)
        dot = 0.5 * row[k] * x[k]
        for j in range(k):
            dot += row[j] * x[j]
        half_variance += dot * x[k]
        mean += theta[k] * x[k]
    return float(mean + s.alpha * math.sqrt(max(2.0 * half_variance, 0.0)))


@STATE.choose
def choose(s: Fields) -> int:
    """Stops at the first arm that beats the shown one. The shown one wins among n equals with probability 1 / n."""
    _read_context(s)
    to_beat, equals = _score(s, s.shown), 1
    for j in range(s.size):
        i: int = s.pool[j]
        if i != s.shown:
            score = _score(s, i)
            equals += score == to_beat
            if score > to_beat or (score == to_beat and below(s.rng, equals) == 0):
                return i
    return int(s.shown)


@STATE.update
def update(s: Fields, arm: int, reward: float) -> None:
    """With g = w / (1 + w x' A^-1 x):  theta += g (reward - theta'x) A^-1 x;   A^-1 -= g (A^-1 x)(A^-1 x)'."""
    _read_context(s)
    d, x, inverse_x = s.d, s.x, s.inverse_x
    inverse, theta = from_offset(s.inverse, arm * d * d), from_offset(s.theta, arm * d)
    variance, residual = 0.0, reward
    for k in range(d):
        row, dot = from_offset(inverse, k * d), 0.0
        for j in range(d):
            dot += row[j] * x[j]
        inverse_x[k] = dot
        variance += dot * x[k]
        residual -= theta[k] * x[k]
    weight = min(1.0, s.a / math.sqrt(max(variance, 1e-300)))
    gain = weight / (1.0 + weight * variance)  # Sherman and Morrison
    for k in range(d):
        theta[k] += gain * residual * inverse_x[k]
        row = from_offset(inverse, k * d)
        for j in range(d):
            row[j] -= gain * (inverse_x[k] * inverse_x[j])


LINUCB = Policy(
    "linucb",
    "contextual",
    "UCB on a linear model of each arm's rate in the user's features.",
    STATE,
    start,
    choose,
    update,
    params={"alpha": Number("the width of its bound", 1, zero=True)},
    contextual=True,
)
CW_OFUL = Policy(
    "cw-oful",
    "contextual",
    "LinUCB that gives less weight to rewards it cannot yet check.",
    STATE,
    start,
    choose,
    update,
    params={
        "alpha": Number("the width of its bound", 1.5, zero=True),
        "a": Number("the uncertainty above which a reward counts for less", 0.2),
    },
    contextual=True,
)
