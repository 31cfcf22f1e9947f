"""The sums of a log of ranked lists by item and position."""

import numpy as np

from adapters import Log
from replay.errors import Refusal
from replay.summary.moments import MOMENTS
from replay.summary.parts import Accumulator, Part, added
from replay.summary.periods import sum_by_arm
from replay.summary.rows import read_only

_MOST_PAIRS = 2**15 - 1


def refuse_many_pairs(log: Log) -> None:
    if (items := len(log.arms)) * (positions := len(log.positions)) > _MOST_PAIRS:
        raise Refusal(
            f"{log.name}: {items:,} items in {positions} positions make over {_MOST_PAIRS:,} pairs, the limit. Keep "
            "the top slots with --where."
        )


class PositionSums(Accumulator):
    """Nothing more is added once a log has too many pairs of an item and a position, since it will be refused."""

    def __init__(self) -> None:
        self.sums = np.zeros((0, 0, MOMENTS))
        """By item, position and moment."""
        self.runs = 0
        """How many stretches of consecutive rows have one position."""
        self._ends: list[int] = []
        """The positions of the first row and of the last."""

    def add(self, part: Part) -> None:
        if (position := part.batch.position) is None or (pairs := part.arms * part.positions) > _MOST_PAIRS:
            return
        later, pair = PositionSums(), read_only(part.rows.arm * np.int16(part.positions) + position)
        later.sums = sum_by_arm(part.rows._replace(arm=pair), pairs).reshape(part.arms, part.positions, MOMENTS)
        later.runs, later._ends = 1 + int(np.count_nonzero(position[1:] != position[:-1])), position[[0, -1]].tolist()
        self.merge(later)

    def merge(self, later: "PositionSums") -> None:
        if later.runs:
            self.sums = added(self.sums, later.sums)
            self.runs += later.runs - (self._ends[1:] == later._ends[:1])
            self._ends = [(self._ends or later._ends)[0], later._ends[1]]
