"""The tests by which `screen=` judges periods, compiled. `screen.py` states the rules."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from replay.kernels.jit import compiled, helper
from replay.policies.rule import Bools, Floats

_OFF_PLAN, _OFF_PLAN_SIGMAS, _DILUTED_SIGMAS, _CONFLICT_SIGMAS = 0.1, 5.0, 3.0, 4.0
_FEWEST_USERS = 500
"""No split is taken to scatter more than it would among so many users of equal activity."""
_TELLING_SHARE = 0.02
"""The scatter is measured on the arms with at least this share, in periods that have two of them."""
LASTING = 3
"""New rates count as a real change once they have held for so many days, and so many periods."""
_CLICKS_DUE = 5
"""Periods with no clicks are a tracking fault if more than this many were expected outside the most shown arm."""


class Periods(NamedTuple):
    """By run and period; the first three then by arm."""

    shown: Floats
    clicks: Floats
    planned: Floats
    conflicts: Bools
    """With each other period."""
    began: Floats
    deviance: Floats
    """The largest Poisson deviance from the planned impressions, among the arms that are over 10% off them."""
    scatter: Floats
    """The overdispersion of the split: the extra variance of a share p, over p (1 - p). Negative if it is unknown."""
    off_plan: Bools
    kept: Bools


@helper
def _deviance(count: float, expected: float) -> float:
    return 2.0 * ((count * math.log(count / expected) if count > 0.0 else 0.0) - count + expected)


@helper
def _exceeds(
    clicks: float, shown: float, other_clicks: float, other_shown: float, fold: float, sigmas: float = _CONFLICT_SIGMAS
) -> bool:
    """Is the first rate clearly over `fold` times the other?"""
    if clicks * other_shown <= fold * other_clicks * shown:
        return False
    both = clicks + other_clicks
    expected = both * fold * shown / (fold * shown + other_shown)
    return _deviance(clicks, expected) + _deviance(other_clicks, both - expected) > sigmas**2


@helper
def _sum(values: Floats) -> float:
    total = 0.0
    for value in values:
        total += value
    return total


@helper
def _against_plan(shown: Floats, planned: Floats) -> tuple[float, float]:
    """One period's `deviance` and `scatter`."""
    worst, squares, telling, total = 0.0, 0.0, 0, _sum(shown)
    for arm in range(len(shown)):
        if abs(shown[arm] - planned[arm]) > _OFF_PLAN * planned[arm]:
            worst = max(worst, _deviance(shown[arm], planned[arm]))
        if planned[arm] >= _TELLING_SHARE * total:
            squares, telling = squares + (shown[arm] - planned[arm]) ** 2 / planned[arm], telling + 1
    return worst, max(squares / (telling - 1) - 1, 0.0) / total if telling > 1 else -1.0


@helper
def _is_diluted(shown: Floats, clicks: Floats, planned: Floats, period: int, count: int) -> bool:
    """Whether the arm with the largest surplus of impressions has the low rate that bots' unclicked views would give.

    Such views divide its rate by `flood`, the odds ratio of its observed share to its planned one. The rate must be
    3 sigma under that of its other periods, and lower by more than the square root of that ratio.
    """
    arm, total = 0, _sum(shown[period])
    for each in range(len(planned)):
        if shown[period, each] - planned[each] > shown[period, arm] - planned[arm]:
            arm = each
    own, own_clicks, other, other_clicks = shown[period, arm], clicks[period, arm], 0.0, 0.0
    for each in range(count):
        if each != period:
            other += shown[each, arm]
            other_clicks += clicks[each, arm]
    flood = own * (total - planned[arm]) / (planned[arm] * (total - own))
    is_lower = other_clicks * own > math.sqrt(flood) * own_clicks * other
    return is_lower and _exceeds(other_clicks, other, own_clicks, own, 1.0, _DILUTED_SIGMAS)


