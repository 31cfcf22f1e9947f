"""Do click rates change through the log?"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.special import chdtrc

from adapters import Note
from replay.summary.adjusted import Units
from replay.summary.moments import WR, WW, WWR, WWRR, W
from replay.summary.rows import Floats, Ints
from replay.summary.users.noise import Noise

_LEVEL = 1e-4
_PARTS = 8


@dataclass(frozen=True)
class Drift:
    found: bool
    rates: list[float]
    """The click rate in each part of the log, for one mix of arms throughout."""


def _part_starts(sums: Floats) -> Ints:
    used = int(np.flatnonzero(sums[:, :, W].sum(axis=0))[-1]) + 1
    return np.unique(np.arange(_PARTS) * used // _PARTS)


def in_parts(sums: Floats) -> Floats:
    """The scan's sums by arm, part of the log and moment."""
    return np.add.reduceat(sums, _part_starts(sums), axis=1)


def part_of_period(sums: Floats) -> Ints:
    return np.searchsorted(_part_starts(sums), np.arange(sums.shape[1]), "right") - 1


def measure_drift(parts: Floats, users: Noise | None, *, sticky: bool) -> Drift:
    """Chi-square tests of all arms together, and of each. A part counts by its effective rows, so that one row with a
    tiny propensity takes the weight off its own part and leaves the others as they are.

    Repeat users inflate the variance of each part. Users who keep one arm may put it all on theirs.
    """
    inflation = users.drift_inflation if users else 1.0
    weight, squared = np.maximum(parts[:, :, W], 1e-100), np.maximum(parts[:, :, WW], 1e-100)
    rows, mean = parts[:, :, W] ** 2 / squared, parts[:, :, WR] / weight
    share = rows / np.maximum(rows.sum(axis=1, keepdims=True), 1e-100)
    rate = (share * mean).sum(axis=1, keepdims=True)
    squares = (parts[:, :, WWRR] - 2 * rate * parts[:, :, WWR]) / squared + rate**2
    residual, noise = rows * (mean - rate), rows * np.maximum((share * squares).sum(axis=1, keepdims=True), 1e-12)
    rare, p_values = rows * np.minimum(rate, 1 - rate), [1.0]
    for pooled in (False, True):
        deviation, variance, events = (x.sum(axis=0, keepdims=True) if pooled else x for x in (residual, noise, rare))
        factor = 1 + (inflation - 1) * (len(parts) if sticky and not pooled else 1)
        variance, enough = variance * factor, events >= 5 * factor
        if (df := enough.sum() - enough.any(axis=1).sum()) > 0:
            p_values.append(chdtrc(df, np.sum(deviation[enough] ** 2 / variance[enough])))
    rates = np.clip((rows * mean).sum() / rows.sum() + residual.sum(axis=0) / rows.sum(axis=0), 0, 1)
    return Drift(2 * float(min(p_values)) < _LEVEL, rates.tolist())


def about_drift(drift: Drift, units: Units, reward_range: tuple[float, float] | None) -> Iterator[Note]:
    if drift.found:
        ends = [units.level(extreme(drift.rates)) for extreme in (min, max)]
        change = f"Click rates drift through the log (overall from {ends[0]:.2%} to {ends[1]:.2%})"
        if reward_range:
            low, high = np.interp(ends, (0, 1), reward_range)
            change = f"Mean rewards drift through the log (overall from {low:,.4g} to {high:,.4g})"
        yield Note("drift", f"{change}, so regret against one best arm means less.")
