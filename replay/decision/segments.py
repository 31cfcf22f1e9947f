"""Whether the best arm differs between the values of an unused column, which arm each gets, and what that gains.

In each segment every arm is tested against the overall winner. A column counts if one such test is significant after
correction for all of them. The gain is cross-fitted: each fold of the users is scored with arms chosen on the others.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import ndtr, stdtr, xlogy

from adapters.columns.groups import group_name
from replay.forecast.lead import split_has_moved
from replay.records.base import Range, rounded
from replay.records.log import MOST_ARMS, Arm, Segment, Segments
from replay.records.verdict import LEAST_DAYS
from replay.stats import days
from replay.stats.estimate import ALPHA, Floats, Z, wilson
from replay.stats.maximum import ranking_scores
from replay.stats.pooling import pooled
from replay.summary.adjusted import AdjustedLog
from replay.summary.build import Summary
from replay.summary.moments import CLICKS, MOMENTS, ROWS, WW, ByRow, W
from replay.summary.rows import Bools, Ints
from replay.summary.segments import BUCKETS, FOLDS, MOST_PAIRS, SegmentCounts, SegmentSums

_DEPENDENT = 0.01
"""The significance level at which a column is taken to depend on the arm."""
_LEAST_BUCKETS = 16
"""The users of an arm in a segment must fill so many buckets, or their variance is not known."""
_LATEST = 0.1
"""The share of the rows that counts as a log's latest traffic."""
_ALL = np.ones(BUCKETS, bool)
_TINY = 1e-100


def _jackknife(total: Floats, weight: Floats) -> Floats:
    """From sums by segment, bucket and arm: how far each ratio falls without each bucket. The squares sum to its variance."""
    whole, rest = total.sum(axis=1, keepdims=True), weight.sum(axis=1, keepdims=True)
    ratio, others = whole / np.maximum(rest, _TINY), rest - weight
    return np.where(others > 1e-9 * rest, ratio - (whole - total) / np.maximum(others, _TINY), 0)


