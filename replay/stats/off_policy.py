"""The value of a policy that does not learn, from every row of a log.

With w = pi(arm) / propensity:   IPS = sum(w r) / n;   SNIPS = sum(w r) / sum(w);   effective rows = sum(w)^2 / sum(w^2)
"""

import math
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from replay.stats.estimate import UNKNOWN, Floats, Interval, Z, wilson

CLUSTERS = 2048
"""Independent units are summed in this many groups, whose spread gives the variance."""


@dataclass
class ImportanceSums:
    """Filled at once from a summary, or batch by batch with `add`."""

    clusters: Floats = field(default_factory=lambda: np.zeros((3, CLUSTERS)))
    """The sums of 1, w and w r for each group of independent units. One group means that each row is such a unit."""
    squares: Floats = field(default_factory=lambda: np.zeros(3))
    """The sums of w^2, w^2 r and w^2 r^2."""
    rewards: Floats = field(default_factory=lambda: np.zeros(2))
    """The sums of r and r^2."""
    weighted_rows: int = 0
    """Those with a weight above 0."""
    top_weight: float = 0.0
    top_reward: float = 0.0

    def add(self, cluster: NDArray[np.intp], weight: Floats, reward: Floats) -> None:
        weighted = weight * reward
        self.clusters[0] += np.bincount(cluster, minlength=CLUSTERS)
        for sums, values in zip(self.clusters[1:], (weight, weighted), strict=True):
            np.add.at(sums, cluster, values)
        self.squares += weight @ weight, weight @ weighted, weighted @ weighted
        self.rewards += reward.sum(), reward @ reward
        self.weighted_rows += int(np.count_nonzero(weight))
        self.top_weight = max(self.top_weight, float(weight.max()))
        self.top_reward = max(self.top_reward, float(reward.max()))

    @property
    def effective_rows(self) -> float:
        return float(self.clusters[1].sum() ** 2 / self.squares[0]) if self.weighted_rows else 0.0

    @property
    def heaviest_share(self) -> float:
        return self.top_weight / float(self.clusters[1].sum()) if self.weighted_rows else 0.0

    def ips(self) -> Interval:
        rows, _, reward = self.clusters.sum(axis=1)
        return self._ratio(self.clusters[0], rows, reward)

    def snips(self) -> Interval:
        return self._ratio(self.clusters[1], self.squares[0], self.squares[1])

    def _ratio(self, denominator: Floats, squares: float, products: float) -> Interval:
        """sum(w r) / sum(d), given the sums of d by cluster, of d^2 and of d w r.

        It has Wilson's interval on the delta method's variance, or on that of the effective rows if it is larger: heavy
        rows that happen to have no click hide from the first.
        """
        if not self.weighted_rows:
            return UNKNOWN
        (rows, _, reward), top, total = self.clusters, self.top_reward or 1.0, float(denominator.sum())
        rate = float(reward.sum()) / total
        if len(rows) == 1:
            units, residual = float(rows[0]), self.squares[2] - 2 * rate * products + rate**2 * squares
        else:
            units, residual = int(np.count_nonzero(rows)), np.sum((reward - rate * denominator) ** 2)
        typical_reward = float(self.rewards[1] / self.rewards[0]) if self.top_reward else 1.0  # 1 for clicks
        variance = float(residual) / total**2 * units / max(units - 1, 1)
        margin = Z * math.sqrt(max(variance, rate * (typical_reward - rate) / self.effective_rows, 0))
        if rate > top:
            return Interval(rate, max(rate - margin, 0), rate + margin)
        return wilson(rate / top, margin / top, self.effective_rows).scaled(top)
