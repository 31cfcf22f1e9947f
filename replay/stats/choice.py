"""Choosing the policy with the most clicks in expectation, and how sure that choice is."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from replay.stats.estimate import ALPHA, Estimate, Floats

_NORMAL_DRAWS = 4000
_SAME = 1e-9
"""Click rates that differ by less than this share of them are equal."""


@dataclass(frozen=True)
class Choice:
    """Policies are given by their place in the list."""

    best: int
    runner_up: int | None
    chance_best: float
    """A draw in which several are best is shared among them."""
    expected_loss: float
    """E[max_j ctr_j - ctr_best]."""
    clear: bool
    """It is above each rival in 95% of the draws."""
    widest_gap: float
    """The 95% upper bound on the gap between the best policy and the worst."""


def choose(rates: Floats) -> Choice:
    """From click rates by policy and draw. Of equal policies, the first is chosen."""
    tolerance, means = _SAME * float(np.abs(rates).max()), rates.mean(axis=1)
    best = int(np.argmax(means >= means.max() - tolerance))
    rivals = [int(rival) for rival in np.argsort(-means, kind="stable") if rival != best]
    on_top = rates >= rates.max(axis=0) - tolerance
    return Choice(
        best=best,
        runner_up=rivals[0] if rivals else None,
        chance_best=float((on_top[best] / on_top.sum(axis=0)).mean()),
        expected_loss=float(np.where(on_top[best], 0, rates.max(axis=0) - rates[best]).mean()),
        clear=all(np.mean(rates[best] > rates[rival] + tolerance) >= 1 - ALPHA for rival in rivals),
        widest_gap=float(np.quantile(np.ptp(rates, axis=0), 1 - ALPHA)),
    )


def normal_draws(estimates: Sequence[Estimate], rng: np.random.Generator) -> Floats:
    """By estimate and draw, normal around the estimates with the variance of each paired difference.

    The covariance follows from those variances by double centring, as in classical scaling.
    """
    variances = np.nan_to_num([[(a - b).standard_error()[0] ** 2 for b in estimates] for a in estimates])
    centring = np.eye(len(estimates)) - 1 / len(estimates)
    sizes, directions = np.linalg.eigh(-0.5 * centring @ variances @ centring)
    noise = directions * np.sqrt(np.maximum(sizes, 0)) @ rng.standard_normal((len(estimates), _NORMAL_DRAWS // 2))
    return np.asarray(np.array([[estimate.mean] for estimate in estimates]) + np.hstack([noise, -noise]))
