"""The arms' rates within segments, how well those are known, and the tests on them. Arrays are by segment and arm."""

import math
from functools import cached_property

import numpy as np
from scipy.special import ndtr, stdtr, xlogy

from replay.records.verdict import LEAST_DAYS
from replay.stats import days
from replay.stats.estimate import Floats
from replay.summary.moments import MOMENTS, ROWS, WW, ByRow, W
from replay.summary.rows import Bools, Ints
from replay.summary.segments import BUCKETS, SegmentCounts, SegmentSums

_DEPENDENT = 0.01
"""The significance level at which a column is taken to depend on the arm."""
_NEAR_ZERO = 0.02
"""A segment earns next to nothing if its rate is under this share of the overall rate."""
_LEAST_EXPECTED = 30
"""The clicks that a segment must be expected to have, at the overall rate, before their absence counts."""
_OUTCOME_SHARE = 0.25
"""A column is taken for an outcome if such segments hold this share of the traffic. One dead placement does not."""
_LEAST_BUCKETS = 16
"""The users of an arm in a segment must fill so many buckets, or their variance is not known."""


def ratio(above: Floats, below: Floats) -> Floats:
    """0 where both are 0."""
    return np.asarray(above / np.maximum(below, 1e-100))


def _jackknife(total: Floats, weight: Floats) -> Floats:
    """By segment, bucket and arm: how far a ratio falls without the bucket. The squares add up to its variance."""
    all_total, all_weight = total.sum(axis=1, keepdims=True), weight.sum(axis=1, keepdims=True)
    fall = ratio(all_total, all_weight) - ratio(all_total - total, all_weight - weight)
    return np.where(all_weight - weight > 1e-9 * all_weight, fall, 0)


def _other_arms(sums: Floats) -> Floats:
    return np.asarray(sums.sum(axis=-1, keepdims=True) - sums)


