"""Each arm's chance of being the best, or of each of the top ranks, given independent beliefs about their rates.

A belief is a distribution function F_i(v) = Phi((slope_i v - shift_i) / sqrt(curve_i v^2 + variance_i)). That covers a
normal law, and a Beta law on the scale v = odds^(1/3) (Paulson 1942), whose tails stay close even at one click.

The maximum has the distribution G = prod F_i. Its mass in each cell of a grid is shared among the arms in proportion to
the growth of ln F_i there. The grid follows the narrowest belief that is still in play.
"""

import math

import numpy as np

from replay.kernels.jit import compiled, helper
from replay.kernels.structs import Ints
from replay.policies.rule import Bools, Floats

_REACH, _POINTS = 9, 64
_LOG_PHI = np.array(
    [
        math.log(0.5 * math.erfc(-z / 2**0.5)) if z < 0 else math.log1p(-0.5 * math.erfc(z / 2**0.5))
        for z in np.arange(-_REACH * _POINTS, _REACH * _POINTS + 2) / _POINTS
    ]
)
_PHI = np.exp(_LOG_PHI)
_LOWEST, _SETTLED = 5.0, 3.5
"""In standard deviations: how far below a belief the grid starts, and above which it no longer sets the spacing."""
_NEARLY_ALL = math.log(0.98)
_CELL, _IN_PLAY = 0.5, 4.0
"""The spacing and the reach of the grid for ranks, in standard deviations."""
_LEFT = 0.01
"""The last cell takes the rest, once so few draws are expected above it."""


@helper
def _looked_up(table: Floats, z: float) -> float:
    place = (min(max(z, -_REACH), _REACH) + _REACH) * _POINTS
    below = int(place)
    return float(table[below] + (place - below) * (table[below + 1] - table[below]))


@helper
def _belief(a: float, b: float, is_beta: bool) -> tuple[float, float, float, float]:
    """The slope, shift, curve and variance for Beta(a, b), or for a normal law with the mean a and the variance b."""
    if not is_beta:
        return 1.0, a, 0.0, b
    scale = (b / a) ** (1 / 3)
    return scale * (1.0 - 1.0 / (9.0 * b)), 1.0 - 1.0 / (9.0 * a), scale * scale / (9.0 * b), 1.0 / (9.0 * a)


@helper
def _lowest(slope: float, shift: float, curve: float, variance: float) -> float:
    """The v at which a belief's z is -`_LOWEST`; for a Beta law 0 at the least."""
    if curve == 0.0:
        return shift - _LOWEST * math.sqrt(variance)
    room = max(shift * shift - _LOWEST * _LOWEST * variance, 0.0)
    return room / (slope * shift + _LOWEST * math.sqrt(slope * slope * variance + curve * room))


@helper
def _integrate(table: Floats, cell: float) -> None:
    """By arm and run. The runs cross their grids in step, in loops that are simple enough to be vectorised."""
    slope, shift, curve, variance = table[0], table[1], table[2], table[3]
    chance, log_cdfs, rises, (arms, runs) = table[4], table[5], table[6], slope.shape
    work, unfinished = np.zeros((9, runs)), runs
    v, z, mass_below, total, weight = work[0], work[1], work[2], work[3], work[4]
    log_mass, rise, steepest, stage = work[5], work[6], work[7], work[8]
    for k in range(runs):
        v[k], mass_below[k], steepest[k] = -math.inf, -1.0, 1e-300
        for i in range(arms):
            v[k] = max(v[k], _lowest(slope[i, k], shift[i, k], curve[i, k], variance[i, k]))
    while unfinished:  # a run's stage is 1 in its last cell, and after that it has no more mass to share
        for i in range(arms):
            for k in range(runs):
                inverse_sd = 1.0 / math.sqrt(curve[i, k] * v[k] * v[k] + variance[i, k])
                steepness = (slope[i, k] * variance[i, k] + shift[i, k] * curve[i, k] * v[k]) * inverse_sd**3
                z[k] = here = (slope[i, k] * v[k] - shift[i, k]) * inverse_sd
                steepest[k] = max(steepest[k], steepness if here < _SETTLED else 0.0)
            for k in range(runs):
                z[k] = 0.0 if stage[k] else _looked_up(_LOG_PHI, z[k])
            for k in range(runs):
                log_cdf, more = z[k], max(z[k] - log_cdfs[i, k], 0.0)
                rises[i, k], log_cdfs[i, k], log_mass[k], rise[k] = more, log_cdf, log_mass[k] + log_cdf, rise[k] + more
        for k in range(runs):
            mass, ahead, weight[k] = 1.0 if stage[k] else math.exp(log_mass[k]), v[k] + cell / steepest[k], 0.0
            if mass_below[k] >= 0.0 and rise[k] > 0.0:
                total[k], weight[k] = total[k] + (mass - mass_below[k]), (mass - mass_below[k]) / rise[k]
            stage[k] += stage[k] > 0 or log_mass[k] > _NEARLY_ALL or not v[k] < ahead < 1e9
            unfinished -= stage[k] == 2
            v[k], mass_below[k], log_mass[k], rise[k], steepest[k] = ahead, mass, 0.0, 0.0, 1e-300
        for i in range(arms):
            for k in range(runs):
                chance[i, k] += weight[k] * rises[i, k]
    for i in range(arms):
        for k in range(runs):
            chance[i, k] = chance[i, k] / total[k] if total[k] > 0.0 else 1.0 / arms


