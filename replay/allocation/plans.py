"""The probabilities that a period was served with, from its propensities or from the advice that was in force.

A site may have taken new weights partway through a period, rounded them, or ignored them. So a plan is a range for each
arm, and a single split only where the counts bear that out.

Without propensities, the plan is the policy's own advice for that period or the one before, or an unchanged split, each
to within half a percentage point. If most periods, and at least two, fit none of these, `allocate` warns and does not
test the split.
"""

from typing import NamedTuple

import numpy as np

from replay.policies.rule import Floats
from replay.records.allocation import whole_units
from replay.summary.calendar import STRAY_ROWS
from replay.summary.rows import Table

DIGITS = 6
_SIGMAS = 4.0
_ROUNDING = 0.005
"""Many platforms take weights in whole percent."""
_USUAL_UNITS = (100, 1000, 10_000, 100_000)


class Plan(NamedTuple):
    split: Floats
    """The likeliest single one."""
    low: Floats
    high: Floats

    def fits(self, shown: Floats) -> bool:
        """Could the single split have given these counts?"""
        return deviance(shown, self.split) <= _SIGMAS**2

    def as_served(self, shown: Floats) -> "Plan":
        """With the split in whole units, as a platform would round it, if that fits the counts better.

        Bots only add rows, so an arm that has none was not served.
        """
        if self.fits(shown):
            return self
        splits, strays = [self.split], np.minimum(shown, STRAY_ROWS) / shown.sum()
        for total in _USUAL_UNITS:
            for units in (np.round(self.split * total), np.array(whole_units(self.split.tolist(), total))):
                shares = np.where((units > 0) & (shown > 0), units / total, strays)
                splits.append(shares / shares.sum())
        return self._replace(split=min(splits, key=lambda split: deviance(shown, split)))

    def nearest(self, shown: Floats) -> Floats:
        within = np.clip(shown / max(shown.sum(), 1), self.low, self.high)
        return min(within, self.split, key=lambda split: deviance(shown, split))


def deviance(shown: Floats, split: Floats) -> float:
    """The largest Poisson deviance of any arm from the impressions that the split expects, on the scale of z^2."""
    expected = np.maximum(shown.sum() * split, 1e-300)
    return float(2 * np.max(shown * np.log(np.maximum(shown, 1e-300) / expected) - shown + expected))


def from_propensities(cells: Table, advice: Floats) -> Plan:
    """The range of each arm's probability in a period, from the logged propensities.

    Arms without rows share the probability that is left over. An arm's own rows cannot show that its probability was 0
    for a part of the period, so its range reaches as low as the other arms' highest propensities allow.
    """
    seen = cells["logged"] > 0
    least, most = np.where(seen, cells["least_p"], 0), np.where(seen, cells["most_p"], 0)
    unseen = ~seen * (advice + 1e-12)
    high = most + max(1 - float(most.sum()), 0) * unseen / max(float(unseen.sum()), 1e-300)
    low = np.minimum(np.where(seen, least, high), np.maximum(1 - (high.sum() - high), 0))
    return Plan(high / high.sum(), low, high)


def from_advice(shown: Floats, advice: Floats, earlier: list[Floats]) -> Plan:
    """The plan that best fits the counts: the advice, an earlier split, or a change between the two."""
    split = min([advice, *earlier], key=lambda each: deviance(shown, each))
    plans = [
        Plan(split, np.minimum(advice, other) - _ROUNDING, np.maximum(advice, other) + _ROUNDING)
        for other in earlier or [advice]
    ]
    return min(plans, key=lambda plan: deviance(shown, plan.nearest(shown)))


def rounded(shares: Floats) -> list[float]:
    """To `DIGITS` decimals, such that they still sum to 1."""
    assert abs(shares.sum() - 1) < 1e-3, f"the policy's shares sum to {shares.sum()}"
    return [units / 10**DIGITS for units in whole_units(shares.tolist(), 10**DIGITS)]
