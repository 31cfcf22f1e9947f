"""Whether the best arm differs between the values of an unused column, which arm each gets, and what that gains.

In each segment every arm is tested against the overall winner. A column counts if one such test is significant after
correction for all of them. Its segments then get the arms with the highest partly pooled rates. The gain is
cross-fitted: each fold of the users is scored with arms that were chosen on the other folds.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from msgspec.structs import replace

from adapters.columns.groups import group_name
from replay.forecast.lead import split_has_moved
from replay.records.base import Range, rounded
from replay.records.log import Arm, Segment, Segments
from replay.stats.estimate import ALPHA, Floats, Z, wilson
from replay.stats.maximum import ranking_scores
from replay.stats.pooling import pooled
from replay.stats.segment_rates import SegmentRates, ratio
from replay.summary.adjusted import AdjustedLog, Units
from replay.summary.build import Summary
from replay.summary.moments import CLICKS, ROWS, W
from replay.summary.rows import Bools, Ints
from replay.summary.segments import BUCKETS, FOLDS, MOST_PAIRS

_LATEST = 0.1
"""The share of the rows that counts as a log's latest traffic."""
_ALL = np.ones(BUCKETS, bool)


@dataclass(frozen=True)
class _Candidate:
    """One column, or a second within the `first`. Arrays are by segment."""

    rates: SegmentRates
    first: "_Candidate | None" = None

    @property
    def column(self) -> str:
        return self.rates.sums.columns[-1]

    @cached_property
    def share(self) -> Floats:
        size = self.rates.sums.served[..., ROWS].sum(axis=(1, 2))
        return np.asarray(size / size.sum())

    @cached_property
    def family(self) -> Ints:
        """Its place in the first column, or 0 in that column itself."""
        places = {value: at for at, value in enumerate(self.first.rates.sums.values)} if self.first else {}
        return np.array([places.get(value[:1], 0) for value in self.rates.sums.values])

    @cached_property
    def caused_by(self) -> str | None:
        """What may have caused the column's values, as a reason to leave it out."""
        if self.rates.depends_on_arm:
            return "depends-on-arm"
        return "follows-reward" if self.rates.follows_reward else None

    def usual(self, buckets: Bools = _ALL) -> Ints:
        """The arm that each segment would get without this column, judged from the users in these buckets."""
        if self.first:
            return self.first.arms(buckets)[self.family]
        weight, reward = self.rates.sums.by_bucket[:, buckets].sum(axis=(0, 1)).T
        rate, trials = np.minimum(ratio(reward, weight), 1), self.rates.trials.sum(axis=0)
        mean = float(np.average(rate, weights=trials))
        return np.full(len(self.family), ranking_scores(rate, (mean * (1 - mean) + 1 / trials) / trials).argmax())

    def arms(self, buckets: Bools = _ALL) -> Ints:
        """Each segment's arm, judged from the users in these buckets.

        A segment keeps its `usual` arm if it has few users or appears in only a part of the log.
        """
        rates, is_usual = self.rates, np.arange(self.rates.rate.shape[1]) == self.usual(buckets)[:, None]
        scores = pooled(rates.rate_in(buckets), rates.cautious_trials * buckets.mean(), self.family)
        return np.asarray(np.where((rates.is_known & rates.recurs[:, None]) | is_usual, scores, -np.inf).argmax(axis=1))

    @cached_property
    def held_out(self) -> tuple[Floats, Floats]:
        """What its arm earns on the folds that did not choose it, and each arm's share of those choices."""
        rates, segments = self.rates, np.arange(len(self.family))
        earned, chosen = np.zeros(len(segments)), np.zeros(rates.rate.shape)
        for fold in range(FOLDS):
            others = np.arange(BUCKETS) % FOLDS != fold
            cell = segments, self.arms(others)
            weight, reward = rates.sums.by_bucket[:, ~others].sum(axis=1)[cell].T
            expected = rates.rate_in(others)[cell]  # it stands in where the fold has few rows of that arm
            earned += expected / FOLDS + ratio(reward - expected * weight, rates.total[..., W][cell])
            chosen[cell] += 1 / FOLDS
        return earned, chosen


def _search(candidates: Sequence[_Candidate]) -> tuple[_Candidate | None, dict[str, str]]:
    """The column that earns most among those that count, and why others do not though their winners seem to differ."""
    level = ALPHA / max(sum(each.rates.rate.size - len(each.family) for each in candidates), 1)
    counting, doubts = [], {}
    for each in sorted(candidates, key=lambda each: len(each.family)):  # a tie goes to the one with fewer values
        rates, usual = each.rates, each.usual()
        if not (clear := rates.p_values(usual, rates.trials).min(axis=1) < level).any():
            continue
        if each.caused_by:
            doubts[each.column] = each.caused_by
        elif not (clear & rates.recurs).any():
            doubts[each.column] = "follows-time"
        elif rates.p_values(usual, rates.cautious_trials)[rates.recurs].min() < level and np.ptp(each.arms()):
            counting.append(each)
    return max(counting, key=lambda each: round(float(each.share @ each.held_out[0]), 9), default=None), doubts


