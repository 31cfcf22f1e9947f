"""The clicks gained so far over an equal split, with arms compared only within periods.

    gain = sum over periods and arms of (n - N / K) x (the arm's rate in that period)

for an arm's n impressions, of the period's N among K arms. The split is fixed before a period's clicks are known, so
each term is unbiased however the policy adapts. Short periods are joined until every arm has enough impressions.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from adapters.durations import DAY_TICKS
from replay.allocation.history import History
from replay.allocation.learning import PERIODS_AHEAD
from replay.policies.rule import Bools, Floats
from replay.records.base import Range, number
from replay.stats.estimate import Z

_LEAST, _AMPLE = 20, 100
"""An arm's impressions from which its rate counts, and those that a suggested floor aims at."""
_UNKNOWN = 0.05


class Gain(NamedTuple):
    clicks: Range | None
    floor: float | None = None
    """The `floor=` that would tell the gain, where it is not known and one would."""


def _on_offer(history: History, offer: Bools) -> Bools:
    """By period and arm, whether the arm was on offer.

    It is from its first row on. One that is not offered for the next period was withdrawn after its last row.
    """
    seen = history.cells["logged"] > 0
    return np.asarray(np.logical_or.accumulate(seen) & (offer | np.logical_or.accumulate(seen[::-1])[::-1]))


def _longest(history: History) -> float:
    """The rows within which arms must be compared: a usual period's, or a day's if that is more."""
    logged = history.logged[history.periods]
    usual = float(np.median(logged[1:-1]) if len(logged) > 2 else logged.max())
    if history.cadence.by_clock:
        return usual * max(DAY_TICKS / history.cadence.length, 1)
    return max(usual, history.rows_a_day or logged.sum() / PERIODS_AHEAD)


def _floor(rows: float, arms: int) -> float | None:
    """Rounded up to one digit."""
    step = 10 ** math.floor(math.log10(least := _AMPLE / rows))
    floor = float(f"{math.ceil(least / step) * step:.1g}")
    return floor if floor * arms < 1 else None


def so_far(history: History, offer: Bools, left_out: list[int], design_effect: Floats | float) -> Gain:
    """`design_effect` is by arm, and allows for users with several rows."""
    cells, offered, longest = history.cells, _on_offer(history, offer), _longest(history)
    equal = offered * (cells["rows"].sum(axis=1) / np.maximum(offered.sum(axis=1), 1))[:, None]
    by_period = np.stack([cells["rows"], cells["clicks"], cells["squares"], equal], axis=1)
    joined, block = [], np.zeros(by_period.shape[1:])
    for period in np.setdiff1d(history.periods, left_out):
        block = block + by_period[period]
        if block.any() and (block[0] >= _LEAST * (block[3] > 0)).all():
            joined.append(block)
            block = np.zeros_like(block)
        elif block[0].sum() >= longest / 2 and (block[0] < np.minimum(_LEAST, block[3] / 2)).any():
            return Gain(None, _floor(longest, int(offered[period].sum())))
    if not joined:
        return Gain(None)
    joined[-1] = joined[-1] + block
    rows, clicks, squares, equal = np.stack(joined, axis=1)
    if ((rows == 0) & (equal > 0)).any() or not clicks.any():
        return Gain(None)
    excess = (rows - equal) / np.maximum(rows, 1)
    # A starved arm's few rows may hold no click, so its variance is taken from all its rows, with one reward added.
    top, total = float(cells["top"].max()), rows.sum(axis=0) + 2
    overall = (squares.sum(axis=0) + top**2) / total - ((clicks.sum(axis=0) + top) / total) ** 2
    variance = np.maximum(squares - clicks**2 / np.maximum(rows, 1), rows * overall) * design_effect
    mean, margin = float((excess * clicks).sum()), Z * math.sqrt((excess**2 * variance).sum())
    return Gain(Range(number(mean), number(mean - margin), number(mean + margin)))


def _sum_of(gains: Sequence[Range]) -> Range:
    mean, margin = sum(gain.value for gain in gains), math.hypot(*((gain.high or 0) - gain.value for gain in gains))
    return Range(number(mean), number(mean - margin), number(mean + margin))


def of_all_slots(history: History, offer: Bools, left_out: list[int], design_effect: Floats | float) -> Gain:
    """For ranked lists, the sum over the positions, in each of which the arms are compared."""
    each = [so_far(slot, offer, left_out, design_effect) for slot in history.slots]
    if unknown := [gain for gain in each if not gain.clicks]:
        return max(unknown, key=lambda gain: gain.floor or 0)
    return Gain(_sum_of([gain.clicks for gain in each if gain.clicks])) if each[1:] else each[0]


def of_all_groups(gains: Sequence[Range | None], rows: Sequence[float]) -> Range | None:
    """The sum over the groups whose gain is known, if those have nearly all the rows."""
    unknown = sum(size for gain, size in zip(gains, rows, strict=True) if not gain)
    return _sum_of([gain for gain in gains if gain]) if unknown <= _UNKNOWN * sum(rows) else None
