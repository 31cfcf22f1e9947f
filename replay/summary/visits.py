"""Which of its user's visits each row is, for a policy that learns from the first few only."""

import numpy as np
from numpy.typing import NDArray

from adapters import Batch
from replay.summary.rows import Ints
from replay.summary.users.numbering import Numbering, day_of


class VisitCounter:
    """Follows one pass with times. A number is counted only if it is read, and must then be read for every batch.

    Its memory grows with the users of a day for `today`, and with all the log's users for `ever`.
    """

    def __init__(self, rows_a_day: float | None, *, dated: bool, shuffled: bool = False, slots: int = 1) -> None:
        self._slots = slots
        self._dated, self._rows_a_day, self._in_order = dated, rows_a_day, not (dated and shuffled)
        self._rows, self._day, self._by_day, self._overall = 0, 0, Numbering(), Numbering()

    def advance(self, batch: Batch) -> None:
        self.batch, self._rows = batch, self._rows + len(batch.arm)
        ones = {} if batch.user is not None else dict.fromkeys(("today", "ever"), np.ones(len(batch.arm), np.int64))
        self._found: dict[str, Ints] = ones

    def _visit(self, row_of_user: Ints) -> Ints:
        """In a log of ranked lists, a visit is a page."""
        return row_of_user if self._slots == 1 else (row_of_user - 1) // self._slots + 1

    @property
    def honest(self) -> NDArray[np.bool_]:
        return np.ones(len(self.batch.arm), bool) if self.batch.flagged is None else ~self.batch.flagged

    @property
    def trusted(self) -> NDArray[np.bool_]:
        assert self.batch.trusted is not None
        return self.batch.trusted

    @property
    def today(self) -> Ints:
        if "today" not in self._found:
            batch = self.batch
            assert batch.user is not None
            rows = np.arange(self._rows - len(batch.arm), self._rows)
            day = day_of(batch.time if self._dated else None, rows, self._rows_a_day)
            if self._in_order and day[0] > self._day:
                self._by_day = Numbering()
            self._day, self._found["today"] = int(day[-1]), self._visit(self._by_day.number(batch.user, day))
        return self._found["today"]

    @property
    def ever(self) -> Ints:
        if "ever" not in self._found:
            assert self.batch.user is not None
            self._found["ever"] = self._visit(self._overall.number(self.batch.user))
        return self._found["ever"]
