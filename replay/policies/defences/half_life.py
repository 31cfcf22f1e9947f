"""`half_life=h`: before new rewards are added, the totals are multiplied by 2^(-t / h) for the time t that passed."""

import numpy as np

from replay.params import Length, Span, in_rounds
from replay.policies.defences.base import Wrapper
from replay.policies.rule import STALE, Counts, row_sum


class HalfLife(Wrapper):
    name = "half_life"
    param = Span("after this long a count weighs half", derived="never")
    unlearns = True

    def begin(self, value: Length) -> None:
        self.half_life = in_rounds(value, self.setting.rounds_a_day, "half_life=")
        self.longest_step = min(self.inner.longest_step, STALE * self.half_life)
        self.faded_at = np.zeros_like(self.never)

    def learn(self, counts: Counts) -> None:
        time = np.where(row_sum(counts.shown) > 0, self.now.impressions, self.faded_at)
        self.inner.fade(0.5 ** ((time - self.faded_at) / self.half_life))
        self.faded_at = time
        self.inner.learn(counts)
