"""Each arm's rate, and how well it is known."""

from dataclasses import dataclass

import numpy as np

from replay.summary.first_pass import FirstPass
from replay.summary.moments import CLICKS, ROWS
from replay.summary.rows import Floats


@dataclass(frozen=True)
class ArmRates:
    """Rewards are on the scale that policies play on, from which the log's `Units` lead back to that of a result."""

    arms: list[str]
    """Sorted by name. Every array by arm in a summary follows this order."""
    rows: Floats
    clicks: Floats
    rate: Floats
    """Weighted by 1 / propensity. An arm with no row has the log's overall rate."""
    variance: Floats
    """Of the rate, with users as the independent units and with that of one more click added."""
    common_variance: float
    """The part of every arm's `variance` that all share, as when the same users see all arms."""
    effective_rows: Floats
    """How many rows of equal weight each arm's are worth, (sum of w)^2 / (sum of w^2)."""
    trials: Floats
    """How many independent rows those are worth, which is fewer where users repeat."""
    reward_variance: Floats
    served: Floats
    """Each arm's rows, in the proportions of the traffic, which differ if the log has weights."""
    reward_factor: float
    """Likewise for the mean reward."""
    rewarded: int
    """Rows with a real reward above 0."""
    top_reward: float

    @property
    def own_variance(self) -> Floats:
        """The part of each rate's variance that counts when arms are compared."""
        return self.variance - self.common_variance

    @property
    def base_rate(self) -> float:
        """The overall click rate, kept above 0 because policies divide by it."""
        return max(float(self.clicks.sum()), 0.5) * self.reward_factor / float(self.rows.sum())


def measure_rates(first: FirstPass) -> ArmRates:
    """Repeat users never make a rate, or a difference of two, better known than independent rows would."""
    by_row, rows, thinning = first.by_row, first.by_arm[:, ROWS], first.log.thinning
    trials, variance, common = by_row.effective_rows, by_row.variance, 0.0
    if noise := first.noise:
        trials = trials / noise.design_effect
        independent, one_click = by_row.reward_variance / by_row.effective_rows, trials**-2.0
        common = min(noise.covariance, float((noise.variance + one_click).min()))
        variance = np.maximum(noise.variance, common + independent) + one_click
    return ArmRates(
        arms=first.arms,
        rows=rows,
        clicks=first.by_arm[:, CLICKS],
        rate=by_row.rate,
        variance=variance,
        common_variance=common,
        effective_rows=by_row.effective_rows,
        trials=trials,
        reward_variance=by_row.reward_variance,
        served=rows * thinning.arms[first.by_name] if thinning else rows,
        reward_factor=thinning.reward if thinning else 1.0,
        rewarded=first.scan.totals.rewarded,
        top_reward=first.scan.totals.top_reward,
    )
