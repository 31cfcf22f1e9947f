"""A lead among ids seen once that returning users do not share. Bots that change ids leave this trace.

New visitors may click more or less on every arm, so the test is of an interaction: is the ratio of two arms' rates
higher among ids seen once than among the rest? It is Wald's, on the logarithms, with users as the units.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from replay.summary.rows import Floats, Table

ONCE, AGAIN = range(2)
_LEVEL = 0.005
"""One-sided, and divided among the pairs of arms (Bonferroni)."""
_MILD = 1.05
"""The two ratios must differ by more than this factor, as new visitors come at other hours and have their own taste."""
_SHARED = float(ndtri(0.95))
"""Returning users share a lead that has so many standard errors among them."""


@dataclass(frozen=True)
class Returning:
    """Arrays are by group, `ONCE` or `AGAIN`, and by arm. A blank id is seen once."""

    rate: Floats
    log_rate: Floats
    variance: Floats
    """Of `log_rate`. Both have half a click added, so that a group with few clicks does not look well known."""

    @staticmethod
    def of(sums: Table) -> "Returning | None":
        reward, weight = sums["reward"], np.maximum(sums["weight"], 1e-100)
        if not reward.any(axis=1).all():
            return None
        rate, overall = reward / weight, reward.sum(axis=1, keepdims=True) / weight.sum(axis=1, keepdims=True)
        squares = np.maximum(sums["squared_reward"] - 2 * rate * sums["product"] + rate**2 * sums["squared_weight"], 0)
        size = sums["squared_reward"][ONCE].sum() / sums["product"][ONCE].sum()  # of a reward: 1 for clicks
        click = np.maximum(size * sums["squared_weight"][ONCE] / weight[ONCE], 1e-100)
        # Heavy rows that happen to have no click must not make a rate look well known either.
        squares = np.maximum(squares, click * reward * (1 - np.minimum(np.maximum(rate, overall) / size, 1)))
        padded = reward + click / 2
        variance = np.where(sums["weight"].all(axis=0), (squares + click**2 / 2) / padded**2, np.inf)
        return Returning(rate, np.log(padded / weight), variance)

    def _best(self, group: int, arms: Sequence[int]) -> int:
        """The best of these arms in one group, by its rate less one standard error."""
        return arms[int((self.log_rate[group, arms] - np.sqrt(self.variance[group, arms])).argmax())]

    def _rival_of(self, leader: int, arms: Sequence[int]) -> int | None:
        """If its lead over one of these arms rests on ids seen once: the best of the others among returning users."""
        if not (others := [arm for arm in arms if arm != leader]):
            return None
        lead = self.log_rate[:, [leader]] - self.log_rate[:, others]
        variance = self.variance[:, [leader]] + self.variance[:, others]
        critical = -ndtri(_LEVEL / math.comb(len(others) + 1, 2))
        differs = lead[ONCE] - lead[AGAIN] - np.log(_MILD) > critical * np.sqrt(variance.sum(axis=0))
        is_unshared = (lead[ONCE] > 0) & (lead[AGAIN] < _SHARED * np.sqrt(variance[AGAIN]))
        return self._best(AGAIN, others) if (differs & is_unshared).any() else None

    def doubt(self, leader: int, arms: Sequence[int]) -> tuple[int, int] | None:
        """An arm whose lead rests on ids seen once, and its rival: the leader, or else the best among those ids."""
        found = ((arm, self._rival_of(arm, arms)) for arm in (leader, self._best(ONCE, arms)))
        return next(((arm, rival) for arm, rival in found if rival is not None), None)
