"""Which of its user's visits each row is, for a policy that learns from the first few only."""

import numpy as np
from numpy.typing import NDArray

from adapters import Batch
from adapters.durations import DAY_TICKS
from replay.kernels.jit import compiled
from replay.summary.rows import Ints, Keys, read_only

_DAY_MIXER = np.uint64(0x9E3779B97F4A7C16)


@compiled
def _count(keys: Keys, visits: Ints, slots: Keys, totals: Ints) -> int:
    """Add each row's visits to its key's total in a hash table, and leave that in `visits`. Returns the keys added."""
    added, mask = 0, len(slots) - 1
    for row in range(len(keys)):
        if keys[row]:
            slot = np.int64(keys[row] >> np.uint64(8)) & mask
            while slots[slot] and slots[slot] != keys[row]:
                slot = (slot + 1) & mask
            added += not slots[slot]
            slots[slot] = keys[row]
            totals[slot] += visits[row]
            visits[row] = totals[slot]
    return added


def day_of(time: Ints | None, row: Ints, rows_a_day: float | None) -> Ints:
    """Days are those of UTC. Without times they are `rows_a_day` rows long, or else the log is one day."""
    return (row // (rows_a_day or np.inf) if time is None else time // DAY_TICKS).astype(np.int64)


class Numbering:
    """Numbers each user's visits from 1, as the rows go by."""

    def __init__(self) -> None:
        self._clear(0)

    def _clear(self, room: int) -> None:
        size = 1 << max(10, (2 * room).bit_length())
        self._slots, self._totals, self._used = np.zeros(size, np.uint64), np.zeros(size, np.int64), 0

    def _add(self, keys: Keys, visits: Ints) -> None:
        if self._used + len(keys) > 0.75 * len(self._slots):
            taken = self._slots > 0
            earlier = self._slots[taken], self._totals[taken]
            self._clear(self._used + len(keys))
            self._add(*earlier)
        self._used += _count(read_only(keys), visits, self._slots, self._totals)

    def number(self, user: Keys, day: Ints | None = None) -> Ints:
        """Within each day, if days are given. A blank is always a first visit."""
        keys = user if day is None else np.where(user > 0, user + day.astype(np.uint64) * _DAY_MIXER, np.uint64(0))
        self._add(keys, visits := np.ones(len(user), np.int64))
        return visits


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
