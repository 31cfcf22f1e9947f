"""Each arm's chance of being the best, given independent beliefs about their rates.

A belief is a distribution function F_i(v) = Phi((slope_i v - shift_i) / sqrt(curve_i v^2 + variance_i)). That covers a
normal law, and a Beta law on the scale v = odds^(1/3) (Paulson 1942), whose tails stay close even at one click.

The maximum has the distribution G = prod F_i. Its mass in each cell of a grid is shared among the arms in proportion to
the growth of ln F_i there. The grid follows the narrowest belief that is still in play.
"""

import math

import numpy as np

from replay.kernels.jit import helper
from replay.kernels.structs import FLOATS, Fields, Struct

BELIEFS = Struct(slope=FLOATS, shift=FLOATS, curve=FLOATS, variance=FLOATS, log_cdf=FLOATS, rise=FLOATS, chance=FLOATS)

_REACH, _POINTS = 9, 64
_LOG_PHI = np.array(
    [
        math.log(0.5 * math.erfc(-z / 2**0.5)) if z < 0 else math.log1p(-0.5 * math.erfc(z / 2**0.5))
        for z in np.arange(-_REACH * _POINTS, _REACH * _POINTS + 2) / _POINTS
    ]
)
_LOWEST, _SETTLED = 5.0, 3.5
"""In standard deviations: how far below a belief the grid starts, and above which it no longer sets the spacing."""
_NEARLY_ALL = math.log(0.98)


@helper
def believe_beta(beliefs: Fields, i: int, a: float, b: float) -> None:
    scale = (b / a) ** (1 / 3)
    beliefs.slope[i], beliefs.shift[i] = scale * (1.0 - 1.0 / (9.0 * b)), 1.0 - 1.0 / (9.0 * a)
    beliefs.curve[i], beliefs.variance[i] = scale * scale / (9.0 * b), 1.0 / (9.0 * a)


@helper
def believe_normal(beliefs: Fields, i: int, mean: float, variance: float) -> None:
    beliefs.slope[i], beliefs.shift[i], beliefs.curve[i], beliefs.variance[i] = 1.0, mean, 0.0, variance


@helper
def _log_phi(z: float) -> float:
    place = (min(max(z, -_REACH), _REACH) + _REACH) * _POINTS
    below = int(place)
    return float(_LOG_PHI[below] + (place - below) * (_LOG_PHI[below + 1] - _LOG_PHI[below]))


@helper
def _lowest(slope: float, shift: float, curve: float, variance: float) -> float:
    """The v at which a belief's z is -`_LOWEST`; for a Beta law 0 at the least."""
    if curve == 0.0:
        return shift - _LOWEST * math.sqrt(variance)
    room = max(shift * shift - _LOWEST * _LOWEST * variance, 0.0)
    return room / (slope * shift + _LOWEST * math.sqrt(slope * slope * variance + curve * room))


@helper
def set_chances(beliefs: Fields, count: int, cell: float) -> None:
    """Fill `chance` for the first `count` beliefs. A `cell` of 0.25 standard deviations is good to 0.001."""
    slope, shift, curve, variance = beliefs.slope, beliefs.shift, beliefs.curve, beliefs.variance
    v = -math.inf
    for i in range(count):
        v = max(v, _lowest(slope[i], shift[i], curve[i], variance[i]))
        beliefs.chance[i], beliefs.log_cdf[i] = 0.0, 0.0
    mass_below, total, is_last = -1.0, 0.0, False
    while True:
        log_mass, rise, steepest = 0.0, 0.0, 1e-300
        for i in range(count):
            inverse_sd = 1.0 / math.sqrt(curve[i] * v * v + variance[i])
            z = (slope[i] * v - shift[i]) * inverse_sd
            log_cdf = 0.0 if is_last else _log_phi(z)
            beliefs.rise[i], beliefs.log_cdf[i] = max(log_cdf - beliefs.log_cdf[i], 0.0), log_cdf
            log_mass += log_cdf
            rise += beliefs.rise[i]
            if z < _SETTLED:
                steepest = max(steepest, (slope[i] * variance[i] + shift[i] * curve[i] * v) * inverse_sd**3)
        mass = math.exp(log_mass)
        if mass_below >= 0.0 and rise > 0.0:
            total += mass - mass_below
            for i in range(count):
                beliefs.chance[i] += (mass - mass_below) / rise * beliefs.rise[i]
        if is_last:
            break
        mass_below, ahead = mass, v + cell / steepest
        is_last = log_mass > _NEARLY_ALL or not v < ahead < 1e9
        v = v if is_last else ahead
    for i in range(count):
        beliefs.chance[i] = beliefs.chance[i] / total if total > 0.0 else 1.0 / count
