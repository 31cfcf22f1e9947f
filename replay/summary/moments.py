"""The sums that are kept of any set of rows, and the rates that follow from them."""

from dataclasses import dataclass

import numpy as np

from replay.summary.rows import Floats

MOMENTS = 9
ROWS, W, WW, CLICKS, RR, WR, WRR, WWR, WWRR = range(MOMENTS)
"""With the weight w = 1 / propensity (1 if none is logged) and the reward r, the sums of 1, w, w^2, r, r^2, w r, w r^2,
w^2 r and w^2 r^2."""


def of_rows(w: Floats, r: Floats) -> Floats:
    """By moment and row: the terms of those sums."""
    return np.array([np.ones(len(w)), w, w * w, r, r * r, w * r, w * r * r, w * w * r, w * w * r * r])


@dataclass(frozen=True)
class ByRow:
    """Each arm's figures with rows taken for independent."""

    rate: Floats
    weight: Floats
    weight_squared: Floats
    reward_variance: Floats

    @staticmethod
    def of(sums: Floats) -> "ByRow":
        """Work the figures out from sums by arm and moment. An arm with no row gets the overall rate."""
        shown, weight, squared = sums[:, W] > 0, np.maximum(sums[:, W], 1e-100), np.maximum(sums[:, WW], 1e-200)
        rate = np.where(shown, np.minimum(sums[:, WR] / weight, 1), sums[:, WR].sum() / weight.sum())
        squares = np.maximum(sums[:, WWRR] - 2 * rate * sums[:, WWR] + rate**2 * sums[:, WW], 0)
        return ByRow(rate, sums[:, W], sums[:, WW], squares / squared)

    @property
    def effective_rows(self) -> Floats:
        return np.maximum(self.weight**2 / np.maximum(self.weight_squared, 1e-200), 1)

    @property
    def variance(self) -> Floats:
        """The rate's variance has one click added, so that an arm with no click, or one row, does not look certain."""
        return self.reward_variance / self.effective_rows + self.effective_rows**-2.0