class SegmentRates:
    def __init__(self, sums: SegmentSums, counts: SegmentCounts, *, has_users: bool) -> None:
        self.sums, self.counts, self._has_users = sums, counts, has_users
        self.total: Floats = sums.by_period.sum(axis=1)
        """By segment, arm and moment."""
        by_row, shape = ByRow.of(self.total.reshape(-1, MOMENTS)), self.total.shape[:2]
        self.rate, self._rows = by_row.rate.reshape(shape), by_row.effective_rows.reshape(shape)
        self._of_a_row = by_row.reward_variance.reshape(shape)
        self.influence = _jackknife(sums.by_bucket[..., 1], sums.by_bucket[..., 0]) * has_users
        """By segment, bucket and arm: that of the bucket's users on the rate."""
        self.is_known: Bools = np.count_nonzero(sums.by_bucket[..., 0], axis=1) >= (_LEAST_BUCKETS if has_users else 1)

    def rate_in(self, buckets: Bools) -> Floats:
        weight, reward = self.sums.by_bucket[:, buckets].sum(axis=1).transpose(2, 0, 1)
        return np.minimum(ratio(reward, weight), 1)

    @cached_property
    def trials(self) -> Floats:
        """The independent impressions, clicked or not, that would give each rate its precision.

        That allows for weights, amounts and repeat users. No rate is taken to be less dispersed than the average.
        """
        binomial, by_user = self.rate * (1 - self.rate), (self.influence**2).sum(axis=1)
        variance = np.maximum(self._of_a_row, self._rows * by_user) * (varies := binomial > 1e-12)
        usual = (self._rows * variance).sum() / (self._rows * binomial).sum() if varies.any() else 1.0
        return np.asarray(self._rows / np.maximum(ratio(variance, binomial), max(usual, 1e-9)))

    @cached_property
    def cautious_trials(self) -> Floats:
        """The same with days as units too, so that an arm's good days in a segment do not pass for a lead."""
        trials, rate = self.trials.copy(), self.rate
        for segment, arms in enumerate((rate > 0) & (rate < 1) & (self._of_a_row > 0) & self.counts.has_days):
            variance = (rate * (1 - rate) / trials)[segment, arms]
            design_effect = np.maximum(variance * self._rows[segment, arms] / self._of_a_row[segment, arms], 1)
            if arms.sum() > 1 and (found := days.measure(self.sums.by_period[segment][:, arms], design_effect)):
                trials[segment, arms] *= variance / (variance + found.variance)
        return trials

    @cached_property
    def recurs(self) -> Bools:
        """By segment: whether it comes early and late in the log, and often enough to tell it from a few odd days."""
        rows = self.sums.by_period[..., ROWS].sum(axis=2)
        seen = rows[:, rows.any(axis=0)] > 0
        third, periods = math.ceil(seen.shape[1] / 3), seen.sum(axis=1)
        is_frequent = (2 * periods > seen.shape[1]) | ((periods >= LEAST_DAYS) & self.counts.has_days)
        is_throughout = seen[:, :third].any(axis=1) & seen[:, -third:].any(axis=1)
        return np.asarray((is_frequent & is_throughout) | (not self.counts.is_dated))

    def _tail(self, score: Floats) -> Floats:
        return np.asarray(stdtr(BUCKETS - 1, -score) if self._has_users else ndtr(-score))

    def p_values(self, usual: Ints, trials: Floats) -> Floats:
        """Of each arm's lead over the segment's `usual` arm, by a one-sided likelihood-ratio test of two rates."""
        cell = np.arange(len(usual)), usual, None
        pair = (trials, self.rate), (trials[cell], self.rate[cell])
        both = np.clip(sum(n * rate for n, rate in pair) / (trials + trials[cell]), 1e-15, 1 - 1e-15)
        deviance = sum(2 * n * (xlogy(r, r / both) + xlogy(1 - r, (1 - r) / (1 - both))) for n, r in pair)
        leads = (self.rate > self.rate[cell]) & self.is_known & self.is_known[cell]
        return np.where(leads, self._tail(np.sqrt(np.maximum(deviance, 0))), 1)

    @cached_property
    def follows_reward(self) -> bool:
        """Whether the column looks like an outcome, as a payment method does: rows without one earn nothing."""
        weight = self.total[..., W]
        rate, usual = np.average(self.rate, 1, weight), np.average(self.rate, weights=weight)
        earns_nothing = (rate < _NEAR_ZERO * usual) & (self.trials.sum(axis=1) * usual >= _LEAST_EXPECTED)
        return bool(weight[earns_nothing].sum() > _OUTCOME_SHARE * weight.sum())

    @cached_property
    def depends_on_arm(self) -> bool:
        """Whether some segment's share of one arm's rows, weighted by the propensities, differs from the others'."""
        weight, squares = self.total[..., W], self.total[..., WW]
        size, share = weight.sum(axis=0), weight.sum(axis=1, keepdims=True) / weight.sum()
        excess = ratio(weight, size) - ratio(_other_arms(weight), _other_arms(size))
        # The variance of a segment's weight: as observed, but no less than if its rows were like the arm's others.
        noise = np.maximum(
            squares * (1 - 2 * share) + squares.sum(axis=0) * share**2, squares.sum(axis=0) * share * (1 - share)
        )
        by_row = ratio(noise, size**2) + ratio(_other_arms(noise), _other_arms(size) ** 2)
        own = self.sums.by_bucket[..., 0]
        whole = np.broadcast_to(own.sum(axis=0), own.shape)
        by_user = ((_jackknife(own, whole) - _jackknife(_other_arms(own), _other_arms(whole))) ** 2).sum(axis=1)
        one_row = ByRow.of(self.total.sum(axis=0)).effective_rows ** -2.0
        score = np.abs(excess) / np.sqrt(np.maximum(by_row, by_user * self._has_users) + one_row)
        return self.sums.depends_on_arm or bool(2 * self._tail(score.max()) * score.size < _DEPENDENT)
