"""Which arms a deployment would have, their rates in the log, and how well those are known."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from replay.stats import common_trend
from replay.stats.estimate import Floats
from replay.summary.build import Summary
from replay.summary.moments import WR, WRR, WW, W
from replay.summary.rates import ArmRates

_UNEVEN = 0.5
"""An arm's propensity varied widely if its effective sample size is under this share of its rows."""
_NEARLY_ALL = 0.9
_PRIOR_CLICKS = 5
"""The prior on an arm's variance weighs as much as the rows in which so many clicks are expected."""
Arms = NDArray[np.intp]


@dataclass(frozen=True)
class Rates:
    """Arrays by arm follow `arms`."""

    arms: list[int]
    """The arms on offer at the log's end, as indices into its summary."""
    rate: Floats
    variance: Floats
    cautious_variance: Floats
    """An arm's own variance is too small where its heavy rows happen to have no click. This one allows for that."""
    effective_rows: Floats
    split: Floats
    """Each arm's share of the log's traffic."""
    sums: Floats
    """The sums of w, w^2, w r and w r^2 for weights w and rewards r, by part of the log and arm."""


def _only_abandoned(summary: Summary, gone: Arms) -> bool:
    """Did a logging bandit give these arms up, and no arm start late?

    None of them is clearly the leader. And either their propensities fell well below an equal share before they
    vanished, or the log ends with nearly all its traffic on one arm.
    """
    logged, pools, least = summary.rates, summary.pools, summary.sampling.least_propensity
    arms, last = np.count_nonzero(logged.rows), summary.calendar.busy[-1]
    if least is None or (pools.timeline and len(pools.members[pools.timeline.pool[0]]) < arms):
        return False
    has_settled = np.all(least[gone] < _UNEVEN / arms) or last.max() > _NEARLY_ALL * last.sum()
    return bool(has_settled and (logged.rate - 2 * np.sqrt(logged.variance)).argmax() not in gone)


def _arms_at_the_end(summary: Summary) -> Arms:
    """The arms of the log's last days. An arm that a bandit gave up is still on offer."""
    arms = np.flatnonzero(summary.rates.rows)
    stays = summary.calendar.at_the_end(least := max(summary.slots.count, 2))[arms]
    return arms if stays.sum() < least or _only_abandoned(summary, arms[~stays]) else arms[stays]


def _by_a_bandit(logged: ArmRates, arms: list[int], sums: Floats) -> bool:
    """Did the split vary widely over time, and over time alone, among all the arms that were shown?"""
    shown, rows = logged.rows[arms], int(logged.rows.sum())
    is_uneven = shown.sum() == rows and (logged.evenness[arms] < _UNEVEN).any()
    return bool(is_uneven and common_trend.propensities_follow_time(sums, rows))


def _design_effect(logged: ArmRates) -> float:
    """The factor by which repeat users inflate the variance of the arm with the most effective rows."""
    rows = logged.effective_rows
    by_row = logged.reward_variance[arm := int(rows.argmax())] / rows[arm]
    return max(1.0, float(logged.own_variance[arm] / by_row)) if by_row else 1.0


def estimate(summary: Summary) -> Rates:
    """Where the arms or a bandit's split changed over time, arms are compared within short parts of the log."""
    logged, arms = summary.rates, _arms_at_the_end(summary).tolist()
    rate, variance = logged.rate[arms], logged.own_variance[arms]
    split = logged.served[arms] / np.maximum(summary.pools.offered[arms], 1)
    split /= split.sum()
    sums = summary.clock.by_row.in_parts(common_trend.PARTS).transpose(2, 0, 1)[[W, WW, WR, WRR]][:, :, arms]
    if not summary.pages and sums[2].any() and (summary.pools.change or _by_a_bandit(logged, arms, sums)):
        rate, variance, rows = common_trend.fit(sums)
        if summary.user_noise:
            variance = variance * _design_effect(logged)
        return Rates(arms, rate, variance, variance, rows, split, sums)
    rows, of_a_row = logged.effective_rows[arms], logged.reward_variance[arms]
    prior = _PRIOR_CLICKS / max(float(np.average(rate, weights=rows)), 1e-9)
    pooled = (rows * of_a_row + float(np.average(of_a_row, weights=rows)) * prior) / (rows + prior) / rows
    return Rates(arms, rate, variance, np.maximum(variance, pooled), rows, split, sums)
