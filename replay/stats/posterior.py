"""Arm rates that a log allows, for projecting beyond its rounds."""

import numpy as np

from replay.stats.estimate import Floats

_GRID = 60


def draw_rates(rates: Floats, variances: Floats, draws: int, rng: np.random.Generator) -> Floats:
    """Rows of rates from the posterior of a normal model in which the arms spread by tau around a common mean.

    Half of the prior lies on tau = 0, so that luck in the log does not become a difference between identical arms.
    The rest is uniform in ln tau. The draws of tau are stratified.
    """
    sd = float(np.sqrt(np.median(variances)))
    tau = np.append(0, np.geomspace(sd / 4, 3 * max(float(np.ptp(rates)), sd), _GRID))
    precision = 1 / (variances + tau[:, None] ** 2)
    total = precision.sum(axis=1)
    centre = precision @ rates / total
    chi_square = (precision * (rates - centre[:, None]) ** 2).sum(axis=1)
    log_posterior = 0.5 * (np.log(precision).sum(axis=1) - np.log(total) - chi_square) - np.log(_GRID) * (tau > 0)
    cumulative = np.cumsum(np.exp(log_posterior - log_posterior.max()))
    at = np.searchsorted(cumulative, (np.arange(draws) + 0.5) / draws * cumulative[-1])
    common = rng.normal(centre[at], 1 / np.sqrt(total[at]))[:, None]
    shrinkage = tau[at, None] ** 2 * precision[at]
    return np.asarray(np.clip(rng.normal(common + shrinkage * (rates - common), np.sqrt(shrinkage * variances)), 0, 1))
