"""Each item's chance of each of the top ranks, given independent beliefs about their rates.

    P(item i has rank r) = integral of P(exactly r of the others lie above v) dF_i(v)

The beliefs are those of `_chance_best.py`. The grid follows the narrowest belief that is in play, and the number of
others above its cell's middle is found by multiplying out (1 - p_j + p_j x) over j.
"""

import math

import numpy as np

from replay.kernels.jit import compiled, helper
from replay.policies._chance_best import belief, log_phi, lowest
from replay.policies.rule import Bools, Floats

_CELL, _IN_PLAY = 0.5, 4.0
"""In standard deviations."""
_LEFT = 0.01
"""The last cell takes the rest, once so few draws are expected above it."""


@helper
def _times(source: Floats, target: Floats, row: int, to: int, above: float) -> None:
    """Multiply a row of coefficients by (1 - above + above x)."""
    for power in range(source.shape[1] - 1, 0, -1):
        target[to, power] = source[row, power] * (1.0 - above) + source[row, power - 1] * above
    target[to, 0] = source[row, 0] * (1.0 - above)


@helper
def _share_out(chances: Floats, live: Floats, count: int, below: Floats, upto: Floats, work: Floats) -> None:
    """Add one cell, in which the distribution functions of the `live` items rise from `below` to `upto`."""
    ranks, later = work.shape[1], len(work) - 1
    for power in range(ranks):
        work[0, power] = work[later, power] = power == 0
    for k in range(count - 1):
        i = int(live[k])
        _times(work, work, k, k + 1, 1.0 - 0.5 * (below[i] + upto[i]))
    for k in range(count - 1, -1, -1):
        i = int(live[k])
        for rank in range(ranks if upto[i] > below[i] else 0):
            for power in range(rank + 1):
                chances[rank, i] += (upto[i] - below[i]) * work[k, power] * work[later, rank - power]
        _times(work, work, later, later, 1.0 - 0.5 * (below[i] + upto[i]))
        below[i] = upto[i]


@compiled
def rank_chances(first: Floats, second: Floats, offered: Bools, is_beta: bool, ranks: int) -> Floats:
    """By run, rank and item, for Beta(first, second) beliefs, or for normal ones with that mean and variance."""
    runs, items = first.shape
    chances, work, table = np.zeros((runs, ranks, items)), np.zeros((items + 1, ranks)), np.zeros((7, items))
    slope, shift, curve, variance, below, upto, live = (
        table[0],
        table[1],
        table[2],
        table[3],
        table[4],
        table[5],
        table[6],
    )
    for run in range(runs):
        count = 0
        for i in range(items):
            slope[i], shift[i], curve[i], variance[i] = belief(first[run, i], second[run, i], is_beta)
            upto[i] = lowest(slope[i], shift[i], curve[i], variance[i]) if offered[i] else -math.inf
            live[count], count = i, count + offered[i]
        v, is_first, is_last = np.sort(upto)[-min(ranks, count)], True, False
        while count:
            step, left = math.inf, 0.0
            for k in range(count):
                i = int(live[k])
                inverse_sd = 1.0 / math.sqrt(curve[i] * v * v + variance[i])
                z = (slope[i] * v - shift[i]) * inverse_sd
                upto[i] = 1.0 if is_last or z > _IN_PLAY else math.exp(log_phi(z))
                below[i], left = upto[i] if is_first else below[i], left + 1.0 - upto[i]
                if z <= _IN_PLAY:
                    steepness = (slope[i] * variance[i] + shift[i] * curve[i] * v) * inverse_sd**3
                    step = min(step, max(_CELL, -_IN_PLAY - z) / max(steepness, 1e-300))
            _share_out(chances[run], live, count, below, upto, work)
            is_first, is_last, before, count = False, left < _LEFT or not v < v + step < 1e9, count, 0
            v = v if is_last else v + step
            for k in range(before):
                live[count], count = live[k], count + (upto[int(live[k])] < 1.0)
    return chances
