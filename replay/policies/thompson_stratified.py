"""Thompson sampling that compares arms within periods, so that a good day for all is not taken for a good arm.

The model is rate(arm, period) = theta(arm) x level(period). For each period's impressions n and clicks c:

    level = (sum(c) + 1) / (sum(n theta) + 1),   at the estimates of theta so far
    exposure += w level n;   clicks += w c;   w = min(1, 2 (1 - n / sum(n)))

Arms are then shown as often as they are likely to be the best under Beta(1 + clicks, 1 + exposure - clicks). The weight
w is below 1 only for an arm with most of the traffic: its clicks mostly measure the level, and say little of the arm.
"""

import numpy as np

from replay.kernels.draws import RunStreams
from replay.policies.base import Policy
from replay.policies.rule import Counts, Floats, Now, Outlook, Setting, row_sum
from replay.policies.thompson import Thompson


class Stratified(Thompson):
    def __init__(self, setting: Setting, now: Now, rng: RunStreams) -> None:
        super().__init__(setting, now, rng, totals=3)  # the exposure, the weighted clicks, and the plain impressions

    def learn(self, counts: Counts) -> None:
        overall = row_sum(self.clicks) / row_sum(self.shown)
        expected = row_sum(counts.shown * (self.clicks + 1) / (self.shown + 1 / overall))
        level = np.where(overall > 0, (row_sum(counts.clicks) + 1) / (expected + 1), 1)
        weight = np.minimum(1, 2 * (1 - counts.shown / (row_sum(counts.shown) + 1)))
        self.shown += weight * level * counts.shown
        self.clicks += weight * counts.clicks
        self.totals[2] += counts.shown

    def outlook(self, probabilities: Floats) -> Outlook:
        return Outlook(row_sum(self.totals[2]), self.never, self.never)


THOMPSON_STRATIFIED = Policy(
    "thompson-stratified",
    "baseline",
    "Thompson sampling that compares arms within periods, for rates that swing.",
    Stratified,
)
