"""The value of a policy that does not learn, from every row of a log.

With w = pi(arm) / propensity:   IPS = sum(w r) / n;   SNIPS = sum(w r) / sum(w);   effective rows = sum(w)^2 / sum(w^2)
"""

import math

import numpy as np
from numpy.typing import NDArray

from replay.stats.estimate import UNKNOWN, Floats, Interval, Z, wilson

CLUSTERS = 2048
"""Independent units are summed in this many groups, whose spread gives the variance."""


class ImportanceSums:
    """Sums run in row order, so they do not depend on the batches."""

    def __init__(self) -> None:
        self._rows, self._weight, self._squares, self._reward = np.zeros((4, CLUSTERS))
        self.weighted_rows = 0
        self._heaviest = self._top_reward = 0.0
        self._moments = np.zeros(2)

    def add(self, cluster: NDArray[np.intp], weight: Floats, reward: Floats) -> None:
        self._rows += np.bincount(cluster, minlength=CLUSTERS)
        for sums, values in ((self._weight, weight), (self._squares, weight**2), (self._reward, weight * reward)):
            np.add.at(sums, cluster, values)
        self.weighted_rows += int(np.count_nonzero(weight))
        self._heaviest = max(self._heaviest, float(weight.max()))
        self._top_reward = max(self._top_reward, float(reward.max()))
        paid = reward[reward > 0]
        self._moments += paid.sum(), paid @ paid

    @property
    def _typical_reward(self) -> float:
        """E[r^2] / E[r], which is 1 for clicks."""
        return float(self._moments[1] / self._moments[0]) if self._top_reward else 1.0

    @property
    def effective_rows(self) -> float:
        return float(self._weight.sum() ** 2 / self._squares.sum()) if self.weighted_rows else 0.0

    @property
    def heaviest_share(self) -> float:
        return self._heaviest / float(self._weight.sum()) if self.weighted_rows else 0.0

    def ips(self) -> Interval:
        return self._ratio(self._rows)

    def snips(self) -> Interval:
        return self._ratio(self._weight)

    def _ratio(self, denominator: Floats) -> Interval:
        """Wilson's interval on the delta method's variance, or on that of the effective rows if it is larger: heavy
        rows that happen to have no click hide from the first."""
        if not self.weighted_rows:
            return UNKNOWN
        top, total, clusters = self._top_reward or 1.0, float(denominator.sum()), int(np.count_nonzero(self._rows))
        rate = float(self._reward.sum()) / total
        variance = float(np.sum((self._reward - rate * denominator) ** 2) / total**2 * clusters / max(clusters - 1, 1))
        variance = max(variance, rate * (self._typical_reward - rate) / self.effective_rows)
        margin = Z * math.sqrt(variance)
        if rate > top:
            return Interval(rate, max(rate - margin, 0), rate + margin)
        return wilson(rate / top, margin / top, self.effective_rows).scaled(top)
