"""The BARBAR paper's variants for a player who knows the smallest gap or the best rate (its sections 4.4 and 4.5).

known gap:   last epoch's winner gets max(4^m, lambda / gap^2) planned pulls, every other arm lambda / gap^2
known best:  n_i = lambda / G_i^2;   G_i = max(2^-m, best - r_i, G_i / 2)
"""

import numpy as np

from replay.params import Number
from replay.policies._epochs import Epochs, paper_lambda
from replay.policies.barbar import LAMBDA
from replay.policies.base import DELTA, Policy
from replay.policies.rule import Floats, row_max, row_sum


class KnownGap(Epochs):
    def begin(self, gap: float, delta: float, lam: float | None) -> None:
        self.pulls = (lam or paper_lambda(len(self.setting.arms), self.setting.rounds, delta)) / gap**2
        self.plan_first_epoch(max(self.pulls, 4.0))
        self.tie_break = self.rng.uniform(len(self.setting.arms))

    def next_epoch(self, rate: Floats, m: Floats) -> tuple[Floats, Floats]:
        winner = self.leader(rate, self.tie_break)
        gap = self.gaps(rate, 0, row_sum(np.where(winner, rate, 0)) - rate)  # for --explain only
        return gap, np.maximum(winner * 4 ** (m + 1), self.pulls)


class KnownBest(Epochs):
    def begin(self, best: float, delta: float, lam: float | None) -> None:
        self.best, self.lam = best, lam or paper_lambda(len(self.setting.arms), self.setting.rounds, delta)
        self.plan_first_epoch(self.lam)

    def next_epoch(self, rate: Floats, m: Floats) -> tuple[Floats, Floats]:
        gap = self.gaps(rate, np.maximum(0.5**m, self.gap / 2), self.best - rate)
        # A new arm is level with the leader, whose gap stays above 2^-m while no arm earns the best rate.
        gap = np.where(self.ever_judged, gap, -row_max(np.where(rate > -np.inf, -gap, -1)))
        return gap, self.lam / gap**2


KNOWN_GAP = Policy(
    "barbar-known-gap",
    "paper",
    "For a known smallest gap: the last epoch's winner gets the bulk.",
    KnownGap,
    params={"gap": Number("the best rate minus the second best", most=1), "delta": DELTA, "lam": LAMBDA},
    from_horizon="lam",
)
KNOWN_BEST = Policy(
    "barbar-known-best",
    "paper",
    "For a known best rate: gaps are measured from it, and at most halve.",
    KnownBest,
    params={"best": Number("the best arm's rate", most=1), "delta": DELTA, "lam": LAMBDA},
    from_horizon="lam",
)
