"""The rows whose propensity is under the accept rate that the user set, and which so count for too little."""

import numpy as np

from replay.summary.parts import Accumulator, Part, added


class ClippedSums(Accumulator):
    def __init__(self, accept_rate: float | None) -> None:
        self._rate = accept_rate
        self.sums = np.zeros((2, 0))
        """By arm, over the rows with a propensity p under the rate: their count, and the sum of rate / p - 1."""

    def for_later_rows(self) -> "ClippedSums":
        return ClippedSums(self._rate)

    def add(self, part: Part) -> None:
        if self._rate:
            excess = self._rate / part.rows.propensities - 1
            under = np.flatnonzero(excess > 0)
            sums = [np.bincount(part.rows.arm[under], terms, part.arms) for terms in (None, excess[under])]
            self.sums = added(self.sums, np.array(sums))

    def merge(self, later: "ClippedSums") -> None:
        self.sums = added(self.sums, later.sums)
