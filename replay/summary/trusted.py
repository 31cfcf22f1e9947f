"""The rows that a column marks as trusted: how many they are, and each arm's rate among them."""

from dataclasses import dataclass

import numpy as np

from replay.summary.moments import MOMENTS, ROWS, ByRow
from replay.summary.parts import Accumulator, Part, added
from replay.summary.periods import sum_by_arm
from replay.summary.rows import Floats
from replay.summary.users.noise import Noise


@dataclass(frozen=True)
class Trusted:
    """Arrays are by arm. A flagged row is never trusted."""

    column: str
    share: float
    """Of the rows that are not flagged."""
    rows: Floats
    rate: Floats
    """Weighted by 1 / propensity. An arm with no trusted row has the trusted rows' overall rate."""
    variance: Floats
    """Of the rate. Repeat users are taken to widen it as they do in the whole log."""


class TrustedSums(Accumulator):
    def __init__(self) -> None:
        self.sums = np.zeros((0, MOMENTS))

    def add(self, part: Part) -> None:
        if (batch := part.batch).trusted is not None:
            marked = np.flatnonzero(batch.trusted if batch.flagged is None else batch.trusted & ~batch.flagged)
            self.sums = added(self.sums, sum_by_arm(part.rows.at(marked), part.arms))

    def merge(self, later: "TrustedSums") -> None:
        self.sums = added(self.sums, later.sums)

    def result(self, column: str, by_name: list[int], real_rows: int, users: Noise | None) -> Trusted | None:
        """Work out the trusted rows' rates. There are none if no row is marked, or every row."""
        if not 0 < (marked := self.sums[:, ROWS].sum()) < real_rows:
            return None
        sums = self.sums[by_name]
        by_row = ByRow.of(sums)
        variance = by_row.variance * (users.design_effect if users else 1)
        return Trusted(column, float(marked / real_rows), sums[:, ROWS], by_row.rate, variance)
