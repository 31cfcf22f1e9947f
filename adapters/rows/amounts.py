"""A column of amounts that --reward names, such as revenue, is rescaled by its own range."""

from dataclasses import dataclass, field, replace

import numpy as np
import polars as pl

from adapters.columns.guesses import click_times
from adapters.columns.names import key
from adapters.columns.numbers import to_numbers, two_readings
from adapters.contract import Note
from adapters.errors import quoted
from adapters.plan import Plan, Staged
from adapters.rows.raw import RawRows

_SEVERAL = 3


@dataclass
class _Survey:
    low: float = 0.0
    high: float = 0.0
    ones: int = 0
    outside: int = 0
    examples: set[float] = field(default_factory=set)
    """A few of the values outside [0, 1]."""
    whole: bool = True
    unclear: bool = False

    def add(self, values: pl.Series, decimal_comma: bool) -> None:
        numbers = to_numbers(values).to_numpy()
        numbers = numbers[np.isfinite(numbers) & (numbers != 0)]
        outside = numbers[(numbers < 0) | (numbers > 1)]
        self.low, self.high = float(numbers.min(initial=self.low)), float(numbers.max(initial=self.high))
        self.ones, self.outside = self.ones + int((numbers == 1).sum()), self.outside + len(outside)
        if len(self.examples) < _SEVERAL:
            self.examples.update(np.unique(outside)[:_SEVERAL].tolist())
        self.whole &= bool((numbers % 1 == 0).all())
        self.unclear |= two_readings(values, decimal_comma).any()

    @property
    def are_amounts(self) -> bool:
        """Not clicks with a stray value among them, or with a code such as -1 for an unknown."""
        varied = len(self.examples) >= _SEVERAL or (not self.ones and self.high > 1)
        return self.outside > max(1, self.ones) and varied and not self.unclear


def own_range(raw: RawRows, plan: Plan) -> Staged[RawRows]:
    """The stage that finds the range. It takes a pass, unless the first rows show rewards that lie in [0, 1]."""
    column, tables = plan.roles["reward"], plan.log.tables
    if plan.options.reward is None or plan.reward_range or not plan.loose_clicks or "click" in key(column):
        return raw, plan, []
    if (first := plan.log.sample([column]).get(column)) is None or first.dtype == pl.Boolean:
        return raw, plan, []
    sample, survey = _Survey(), _Survey()
    sample.add(first, tables[0].decimal_comma)
    if (sample.high and not sample.outside) or click_times({column: first}):
        return raw, plan, []
    for table, chunk in raw.selected([column], plan.where):
        survey.add(chunk.frame[column], tables[table].decimal_comma)
    if not survey.are_amounts or (survey.whole and plan.unused_counts):
        return raw, plan, []
    message = (
        f"Column {quoted(column)} was read as amounts, from {survey.low:,.10g} to {survey.high:,.10g}. "
        "Policies see them rescaled from that range. --reward-range LO HI sets another."
    )
    applied = {**plan.applied, "reward_range": [survey.low, survey.high]}
    return raw, replace(plan, reward_range=(survey.low, survey.high), applied=applied), [Note("reward-range", message)]
