"""Each arm's rate, and how well it is known."""

from dataclasses import dataclass

import numpy as np

from replay.summary.periods import WR, WW, WWR, WWRR, W
from replay.summary.users.noise import ByRow, Floats, Noise


@dataclass(frozen=True)
class Precision:
    variance: Floats
    """With that of one more click added, so that an arm with no click, or one row, does not look certain."""
    common_variance: float
    trials: Floats
    """How many independent rows of equal weight each arm's are worth."""


def by_row(totals: Floats) -> ByRow:
    """From the scan's sums by arm and moment."""
    shown, weight, squared = totals[:, W] > 0, np.maximum(totals[:, W], 1e-100), np.maximum(totals[:, WW], 1e-200)
    rate = np.where(shown, np.minimum(totals[:, WR] / weight, 1), totals[:, WR].sum() / weight.sum())
    squares = np.maximum(totals[:, WWRR] - 2 * rate * totals[:, WWR] + rate**2 * totals[:, WW], 0)
    return ByRow(rate, totals[:, W], totals[:, WW], squares / squared)


def precision(rows: ByRow, users: Noise | None) -> Precision:
    """Repeat users never make a rate, or a difference of two, better known than independent rows would."""
    trials = rows.effective_rows / (users.design_effect if users else 1)
    independent, one_click = rows.reward_variance / rows.effective_rows, trials**-2.0
    if users is None:
        return Precision(independent + one_click, 0.0, trials)
    common = min(users.covariance, float((users.variance + one_click).min()))
    return Precision(np.maximum(users.variance, common + independent) + one_click, common, trials)
