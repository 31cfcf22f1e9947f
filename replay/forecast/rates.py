"""Which arms a deployment would have, their rates in the log, and how well those are known."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from replay.stats import common_trend
from replay.stats.best_arm import Era
from replay.stats.estimate import Floats
from replay.summary.build import Summary
from replay.summary.moments import WR, WRR, WW, W
from replay.summary.rates import ArmRates
from replay.summary.survey import SurveyedPools

_UNEVEN = 0.5
"""An arm's propensity varied widely if its effective sample size is under this share of its rows."""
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


def _only_abandoned(logged: ArmRates, pools: SurveyedPools, gone: Arms) -> bool:
    """Did a logging bandit give these arms up, and no arm start late? Their propensities fell before they vanished."""
    if pools.timeline is None or len(pools.members[pools.timeline.pool[0]]) < np.count_nonzero(logged.rows):
        return False
    return bool(np.all(logged.effective_rows[gone] < _UNEVEN * logged.rows[gone]))


def _arms_at_the_end(
    logged: ArmRates, pools: SurveyedPools, slots: int, eras: list[Era]
) -> tuple[list[int], Floats, Floats, Floats]:
    """The arms on offer at the log's end, their rates, those rates' variances, and their shares of the traffic.

    Where arms come and go, the end is the replay's last stretch that offered two arms or more.
    """
    arms, rate, variance = np.flatnonzero(logged.rows), logged.rate, logged.own_variance
    for era in reversed(eras if pools.change else []):
        shares = np.zeros(len(pools.members))
        shares[list(era.pools)] = list(era.pools.values())
        offered = pools.credit(shares, len(rate))[arms]
        stays = offered >= 0.25 * offered.max()
        if not stays.all() and _only_abandoned(logged, pools, arms[~stays]):
            break
        if stays.sum() >= max(slots, 2):
            arms, rate, variance = arms[stays], era.rate, era.variance
            break
    split = logged.served[arms] / np.maximum(pools.offered[arms], 1)
    return arms.tolist(), rate[arms], variance[arms], split / split.sum()


def _by_a_bandit(logged: ArmRates, arms: list[int], sums: Floats) -> bool:
    """Did the split vary widely over time, and over time alone, among all the arms that were shown?"""
    shown, rows = logged.rows[arms], int(logged.rows.sum())
    is_uneven = shown.sum() == rows and (logged.effective_rows[arms] < _UNEVEN * shown).any()
    return bool(is_uneven and sums[2].any() and common_trend.propensities_follow_time(sums, rows))


def _design_effect(logged: ArmRates) -> float:
    """The factor by which repeat users inflate the variance of the arm with the most effective rows."""
    rows = logged.effective_rows
    by_row = logged.reward_variance[arm := int(rows.argmax())] / rows[arm]
    return max(1.0, float(logged.own_variance[arm] / by_row)) if by_row else 1.0


def estimate(summary: Summary, eras: list[Era]) -> Rates:
    """`eras` are those of the replay, if there was one."""
    logged = summary.rates
    arms, rate, variance, split = _arms_at_the_end(logged, summary.pools, summary.slots.count, eras)
    sums = summary.clock.by_row.in_parts(common_trend.PARTS).transpose(2, 0, 1)[[W, WW, WR, WRR]][:, :, arms]
    if not summary.pages and _by_a_bandit(logged, arms, sums):
        rate, variance, rows = common_trend.fit(sums)
        if summary.user_noise:
            variance = variance * _design_effect(logged)
        return Rates(arms, rate, variance, variance, rows, split, sums)
    rows, of_a_row = logged.effective_rows[arms], logged.reward_variance[arms]
    prior = _PRIOR_CLICKS / max(float(np.average(rate, weights=rows)), 1e-9)
    pooled = (rows * of_a_row + float(np.average(of_a_row, weights=rows)) * prior) / (rows + prior) / rows
    return Rates(arms, rate, variance, np.maximum(variance, pooled), rows, split, sums)
