"""GrowthBook's bandit, to the rule in its source of August 2026.

    each day p:  m_p, s_p^2, n_p = an arm's sample mean, variance and pulls;   W_p = the day's share of all traffic
                 mean = sum(W_p m_p);   variance = sum(W_p^2 s_p^2 / n_p)
    posterior:   normal, from a prior of N(0, 10^4); a variance of 0 counts as no data
    traffic:     0.01 + (1 - 0.01 K) x the chance of being best; equal until every arm has 100 pulls

It counts each user once, and users keep their arm: `per_user=1,sticky=1`, which suits a conversion metric.

Two cases are this project's own: a day on which an arm was not shown is left out of its sums, and more than 100 arms
split the traffic equally.
"""

import numpy as np

from replay.params import Length, Span, in_rounds
from replay.policies._chance_best import among_normals, rank_chances
from replay.policies.base import Policy
from replay.policies.rule import Counts, Floats, Outlook, Rule, row_sum

_FLOOR, _PRIOR_VARIANCE, _LEAST_PULLS = 0.01, 1e4, 100


def _terms(shown: Floats, clicks: Floats, squares: Floats) -> Floats:
    """What one day adds to the totals: n, the clicks, N, N m and N^2 s^2 / n, for the day's traffic N."""
    traffic, pulls = row_sum(shown) * (shown > 0), np.maximum(shown, 1)
    spread = squares - clicks**2 / pulls
    variance = np.where((shown > 1) & (spread > 1e-9 * squares), spread / (shown - 1), 0)
    return np.array([shown, clicks, traffic, traffic * clicks / pulls, traffic**2 * variance / pulls])


class GrowthBook(Rule):
    knows_chance_best = has_index = True
    sums = 5

    def begin(self, every: Length) -> None:
        self.longest_step = self.every = in_rounds(every, self.setting.rounds_a_day, "growthbook: every=")
        self.day, self.of_day = np.zeros_like(self.never), np.zeros((3, *self.shown.shape))
        """The latest day that rewards came from, and its impressions, clicks and squares."""
        self.updated_on, self.published = np.zeros_like(self.never), self.totals.copy()
        """The totals as they stood at the last daily update."""
        self.is_news = np.zeros(self.never.shape, bool)

    def learn(self, counts: Counts) -> None:
        arrived = row_sum(counts.shown) > 0
        day = np.where(arrived, counts.served_at // self.every, self.day)
        before, self.day = self.of_day * (day == self.day), day
        self.of_day = before + np.array([counts.shown, counts.clicks, counts.squares])
        self.totals += _terms(*self.of_day) - _terms(*before)
        self.is_news |= arrived

    def probabilities(self) -> Floats:
        today, offered = self.now.impressions // self.every, self.now.offered
        updates = (today > self.updated_on) & self.is_news
        self.updated_on = np.where(updates, today, self.updated_on)
        self.published, self.is_news = np.where(updates, self.totals, self.published), self.is_news & ~updates
        shown, _, weight, weighted_mean, weighted_variance = self.published
        precision = np.where(weighted_variance > 0, weight**2 / weighted_variance, 0)
        variance = 1 / (1 / _PRIOR_VARIANCE + precision)
        mean = np.where(precision > 0, variance * precision * weighted_mean / weight, 0)
        is_ready = ((shown >= _LEAST_PULLS) | ~offered).all(axis=1, keepdims=True)
        if self.rank:
            self.chance_best = rank_chances(mean, variance, offered, False, self.rank + 1)[:, -1] * is_ready
        else:
            self.chance_best = among_normals(mean, variance, offered) * is_ready
        floor = np.where(is_ready, min(_FLOOR, 1 / offered.sum()), 1 / offered.sum())
        return np.asarray(floor * offered + np.maximum(1 - floor * offered.sum(), 0) * self.chance_best)

    def outlook(self, probabilities: Floats) -> Outlook:
        """An update that is overdue comes with the next reward."""
        is_overdue = self.now.impressions // self.every > self.updated_on
        tomorrow = (self.now.impressions // self.every + 1) * self.every
        return Outlook(self.never, np.where(is_overdue, 1, np.inf), tomorrow)


GROWTHBOOK = Policy(
    "growthbook",
    "baseline",
    "GrowthBook's bandit: daily Thompson sampling with a floor of 1%.",
    GrowthBook,
    params={"every": Span("how often it updates", "1d")},
    defences={"per_user": 1, "sticky": 1},
)
