"""`screen=FOLD`: the policy learns only from the periods that do not look tampered with.

The screen sees what a platform has: each period's planned split, impressions and clicks.

1. It sets aside a period in which some arm's impressions are off the plan by over 10% and 5 sigma. A flag that hashes
   users scatters the split far more than chance, so sigma includes the median scatter of the other periods, unless
   the surplus came without clicks.
2. Two periods conflict if some arm's rates in them are over FOLD times apart, by over 4 sigma. Periods that agree for
   three days, and at least three in a row, are a change and not a raid, so it sets aside the earlier ones that conflict
   with them all. That several arms get no clicks at all is no change, but a fault in tracking them.
3. It sets aside those with the most conflicts, all of them on a tie, until no conflict is left.

All periods are judged again at each update, so one that was set aside can return. Sigmas are those of Poisson counts,
by the likelihood ratio, which stays sound where an arm was hardly shown.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from replay.errors import UsageError
from replay.params import Number
from replay.policies.defences.base import Wrapper
from replay.policies.defences.judging import LASTING, Periods, judge
from replay.policies.rule import STALE, Counts, Floats, Outlook, row_sum


class Screen(Wrapper):
    name = "screen"
    param = Number("how many times apart two periods' rates may be before they conflict", derived="no screen")
    unlearns = True
    least_periods = 3  # with fewer, no majority can tell which of two conflicting periods is the false one

    def begin(self, value: float) -> None:
        if value <= 1:
            raise UsageError(f"screen={value:g} would let no two rates differ. Give a number above 1, such as 1.5.")
        runs, arms = self.shown.shape
        self.fold, self.latest, self.began = value, np.full(runs, -1), np.full(runs, -np.inf)
        flags = np.zeros((runs, 0), bool), np.ones((runs, 0), bool)
        sums, conflicts = np.zeros((3, runs, 0, arms)), np.zeros((runs, 0, 0), bool)
        self.periods = Periods._make([*sums, conflicts, *np.zeros((3, runs, 0)), *flags])
        self.lasting = float((LASTING - 0.1) * (self.setting.rounds_a_day or 0))
        self.added = np.zeros((runs, 0, len(self.totals), arms))
        """What each period added to the policy's totals."""
        self.aside = np.zeros((runs, 1))
        """The impressions of the periods that are set aside."""

    def _grow(self) -> None:
        def longer(array: NDArray[Any], axes: int = 1, fill: bool = False) -> NDArray[Any]:
            return np.pad(array, [(0, 32 * (0 < axis <= axes)) for axis in range(array.ndim)], constant_values=fill)

        self.periods = Periods._make(
            longer(array, 1 + (name == "conflicts"), name == "kept") for name, array in self.periods._asdict().items()
        )
        self.added = longer(self.added)

    def learn(self, counts: Counts) -> None:
        heard, before = row_sum(counts.shown), self.totals.copy()
        self.inner.learn(counts)
        runs, served_at = np.flatnonzero(heard), counts.served_at[:, 0]
        begins = runs[served_at[runs] >= self.began[runs] + 0.999 * self.setting.period_length]
        self.latest[begins] += 1
        self.began[begins] = served_at[begins]
        if self.latest.max() >= self.added.shape[1]:
            self._grow()
        place = runs, self.latest[runs]
        self.periods.began[place] = self.began[runs]
        self.periods.shown[place] += counts.shown[runs]
        self.periods.clicks[place] += counts.clicks[runs] / (self.setting.dispersion or 1)
        self.periods.planned[place] += (heard * counts.probabilities)[runs]
        self.added[place] += (self.totals - before).swapaxes(0, 1)[runs]
        changed = runs[judge(self.periods, *place, self.now.impressions[runs, 0], self.fold, self.lasting)]
        ignored = runs[~self.periods.kept[place]]
        if len(changed) or len(ignored):
            totals, kept = self.totals.copy(), self.periods.kept[changed]
            totals[:, ignored] = before[:, ignored]
            totals[:, changed] = np.einsum("rp,rpta->tra", kept, self.added[changed])
            self.inner.set_totals(totals)
            self.aside[ignored] += heard[ignored]
            self.aside[changed, 0] = np.einsum("rp,rpa->r", ~kept, self.periods.shown[changed])

    def outlook(self, probabilities: Floats) -> Outlook:
        """What was set aside counts as evidence too, or a policy that is left with none would be asked every round."""
        inner = self.inner.outlook(probabilities)
        return inner._replace(evidence=inner.evidence + np.minimum(self.aside, self.setting.period_length / STALE))

    def report(self) -> dict[str, NDArray[Any]]:
        """By run and period, counting only the periods that had counts."""
        seen = slice(self.latest.max() + 1)
        return super().report() | {"kept": self.periods.kept[:, seen], "off_plan": self.periods.off_plan[:, seen]}

    def fade(self, kept: Floats) -> None:
        self.added *= kept[:, :, None, None]
        self.inner.fade(kept)
