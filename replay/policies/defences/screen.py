"""`screen=FOLD`: the policy learns only from the periods that do not look tampered with.

The screen sees what a platform has: each period's planned split, impressions and clicks.

1. It sets aside a period in which some arm's impressions are off the plan by over 10% and 5 sigma. A flag that hashes
   users scatters the split far more than chance, so sigma includes the median scatter of the other periods.
2. Two periods conflict if some arm's rates in them are over FOLD times apart, by over 4 sigma. Periods that agree for
   three days, and at least three in a row, are a change and not a raid, so it sets aside the earlier ones that conflict
   with them all. That several arms get no clicks at all is no change, but a fault in tracking them.
3. It sets aside those with the most conflicts, all of them on a tie, until no conflict is left.

All periods are judged again at each update, so one that was set aside can return. Sigmas are those of Poisson counts,
by the likelihood ratio, which stays sound where an arm was hardly shown.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from replay.errors import UsageError
from replay.kernels.jit import compiled, helper
from replay.params import Number
from replay.policies.defences.base import Wrapper
from replay.policies.rule import STALE, Bools, Counts, Floats, Outlook, row_sum

_OFF_PLAN, _OFF_PLAN_SIGMAS, _CONFLICT_SIGMAS = 0.1, 5.0, 4.0
_FEWEST_USERS = 500
"""No split is taken to scatter more than it would among so many users of equal activity."""
_TELLING_SHARE = 0.02
"""The scatter is measured on the arms with at least this share, in periods that have two of them."""
_LASTING = 3
_CLICKS_DUE = 5
"""Tracking has failed if the arms but the most shown miss so many clicks, and that one has none either."""


class _Periods(NamedTuple):
    """By run and period; the first three then by arm."""

    shown: Floats
    clicks: Floats
    planned: Floats
    conflicts: Bools
    """With each other period."""
    began: Floats
    deviance: Floats
    """From the plan: the largest of an arm that is over 10% off it."""
    scatter: Floats
    """The variance of a share p beyond chance, over p (1 - p). Negative where the period cannot tell it."""
    off_plan: Bools
    kept: Bools


@helper
def _deviance(count: float, expected: float) -> float:
    return 2.0 * ((count * math.log(count / expected) if count > 0.0 else 0.0) - count + expected)


@helper
def _exceeds(clicks: float, shown: float, other_clicks: float, other_shown: float, fold: float) -> bool:
    """Is the first rate clearly over `fold` times the other?"""
    if clicks * other_shown <= fold * other_clicks * shown:
        return False
    both = clicks + other_clicks
    expected = both * fold * shown / (fold * shown + other_shown)
    return _deviance(clicks, expected) + _deviance(other_clicks, both - expected) > _CONFLICT_SIGMAS**2


@helper
def _against_plan(shown: Floats, planned: Floats) -> tuple[float, float]:
    """One period's `deviance` and `scatter`."""
    worst, squares, telling, total = 0.0, 0.0, 0, 0.0
    for arm in range(len(shown)):
        total += shown[arm]
    for arm in range(len(shown)):
        if abs(shown[arm] - planned[arm]) > _OFF_PLAN * planned[arm]:
            worst = max(worst, _deviance(shown[arm], planned[arm]))
        if planned[arm] >= _TELLING_SHARE * total:
            squares, telling = squares + (shown[arm] - planned[arm]) ** 2 / planned[arm], telling + 1
    return worst, max(squares / (telling - 1) - 1, 0.0) / total if telling > 1 else -1.0