@compiled
def _chances(first: Floats, second: Floats, arms: Ints, is_beta: bool, cell: float) -> Floats:
    """Among these arms. The grid's cells are `cell` standard deviations wide; 0.25 is good to 0.001."""
    chances, together = np.zeros(first.shape), 64
    for start in range(0, len(first) if len(arms) else 0, together):
        runs = min(together, len(first) - start)
        table = np.zeros((7, len(arms), runs))
        for i in range(len(arms)):
            for k in range(runs):
                belief = _belief(first[start + k, arms[i]], second[start + k, arms[i]], is_beta)
                table[0, i, k], table[1, i, k], table[2, i, k], table[3, i, k] = belief
        _integrate(table, cell)
        for i in range(len(arms)):
            for k in range(runs):
                chances[start + k, arms[i]] = table[4, i, k]
    return chances


def among_betas(a: Floats, b: Floats, offered: Bools) -> Floats:
    """By run and arm, for Beta(a, b) beliefs with a, b >= 1."""
    return _chances(a, b, np.flatnonzero(offered), True, 0.6)


def among_normals(mean: Floats, variance: Floats, offered: Bools) -> Floats:
    return _chances(mean, variance, np.flatnonzero(offered), False, 0.25)


@helper
def _share_out(chances: Floats, run: int, live: Ints, count: int, below: Floats, upto: Floats, work: Floats) -> None:
    """Add one cell, in which the distribution functions of the `live` items rise from `below` to `upto`.

    Row k of `work` holds the product over the first k items, and its last row that over the items after the k-th.
    """
    ranks, later = work.shape[1], len(work) - 1
    for power in range(ranks):
        work[0, power] = work[later, power] = power == 0
    for k in range(count - 1):
        under, lower = 0.5 * (below[live[k]] + upto[live[k]]), 0.0
        for power in range(ranks):
            work[k + 1, power], lower = work[k, power] * under + lower * (1.0 - under), work[k, power]
    for back in range(count):
        k = count - 1 - back
        i = live[k]
        under, mass, lower = 0.5 * (below[i] + upto[i]), upto[i] - below[i], 0.0
        for rank in range(ranks if mass > 0.0 else 0):
            exactly = 0.0
            for power in range(rank + 1):
                exactly += work[k, power] * work[later, rank - power]
            chances[run, rank, i] += mass * exactly
        for power in range(ranks):
            work[later, power], lower = work[later, power] * under + lower * (1.0 - under), work[later, power]
        below[i] = upto[i]


@helper
def _nth_highest(values: Floats, n: int) -> float:
    """It strikes out the n highest, which is quicker to compile and to run than a sort."""
    found = -math.inf
    for _ in range(n):
        top = 0
        for i in range(len(values)):
            top = i if values[i] > values[top] else top
        found, values[top] = values[top], -math.inf
    return found


@compiled
def rank_chances(first: Floats, second: Floats, offered: Bools, is_beta: bool, ranks: int) -> Floats:
    """By run, rank and item, for Beta(first, second) beliefs, or for normal ones with that mean and variance.

        P(item i has rank r) = integral of P(exactly r of the others lie above v) dF_i(v)

    The number of others above a cell's middle is found by multiplying out (1 - p_j + p_j x) over j.
    """
    runs, items = first.shape
    chances, work, table = np.zeros((runs, ranks, items)), np.zeros((items + 1, ranks)), np.zeros((6, items))
    slope, shift, curve, variance = table[0], table[1], table[2], table[3]
    below, upto, live = table[4], table[5], np.zeros(items, np.int64)
    for run in range(runs):
        count = 0
        for i in range(items):
            slope[i], shift[i], curve[i], variance[i] = _belief(first[run, i], second[run, i], is_beta)
            upto[i] = _lowest(slope[i], shift[i], curve[i], variance[i]) if offered[i] else -math.inf
            live[count], count = i, count + offered[i]
        v, is_first, is_last = _nth_highest(upto, min(ranks, count)), True, False
        while count:
            step, left = math.inf, 0.0
            for k in range(count):
                i = live[k]
                inverse_sd = 1.0 / math.sqrt(curve[i] * v * v + variance[i])
                z = (slope[i] * v - shift[i]) * inverse_sd
                upto[i] = 1.0 if is_last or z > _IN_PLAY else _looked_up(_PHI, z)
                below[i], left = upto[i] if is_first else below[i], left + 1.0 - upto[i]
                if z <= _IN_PLAY:
                    steepness = (slope[i] * variance[i] + shift[i] * curve[i] * v) * inverse_sd**3
                    step = min(step, max(_CELL, -_IN_PLAY - z) / max(steepness, 1e-300))
            _share_out(chances, run, live, count, below, upto, work)
            is_first, is_last, before, count = False, left < _LEFT or not v < v + step < 1e9, count, 0
            v = v if is_last else v + step
            for k in range(before):
                live[count], count = live[k], count + (upto[live[k]] < 1.0)
    return chances
