"""Choosing the policy with the most clicks in expectation, and how sure that choice is."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from replay.records.base import Range, number
from replay.records.verdict import Deploy
from replay.stats.estimate import ALPHA, Estimate, Floats

_NORMAL_DRAWS = 4000
_SAME = 1e-9
"""Clicks that differ by less than this share of them are equal."""
_HARDLY = 0.01
"""The choice hardly matters if no policy is behind another by this share of the clicks."""


@dataclass(frozen=True)
class Choice:
    """Policies are given by their place in the list."""

    best: int
    runner_up: int | None
    chance_best: float
    """A draw in which several are best is shared among them."""
    expected_loss: float
    """E[max_j clicks_j - clicks_best]."""
    clear: bool
    """It is above each rival in 95% of the draws."""
    widest_gap: float
    """The 95% upper bound on the gap between the best policy and the worst."""

    def record(self, policies: Sequence[str], gain: Range, logged: float, horizon: int, basis: str) -> Deploy:
        """`gain` is the best policy's, over the `logged` clicks that the log's split would earn in the horizon."""
        return Deploy(
            policy=policies[self.best],
            horizon=horizon,
            basis=basis,
            clear=self.clear,
            chance_best=number(self.chance_best),
            expected_loss=number(self.expected_loss),
            gain=gain,
            gain_share=number(gain.value / logged) if logged > 0 else None,
            runner_up=None if self.runner_up is None else policies[self.runner_up],
            hardly_matters=len(policies) > 1 and self.widest_gap < _HARDLY * logged,
        )


def choose(draws: Floats, scale: float = 1.0, *, may_be_clear: bool = True) -> Choice:
    """From earnings by policy and draw, which `scale` turns into clicks. Of equal policies, the first is chosen."""
    tolerance, means = _SAME * float(np.abs(draws).max()), draws.mean(axis=1)
    best = int(np.argmax(means >= means.max() - tolerance))
    rivals = [int(rival) for rival in np.argsort(-means, kind="stable") if rival != best]
    on_top = draws >= draws.max(axis=0) - tolerance
    return Choice(
        best=best,
        runner_up=rivals[0] if rivals else None,
        chance_best=float((on_top[best] / on_top.sum(axis=0)).mean()),
        expected_loss=scale * float(np.where(on_top[best], 0, draws.max(axis=0) - draws[best]).mean()),
        clear=may_be_clear and all(np.mean(draws[best] > draws[rival] + tolerance) >= 1 - ALPHA for rival in rivals),
        widest_gap=scale * float(np.quantile(np.ptp(draws, axis=0), 1 - ALPHA)),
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
