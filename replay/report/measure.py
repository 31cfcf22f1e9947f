"""Rewards in the user's own units: clicks and percentages, or what `--reward-range` rescaled."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

from replay.records.base import Range
from replay.records.findings import Inspection, Study
from replay.records.money import ClickValue, parse_click_value
from replay.report import words


@dataclass(frozen=True)
class Measure:
    """A result's rewards run from 0 to 1, which stand for `low` and `low + width`."""

    column: str | None
    low: float
    width: float
    top_rate: float
    usual_rate: float
    value: ClickValue | None = None
    """Of one click, or of one unit of the reward."""

    @staticmethod
    def of(data: Study | Inspection) -> "Measure":
        rates = [arm.rate or 0.0 for arm in data.log.arms]
        top = max([result.ctr.value for result in data.results] or rates, default=0.0)
        usual = data.uniform_ctr if isinstance(data, Study) and data.uniform_ctr else sum(rates) / max(len(rates), 1)
        value = parse_click_value(str(data.header.options.get("click_value")))
        if not data.log.reward_range:
            return Measure(None, 0.0, 1.0, top, usual, value)
        low, high = data.log.reward_range
        return Measure(str(data.header.options.get("reward", "reward")), low, high - low, top, usual, value)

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

    def rough(self, amount: float | None) -> str:
        return words.NONE if amount is None else words.about(amount * self.width)

    def money(self, amount: float, *, unit: bool = True) -> str:
        assert self.value is not None
        worth = amount * self.width * self.value.amount
        return f"{words.about(worth) if abs(worth) >= 10 else f'{worth:.2f}'} {self.value.unit * unit}".strip()

    def or_money(self, amount: float) -> str:
        return f", worth {self.money(amount)}" if self.value else ""

    @property
    def in_money(self) -> str:
        """For a heading."""
        return f" ({self.value.unit or 'money'})" if self.value else ""

    def cell(self, amount: float | None) -> str:
        return self.rough(amount) + (f" ({self.money(amount, unit=False)})" if self.value and amount else "")

    def _ends(self, found: Range) -> str:
        return "" if found.low == found.high else f" ({self.rough(found.low)} to {self.rough(found.high)})"

    def gain(self, found: Range) -> str:
        """+61,000 clicks (54,000 to 68,000)."""
        return f"{'+' * (found.value > 0)}{self.amount(found.mean)}{self._ends(found)}"

    def change(self, found: Range) -> str:
        """+61,000 (54,000 to 68,000)."""
        return f"{'+' * (found.value > 0)}{self.rough(found.mean)}{self._ends(found)}"

    def worth(self, gains: dict[str, Range | None]) -> Iterator[tuple[str, str]]:
        """One labelled line with these gains in money, if a click has a value."""
        if self.value:
            said = [f"{'+' * (gain.value > 0)}{self.money(gain.value)}{of}" for of, gain in gains.items() if gain]
            yield "In money", "; ".join(said)

    def lift(self, found: Range, *, lopsided: bool = False) -> str:
        """A ratio of rewards changes with where their 0 lies."""
        usual = self.low + self.width * self.usual_rate
        if self.low and usual <= 0:
            return words.NONE
        factor = self.width * self.usual_rate / usual if self.low else 1.0
        return words.lift(self._scaled(found, factor), lopsided=lopsided)
