"""Numbers each user's visits from 1, as the rows go by."""

import numpy as np

from replay.kernels.jit import compiled
from replay.summary.rows import Ints, Keys, read_only
from replay.summary.times import DAY_TICKS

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
