"""A forecast's figures, which are known by simulation.

Run r meets the arm rates of draw r mod DRAWS, whatever the policy, so runs with one number are paired. A cell may have
fewer runs than another; they are then compared on the runs that both have.
"""

import math
from dataclasses import dataclass

import numpy as np

from replay.stats.estimate import ALPHA, WITH_CLICKS, Estimate, Floats, Interval

DRAWS = 200


@dataclass(frozen=True)
class Simulated(Estimate):
    """`by_run` holds draws from the predictive distribution: doubt about the rates, and one deployment's luck."""

    @staticmethod
    def of(runs: Floats) -> "Simulated":
        return Simulated(float(runs.mean()), by_run=runs)

    @property
    def runs(self) -> Floats:
        return np.asarray(self.by_run)

    def plus(self, other: Estimate, times: float) -> "Simulated":
        if not isinstance(other, Simulated):
            return Simulated.of(self.runs + times * other.mean)
        both = min(len(self.runs), len(other.runs))
        return Simulated.of(self.runs[:both] + times * other.runs[:both])

    def interval(self) -> Interval:
        """Between two order statistics, widened if need be to hold the mean."""
        outside, ordered = math.floor(ALPHA / 2 * (len(self.runs) + 1)) - 1, np.sort(self.runs)
        if outside < 0 or not np.isfinite(ordered).all():
            return Interval(self.mean, math.nan, math.nan)
        return Interval(self.mean, min(ordered[outside], self.mean), max(ordered[-1 - outside], self.mean))

    def standard_error(self, correlation: float = WITH_CLICKS) -> tuple[float, float]:
        return float(self.runs.std(ddof=1)), len(self.runs) - 1