@helper
def _find_off_plan(periods: _Periods, run: int, count: int) -> None:
    scatter, known, usual = periods.scatter[run], 0, np.empty(count)
    for period in range(count):  # an insertion sort, which is quick to compile
        if scatter[period] >= 0.0:
            place, known = known, known + 1
            while place and usual[place - 1] > scatter[period]:
                usual[place], place = usual[place - 1], place - 1
            usual[place] = scatter[period]
    for period in range(count):
        others, total = known - (scatter[period] >= 0.0), 0.0
        for shown in periods.shown[run, period]:
            total += shown
        allowed = min(usual[(others - 1) // 2], 1 / _FEWEST_USERS) if others else 0.0
        periods.off_plan[run, period] = periods.deviance[run, period] > _OFF_PLAN_SIGMAS**2 * (1 + allowed * total)


@helper
def _untracked(shown: Floats, clicks: Floats, count: int) -> Bools:
    """Marks the stretches of periods without a click in which tracking has failed."""
    marks, all_shown, all_clicks, start, missed = np.zeros(count, np.bool_), 0.0, 0.0, 0, 0.0
    for period in range(count):
        total, most, clicked = 0.0, 0.0, 0.0
        for arm in range(shown.shape[1]):
            total, most = total + shown[period, arm], max(most, shown[period, arm])
            clicked += clicks[period, arm]
        missed += total - most
        if clicked > 0.0:
            all_shown, all_clicks, start, missed = all_shown + total, all_clicks + clicked, period + 1, 0.0
        elif missed * all_clicks > _CLICKS_DUE * all_shown:
            for each in range(start, period + 1):
                marks[each] = True
    return marks


@helper
def _outdate(periods: _Periods, run: int, aside: Bools, count: int, now: float, lasting: float) -> None:
    """Add the periods before a lasting change to those that are `aside`. A later change can undo an earlier one."""
    conflicts, began = periods.conflicts[run], periods.began[run]
    untracked = _untracked(periods.shown[run], periods.clicks[run], count)
    for first in range(count - _LASTING, 0, -1):
        end = first + _LASTING
        while end < count and began[end] - began[first] < lasting:
            end += 1
        lasted = end < count or now - began[first] >= lasting
        for one in range(first, end if lasted else first):
            for other in range(first, one + 1):
                lasted &= not (aside[one] or untracked[one] or conflicts[one, other])
        for old in range(first if lasted else 0):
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


@compiled
def _judge(
    periods: _Periods, runs: NDArray[np.int64], latest: NDArray[np.int64], now: Floats, fold: float, lasting: float
) -> Bools:
    """Test these runs' latest periods, and choose again which to keep. True where any is, or was, set aside."""
    affected, room = np.zeros(len(runs), np.bool_), periods.kept.shape[1]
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
        _outdate(periods, run, aside, new + 1, now[index], lasting)
        _set_aside(conflicts, aside, degree, new + 1)
        for period in range(new + 1):
            affected[index] |= aside[period] or not periods.kept[run, period]
            periods.kept[run, period] = not aside[period]
    return affected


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


class Screen(Wrapper):
    name = "screen"
    param = Number("how many times apart two periods' rates may be before they conflict", derived="no screen")
    unlearns = True
    least_periods = 3  # with fewer, no majority can tell which of two conflicting periods is the false one

    def begin(self, value: float) -> None:
        if value <= 1:
            raise UsageError(f"screen={value:g} would let no two rates differ. Give a number above 1, such as 1.5.")
        runs, arms = self.shown.shape
        self.fold, self.latest, self.began = value, np.full(runs, -1), np.full(runs, -np.inf)
        flags = np.zeros((runs, 0), bool), np.ones((runs, 0), bool)
        sums, conflicts = np.zeros((3, runs, 0, arms)), np.zeros((runs, 0, 0), bool)
        self.periods = _Periods._make([*sums, conflicts, *np.zeros((3, runs, 0)), *flags])
        self.lasting = float((_LASTING - 0.1) * (self.setting.rounds_a_day or 0))
        self.added = np.zeros((runs, 0, len(self.totals), arms))
        """What each period added to the policy's totals."""

    def _grow(self) -> None:
        def longer(array: NDArray[Any], axes: int = 1, fill: bool = False) -> NDArray[Any]:
            return np.pad(array, [(0, 32 * (0 < axis <= axes)) for axis in range(array.ndim)], constant_values=fill)

        self.periods = _Periods._make(
            longer(array, 1 + (name == "conflicts"), name == "kept") for name, array in self.periods._asdict().items()
        )
        self.added = longer(self.added)

    def learn(self, counts: Counts) -> None:
        heard, before = row_sum(counts.shown), self.totals.copy()
        self.inner.learn(counts)
        runs, served_at = np.flatnonzero(heard), counts.served_at[:, 0]
        begins = runs[served_at[runs] >= self.began[runs] + 0.999 * self.setting.period_length]
        self.latest[begins] += 1
        self.began[begins] = served_at[begins]
        if self.latest.max() >= self.added.shape[1]:
            self._grow()
        place = runs, self.latest[runs]
        self.periods.began[place] = self.began[runs]
        self.periods.shown[place] += counts.shown[runs]
        self.periods.clicks[place] += counts.clicks[runs] / (self.setting.dispersion or 1)
        self.periods.planned[place] += (heard * counts.probabilities)[runs]
        self.added[place] += (self.totals - before).swapaxes(0, 1)[runs]
        if len(changed := runs[_judge(self.periods, *place, self.now.impressions[runs, 0], self.fold, self.lasting)]):
            totals = self.totals.copy()
            totals[:, changed] = np.einsum("rp,rpta->tra", self.periods.kept[changed], self.added[changed])
            self.inner.set_totals(totals)

    def outlook(self, probabilities: Floats) -> Outlook:
        """What was set aside counts as evidence too, or a policy that is left with none would be asked every round."""
        inner = self.inner.outlook(probabilities)
        aside = (self.periods.shown.sum(axis=2) * ~self.periods.kept).sum(axis=1, keepdims=True)
        return inner._replace(evidence=inner.evidence + np.minimum(aside, self.setting.period_length / STALE))

    def report(self) -> dict[str, NDArray[Any]]:
        """By run and period, counting only the periods that had counts."""
        seen = slice(self.latest.max() + 1)
        return super().report() | {"kept": self.periods.kept[:, seen], "off_plan": self.periods.off_plan[:, seen]}

    def fade(self, kept: Floats) -> None:
        self.added *= kept[:, :, None, None]
        self.inner.fade(kept)
