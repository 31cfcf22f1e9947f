"""`lock=q`: once an arm's chance of being the best reaches q, it gets all but any floor while it is on offer."""

import numpy as np

from replay.params import Number
from replay.policies.defences.base import Wrapper
from replay.policies.rule import Floats, Outlook, Rule, row_sum


class Lock(Wrapper):
    name = "lock"
    param = Number("the chance of being best at which an arm gets all the traffic for good", derived="never", most=1)

    def begin(self, value: float) -> None:
        self.threshold = value if value < 1 else np.inf
        self.locked, self.tie_break = np.zeros(self.shown.shape, bool), self.rng.uniform(len(self.setting.arms))

    @classmethod
    def obstacle(cls, rule: type[Rule]) -> str | None:
        return None if rule.knows_chance_best else "it computes no chance of being best, as thompson and growthbook do"

    def probabilities(self) -> Floats:
        unlocked = self.inner.probabilities()
        self.locked &= self.now.offered
        may_lock = (row_sum(self.locked) == 0) & (row_sum(self.shown) > 0) & (self.now.offered.sum() > 1)
        if (reached := may_lock & (self.chance_best >= self.threshold)).any():
            self.locked |= reached & self.leader(self.chance_best, self.tie_break)
        return np.where(row_sum(self.locked) > 0, self.locked, unlocked)

    def outlook(self, probabilities: Floats) -> Outlook:
        return Outlook(*np.where(row_sum(self.locked) > 0, np.inf, self.inner.outlook(probabilities)))
