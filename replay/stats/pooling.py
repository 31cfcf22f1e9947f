"""Partial pooling of the arms' rates over segments, by empirical Bayes.

The model is log rate(segment, arm) = level(segment) + effect(arm) + interaction. Some segments stand apart, and their
interactions are normal around 0. The others have none. That share and that spread are fitted by maximum likelihood.
"""

import numpy as np
from numpy.typing import NDArray

from replay.stats.estimate import Floats

_SPREADS = np.append(0, np.geomspace(0.001, 2, 24))
_SHARES = np.array([0.03, 0.1, 0.3, 0.6, 0.97])
_STEPS = 4
_LIKELY = 0.2
"""An interaction counts if its posterior probability is above this. At 0.5, simulated logs earned fewer clicks."""


def pooled(rate: Floats, trials: Floats, family: NDArray[np.int64]) -> Floats:
    """By segment and arm: the estimated log rate less the segment's level, which serves only to rank its arms.

    Segments with the same number in `family` share their arms' effects.
    """
    kin, clicks = (family[:, None] == family).astype(float), rate * trials
    usual = (clicks.sum(axis=1, keepdims=True) + 0.5) / (trials.sum(axis=1, keepdims=True) + 1)
    smoothed = (clicks + 1) / (trials + 1 / usual)  # one click's worth of the segment's rate, for arms with none
    observed, variance = np.log(smoothed), np.maximum(1 - smoothed, 1e-6) / (clicks + 1)
    precision, effect = 1 / (variance + _SPREADS[:, None, None] ** 2), np.zeros_like(rate)
    weight = precision[-1]
    for _ in range(_STEPS):
        level = np.average(observed - effect, 1, weight, keepdims=True)
        effect = kin @ (weight * (observed - level)) / (kin @ weight)
        total = precision.sum(axis=2, keepdims=True)
        residual = observed - effect - (precision * (observed - effect)).sum(axis=2, keepdims=True) / total
        likelihood = (np.log(precision) - precision * residual**2).sum(axis=2) / 2 - np.log(total[..., 0]) / 2
        apart = np.log(_SHARES)[:, None, None] + likelihood
        either = np.logaddexp(np.log1p(-_SHARES)[:, None, None] + likelihood[0], apart)
        share, spread = np.unravel_index(either.sum(axis=2).argmax(), either.shape[:2])
        chance = np.exp(apart - either)[share, spread, :, None]
        weight = chance * precision[spread] + (1 - chance) * precision[0]
    return np.asarray(effect + (chance > _LIKELY) * _SPREADS[spread] ** 2 * precision[spread] * residual[spread])