@helper
def _find_off_plan(periods: Periods, run: int, count: int) -> None:
    scatter, known, usual = periods.scatter[run], 0, np.empty(count)
    for period in range(count):  # an insertion sort, which is quick to compile
        if scatter[period] >= 0.0:
            place, known = known, known + 1
            while place and usual[place - 1] > scatter[period]:
                usual[place], place = usual[place - 1], place - 1
            usual[place] = scatter[period]
    for period in range(count):
        others, total = known - (scatter[period] >= 0.0), _sum(periods.shown[run, period])
        allowed = min(usual[(others - 1) // 2], 1 / _FEWEST_USERS) if others else 0.0
        excess = periods.deviance[run, period] / _OFF_PLAN_SIGMAS**2
        periods.off_plan[run, period] = excess > 1 + allowed * total or (
            excess > 1
            and _is_diluted(periods.shown[run], periods.clicks[run], periods.planned[run, period], period, count)
        )


@helper
def _untracked(shown: Floats, clicks: Floats, count: int) -> Bools:
    """Marks the stretches of periods without a click in which tracking has failed."""
    marks, all_shown, all_clicks, start, missed = np.zeros(count, np.bool_), 0.0, 0.0, 0, 0.0
    for period in range(count):
        total, clicked, most = _sum(shown[period]), _sum(clicks[period]), 0.0
        for of_arm in shown[period]:
            most = max(most, of_arm)
        missed += total - most
        if clicked > 0.0:
            all_shown, all_clicks, start, missed = all_shown + total, all_clicks + clicked, period + 1, 0.0
        elif missed * all_clicks > _CLICKS_DUE * all_shown:
            for each in range(start, period + 1):
                marks[each] = True
    return marks


@helper
def _outdate(periods: Periods, run: int, aside: Bools, count: int, now: float, lasting: float) -> None:
    """Add the periods before a lasting change to those that are `aside`. A later change can undo an earlier one."""
    conflicts, began = periods.conflicts[run], periods.began[run]
    untracked = _untracked(periods.shown[run], periods.clicks[run], count)
    for first in range(count - LASTING, 0, -1):
        end = first + LASTING
        while end < count and began[end] - began[first] < lasting:
            end += 1
        if end == count and now - began[first] < lasting:
            continue
        agree = True
        for one in range(first, end):
            for other in range(first, one + 1):
                agree &= not (aside[one] or untracked[one] or conflicts[one, other])
        if not agree:
            continue
        for old in range(first):
            with_all = True
            for one in range(first, end):
                with_all &= conflicts[one, old]
            aside[old] |= with_all


@helper
def _set_aside(conflicts: Bools, aside: Bools, degree: NDArray[np.int64], count: int) -> None:
    """Add the periods with the most conflicts to those that are `aside`, until the rest have none."""
    while True:
        most = 0
        for one in range(count):
            degree[one] = 0
            if not aside[one]:
                for other in range(count):
                    degree[one] += conflicts[one, other] & ~aside[other]
            most = max(most, degree[one])
        if most == 0:
            return
        for one in range(count):
            aside[one] |= degree[one] == most


@helper
def _has_conflict(conflicts: Bools, count: int) -> bool:
    found = False
    for one in range(count):
        for other in range(one):
            found |= conflicts[one, other]
    return found


@compiled
def judge(
    periods: Periods, runs: NDArray[np.int64], latest: NDArray[np.int64], now: Floats, fold: float, lasting: float
) -> Bools:
    """Test these runs' latest periods, and choose again which to keep. True where that choice changed."""
    changed, room = np.zeros(len(runs), np.bool_), periods.kept.shape[1]
    aside, degree = np.zeros(room, np.bool_), np.zeros(room, np.int64)
    for index in range(len(runs)):
        run, new = runs[index], latest[index]
        shown, clicks, conflicts = periods.shown[run], periods.clicks[run], periods.conflicts[run]
        periods.deviance[run, new], periods.scatter[run, new] = _against_plan(shown[new], periods.planned[run, new])
        _find_off_plan(periods, run, new + 1)
        for old in range(new):
            found = False
            for arm in range(shown.shape[1]):
                found |= _exceeds(clicks[new, arm], shown[new, arm], clicks[old, arm], shown[old, arm], fold)
                found |= _exceeds(clicks[old, arm], shown[old, arm], clicks[new, arm], shown[new, arm], fold)
            conflicts[new, old] = conflicts[old, new] = found
        for period in range(new + 1):
            aside[period] = periods.off_plan[run, period]
        if _has_conflict(conflicts, new + 1):
            _outdate(periods, run, aside, new + 1, now[index], lasting)
            _set_aside(conflicts, aside, degree, new + 1)
        for period in range(new + 1):
            changed[index] |= aside[period] == periods.kept[run, period]
            periods.kept[run, period] = not aside[period]
    return changed


@compiled
def _any_exceeds(shown: Floats, clicks: Floats, fold: float) -> bool:
    for arm in range(shown.shape[1]):
        for one in range(len(shown)):
            for other in range(len(shown) if clicks[one, arm] else 0):
                if _exceeds(clicks[one, arm], shown[one, arm], clicks[other, arm], shown[other, arm], fold):
                    return True
    return False


def are_in_conflict(shown: Floats, clicks: Floats, fold: float) -> bool:
    """From counts by period and arm: whether the screen would set some period aside for its rates."""
    return _any_exceeds(np.ascontiguousarray(shown), np.ascontiguousarray(clicks), fold)