def _logged_splits(rates: SegmentRates) -> tuple[Floats, Floats | None]:
    """Each segment's split of its traffic in the whole log and, if that has moved, in the latest traffic."""
    rows = rates.sums.served[..., ROWS]
    rows = rows * rates.total[..., ROWS].sum() / rows.sum()
    first = np.flatnonzero(rows.sum(axis=(0, 2))[::-1].cumsum()[::-1] >= _LATEST * rows.sum())[-1]
    whole, late = rows.sum(axis=1), rows[:, first:].sum(axis=1)
    usual, size = ratio(whole, whole.sum(axis=1, keepdims=True)), late.sum(axis=1, keepdims=True)
    has_moved = split_has_moved(late.ravel() / size.sum(), (usual * size).ravel() / size.sum(), size.sum())
    return usual, np.where(size > 0, ratio(late, size), usual) if has_moved else None


def _described(rates: SegmentRates, units: Units, segment: int, arm: int) -> Arm:
    (rows, clicks), name = rates.total[segment, arm, [ROWS, CLICKS]], rates.counts.arms[arm]
    if not rows:
        return Arm(name, 0, 0.0)
    rate, trials = float(rates.rate[segment, arm]), float(rates.trials[segment, arm])
    bounds = wilson(rate, Z * math.sqrt(rate * (1 - rate) / trials), trials)
    ends = (rounded(units.level(end)) for end in (rate, bounds.low, bounds.high))
    return Arm(name, round(rows), rounded(units.total(clicks, rows)), *ends)


def _with_finding(found: Segments, best: _Candidate, units: Units) -> Segments:
    rates, share, (earned, chosen), arms = best.rates, best.share, best.held_out, best.arms()
    names, (usual, latest) = rates.counts.arms, _logged_splits(rates)
    split, served = usual if latest is None else latest, rates.sums.served.sum(axis=(1, 2))
    # The baseline is the observed mean reward, adjusted to the latest split. The arms' mean rate would understate a
    # logging policy that chose by user.
    logged = served[:, CLICKS] / served[:, ROWS] + ((split - usual) * rates.rate).sum(axis=1)
    trials, contrast = rates.cautious_trials, share[:, None] * (chosen - split)
    by_cell = (contrast**2 * (rates.rate * (1 - rates.rate) + 1 / np.maximum(trials, 1)) / trials).sum()
    by_user = ((rates.influence * contrast[:, None]).sum(axis=(0, 2)) ** 2).sum()
    gain, margin = float(share @ (earned - logged)), Z * math.sqrt(max(by_cell, by_user))
    every_arm = [[_described(rates, units, at, arm) for arm in range(len(names))] for at in range(len(arms))]
    return replace(
        found,
        by=list(rates.sums.columns),
        arm=names[(best.first or best).usual()[0]],
        values=[
            Segment(group_name(value), rounded(share[at]), names[arms[at]], every_arm[at])
            for at, value in enumerate(rates.sums.values)
        ],
        gain=Range(*(rounded(units.scale * end) for end in (gain, gain - margin, gain + margin))),
        logged_rate=rounded(units.level(float(share @ logged))),
        over="split" if latest is None else "latest_split",
        served=rounded(float(share @ split[np.arange(len(arms)), arms])),
    )


def find(log: AdjustedLog, summary: Summary, *, may_have_bots: bool) -> Segments | None:
    """None where the log has no unused column with several values. A second column takes one more pass.

    Bots that change their ids are still among the rows, and could have made a segment's winner.
    """
    columns, counts, has_users = log.as_read.segments, summary.segments, summary.user_noise is not None
    left_out: dict[str, str] = {column.name: column.left_out for column in columns if column.left_out}
    if not (counts and counts.can_be_searched):
        why = "ranked" if not counts else "many-arms" if counts.arms[1:] else "arms-apart"
        left_out |= {column.name: why for column in columns if not column.left_out}
        return Segments(tried=[], left_out=left_out) if left_out else None
    candidates = [_Candidate(SegmentRates(sums, counts, has_users=has_users)) for sums in counts.columns]
    best, doubts = _search(candidates)
    if best and may_have_bots:
        doubts = {best.column: "one-visit-ids"} | doubts
    left_out |= {each.column: each.caused_by for each in candidates if each.caused_by} | doubts
    candidates = [each for each in candidates if each.column not in left_out]
    tried = [each.column for each in candidates]
    found = Segments(tried=tried, left_out=left_out, doubtful=list(doubts), not_compared=counts.others)
    if not best or may_have_bots:
        return found if candidates or left_out else None
    size = {column.name: len(column.values) for column in columns}
    others = [each for each in candidates if each is not best and size[each.column] * size[best.column] <= MOST_PAIRS]
    pairs = counts.within(best.rates.sums, [each.rates.sums for each in others], log) if others else []
    second, _ = _search([_Candidate(SegmentRates(sums, counts, has_users=has_users), best) for sums in pairs])
    return _with_finding(found, second or best, summary.reading.units)
