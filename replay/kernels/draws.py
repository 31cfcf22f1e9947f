"""Random draws for many runs at once, each from a stream of its own.

NumPy's generators cannot do that, and with one stream for all, a run's luck would depend on which others are played
beside it. A binomial draw takes a time that does not grow with the number of trials.
"""

import math

import numpy as np
from numpy.typing import NDArray

from replay.kernels.jit import compiled, helper
from replay.kernels.rng import uniform

Keys = NDArray[np.uint64]
Floats = NDArray[np.float64]

_NORMAL_FROM = 1e4
"""The variance from which a rounded normal draw stands in. The law's skewness is under 0.01 there."""


@helper
def two_values(mean: float, dispersion: float) -> tuple[float, float, float]:
    """A low value, a high one and the high one's chance, with this mean and this share of a click's variance.

    The two lie as evenly around the mean as 0 and 1 allow. So clicks are 0 or 1, and rare sales are 0 or an amount. A
    low value above 0 would there tell a greedy policy each arm's rate after one impression.
    """
    if dispersion >= 1.0:
        return 0.0, 1.0, mean
    variance = dispersion * mean * (1.0 - mean)
    if variance <= 0.0:
        return mean, mean, 0.0
    down = max(min(math.sqrt(variance), mean), dispersion * mean)
    up = variance / down
    return mean - down, mean + up, down / (down + up)


@helper
def _by_inversion(rng: Keys, n: float, p: float) -> float:
    mark, k = uniform(rng), 0.0
    if mark < 1.0 - n * p:
        return 0.0
    mass, odds = math.exp(n * math.log1p(-p)), p / (1.0 - p)
    while mark >= mass and k < n and mass > 0.0:
        mark -= mass
        k += 1.0
        mass *= odds * (n - k + 1.0) / k
    return k


@helper
def _log_ratio(n: float, p: float, k: float, mode: float) -> float:
    """ln(P(k) / P(mode)). Past 1e9 trials the difference of two ln Gamma would be lost to rounding."""
    if n > 1e9:
        misses = (k - mode) * math.log(n - 0.5 * (k + mode - 1.0))
    else:
        misses = math.lgamma(n - mode + 1.0) - math.lgamma(n - k + 1.0)
    return math.lgamma(mode + 1.0) - math.lgamma(k + 1.0) + misses + (k - mode) * math.log(p / (1.0 - p))


@helper
def _by_rejection(rng: Keys, n: float, p: float, sd: float) -> float:
    """Transformed rejection with a squeeze (Hormann 1993, BTRS), for n p >= 10 and p <= 1/2."""
    b = 1.15 + 2.53 * sd
    a = -0.0873 + 0.0248 * b + 0.01 * p
    while True:
        u, v = uniform(rng) - 0.5, uniform(rng)
        edge = 0.5 - abs(u)
        k = np.floor((2.0 * a / edge + b) * u + n * p + 0.5)
        if edge >= 0.07 and v <= 0.92 - 4.2 / b:
            return float(k)
        height = v * (2.83 + 5.1 / b) * sd / (a / (edge * edge) + b)
        if 0.0 <= k <= n and math.log(height) <= _log_ratio(n, p, k, np.floor((n + 1.0) * p)):
            return float(k)


@helper
def binomial(rng: Keys, n: float, chance: float) -> float:
    p = min(chance, 1.0 - chance)
    variance = n * p * (1.0 - p)
    if not variance > 0.0:
        count = 0.0
    elif n * p < 10.0:
        count = _by_inversion(rng, n, p)
    elif variance < _NORMAL_FROM:
        count = _by_rejection(rng, n, p, math.sqrt(variance))
    else:
        normal = math.sqrt(-2.0 * math.log(1.0 - uniform(rng))) * math.cos(2.0 * math.pi * uniform(rng))
        count = np.floor(n * p + math.sqrt(variance) * normal + 0.5)
    return n - count if chance > 0.5 else count


@compiled
def _uniforms(states: Keys, columns: int) -> Floats:
    drawn = np.empty((len(states), columns))
    for run in range(len(states)):
        for column in range(columns):
            drawn[run, column] = uniform(states[run])
    return drawn


@compiled
def _binomials(states: Keys, trials: Floats, chance: Floats) -> Floats:
    drawn = np.empty(trials.shape)
    for run in range(len(states)):
        for column in range(trials.shape[1]):
            drawn[run, column] = binomial(states[run], trials[run, column], chance[run, column % chance.shape[1]])
    return drawn


class RunStreams:
    """One stream for each run. A draw whose outcome is certain leaves its stream as it was."""

    def __init__(self, keys: Keys) -> None:
        self.states = np.array(keys, np.uint64).reshape(-1, 1)

    def uniform(self, columns: int) -> Floats:
        return _uniforms(self.states, columns)

    def binomial(self, trials: Floats, chance: Floats) -> Floats:
        """`trials` has a row for each run, and `chance` has either the same shape or one value for each run."""
        return _binomials(self.states, trials, chance)
