"""Rewards in the user's own units: clicks and percentages, or what `--reward-range` rescaled."""

import math
from dataclasses import dataclass

from replay import words
from replay.options import parse_click_value
from replay.records.base import Range
from replay.records.findings import Findings, Grouped, Study


def _is_point(found: Range) -> bool:
    return found.low is None or found.high is None or found.low == found.high


@dataclass(frozen=True)
class Measure:
    """A result's rewards run from 0 to 1, which stand for `low` and `low + width`."""

    column: str | None
    low: float
    width: float
    top_rate: float
    usual_rate: float
    price: float = 0.0
    """Of one click, or of one unit of the reward. It is 0 unless `--click-value` gives it."""
    currency: str = ""

    @staticmethod
    def of(data: Findings) -> "Measure":
        if isinstance(data, Grouped):
            return Measure.of(next(group.study for group in data.groups if group.study))
        options = data.header.options
        rates = [arm.rate or 0.0 for arm in data.log.arms]
        (low, high) = data.log.reward_range or (0, 1)
        top = max([result.ctr.value for result in data.results] or rates, default=0.0)
        usual = data.uniform_ctr if isinstance(data, Study) and data.uniform_ctr else sum(rates) / max(len(rates), 1)
        column = str(options.get("reward", "reward")) if data.log.reward_range else None
        return Measure(column, low, high - low, top, usual, *parse_click_value(str(options.get("click_value"))) or ())

    @property
    def noun(self) -> str:
        return self.column or "clicks"

    @property
    def after_a_sum(self) -> str:
        """The words that follow the number in "960 clicks" or "960 in spend"."""
        return f"in {self.column}" if self.column else "clicks"

    @property
    def real(self) -> str:
        return f"real {self.noun}"

    @property
    def rate_name(self) -> str:
        return f"mean {self.column}" if self.column else "click rate"

    @property
    def rate_title(self) -> str:
        return words.sentence_case(self.rate_name)

    def rate(self, value: float | None) -> str:
        return words.NONE if value is None else self.rate_range(Range(value))

    def rate_range(self, found: Range) -> str:
        """3.81% (3.52-4.10), with three digits of the highest rate."""
        if found.mean is None:
            return "no estimate"
        own, form, unit = found.scaled(100), f".{words.rate_digits(self.top_rate)}f", "%"
        if self.column:
            size = max(abs(self.low + self.width * self.top_rate), 1e-9)
            own, form, unit = found.scaled(self.width, self.low), f",.{max(0, 2 - math.floor(math.log10(size)))}f", ""
        ends = "" if _is_point(own) else f" ({own.low:{form}}{' to ' if (own.low or 0) < 0 else '-'}{own.high:{form}})"
        return f"{own.value:{form}}{unit}{ends}"

    def total(self, clicks: float | None, rows: int | None) -> str:
        """The sum of the rewards of so many rows."""
        return words.count(None if clicks is None else self.low * (rows or 0) + self.width * clicks)

    def count(self, amount: float | None) -> str:
        """For a difference of two sums, such as a regret."""
        return self.total(amount, 0)

    def count_range(self, found: Range) -> str:
        joint = " to " if (found.low or 0) < 0 else "-"
        ends = "" if _is_point(found) else f" ({self.count(found.low)}{joint}{self.count(found.high)})"
        return self.count(found.mean) + ends

    def count_margin(self, found: Range) -> str:
        margin = 0 if found.high is None else found.high - found.value
        return self.count(found.mean) + (f" ±{self.count(margin)}" if margin else "")

    def rough(self, amount: float | None) -> str:
        return words.NONE if amount is None else words.about(amount * self.width)

    def amount(self, amount: float | None) -> str:
        """For a sentence: 61,000 clicks."""
        return f"{self.rough(amount or 0)} {self.after_a_sum}"

    def change(self, found: Range, *, with_noun: bool = False) -> str:
        """+61,000 (54,000 to 68,000)."""
        ends = "" if found.low == found.high else f" ({self.rough(found.low)} to {self.rough(found.high)})"
        return f"{'+' * (found.value > 0)}{self.amount(found.mean) if with_noun else self.rough(found.mean)}{ends}"

    def money(self, amount: float, *, unit: bool = True) -> str:
        worth = amount * self.width * self.price
        return f"{words.about(worth) if abs(worth) >= 10 else f'{worth:.2f}'} {self.currency * unit}".strip()

    def tabled(self, amount: float) -> str:
        """Without a unit: in money if a click has a value, and else in clicks."""
        return self.money(amount, unit=False) if self.price else self.rough(amount)

    def priced(self, amount: float) -> str:
        """61,000 clicks, worth 24,400 EUR."""
        return self.amount(amount) + self.worth(Range(amount))

    def worth(self, gain: Range) -> str:
        """To follow a gain, if a click has a value."""
        return f", worth {self.money(gain.value)}" if self.price else ""

    def lift(self, found: Range, *, lopsided: bool = False) -> str:
        """A ratio of rewards changes with where their 0 lies."""
        usual = self.low + self.width * self.usual_rate
        if self.low and usual <= 0:
            return words.NONE
        return words.lift(found.scaled(self.width * self.usual_rate / usual if self.low else 1.0), lopsided=lopsided)