@dataclass(frozen=True)
class _Table:
    """The arms' rates in the segments of one column or two, and their noise. Arrays are by segment and arm."""

    sums: SegmentSums
    counts: SegmentCounts
    has_users: bool

    @cached_property
    def total(self) -> Floats:
        """By segment, arm and moment."""
        return np.asarray(self.sums.by_period.sum(axis=1))

    @cached_property
    def _by_row(self) -> tuple[Floats, Floats, Floats]:
        found, shape = ByRow.of(self.total.reshape(-1, MOMENTS)), self.total.shape[:2]
        return found.rate.reshape(shape), found.effective_rows.reshape(shape), found.reward_variance.reshape(shape)

    @property
    def rate(self) -> Floats:
        return self._by_row[0]

    @cached_property
    def influence(self) -> Floats:
        """By segment, bucket and arm: that of a bucket's users on a rate. It is 0 in a log without users."""
        return _jackknife(self.sums.by_bucket[..., 1], self.sums.by_bucket[..., 0]) * self.has_users

    @cached_property
    def trials(self) -> Floats:
        """The independent impressions, clicked or not, that would give each rate its precision.

        That allows for weights, amounts and repeat users. No rate has less overdispersion than the table's average.
        """
        rate, rows, of_a_row = self._by_row
        variance, binomial = np.maximum(of_a_row, rows * (self.influence**2).sum(axis=1)), rate * (1 - rate)
        usual = (rows * variance).sum() / (rows * binomial).sum() if (binomial > 1e-12).any() else 1.0
        dispersion = np.maximum(np.where(binomial > 1e-12, variance / np.maximum(binomial, 1e-12), 0), max(usual, 1e-9))
        return np.asarray(rows / dispersion)

    @cached_property
    def cautious_trials(self) -> Floats:
        """The same with days as units too, so that an arm's good days in a segment do not pass for a lead."""
        trials, (rate, rows, of_a_row) = self.trials.copy(), self._by_row
        for segment, arms in enumerate((rate > 0) & (rate < 1) & (of_a_row > 0) & self.counts.has_days):
            variance = (rate * (1 - rate) / trials)[segment, arms]
            design_effect = np.maximum(variance * rows[segment, arms] / of_a_row[segment, arms], 1)
            if arms.sum() > 1 and (found := days.measure(self.sums.by_period[segment][:, arms], design_effect)):
                trials[segment, arms] *= variance / (variance + found.variance)
        return trials

    @cached_property
    def is_known(self) -> Bools:
        filled = np.count_nonzero(self.sums.by_bucket[..., 0], axis=1)
        return np.asarray(filled >= (_LEAST_BUCKETS if self.has_users else 1))

    @cached_property
    def recurs(self) -> Bools:
        """By segment: whether it comes early and late in the log, and often enough to tell it from a few odd days."""
        rows = self.sums.by_period[..., ROWS].sum(axis=2)
        seen = (rows := rows[:, rows.any(axis=0)]) > 0
        third, often = math.ceil(seen.shape[1] / 3), 2 * seen.sum(axis=1) > seen.shape[1]
        often |= (seen.sum(axis=1) >= LEAST_DAYS) & self.counts.has_days
        return np.asarray(
            (often & seen[:, :third].any(axis=1) & seen[:, -third:].any(axis=1)) | (not self.counts.is_dated)
        )

    def _tail(self, score: Floats) -> Floats:
        return np.asarray(stdtr(BUCKETS - 1, -score) if self.has_users else ndtr(-score))

    @cached_property
    def depends_on_arm(self) -> bool:
        """Whether some segment's share of one arm's rows, weighted by the propensities, differs from the others'."""
        weight, rows = self.sums.by_bucket[..., 0], ByRow.of(self.total.sum(axis=0)).effective_rows
        whole = np.broadcast_to(weight.sum(axis=0), weight.shape)
        rest, whole_rest = (each.sum(axis=2, keepdims=True) - each for each in (weight, whole))
        own, others = (
            a.sum(axis=1) / np.maximum(b.sum(axis=1), _TINY) for a, b in ((weight, whole), (rest, whole_rest))
        )
        share = weight.sum(axis=(1, 2))[:, None] / weight.sum()
        # A row adds its weight times 1 - share to its own segment's excess, and takes its weight times the share off others'.
        squares, size = self.total[..., WW], self.total[..., W].sum(axis=0)
        by_arm = np.maximum(
            squares * (1 - share) ** 2 + (squares.sum(axis=0) - squares) * share**2,
            share * (1 - share) * squares.sum(axis=0),
        )
        by_row = (
            by_arm / np.maximum(size, _TINY) ** 2
            + (by_arm.sum(axis=1, keepdims=True) - by_arm) / np.maximum(size.sum() - size, _TINY) ** 2
        )
        by_bucket = ((_jackknife(weight, whole) - _jackknife(rest, whole_rest)) ** 2).sum(axis=1)
        variance = np.maximum(by_row, by_bucket * self.has_users) + rows**-2.0
        score = np.abs(own - others) / np.sqrt(variance)
        return self.sums.depends_on_arm or bool(2 * self._tail(score.max()) * score.size < _DEPENDENT)

    def rates_in(self, buckets: Bools) -> Floats:
        weight, reward = self.sums.by_bucket[:, buckets].sum(axis=1).transpose(2, 0, 1)
        return np.asarray(np.minimum(reward / np.maximum(weight, _TINY), 1))

    def p_values(self, usual: Ints, trials: Floats) -> Floats:
        """That each arm beats the segment's `usual` one, by a likelihood-ratio test of two rates."""
        rate, segments = self.rate, np.arange(len(usual))
        other, its_trials = rate[segments, usual, None], trials[segments, usual, None]
        both = np.clip((trials * rate + its_trials * other) / (trials + its_trials), 1e-15, 1 - 1e-15)
        deviance = sum(
            2 * n * (xlogy(r, r / both) + xlogy(1 - r, (1 - r) / (1 - both)))
            for n, r in ((trials, rate), (its_trials, other))
        )
        is_ahead = (rate > other) & self.is_known & self.is_known[segments, usual, None]
        return np.where(is_ahead, self._tail(np.sqrt(np.maximum(deviance, 0))), 1)

    def arms(self, family: Ints, buckets: Bools = _ALL) -> tuple[Ints, Ints]:
        """Each segment's arm, and that of its family. Rates are pooled, so a small segment follows its family."""
        found = pooled(self.rates_in(buckets), self.cautious_trials * buckets.mean(), family)
        common = np.where((family[:, None] == family) @ self.is_known, found.common, -np.inf).argmax(axis=1)
        may_have = (self.is_known & self.recurs[:, None]) | (np.arange(self.rate.shape[1]) == common[:, None])
        return np.where(may_have, found.own, -np.inf).argmax(axis=1), common


