"""LinUCB (Li, Chu, Langford and Schapire 2010) and CW-OFUL (He, Zhou, Zhang and Gu 2022), with one model an arm.

x = (1, features);   A = I, b = 0;   score = x' A^-1 b + alpha sqrt(x' A^-1 x)
update:  A += w x x';   b += w reward x;   w = 1 (LinUCB), or min(1, a / sqrt(x' A^-1 x)) (CW-OFUL)
"""

import math

import numpy as np

from replay.kernels.jit import helper, kernel
from replay.kernels.pointers import from_offset
from replay.kernels.protocol import PolicyState
from replay.kernels.rng import below
from replay.kernels.simd import Vector, load, repeat, store, total
from replay.kernels.structs import WIDTH, Floats, Ints, Own, padded
from replay.params import Number
from replay.policies.base import PerRound, Policy, Values
from replay.policies.rule import Setting


class State(PolicyState):
    """`inverse` holds A^-1 and `theta` holds A^-1 b for each arm in turn; `inverse_x` is room for A^-1 x. All are
    padded with zeros from `d` to a multiple of `WIDTH`. `order` is the pool; frequent winners drift to its front."""

    alpha: float
    a: float
    d: int
    inverse: Floats
    theta: Floats
    x: Floats
    inverse_x: Floats
    order: Ints


def start(setting: Setting, alpha: float, a: float = math.inf) -> Values:
    arms, d = len(setting.arms), setting.features + 1
    ones = np.arange(width := padded(d)) < d
    return {
        "alpha": alpha,
        "a": a,
        "d": d,
        "inverse": Own(arms * width * width, np.tile(np.diag(ones).ravel(), arms)),
        "theta": Own(arms * width),
        "x": Own(width, ones),
        "inverse_x": Own(width),
    }


@helper
def _width(s: State) -> int:
    return (s.d + WIDTH - 1) & -WIDTH


@helper
def _read_context(s: State, width: int) -> None:
    x, context = s.x, s.context
    d = s.d
    for k in range(1, width):
        if k < d:
            x[k] = context[k - 1]


@helper
def _times_rows(rows: Floats, width: int, column: int, x: Floats) -> Vector:
    """x' M, for the 4 by 4 tile M that starts at this column of the rows."""
    upper: Vector = x[0] * load(rows, column) + x[1] * load(rows, width + column)
    lower: Vector = x[2] * load(rows, 2 * width + column) + x[3] * load(rows, 3 * width + column)
    return upper + lower


@helper
def _score(s: State, arm: int, width: int) -> float:
    """theta'x + alpha sqrt(x' A^-1 x). A^-1 is symmetric, so the tiles below its diagonal count for those above."""
    x, inverse, theta = s.x, from_offset(s.inverse, arm * width * width), from_offset(s.theta, arm * width)
    mean = diagonal = lower = repeat(0.0)
    k = 0
    while k < width:
        rows, part, j = from_offset(inverse, k * width), from_offset(x, k), 0
        while j < k:
            lower, j = lower + _times_rows(rows, width, j, part) * load(x, j), j + WIDTH
        diagonal += _times_rows(rows, width, k, part) * load(x, k)
        mean, k = mean + load(theta, k) * load(x, k), k + WIDTH
    return float(total(mean) + s.alpha * math.sqrt(max(total(diagonal + 2.0 * lower), 0.0)))


@kernel
def regroup(s: State) -> None:
    for j in range(s.size):
        s.order[j] = s.pool[j]


@helper
def _choose(s: State, width: int) -> int:
    """Stops at the first arm that beats the shown one. The shown one wins among n equals with probability 1 / n."""
    _read_context(s, width)
    order = s.order
    to_beat, equals = _score(s, s.shown, width), 1
    for j in range(s.size):
        i: int = order[j]
        if i != s.shown:
            score = _score(s, i, width)
            equals += score == to_beat
            if score > to_beat or (score == to_beat and below(s.rng, equals) == 0):
                order[j], order[j // 2] = order[j // 2], i
                return i
    return int(s.shown)


@helper
def _update(s: State, arm: int, reward: float, width: int) -> None:
    """With g = w / (1 + w x' A^-1 x):  theta += g (reward - theta'x) A^-1 x;   A^-1 -= g (A^-1 x)(A^-1 x)'."""
    _read_context(s, width)
    x, inverse_x = s.x, s.inverse_x
    inverse, theta = from_offset(s.inverse, arm * width * width), from_offset(s.theta, arm * width)
    spread = mean = repeat(0.0)
    for j in range(0, width, WIDTH):
        product = repeat(0.0)
        for k in range(0, width, WIDTH):
            product += _times_rows(from_offset(inverse, k * width), width, j, from_offset(x, k))
        store(inverse_x, j, product)
        spread, mean = spread + product * load(x, j), mean + load(theta, j) * load(x, j)
    variance, residual = total(spread), reward - total(mean)
    weight = min(1.0, s.a / math.sqrt(max(variance, 1e-300)))
    gain = weight / (1.0 + weight * variance)  # Sherman and Morrison
    for j in range(0, width, WIDTH):
        column = load(inverse_x, j)
        store(theta, j, load(theta, j) + gain * residual * column)
        for k in range(s.d):
            store(inverse, k * width + j, load(inverse, k * width + j) - gain * (inverse_x[k] * column))


@kernel
def choose(s: State) -> int:
    """The compiler unrolls the loops for a width that is written out, so the small ones are."""
    width = _width(s)
    if width <= 8:
        return _choose(s, 4) if width == 4 else _choose(s, 8)
    if width <= 16:
        return _choose(s, 12) if width == 12 else _choose(s, 16)
    return _choose(s, width)


@kernel
def update(s: State, arm: int, reward: float) -> None:
    _update(s, arm, reward, _width(s))


LINUCB = Policy(
    "linucb",
    "contextual",
    "UCB on a linear model of each arm's rate in the user's features.",
    None,
    PerRound(State, start, choose, update, regroup),
    params={"alpha": Number("the width of its bound", 1, zero=True)},
    contextual=True,
)
CW_OFUL = Policy(
    "cw-oful",
    "contextual",
    "LinUCB that gives less weight to rewards it cannot yet check.",
    None,
    PerRound(State, start, choose, update, regroup),
    params={
        "alpha": Number("the width of its bound", 1.5, zero=True),
        "a": Number("the uncertainty above which a reward counts for less", 0.2),
    },
    contextual=True,
)
