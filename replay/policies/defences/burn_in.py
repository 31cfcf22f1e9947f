"""`burn_in=`: an equal split for that long. The policy learns meanwhile, but no arm is declared the best."""

import numpy as np

from replay.params import Length, Span, in_rounds
from replay.policies.defences.base import Wrapper
from replay.policies.rule import Floats, Outlook


class BurnIn(Wrapper):
    name = "burn_in"
    param = Span("an equal split for this long", derived="none")

    def begin(self, value: Length) -> None:
        self.end = in_rounds(value, self.setting.rounds_a_day, "burn_in=")

    @property
    def chance_best(self) -> Floats:  # type: ignore[override]
        return self.inner.chance_best * (self.now.impressions >= self.end)

    def probabilities(self) -> Floats:
        return np.where(self.now.impressions < self.end, self.equal_split(), self.inner.probabilities())

    def outlook(self, probabilities: Floats) -> Outlook:
        inner, end = self.inner.outlook(probabilities), np.where(self.now.impressions < self.end, self.end, np.inf)
        return inner._replace(until=np.minimum(inner.until, end))