def _leader(table: _Table) -> int:
    weight, reward = table.sums.by_bucket.sum(axis=(0, 1)).T
    rows = ByRow.of(table.total.sum(axis=0)).effective_rows
    variance = (reward.sum() / max(weight.sum(), _TINY) + 1 / rows) * np.median(table._by_row[1] / table.trials) / rows
    return int(ranking_scores(reward / np.maximum(weight, _TINY), variance).argmax())


@dataclass(frozen=True)
class _Choice:
    """An arm for each segment of a table: the overall winner or, in a second column, the first column's choice."""

    table: _Table
    first: "_Choice | None" = None

    @cached_property
    def family(self) -> Ints:
        """By segment: its place in the first column, or 0 in that column itself."""
        places = {value: at for at, value in enumerate(self.first.table.sums.values)} if self.first else {}
        return np.array([places.get(value[:1], 0) for value in self.table.sums.values])

    @cached_property
    def usual(self) -> Ints:
        """The arm that each segment would get without this column."""
        return (self.first.arms() if self.first else np.array([_leader(self.table)]))[self.family]

    def arms(self, buckets: Bools = _ALL) -> Ints:
        return self.table.arms(self.family, buckets)[0]

    def held_out(self) -> tuple[Floats, Floats]:
        """By segment: what its arm earns on the folds that did not choose it, and each arm's share of those choices."""
        table, segments = self.table, np.arange(len(self.table.rate))
        earned, chosen = np.zeros(len(segments)), np.zeros(table.rate.shape)
        for fold in range(FOLDS):
            others = np.arange(BUCKETS) % FOLDS != fold
            cell = segments, self.arms(others)
            weight, reward = table.sums.by_bucket[:, ~others].sum(axis=1)[cell].T
            expected = table.rates_in(others)[cell]  # it stands in where the fold has few rows of that arm
            earned += expected / FOLDS + (reward - expected * weight) / np.maximum(table.total[..., W][cell], _TINY)
            chosen[cell] += 1 / FOLDS
        return earned, chosen


def _shares(table: _Table, summary: Summary) -> Floats:
    size = table.total[..., W if summary.reading.thinned else ROWS].sum(axis=1)
    return np.asarray(size / size.sum())


def _search(choices: Sequence[_Choice], summary: Summary) -> tuple[_Choice | None, dict[str, str]]:
    """The choice that earns most among those that count, and why others do not though their winners seem to differ."""
    level = ALPHA / max(sum(choice.table.rate.size - len(choice.table.rate) for choice in choices), 1)
    counting, doubts = [], {}
    for choice in choices:
        table, usual = choice.table, choice.usual
        if not (clear := table.p_values(usual, table.trials).min(axis=1) < level).any():
            continue
        if table.depends_on_arm:
            doubts[table.sums.columns[-1]] = "depends-on-arm"
        elif not (clear & table.recurs).any():
            doubts[table.sums.columns[-1]] = "follows-time"
        elif table.p_values(usual, table.cautious_trials)[table.recurs].min() < level and len({*choice.arms()}) > 1:
            counting.append(choice)
    counting.sort(key=lambda choice: len(choice.table.rate))  # a tie goes to the simpler
    return max(counting, key=lambda c: round(_shares(c.table, summary) @ c.held_out()[0], 9), default=None), doubts


def _logged_split(table: _Table, summary: Summary) -> tuple[Floats, Floats]:
    """Each segment's split of its traffic: in the whole log, and lately. They are the same unless it has moved."""
    served = dict(zip(summary.rates.arms, summary.rates.served / np.maximum(summary.rates.rows, 1), strict=True))
    rows = table.sums.by_period[..., ROWS] * [served[arm] for arm in table.counts.arms]
    first = np.flatnonzero(rows.sum(axis=(0, 2))[::-1].cumsum()[::-1] >= _LATEST * rows.sum())[-1]
    whole, late = rows.sum(axis=1), rows[:, first:].sum(axis=1)
    usual, size = whole / whole.sum(axis=1, keepdims=True), late.sum(axis=1, keepdims=True)
    if not split_has_moved(late.ravel() / size.sum(), (usual * size).ravel() / size.sum(), size.sum()):
        return usual, usual
    return usual, np.where(size > 0, late / np.maximum(size, _TINY), usual)


