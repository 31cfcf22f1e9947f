"""What the best page earns, from noisy rates: the best item in the most seen slot, and so on down."""

from typing import NamedTuple

import numpy as np

from replay.stats import maximum
from replay.stats.estimate import ALPHA, Floats, Z

_DRAWS = 400


class BestPage(NamedTuple):
    """The first three give each item its slot's share."""

    apparent: Floats
    """On the page that seems best."""
    optimistic: Floats
    """On the page with the highest upper bounds."""
    for_lower_bound: Floats
    allowance: float
    """To take off the usual lower bound of that mix, since it was chosen for its high estimates."""
    winners_curse: float


def _weights(score: Floats, shares: Floats) -> Floats:
    """Each item's share of the page that ranks by this score, along the last axis."""
    by_rank = np.pad(shares, (0, score.shape[-1] - len(shares)))
    return np.asarray(by_rank[np.argsort(np.argsort(-score, kind="stable"))])


def of(means: Floats, variances: Floats, shares: Floats) -> BestPage:
    """One slot has closed forms. Several take a parametric bootstrap around the shrunken means."""
    chosen, optimistic = _weights(means, shares), _weights(means + Z * np.sqrt(variances), shares)
    if len(shares) == 1:
        mix, allowance = maximum.lower_bound(means, variances)
        return BestPage(chosen, optimistic, mix, allowance, maximum.winners_curse(means, variances))
    truth = maximum.shrink(means, variances)
    noise = np.random.default_rng(0).standard_normal((_DRAWS // 2, len(means))) * np.sqrt(variances)
    drawn = truth + np.vstack([noise, -noise])
    excess = (_weights(drawn, shares) * drawn).sum(axis=1) - _weights(truth, shares) @ truth
    allowance = float(np.quantile(excess, 1 - ALPHA / 2) - Z * np.sqrt(chosen**2 @ variances))
    return BestPage(chosen, optimistic, chosen, max(allowance, 0), max(float(excess.mean()), 0))
