"""CBARBAR (Xu and Li 2021) for single arms, with the pooled observations and the constant of their experiments.

n_i = lam / G_i^2;   the leader b gets lam 2^(m-1) more;   u_i = reward_i / n_i;   lower_i = u_i - G_i / 16
b = argmax lower;   G_i = max(2^(-m/2), max_j (u_j + G_j / 16) - lower_i, G_i / 2)
"""

import numpy as np

from replay.params import Number
from replay.policies._epochs import Epochs
from replay.policies.base import Policy
from replay.policies.rule import Floats, row_max


class Cbarbar(Epochs):
    def begin(self, lam: float) -> None:
        self.plan_first_epoch(lam)
        self.lam, self.tie_break = lam, self.rng.uniform(len(self.setting.arms))
        self.planned += lam * self.leader(self.gap, self.tie_break)

    def next_epoch(self, rate: Floats, m: Floats) -> tuple[Floats, Floats]:
        lower, top = rate - self.gap / 16, row_max(rate + self.gap / 16)
        gap = self.gaps(rate, np.maximum(0.5 ** (m / 2), self.gap / 2), top - lower)
        return gap, self.lam / gap**2 + self.leader(lower, self.tie_break) * self.lam * 2**m


CBARBAR = Policy(
    "cbarbar",
    "successor",
    "BARBAR's successor, with extra pulls for the leader.",
    Cbarbar,
    params={"lam": Number("lambda, the pulls for a gap of 1", 12)},
)
