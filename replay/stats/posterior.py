"""Arm rates that a log allows, for forecasting beyond its rounds."""

import numpy as np

from replay.stats.estimate import Floats

_GRID = 40
_GOLDEN = (5**0.5 - 1) / 2
_IDENTICAL, _ONE_APART = 0.4, 0.4
"""Prior chances: that the arms have no spread, and that one arm stands apart from the others."""


def _log_likelihood(count: Floats, total: Floats, first: Floats, second: Floats) -> Floats:
    """With the common mean integrated out, from the sums of ln w, w, w r and w r^2 over precisions w."""
    return 0.5 * (count - np.log(total) - second + first**2 / total)


def draw_rates(
    rates: Floats,
    variances: Floats,
    draws: int,
    rng: np.random.Generator,
    shared_variance: float = 0.0,
    rows: Floats | None = None,
) -> Floats:
    """Rows of rates from the posterior of a normal model in which the arms spread by tau around a common mean.

    Part of the prior lies on tau = 0, so that luck in the log does not become a difference between identical arms. The
    rest is uniform in tau. One arm, any of them, may spread as widely as all the rates do, so that a single winner is
    not shrunk to a crowd of equals. Models are drawn evenly, in any leading part of the draws too, and the normal draws
    come in antithetic pairs. `shared_variance` is that of an error which all rates have in common, beyond `variances`.

    An arm with few clicks by bad luck also has a small variance, so weighting by precision puts the common mean too
    low. Given the arms' effective `rows`, the draws are shifted to keep the mean that is weighted by those.
    """
    middle, arms = float(np.median(rates)), len(rates)
    rates, sd = rates - middle, float(np.sqrt(np.median(variances)))
    apart = max(float(np.ptp(rates)), 3 * sd)
    tau = np.append(0, np.geomspace(sd / 4, 2 * apart, _GRID))
    usual, wide = 1 / (variances + tau[:, None] ** 2), 1 / (variances + tau[:, None] ** 2 + apart**2)
    sums = []
    for term in (np.log, lambda w: w, lambda w: w * rates, lambda w: w * rates**2):
        together = term(usual).sum(axis=1, keepdims=True)
        sums.append(np.hstack([together - term(usual) + term(wide), together]))  # by tau, and by the arm apart or none
    by_tau = np.append(_IDENTICAL, (1 - _IDENTICAL) * tau[1:] / tau.sum())
    prior = np.outer(by_tau, np.append(np.full(arms, _ONE_APART / arms), 1 - _ONE_APART))
    log_posterior = (_log_likelihood(*sums) + np.log(prior)).ravel()
    cumulative = np.cumsum(np.exp(log_posterior - log_posterior.max()))
    model = np.searchsorted(cumulative, (0.5 + _GOLDEN * (np.arange(draws) // 2)) % 1 * cumulative[-1])
    at, odd_one = np.divmod(model, arms + 1)
    spread = tau[at, None] ** 2 + apart**2 * (np.arange(arms) == odd_one[:, None])
    precision = 1 / (variances + spread)
    normal = rng.standard_normal(((draws + 1) // 2, 1, arms + 2))
    normal = np.hstack([normal, -normal]).reshape(-1, arms + 2)[:draws]
    total = precision.sum(axis=1)
    common, shrinkage = (precision @ rates / total + normal[:, 0] / np.sqrt(total))[:, None], spread * precision
    drawn = common + shrinkage * (rates - common) + np.sqrt(shrinkage * variances) * normal[:, 2:]
    if rows is not None:
        drawn += np.average(rates - drawn.mean(axis=0), weights=rows)
    return np.asarray(np.clip(middle + drawn + shared_variance**0.5 * normal[:, 1:2], 0, 1))
