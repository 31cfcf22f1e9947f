"""What a summary holds for a log of ranked lists."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from replay.slots import Slots
from replay.summary.periods import ROWS
from replay.summary.position_effects import Fit
from replay.summary.rows import Floats


@dataclass(frozen=True)
class Pages:
    """Slots are numbered from the most seen to the least, which is the order in which a policy fills them."""

    slots: Slots
    names: list[str]
    index: NDArray[np.int16]
    """Takes the log's own numbering of positions to the slots."""
    sums: Floats
    """By item, slot and moment."""
    fit: Fit
    split: Floats | None
    """By item and slot: the propensities, if they are taken from the counts."""

    @property
    def rounds_an_accepted_row(self) -> float:
        """A round waits for the slowest of L slots, which takes 1 + 1/2 + ... + 1/L times as long as one does."""
        rows = self.sums[:, :, ROWS].sum(axis=0)
        return float(rows.min() / rows.sum()) / sum(1 / k for k in range(1, self.slots.count + 1))
