"""Rewards in the user's own units: clicks and percentages, or what `--reward-range` rescaled."""

import math
from dataclasses import dataclass

from replay.records.base import Range
from replay.records.findings import Inspection, Study
from replay.report import words


@dataclass(frozen=True)
class Measure:
    """A result's rewards run from 0 to 1, which stand for `low` and `low + width`."""

    column: str | None
    low: float
    width: float
    top_rate: float
    usual_rate: float

    @staticmethod
    def of(data: Study | Inspection) -> "Measure":
        rates = [arm.rate or 0.0 for arm in data.log.arms]
        top = max([result.ctr.value for result in data.results] or rates, default=0.0)
        usual = data.uniform_ctr if isinstance(data, Study) and data.uniform_ctr else sum(rates) / max(len(rates), 1)
        if not data.log.reward_range:
            return Measure(None, 0.0, 1.0, top, usual)
        low, high = data.log.reward_range
        return Measure(str(data.header.options.get("reward", "reward")), low, high - low, top, usual)

    @property
    def noun(self) -> str:
        return self.column or "clicks"

    @property
    def real(self) -> str:
        return f"real {self.noun}"

    @property
    def rate_name(self) -> str:
        return f"mean {self.column}" if self.column else "click rate"

    @property
    def rate_title(self) -> str:
        return self.rate_name[0].upper() + self.rate_name[1:]

    def scaled(self, amount: float | None) -> float | None:
        return None if amount is None else amount * self.width

    def _scaled(self, found: Range, factor: float, shift: float = 0.0) -> Range:
        return Range(*(None if end is None else shift + factor * end for end in (found.mean, found.low, found.high)))

    def rate(self, value: float | None) -> str:
        return self.rate_range(Range(value)) if value is not None else words.NONE

    def rate_range(self, found: Range) -> str:
        if self.column is None or found.mean is None:
            return words.rate_range(found, words.rate_digits([self.top_rate]))
        size = max(abs(self.low + self.width * self.top_rate), 1e-9)
        digits, own = max(0, 2 - math.floor(math.log10(size))), self._scaled(found, self.width, self.low)
        if own.low is None or own.high is None or own.low == own.high:
            return f"{own.value:,.{digits}f}"
        return f"{own.value:,.{digits}f} ({own.low:,.{digits}f}{' to ' if own.low < 0 else '-'}{own.high:,.{digits}f})"

    def count(self, amount: float | None) -> str:
        return words.count(self.scaled(amount))

    def count_range(self, found: Range) -> str:
        return words.count_range(self._scaled(found, self.width))

    def count_margin(self, found: Range) -> str:
        return words.count_margin(self._scaled(found, self.width))

    def amount(self, amount: float | None) -> str:
        """For a sentence: 61,000 clicks."""
        return f"{words.about((amount or 0) * self.width)} {f'in {self.column}' if self.column else 'clicks'}"

    def gain(self, found: Range) -> str:
        """+61,000 clicks (54,000 to 68,000)."""
        low, high = self.scaled(found.low), self.scaled(found.high)
        ends = "" if low is None or high is None or low == high else f" ({words.about(low)} to {words.about(high)})"
        return f"{'+' if found.value > 0 else ''}{self.amount(found.mean)}{ends}"

    def lift(self, found: Range, *, lopsided: bool = False) -> str:
        """A ratio of rewards changes with where their 0 lies."""
        usual = self.low + self.width * self.usual_rate
        if self.low and usual <= 0:
            return words.NONE
        factor = self.width * self.usual_rate / usual if self.low else 1.0
        return words.lift(self._scaled(found, factor), lopsided=lopsided)
