"""Arm rates that a log allows, for forecasting beyond its rounds."""

import numpy as np

from replay.stats.estimate import Floats

_GRID = 60
_GOLDEN = (5**0.5 - 1) / 2


def draw_rates(
    rates: Floats, variances: Floats, draws: int, rng: np.random.Generator, shared_variance: float = 0.0
) -> Floats:
    """Rows of rates from the posterior of a normal model in which the arms spread by tau around a common mean.

    Half of the prior lies on tau = 0, so that luck in the log does not become a difference between identical arms.
    The rest is uniform in ln tau. The draws of tau are spread evenly, in any leading part of them too, and
    the normal draws come in antithetic pairs. `shared_variance` is that of an error which all the rates have in common,
    beyond `variances`.
    """
    sd = float(np.sqrt(np.median(variances)))
    tau = np.append(0, np.geomspace(sd / 4, 3 * max(float(np.ptp(rates)), sd), _GRID))
    precision = 1 / (variances + tau[:, None] ** 2)
    total = precision.sum(axis=1)
    centre = precision @ rates / total
    chi_square = (precision * (rates - centre[:, None]) ** 2).sum(axis=1)
    log_posterior = 0.5 * (np.log(precision).sum(axis=1) - np.log(total) - chi_square) - np.log(_GRID) * (tau > 0)
    cumulative = np.cumsum(np.exp(log_posterior - log_posterior.max()))
    at = np.searchsorted(cumulative, (0.5 + _GOLDEN * (np.arange(draws) // 2)) % 1 * cumulative[-1])
    normal = rng.standard_normal(((draws + 1) // 2, 1, len(rates) + 2))
    normal = np.hstack([normal, -normal]).reshape(-1, len(rates) + 2)[:draws]
    common = (centre[at] + normal[:, 0] / np.sqrt(total[at]))[:, None]
    shrinkage = tau[at, None] ** 2 * precision[at]
    drawn = common + shrinkage * (rates - common) + np.sqrt(shrinkage * variances) * normal[:, 2:]
    return np.asarray(np.clip(drawn + shared_variance**0.5 * normal[:, 1:2], 0, 1))
