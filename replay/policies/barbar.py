"""BARBAR (Gupta, Koren and Talwar 2019, Algorithm 1), and this project's scaling of it to click rates.

    barbar:      lambda = 1024 ln((8K / delta) log2 T);   G_i = 1
      epoch m:   n_i = lambda / G_i^2;   for sum(n) rounds play i with probability n_i / sum(n)
                 r_i = reward_i / n_i;   r* = max_i (r_i - G_i / 16);   G_i = max(2^-m, r* - r_i)

    barbar-ctr:  n_i = lam / (s G_i^2);   r_i = reward_i / (n_i s);   G_i = min(1, max(2^-m, r* - r_i))

A click's variance is about the base rate s, hence the unit. The cap keeps one inflated arm from starving the others.
"""

import math

import numpy as np

from replay.params import Number
from replay.policies._epochs import Epochs, paper_lambda
from replay.policies.base import BASE_RATE, DELTA, Policy
from replay.policies.rule import Floats, Setting, row_max

LAMBDA = Number("lambda, the pulls for a gap of 1", derived="1024 ln((8K / delta) log2 T)")


class Barbar(Epochs):
    unit, largest_gap = 1.0, math.inf

    def begin(self, delta: float, lam: float | None) -> None:
        self.lam = lam or paper_lambda(len(self.setting.arms), self.setting.rounds, delta)
        self.plan_first_epoch(self.lam)

    def next_epoch(self, rate: Floats, m: Floats) -> tuple[Floats, Floats]:
        r_star = row_max(rate / self.unit - self.gap / 16)
        gap = self.gaps(rate, 0.5**m, np.minimum(self.largest_gap, r_star - rate / self.unit))
        return gap, self.lam / (self.unit * gap**2)


class BarbarCtr(Barbar):
    largest_gap = 1.0

    def begin(self, lam: float, base_rate: float | None) -> None:  # type: ignore[override]
        self.lam, self.unit = lam, base_rate or self.setting.base_rate
        self.plan_first_epoch(lam / self.unit)


def _uniform_epochs(spread: float) -> float:
    """Pulls an arm, in units of lambda, until the largest gap shows: spread - 2^-(m-1) / 16 > 2^-m."""
    if spread <= 0:
        return math.inf
    epochs = max(1, math.floor(math.log2(1.125 / spread)) + 1)
    return (4.0**epochs - 1) / 3


def warm_up(rates: Floats, setting: Setting, delta: float, lam: float | None) -> float:
    pulls = len(rates) * _uniform_epochs(float(rates.max() - rates.min()))
    rounds = float(setting.rounds)
    for _ in range(3):  # lambda depends on the horizon that it leads to
        rounds = pulls * (lam or paper_lambda(len(rates), rounds, delta))
    return rounds


def warm_up_ctr(rates: Floats, setting: Setting, lam: float, base_rate: float | None) -> float:
    rate = base_rate or setting.base_rate
    return len(rates) * _uniform_epochs(float(rates.max() - rates.min()) / rate) * lam / rate


BARBAR = Policy(
    "barbar",
    "paper",
    "Algorithm 1 to the letter. Needs very many rounds to leave uniform play.",
    Barbar,
    params={"delta": DELTA, "lam": LAMBDA},
    warm_up=warm_up,
    from_horizon="lam",
)
BARBAR_CTR = Policy(
    "barbar-ctr",
    "adaptation",
    "BARBAR scaled to click rates. Outside the theorem.",
    BarbarCtr,
    params={"lam": Number("expected clicks an arm in the first epoch", 16), "base_rate": BASE_RATE},
    warm_up=warm_up_ctr,
)
