"""Each arm's rate, and how well it is known."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from adapters import Note
from replay.summary.calendar import Calendar
from replay.summary.first_pass import FirstPass
from replay.summary.moments import CLICKS, MOMENTS, ROWS, RR, WR, WW, ByRow, W, of_rows
from replay.summary.poisson import column_effects
from replay.summary.rows import Floats

_AMPLE_CLICKS, _HEAVIEST = 10, 2
"""An arm's rows in a period count in full if so many clicks are due to them, or if their weight is at most so many
times its usual one."""
_EVEN = 0.8
"""Weights hardly vary within periods if the effective rows there are this share of the rows."""
_NOTICEABLE = 0.05


@dataclass(frozen=True)
class ArmRates:
    """Rewards are on the scale that policies play on, from which the log's `Units` lead back to that of a result."""

    arms: list[str]
    """Sorted by name. Every array by arm in a summary follows this order."""
    rows: Floats
    clicks: Floats
    rate: Floats
    """Weighted by 1 / propensity, but for nearly empty periods. An arm with no row has the log's overall rate."""
    variance: Floats
    """Of the rate, with users as the independent units and with that of one more click added."""
    common_variance: float
    """The part of every arm's `variance` that all share, as when the same users see all arms."""
    effective_rows: Floats
    """How many rows of equal weight each arm's are worth, (sum of w)^2 / (sum of w^2)."""
    trials: Floats
    """How many independent rows those are worth, which is fewer where users repeat."""
    evenness: Floats
    """The effective rows over the rows, with nearly empty periods at full weight. It is 1 for a constant split."""
    reward_variance: Floats
    spread: Floats
    """The standard deviation of a reward, as a share of that of a click at the same rate."""
    served: Floats
    """Each arm's rows, in the proportions of the traffic, which differ if the log has weights."""
    reward_factor: float
    """Likewise for the mean reward."""
    rewarded: int
    """Rows with a real reward above 0."""
    top_reward: float
    flagged_rate: Floats
    """What the flagged rows' rewards would add to each rate."""

    @property
    def own_variance(self) -> Floats:
        """The part of each rate's variance that counts when arms are compared."""
        return self.variance - self.common_variance

    @property
    def base_rate(self) -> float:
        """The overall click rate, kept above 0 because policies divide by it."""
        return max(float(self.clicks.sum()), 0.5) * self.reward_factor / float(self.rows.sum())


def _sparing_thin_periods(first: FirstPass, calendar: Calendar) -> ByRow:
    """The arms' figures, with less weight on the periods in which an arm was hardly shown.

    By 1 / propensity, a single impression would stand for its whole day. A trend that all arms share is allowed for, so
    an arm gains nothing from having been shown mostly on good days.
    """
    rows, weight = calendar.rows, np.maximum(calendar.sums[:, :, W], 1e-100)
    effective = weight**2 / np.maximum(calendar.sums[:, :, WW], 1e-100)
    if not calendar.is_dated or first.log.thinning or effective.sum() < _EVEN * rows.sum():
        return first.by_row
    usual = rows.sum(axis=0) / np.maximum((rows**2 / weight).sum(axis=0), 1e-100)
    due = rows * first.scan.totals.rewarded / rows.sum()
    kept = np.where(rows > 0, np.minimum(np.maximum(_HEAVIEST * usual * rows / weight, due / _AMPLE_CLICKS), 1), 1)
    if kept.min() == 1:
        return first.by_row
    clicks = calendar.sums[:, :, WR] * rows / weight
    trend = column_effects(rows.T, clicks.T, None, _AMPLE_CLICKS, steps=50)[0]
    factors = of_rows(kept.ravel(), np.ones(kept.size)).T.reshape(*kept.shape, MOMENTS)
    found = ByRow.of((calendar.sums * factors).sum(axis=0))
    in_all, in_kept = (trend @ each / each.sum(axis=0) for each in (weight, weight * kept))
    return replace(found, rate=np.minimum(found.rate * in_all / in_kept, 1))


def _spread(sums: Floats) -> Floats:
    """From the unweighted sums, so that it is exactly 1 for clicks, whatever their propensities and positions."""
    of_clicks = sums[:, CLICKS] * (1 - sums[:, CLICKS] / np.maximum(sums[:, ROWS], 1))
    return np.asarray(np.sqrt(np.clip(1 - (sums[:, CLICKS] - sums[:, RR]) / np.maximum(of_clicks, 1e-100), 0, 1)))


def measure_rates(first: FirstPass, calendar: Calendar) -> ArmRates:
    """Repeat users never make a rate, or a difference of two, better known than independent rows would."""
    by_row, rows, thinning = _sparing_thin_periods(first, calendar), first.by_arm[:, ROWS], first.log.thinning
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
        evenness=first.by_row.effective_rows / np.maximum(rows, 1),
        reward_variance=by_row.reward_variance,
        spread=_spread(first.by_arm),
        served=rows * thinning.arms[first.by_name] if thinning else rows,
        reward_factor=thinning.reward if thinning else 1.0,
        rewarded=first.scan.totals.rewarded,
        top_reward=first.scan.totals.top_reward,
        flagged_rate=first.scan.flagged.sums[first.by_name, WR] / np.maximum(first.by_row.weight, 1e-100),
    )


def about_weighting(rates: ArmRates) -> Iterator[Note]:
    """Say so where a rate is noticeably not the arm's clicks over its impressions."""
    plain = rates.clicks / np.maximum(rates.rows, 1)
    off = (rates.rows > 0) * np.abs(rates.rate - plain) / np.maximum(np.maximum(rates.rate, plain), 1e-100)
    if off.max() > _NOTICEABLE:
        yield Note(
            "reweighted-rates",
            f"The rate of {rates.arms[int(off.argmax())]!r} is not its clicks over its impressions, because its share "
            "of the traffic varied. Rates are weighted so that each arm meets the same mix of days and users while it "
            "is on offer, and a nearly empty period counts for little.",
        )
