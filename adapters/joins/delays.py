"""How long after each impression its first click came, in a byte a row."""

import numpy as np
import polars as pl

from adapters.formats.table import Chunk
from adapters.rows.keyed import Marks
from adapters.rows.maturity import PROMPT

_STEPS_A_DOUBLING = 16


class Delays:
    """Rounded down by at most 4%. A log whose clicks are all prompt takes no memory."""

    def __init__(self, marks: Marks) -> None:
        self._codes = marks.twin()
        self.any = False

    def set(self, clicked: pl.DataFrame) -> None:
        """Given each clicked impression's `origin` and `delay`."""
        if (slow := clicked.filter(pl.col("delay") >= PROMPT)).height:
            steps = _STEPS_A_DOUBLING * np.log2(slow["delay"].to_numpy() / PROMPT)
            self._codes.set(slow["origin"], np.minimum(1 + steps, 255).astype(np.uint8))
            self.any = True

    def of(self, table: int, chunk: Chunk, clicked: pl.Series) -> pl.Series:
        """In microseconds: 0 for a prompt click, and null for none."""
        lengths = np.append(0, PROMPT * 2 ** (np.arange(255) / _STEPS_A_DOUBLING)).astype(np.int64)
        return pl.Series(lengths[self._codes.of(table, chunk)]).set(~clicked, None)
