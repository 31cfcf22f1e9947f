"""What the best page earns, from noisy rates: the best item in the most seen slot, and so on down."""

from dataclasses import dataclass

import numpy as np

from replay.stats import maximum
from replay.stats.estimate import ALPHA, Floats, Z
from replay.summary.pages import Pages

_DRAWS = 400


@dataclass(frozen=True)
class BestPage:
    weights: Floats
    """By item: its slot's share on the page that seems best."""
    winners_curse: float
    allowance: float
    """To take off that page's usual lower bound, since it was chosen for its high estimates."""


def weights(score: Floats, shares: Floats) -> Floats:
    """Each item's share of the page that ranks by this score, along the last axis."""
    by_rank = np.pad(shares, (0, score.shape[-1] - len(shares)))
    return np.asarray(by_rank[np.argsort(np.argsort(-score, kind="stable"))])


def of(means: Floats, variances: Floats, shares: Floats) -> BestPage:
    """By a parametric bootstrap around the shrunken means."""
    truth, chosen = maximum.shrink(means, variances), weights(means, shares)
    noise = np.random.default_rng(0).standard_normal((_DRAWS // 2, len(means))) * np.sqrt(variances)
    drawn = truth + np.vstack([noise, -noise])
    excess = (weights(drawn, shares) * drawn).sum(axis=1) - weights(truth, shares) @ truth
    usual = Z * np.sqrt(chosen**2 @ variances)
    return BestPage(chosen, max(float(excess.mean()), 0), max(float(np.quantile(excess, 1 - ALPHA / 2) - usual), 0))


def variance_from_effects(rates: Floats, pages: Pages) -> float:
    """What the error of the position effects adds to that of the best page's rate, by the delta method."""
    top = -np.sort(-rates)[: pages.slots]
    gradient = pages.shares * (top - pages.shares @ top)
    return max(float(gradient @ pages.fit.covariance @ gradient), 0)