def _finding(choice: _Choice, summary: Summary, found: Segments) -> Segments:
    table, units, names = choice.table, summary.reading.units, choice.table.counts.arms
    share, (earned, chosen), arms = _shares(table, summary), choice.held_out(), choice.arms()
    first, (usual, split) = choice.first or choice, _logged_split(table, summary)
    logged = (split * table.rate).sum(axis=1)
    if not summary.reading.thinned:  # a policy that chose by user earned more than its split of the rates
        logged += table.total[..., CLICKS].sum(axis=1) / table.total[..., ROWS].sum(axis=1) - (usual * table.rate).sum(
            axis=1
        )
    trials, contrast = table.cautious_trials, share[:, None] * (chosen - split)
    of_a_rate = (table.rate * (1 - table.rate) + 1 / np.maximum(trials, 1)) / trials
    by_user = ((table.influence * contrast[:, None]).sum(axis=(0, 2)) ** 2).sum()
    gain, margin = float(share @ (earned - logged)), Z * math.sqrt(max((contrast**2 * of_a_rate).sum(), by_user))

    def described(segment: int, arm: int) -> Arm:
        (rows, clicks), rate = table.total[segment, arm, [ROWS, CLICKS]], float(table.rate[segment, arm])
        if not rows:
            return Arm(names[arm], 0, 0.0)
        bounds = wilson(rate, Z * math.sqrt(rate * (1 - rate) / table.trials[segment, arm]), table.trials[segment, arm])
        ends = (rounded(units.level(end)) for end in (rate, bounds.low, bounds.high))
        return Arm(names[arm], round(rows), rounded(units.total(clicks, rows)), *ends)

    return Segments(
        tried=found.tried,
        left_out=found.left_out,
        doubtful=found.doubtful,
        by=list(table.sums.columns),
        arm=names[first.table.arms(first.family)[1][0]],
        values=[
            Segment(
                group_name(value), rounded(share[at]), names[arms[at]], [described(at, a) for a in range(len(names))]
            )
            for at, value in enumerate(table.sums.values)
        ],
        gain=Range(*(rounded(units.scale * end) for end in (gain, gain - margin, gain + margin))),
        logged_rate=rounded(units.level(float(share @ logged))),
        over="split" if split is usual else "latest_split",
        served=rounded(float(share @ split[np.arange(len(arms)), arms])),
    )


def find(log: AdjustedLog, summary: Summary) -> Segments | None:
    """None where the log has no unused column with several values. A second column takes one more pass."""
    columns, counts = log.as_read.segments, summary.segments
    left_out: dict[str, str] = {column.name: column.left_out for column in columns if column.left_out}
    if not (counts and 1 < len(counts.arms) <= MOST_ARMS):
        why = "many-arms" if counts and counts.arms[1:] else "arms-apart" if counts else "ranked"
        left_out |= {column.name: why for column in columns if not column.left_out}
        return Segments(tried=[], left_out=left_out) if left_out else None
    tables = [_Table(sums, counts, summary.user_noise is not None) for sums in counts.columns]
    best, doubts = _search([_Choice(table) for table in tables], summary)
    left_out |= {table.sums.columns[0]: "depends-on-arm" for table in tables if table.depends_on_arm} | doubts
    tables = [table for table in tables if table.sums.columns[0] not in left_out]
    found = Segments(tried=[table.sums.columns[0] for table in tables], left_out=left_out, doubtful=list(doubts))
    if not best:
        return found if found.tried or left_out else None
    size = {column.name: len(column.values) for column in columns}
    others = [table.sums for table in tables if table is not best.table]
    if others := [sums for sums in others if size[sums.columns[0]] * size[best.table.sums.columns[0]] <= MOST_PAIRS]:
        pairs = [_Table(sums, counts, best.table.has_users) for sums in counts.within(best.table.sums, others, log)]
        best = _search([_Choice(pair, best) for pair in pairs], summary)[0] or best
    return _finding(best, summary, found)
