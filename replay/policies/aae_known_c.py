"""AAE for a known corruption level C (the BARBAR paper, section 4.2).

The paper's Lemma 4 bounds an epoch's error by 2C / N + sqrt(4 ln(4 / beta) / n), with beta = delta / (2K log2 T).
Epoch m holds each term to 2^-m / 2: an active arm gets n = 16 ln(4 / beta) 4^m planned pulls, and the leader as many
more as bring the epoch to N = 4 C 2^m rounds. (The paper's text pads to order C only, which its lemma does not cover.)
Arms are drawn at random, and one that trails by more than 2 * 2^-m is dropped. The first epoch is padded evenly.
"""

import numpy as np

from replay.params import Number
from replay.policies._epochs import Epochs, paper_lambda
from replay.policies.base import DELTA, Policy
from replay.policies.rule import Floats, row_sum


class AaeKnownC(Epochs):
    def begin(self, c: float, delta: float) -> None:
        self.c, self.lam = c, paper_lambda(len(self.setting.arms), self.setting.rounds, delta) / 64  # 16 ln(4 / beta)
        self.plan_first_epoch(max(4 * self.lam, 8 * c / len(self.setting.arms)))
        self.tie_break = self.rng.uniform(len(self.setting.arms))

    def _with_some_arm(self, planned: Floats, m: Floats) -> Floats:
        """If all the arms on offer were dropped, they are taken back."""
        offered = self.now.offered
        return np.where(offered & (row_sum(planned * offered) == 0), self.lam * 4 ** (m + 1), planned)

    def probabilities(self) -> Floats:
        self.planned = self._with_some_arm(self.planned, self.epoch)
        return super().probabilities()

    def next_epoch(self, rate: Floats, m: Floats) -> tuple[Floats, Floats]:
        leader = self.leader(rate, self.tie_break)
        gap = self.gaps(rate, 0, row_sum(np.where(leader, rate, 0)) - rate)
        dropped = (self.planned == 0) | ((rate > -np.inf) & (gap > 2 * 0.5**m))
        planned = self._with_some_arm(np.where(dropped, 0, self.lam * 4 ** (m + 1)), m)
        padding = 4 * self.c * 2 ** (m + 1) - row_sum(planned * self.now.offered)
        return gap, planned + leader * np.maximum(padding, 0)


AAE_KNOWN_C = Policy(
    "aae-known-c",
    "paper",
    "AAE with epochs long enough to absorb a known amount of fraud.",
    AaeKnownC,
    params={"c": Number("the corruption to withstand, in rounds", zero=True), "delta": DELTA},
    from_horizon="lam",
)
