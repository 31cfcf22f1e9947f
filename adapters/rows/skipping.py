"""Whether leaving out a log's bad rows would bias its rates."""

from collections import Counter
from collections.abc import Mapping, Sequence

import numpy as np
import polars as pl
from numpy.typing import NDArray

from adapters.columns.labels import text_counts
from adapters.columns.numbers import Problem, to_numbers
from adapters.errors import quoted
from adapters.formats.table import CUT_SHORT, Chunk

TOTALS = "totals row"
_LEVEL = 1e-3
_NEGLIGIBLE = 0.01
"""Of the rewarded rows. So few, or one, change no rate much, whatever they held."""


class BadRows:
    """The rows that one pass left out, against those that it kept."""

    def __init__(self) -> None:
        self.causes: Counter[str] = Counter()
        self.impressions = self.clicks = 0
        """Those of a count table's bad rows, as far as they can be read."""
        self.armless, self.armless_counts = Counter[str](), Counter[str]()
        """The rows with a placeholder for their arm, which are no fault: by its text, and a count table's sums."""
        self._by_arm: Counter[str] = Counter()
        self._lost_by_arm: Counter[str] = Counter()
        self._by_reward = np.zeros((2, 2), np.int64)
        """[lost, rewarded], where the reward can be read."""
        self._unknown = self._out_of_range = self._counts = 0

    def add(
        self, chunk: Chunk, problems: Sequence[Problem], roles: Mapping[str, str], values: Mapping[str, pl.Series]
    ) -> NDArray[np.bool_]:
        """Count each bad row once, under its first cause, and say which rows are left.

        `values` are the decoded columns, by role.
        """
        self.causes.update(fault.cause for fault in chunk.faults)
        self._unknown += sum(fault.cause != CUT_SHORT for fault in chunk.faults)
        keep, unread = np.ones(chunk.frame.height, np.bool_), np.zeros(chunk.frame.height, np.bool_)
        for problem in problems:
            if bad := int((problem.mask & keep).sum()):
                self.causes[problem.cause] += bad
            keep &= ~problem.mask
            if problem.cause == "bad reward":
                unread = problem.mask
        if "impressions" in roles:
            self.impressions += int(values["impressions"].filter(~keep).sum())
            self.clicks += int(values["clicks"].filter(~keep).sum())
            self._counts = self.causes.total() - self.causes[TOTALS]
            return keep
        numbers = int(to_numbers(chunk.frame[roles["reward"]].filter(unread)).is_finite().sum())
        self._out_of_range += numbers
        self._unknown += int(unread.sum()) - numbers
        cells = 2 * ~keep + (values["reward"].to_numpy() > 0)
        self._by_reward += np.bincount(cells[~unread], minlength=4).reshape(2, 2)
        arm = chunk.frame[roles["arm"]]
        for counter, arms in ((self._by_arm, arm), (self._lost_by_arm, arm.filter(~keep))):
            counter.update({name: count if name else 0 for name, count in text_counts(arms).items()})
        return keep

    def bias(self) -> str | None:
        """Why the rows left out are no fair sample. It completes "... since"."""
        if self._counts:
            return "each holds one arm's counts"
        if self._out_of_range:
            return "their reward is what sets them apart"
        (_, kept_rewarded), (lost_plain, lost_rewarded) = self._by_reward.tolist()
        if self._unknown > max(1, _NEGLIGIBLE * kept_rewarded):
            return "their rewards cannot be read, and may be what sets them apart"
        lost, rows = lost_plain + lost_rewarded, int(self._by_reward.sum())
        if lost and lost < rows:
            rate = (kept_rewarded + lost_rewarded) / rows
            if min(_tail(lost_rewarded, lost, rate), _tail(lost_plain, lost, 1 - rate)) < _LEVEL / 2:
                rest = kept_rewarded / (rows - lost)
                return f"{lost_rewarded / lost:.1%} of them have a reward, and {rest:.1%} of the rest"
        lost, rows = self._lost_by_arm.total(), self._by_arm.total()
        for name, count in self._lost_by_arm.most_common():
            if count and _tail(count, lost, share := self._by_arm[name] / rows) < _LEVEL / len(self._by_arm):
                return f"arm {quoted(name)} has {count / lost:.0%} of them, and {share:.0%} of all rows"
        return None


def _tail(successes: int, trials: int, chance: float) -> float:
    """The binomial chance of at least so many."""
    from scipy.special import bdtrc

    return float(bdtrc(successes - 1, trials, chance))
