"""The rows that are flagged as fraud, summed with the rewards that all other sums leave out."""

import numpy as np

from replay.summary.moments import MOMENTS
from replay.summary.parts import Accumulator, Part, added
from replay.summary.periods import sum_by_arm


class FlaggedSums(Accumulator):
    def __init__(self) -> None:
        self.sums = np.zeros((0, MOMENTS))
        """By arm and moment."""

    def add(self, part: Part) -> None:
        self.sums = added(self.sums, np.zeros((part.arms, MOMENTS)))
        if (flagged := part.batch.flagged) is not None:
            rows = part.rows._replace(reward=part.batch.reward).at(np.flatnonzero(flagged))
            self.sums = added(self.sums, sum_by_arm(rows, part.arms))

    def merge(self, later: "FlaggedSums") -> None:
        self.sums = added(self.sums, later.sums)
