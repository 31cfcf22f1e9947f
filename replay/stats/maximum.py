"""The largest of several noisy means, and what the best page earns, without the winner's curse."""

from typing import NamedTuple

import numpy as np
from scipy.special import chdtri, ndtr

from replay.stats.estimate import ALPHA, Floats, Z

_DRAWS = 400


def _random_effects(means: Floats, variances: Floats) -> tuple[float, float]:
    """The centre and the variance of the true means (DerSimonian and Laird's estimate)."""
    weights = 1 / variances
    centre = float(weights @ means / weights.sum())
    excess = weights @ (means - centre) ** 2 - (len(means) - 1)
    return centre, max(0.0, float(excess / max(weights.sum() - weights @ weights / weights.sum(), weights.min())))


def shrink(means: Floats, variances: Floats) -> Floats:
    """Shrink the means until their variance is that estimated for the true ones (constrained empirical Bayes)."""
    centre, tau_squared = _random_effects(means, variances)
    return np.asarray(centre + (means - centre) * np.sqrt(tau_squared / (tau_squared + variances)))


def ranking_scores(means: Floats, variances: Floats) -> Floats:
    """Empirical Bayes scores to rank by, in which a mean that rests on few rows counts for little."""
    centre, tau_squared = _random_effects(means, variances)
    return np.asarray((means - centre) / (max(tau_squared, float(variances.min())) + variances))


def winners_curse(means: Floats, variances: Floats) -> float:
    """By how much the largest estimate exceeds the largest truth on average, if the shrunken means are the truth."""
    truth, sd = shrink(means, variances), np.sqrt(variances)
    near = truth + 6 * sd >= np.max(truth - 6 * sd)
    if near.sum() < 2:
        return 0.0
    truth, sd = truth[near], sd[near]
    grid = np.linspace(np.max(truth - 6 * sd), np.max(truth + 6 * sd), 241)
    above = 1 - ndtr((grid[:, None] - truth) / sd).prod(axis=1)
    return max(0.0, float(grid[0] + np.trapezoid(above, grid) - truth.max()))


def lower_bound(means: Floats, variances: Floats) -> tuple[Floats, float]:
    """The lowest m at which "no truth is above m" survives a chi-square test on the means that lie above m.

    Taking as many degrees of freedom as there are such means (Cox and Shi 2023) keeps the level whatever the truths
    are, and gives the ordinary bound when one mean stands clear. It is returned as a mix of the means, and an
    allowance to take off the usual lower bound of that mix.
    """
    order = np.argsort(-means, kind="stable")
    x, w = means[order] - means.max(), 1 / variances[order]
    total = np.cumsum(w)
    pooled = np.cumsum(w * x) / total
    room = chdtri(np.arange(1, len(x) + 1), ALPHA) - (np.cumsum(w * x * x) - total * pooled**2)
    lowest = np.maximum(pooled - np.sqrt(np.maximum(room, 0) / total), np.append(x[1:], -np.inf))
    bound = means.max() + lowest[(room > 0) & (lowest < x)].min()
    mix = np.maximum(means - bound, 0) / variances
    mix /= mix.sum()
    return mix, max(0.0, float(mix @ means - Z * np.sqrt(mix**2 @ variances) - bound))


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


def best_page(means: Floats, variances: Floats, shares: Floats) -> BestPage:
    """The best item goes in the most seen slot, and so on down.

    One slot has closed forms. Several take a parametric bootstrap around the shrunken means.
    """
    chosen, optimistic = _weights(means, shares), _weights(means + Z * np.sqrt(variances), shares)
    if len(shares) == 1:
        mix, allowance = lower_bound(means, variances)
        return BestPage(chosen, optimistic, mix, allowance, winners_curse(means, variances))
    truth = shrink(means, variances)
    noise = np.random.default_rng(0).standard_normal((_DRAWS // 2, len(means))) * np.sqrt(variances)
    drawn = truth + np.vstack([noise, -noise])
    excess = (_weights(drawn, shares) * drawn).sum(axis=1) - _weights(truth, shares) @ truth
    allowance = float(np.quantile(excess, 1 - ALPHA / 2) - Z * np.sqrt(chosen**2 @ variances))
    return BestPage(chosen, optimistic, chosen, max(allowance, 0), max(float(excess.mean()), 0))
