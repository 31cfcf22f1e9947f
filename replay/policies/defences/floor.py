"""`floor=f`: each of the K arms on offer gets f + (1 - K f) times the share that the policy would give it."""

import math

from replay.errors import UsageError
from replay.params import Number
from replay.policies.defences.base import Wrapper
from replay.policies.rule import Floats


class Floor(Wrapper):
    name = "floor"
    param = Number("the least share of the traffic for each arm", 0, most=1, zero=True)

    def begin(self, value: float) -> None:
        if value * (arms := self.setting.on_offer or len(self.setting.arms)) > 1 + 1e-9:
            most = math.floor(1e4 / arms) / 1e4
            raise UsageError(f"floor={value:g} for each of {arms:,} arms is over 100%. Give {most:g} or less.")
        self.floor = value

    def probabilities(self) -> Floats:
        floors = min(self.floor, 1 / max(self.now.offered.sum(), 1)) * self.now.offered
        return floors + max(1 - float(floors.sum()), 0) * self.inner.probabilities()
