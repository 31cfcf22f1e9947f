"""Arm rates from a log whose split changed over time, on the model rate(arm, part) = level(arm) x trend(part).

Weighting by 1 / propensity over a whole log throws away most of what a bandit learned of the arms that it starved, and
cannot make up for times at which it never showed them. Here arms are compared within short parts of the log instead.
"""

import numpy as np

from replay.stats.estimate import Floats
from replay.summary.poisson import column_effects

PARTS = 96
_EVEN, _ROWS_A_CELL = 0.8, 20
_ADAPTIVE = 1.5
"""An allowance, set by simulation: a bandit stops showing an arm when its estimate has strayed."""
_TINY = 0.01
"""Clicks of prior, which keep the trend of a part with no click above 0."""


def propensities_follow_time(sums: Floats, rows: int) -> bool:
    """Is an arm's weight nearly constant within a part? It is not if the logger chose by user."""
    effective = sums[0] ** 2 / np.maximum(sums[1], 1e-300)
    return bool(effective.sum() >= _EVEN * rows >= _EVEN * _ROWS_A_CELL * np.count_nonzero(effective))


def fit(sums: Floats) -> tuple[Floats, Floats, Floats]:
    """Each arm's rate at the mean trend, its variance, and its effective rows, by Poisson maximum likelihood.

    `sums` holds w, w^2, w r and w r^2 by part and arm, for weights w and rewards r.
    """
    w, ww, wr, wrr = sums[:, sums[0].sum(axis=1) > 0]
    rows = w**2 / np.maximum(ww, 1e-300)
    per_weight = rows / np.maximum(w, 1e-300)
    clicks, length = per_weight * wr, rows.sum(axis=1) / rows.sum()
    overall, size = clicks.sum() / rows.sum(), (per_weight * wrr).sum() / clicks.sum()
    trend, _ = column_effects(rows.T, clicks.T, length.dot, _TINY * size, atol=1e-6)
    exposure = trend @ rows
    level = clicks.sum(axis=0) / exposure
    # The delta method: an arm's own clicks, and the error of the trend where it was shown against the mean trend.
    expected = trend[:, None] * rows * (level + overall / exposure.mean())
    where = expected / expected.sum(axis=0)
    information = np.diag(expected.sum(axis=1) + _TINY * size) - where @ expected.T
    contrast = where - (length * trend)[:, None]
    of_trend = (contrast * np.linalg.solve(information, contrast)).sum(axis=0)
    typical = np.maximum(level, (clicks.sum(axis=0) + 5 * size) / (exposure + 5 * size / overall))
    return (
        level,
        np.maximum(size - level, 0.1 * size) * (typical / exposure + level**2 * of_trend) * _ADAPTIVE,
        exposure,
    )
