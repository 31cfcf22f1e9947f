"""Turning Vowpal Wabbit's costs, where lower is better, into rewards."""

import math

import numpy as np
from numpy.typing import NDArray

from adapters.contract import Note
from adapters.errors import LogError, quoted
from adapters.formats.table import Fault


class Costs:
    """Costs in [-1, 0] are negated rewards, and costs in [0, 1] are losses. Any other range must be given."""

    def __init__(self, given: tuple[float, float] | None) -> None:
        self._given = given
        self._low, self._high = math.inf, -math.inf
        self._lowest_at = self._highest_at = ""

    def observe(self, written: str, cost: float, file: str, line: int) -> Fault | None:
        if math.isnan(cost):
            return Fault(line, "bad reward", f"the cost is {quoted(written)}, which is not a number. Mend the label.")
        if self._given and not self._given[0] <= cost <= self._given[1]:
            given = f"--reward-range {self._given[0]:g} {self._given[1]:g}"
            return Fault(line, "bad reward", f"the cost is {quoted(written)}, outside {given}. Give the costs' range.")
        if cost < self._low:
            self._low, self._lowest_at = cost, f"{file}, row {line}"
        if cost > self._high:
            self._high, self._highest_at = cost, f"{file}, row {line}"
        return None

    def settle(self) -> list[Note]:
        if self._given:
            low, high = self._given
            rule = f"Costs from {low:g} to {high:g} are rescaled so that {low:g} is a reward of 1 and {high:g} of 0."
        elif self._low >= -1 and self._high <= 0:
            self._given = (-1.0, 0.0)
            rule = "All lie in [-1, 0], so reward = -cost: a cost of -1 is a click."
        elif self._low >= 0 and self._high <= 1:
            self._given = (0.0, 1.0)
            rule = "All lie in [0, 1], so reward = 1 - cost: a cost of 0 is a click."
        else:
            raise LogError(
                f"{self._lowest_at} has a cost of {self._low:g} and {self._highest_at} one of {self._high:g}, so the "
                "costs lie neither in [-1, 0] nor in [0, 1]. Give their range with --reward-range LO HI; the lowest "
                "cost then counts as a reward of 1."
            )
        return [Note("costs-as-rewards", f"The labels are costs. {rule}")]

    def rewards(self, costs: NDArray[np.float64]) -> NDArray[np.float64]:
        assert self._given is not None
        low, high = self._given
        return (high - costs) / (high - low)
