"""What a summary holds for a log of ranked lists."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from adapters import Batch
from replay.summary.periods import ROWS
from replay.summary.position_effects import Fit
from replay.summary.rows import Floats


@dataclass(frozen=True)
class Pages:
    """Slots are numbered from the most seen to the least, which is the order in which a policy fills them.

    The summary's rate for an item is then its mean over the slots, and a page earns `slots` times the mean of its
    items' rates, weighted by `shares`.
    """

    names: list[str]
    listed: list[int]
    """The slots in the order of their names, as a result lists them."""
    index: NDArray[np.int16]
    """Takes the log's own numbering of positions to the slots."""
    sums: Floats
    """By item, slot and moment."""
    fit: Fit
    split: Floats | None
    """By item and slot: the propensities, if they are taken from the counts."""

    @property
    def slots(self) -> int:
        return len(self.names)

    @property
    def shares(self) -> Floats:
        """Each slot's share of the sum of the effects."""
        return self.fit.effects / self.slots

    @property
    def rounds_an_accepted_row(self) -> float:
        """A round waits for the slowest of L slots, which takes 1 + 1/2 + ... + 1/L times as long as one does."""
        rows = self.sums[:, :, ROWS].sum(axis=0)
        return float(rows.min() / rows.sum()) / sum(1 / k for k in range(1, self.slots + 1))

    def slot_of(self, batch: Batch) -> NDArray[np.int16]:
        assert batch.position is not None
        return self.index.take(batch.position)

    def drawn_shares(self, draws: int, rng: np.random.Generator) -> Floats:
        """Rows of shares that the log allows."""
        effects = self.fit.effects * np.exp(rng.multivariate_normal(np.zeros(self.slots), self.fit.covariance, draws))
        return np.asarray(effects / effects.sum(axis=1, keepdims=True))
