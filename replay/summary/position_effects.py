"""Position effects and the items' appeal, from a table of counts by item and slot.

    rate(item, slot) = appeal(item) x effect(slot)

It is fitted by Poisson likelihood. Given each item's total clicks, the effects follow from how those clicks fell among
its slots, so their error is independent of those totals.
"""

from dataclasses import dataclass

import numpy as np

from replay.summary.poisson import column_effects
from replay.summary.rows import Floats

_PRIOR_CLICKS = 0.5
"""Added to each slot, so that one without a click has a small effect with a wide interval."""


@dataclass(frozen=True)
class Fit:
    effects: Floats
    """By slot, with a mean of 1."""
    covariance: Floats
    """Of the effects' logarithms. It holds for contrasts, whose weights add up to 0."""
    exposure: Floats
    """By item and slot: the impressions times the effect."""

    def error_against(self, slots: Floats) -> Floats:
        """By item: the variance that the effects' error adds to the logarithm of its rate in this mix of slots."""
        contrast = self.exposure / np.maximum(self.exposure.sum(axis=1, keepdims=True), 1e-300) - slots
        return np.asarray(np.einsum("is,st,it->i", contrast, self.covariance, contrast) * self.exposure.any(axis=1))

    def log_ratio_sd(self, reference: int) -> Floats:
        """By slot: the standard error of ln(its effect / that of the reference slot)."""
        own = np.diag(self.covariance)
        return np.asarray(np.sqrt(np.maximum(own + own[reference] - 2 * self.covariance[reference], 0)))


def linked_slots(shown: Floats) -> list[bool]:
    """Whether each slot can be compared with the first, through items that were shown in several."""
    from scipy.sparse.csgraph import connected_components  # slow to import, and only ranked lists need it

    seen = (shown > 0).astype(float)
    _, group = connected_components(seen.T @ seen, directed=False)
    return [bool(label == group[0]) for label in group]


def fit(shown: Floats, clicks: Floats, dispersion: float) -> Fit:
    """`dispersion` is the variance of a reward over its mean, which is just under 1 for clicks."""
    clicks = clicks + _PRIOR_CLICKS * dispersion * shown / shown.sum(axis=0)
    effects, _ = column_effects(shown, clicks, np.mean, rtol=1e-10)
    expected = shown * effects * (clicks.sum(axis=1) / np.maximum(shown @ effects, 1e-300))[:, None]
    by_item = expected / np.maximum(expected.sum(axis=1, keepdims=True), 1e-300)
    information = np.diag(expected.sum(axis=0)) - expected.T @ by_item
    # Adding a constant to every entry makes it invertible, and changes no contrast.
    return Fit(effects, dispersion * np.linalg.inv(information + 1), shown * effects)
