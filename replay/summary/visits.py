"""Which of its user's visits each row is, for the replay of a policy that learns from the first few only."""

import numpy as np

from adapters import Batch
from replay.summary.build import Summary
from replay.summary.rows import Ints
from replay.summary.users.numbering import Numbering, day_of


class VisitCounter:
    """Counts within each day, or through the whole log if `ever`. Its memory grows with the users of that span."""

    def __init__(self, summary: Summary, rows_a_day: float | None, *, ever: bool = False) -> None:
        self._dated, self._rows_a_day, self._ever = summary.days is not None, rows_a_day, ever
        self._in_order = not self._dated or "random" not in summary.reorderings
        self._rows, self._today, self._numbering = 0, 0, Numbering()

    def number(self, batch: Batch) -> Ints:
        """From 1, for the next batch of a pass with times."""
        assert batch.user is not None
        if self._ever:
            return self._numbering.number(batch.user)
        first, self._rows = self._rows, self._rows + len(batch.arm)
        day = day_of(batch.time if self._dated else None, np.arange(first, self._rows), self._rows_a_day)
        if self._in_order and day[0] > self._today:
            self._numbering = Numbering()
        self._today = int(day[-1])
        return self._numbering.number(batch.user, day)
