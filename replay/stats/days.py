"""What a log's days show beyond its rows: how much each arm's rate varies from day to day, and who leads at the end.

The model is rate(arm, day) = level(arm) x effect(day), so a swing that all arms share drops out. What is left gives a
level's variance with days as the independent units (a cluster-robust variance), and that is never taken to be less
than chance alone gives.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import chdtrc, stdtrit

from replay.records.verdict import LEAST_DAYS
from replay.stats.estimate import ALPHA, Floats, Z
from replay.stats.standing import Reversal, reversal
from replay.summary.moments import WR, WRR, WW, W
from replay.summary.poisson import column_effects

_MOST_PERSISTENT = 0.7
"""A bound on the correlation between the swings of two successive days."""
_STEP, _LEAST_CLICKS = 0.005, 2
"""The significance level of a change for good, and the clicks due to each arm from which a day counts in its test."""
_CLEAR = 0.001
"""The significance level at which a report says that rates vary by day."""


@dataclass(frozen=True)
class ByDay:
    """Arrays are by arm."""

    variance: Floats
    """What the swings add to the variance of a rate. It is raised so that a normal interval is as wide as Student's."""
    days: Floats
    """How many days of equal size the arm's are worth."""
    are_beyond_chance: bool
    """Whether the swings are shown to be real. The variances allow for them in any case."""
    change: Reversal | None
    """A change of leader: one arm leads up to some day, and another from then on."""
    is_for_good: bool
    """Whether that change is too sharp to be a swing that lasted some days."""


def persistence(scores: Floats) -> float:
    """The factor (1 + r) / (1 - r) on the variance of a mean, where r is the correlation of successive days.

    The sample correlation of n days is too low by about (1 + 3 r) / n (Kendall 1954), which is added.
    """
    r = float((scores[1:] * scores[:-1]).sum() / max((scores**2).sum(), 1e-300))
    r = min(max(r + (1 + 3 * r) / len(scores), 0), _MOST_PERSISTENT)
    return (1 + r) / (1 - r)


def _excess(by_days: Floats, by_chance: Floats, unit: Floats, degrees: Floats) -> tuple[Floats, Floats, bool]:
    """Each variance beyond chance, its degrees of freedom, and whether the swings are clearly real.

    One arm's days say little, so all arms are taken to swing by the same share of their rates. `unit` is the variance
    that swings of 100% would add. An arm keeps its own estimate only if that is clearly the larger.
    """
    weight, seen = unit / by_chance, unit > 0
    shared = unit * max(float((by_days / by_chance - 1)[seen].sum() / weight.sum()), 0)
    pooled = float(weight @ degrees / weight.sum() * max(weight.sum() ** 2 / (weight**2).sum() - 1, 1))
    is_own = chdtrc(degrees, degrees * by_days / (by_chance + shared)) < ALPHA / len(unit)
    is_clear = chdtrc(pooled, pooled * float(weight @ (by_days / by_chance) / weight.sum())) < _CLEAR
    return np.where(is_own, by_days - by_chance, shared), np.where(is_own, degrees, pooled), bool(is_clear)


def _is_a_step(lead: Floats, pairs: int) -> bool:
    """Whether one arm's daily lead over another falls at some day, by a t-test that allows for correlated days.

    The significance level is divided among the days and the pairs of arms (Bonferroni).
    """
    count, before = len(lead), np.arange(1, len(lead))
    if count < LEAST_DAYS:
        return False
    falls = np.cumsum(lead - lead.mean())[:-1] * np.sqrt(count / before / (count - before))
    rest = np.concatenate([part - part.mean() for part in np.split(lead, [falls.argmax() + 1])])
    error = np.sqrt(rest.var(ddof=2) * persistence(rest[:, None]))
    return bool(falls.max() > error * stdtrit(count - 2, 1 - _STEP / count / pairs))


def measure(sums: Floats, design_effect: Floats) -> ByDay | None:
    """`sums` is by day, arm and moment. `design_effect` is the factor by which repeat users inflate each variance."""
    sums = sums[sums[:, :, WR].any(axis=1)]
    if len(sums) < LEAST_DAYS:
        return None
    moments = sums.transpose(2, 0, 1)[[W, WW, WR, WRR]]
    rows = moments[0] ** 2 / np.maximum(moments[1], 1e-300)
    rewards, squares = moments[2:] * rows / np.maximum(moments[0], 1e-300)
    exposure = rows * column_effects(rows.T, rewards.T, None, steps=50)[0][:, None]
    total = np.maximum(exposure.sum(axis=0), 1)
    level = rewards.sum(axis=0) / total
    by_chance = np.maximum(squares.sum(axis=0) / total - level**2, 1 / total) / total * design_effect

    expected, share = exposure * level, exposure / total
    # A cell's own rewards pull the fit towards it, through its day's effect and through its arm's level.
    unfitted = (1 - expected / expected.sum(axis=1, keepdims=True)) * (1 - share)
    residual = (rewards - expected) / total / np.sqrt(np.maximum(unfitted, 1e-6))
    by_days, days = (residual**2).sum(axis=0), 1 / np.maximum((share**2).sum(axis=0), 1 / len(sums))
    excess, degrees, are_beyond_chance = _excess(by_days, by_chance, level**2 / days, np.maximum(days - 1, 2))
    excess *= persistence(residual / np.sqrt(np.maximum(by_days, by_chance)))

    degrees *= ((by_chance + excess) / np.maximum(excess, 1e-3 * by_chance)) ** 2  # Satterthwaite's rule
    variance = (by_chance + excess) * (stdtrit(degrees, 1 - ALPHA / 2) / Z) ** 2 - by_chance
    from_day_to_day = (np.diff(residual, axis=0) ** 2).sum(axis=0) / 2  # which a lasting change hardly adds to
    change = reversal(moments, design_effect * np.clip(from_day_to_day / by_chance, 1, 1e6), lasting=True)
    is_for_good = False
    if change:
        pair = [change.inside, change.outside]
        both = (expected[:, pair] >= _LEAST_CLICKS * squares.sum() / rewards.sum()).all(axis=1)
        rates = rewards[both][:, pair] / exposure[both][:, pair]
        is_for_good = _is_a_step(rates[:, 0] - rates[:, 1], math.comb(len(level), 2))
    return ByDay(np.where(excess > 0, variance, 0), days, are_beyond_chance, change, is_for_good)
