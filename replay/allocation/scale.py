"""Amounts, such as revenue, as counts of clicks that are just as uncertain.

For amounts of mean m and variance v, a click stands for (d^2 + v) / d above a miss, and a miss for m - d. The click
rate is then d^2 / (d^2 + v), and its binomial variance is the amounts' own, whatever d. With d as their mean size, a
miss stands for 0 unless there are refunds, and orders of one size are plain clicks. Impressions stay as they are.
"""

import math

import numpy as np

from replay.summary.adjusted import Units
from replay.summary.rows import Floats, Table

_POOLED_CLICKS = 10
"""An arm's variance starts at that of all arms, which weighs as much as so many clicks of its own."""


def units_of(cells: Table) -> Units:
    """The amount that a miss stands for, and how much more a click does.

    A click stands for at least the mean plus one standard deviation, or else the largest amount.
    """
    rows = max(float(cells["heard"].sum()), 1)
    mean, square, size = (float(cells[name].sum()) / rows for name in ("heard_clicks", "heard_squares", "heard_size"))
    if (variance := square - mean**2) <= 1e-9 * square:
        return Units(mean)
    lowest, highest = float(cells["lowest"].min()), float(cells["highest"].max())
    below = min(size, mean - lowest, variance / min(math.sqrt(variance), highest - mean))
    return Units(mean - below, below + variance / below)


def _rescaled(cells: Table, units: Units) -> tuple[Floats, Floats, Floats]:
    shown, total, offset = cells["heard"], cells["heard_clicks"], units.offset
    squares = np.maximum(cells["heard_squares"] - 2 * offset * total + offset**2 * shown, 0)
    return shown, (total - offset * shown) / units.scale, squares / units.scale**2


def as_counts(cells: Table, units: Units) -> Floats:
    """By period: the impressions, clicks and squares of each arm.

    A small period may have more refunds or sales than its impressions can hold. The rest is carried into later ones.
    """
    counts, carried = np.stack(_rescaled(cells, units), axis=1), np.zeros(cells.shape[1])
    for shown, clicks, _ in counts if units != Units() else ():
        carried += clicks
        clicks[:] = carried.clip(0, shown)
        carried -= clicks
    return counts


def dispersion(cells: Table, units: Units) -> Floats:
    """By arm, the variance of its amounts over the binomial variance, shrunk towards 1. Rare large orders raise it."""
    shown, clicks, squares = (sums.sum(axis=0) for sums in _rescaled(cells, units))
    own, rate = np.maximum(squares - clicks**2 / np.maximum(shown, 1), 0), (clicks / np.maximum(shown, 1)).clip(0, 1)
    return np.asarray((own + _POOLED_CLICKS) / (shown * rate * (1 - rate) + _POOLED_CLICKS))
