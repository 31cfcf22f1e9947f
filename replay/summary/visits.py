"""Which of its user's visits of that day each row is: what a cap on visits goes by."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from adapters import Batch, Log
from adapters.durations import DAY
from replay.kernels.jit import kernel
from replay.kernels.structs import INT, INTS, KEYS, Pointer
from replay.summary.build import Summary

_SAMPLED_ROWS = 4_000_000
"""About how many rows, of whole users, a share is taken from."""
_DAY_MIXER = np.uint64(0x9E3779B97F4A7C16)


@kernel(INT(KEYS, INTS, INT, KEYS, INTS, INT))
def _count(keys: Pointer, visits: Pointer, rows: int, slots: Pointer, totals: Pointer, mask: int) -> int:
    """Add each row's visits to its key's total in a hash table, and leave that in `visits`. Gives the keys added."""
    added = 0
    for row in range(rows):
        if keys[row]:
            slot = np.int64(keys[row] >> np.uint64(24)) & mask
            while slots[slot] and slots[slot] != keys[row]:
                slot = (slot + 1) & mask
            added += not slots[slot]
            slots[slot] = keys[row]
            totals[slot] += visits[row]
            visits[row] = totals[slot]
    return added


class VisitCounter:
    """Days are those of UTC. Without times they are `rows_a_day` rows long, or else the log is one day."""

    def __init__(self, summary: Summary, rows_a_day: float | None) -> None:
        self._dated, self._rows_a_day = summary.days is not None, rows_a_day
        self._in_order = not self._dated or "random" not in summary.reorderings
        self._rows, self._today = 0, 0
        self._clear(0)

    def _clear(self, room: int) -> None:
        size = 1 << max(10, (2 * room).bit_length())
        self._slots, self._totals, self._used = np.zeros(size, np.uint64), np.zeros(size, np.int64), 0

    def _add(self, keys: NDArray[np.uint64], visits: NDArray[np.int64]) -> None:
        if self._used + len(keys) > 0.75 * len(self._slots):
            taken = self._slots > 0
            earlier = self._slots[taken], self._totals[taken]
            self._clear(self._used + len(keys))
            self._add(*earlier)
        table = self._slots.ctypes.data, self._totals.ctypes.data, len(self._slots) - 1
        self._used += _count(keys.ctypes.data, visits.ctypes.data, len(keys), *table)

    def number(self, batch: Batch, among: NDArray[np.bool_] | slice = slice(None)) -> NDArray[np.int64]:
        """From 1, for the next batch of a pass with times. `among` must keep or drop each user whole."""
        assert batch.user is not None
        if self._dated and batch.time is not None:
            day = batch.time // (DAY * 10**6)
        else:
            day = (np.arange(self._rows, self._rows + len(batch.arm)) // (self._rows_a_day or np.inf)).astype(np.int64)
        self._rows += len(batch.arm)
        if self._in_order and day[0] > self._today:
            self._clear(0)
        self._today, user = int(day[-1]), batch.user[among]
        visits = np.ones(len(user), np.int64)
        self._add(np.where(user > 0, user + day[among].astype(np.uint64) * _DAY_MIXER, np.uint64(0)), visits)
        return visits


def shares_within(caps: Sequence[int], log: Log, summary: Summary, rows_a_day: float | None) -> dict[int, float]:
    """For each cap, the share of the rows, flagged ones aside, that are among their user's first so many of a day."""
    counter, one_in = VisitCounter(summary, rows_a_day), np.uint64(-(-summary.rows // _SAMPLED_ROWS))
    within, rows = np.zeros(len(caps)), 0.0
    for batch in log.batches(time=True):
        assert batch.user is not None
        sampled = (batch.user >> np.uint64(8)) % one_in == 0
        weight = np.where(batch.user[sampled] > 0, float(one_in), 1.0)  # every blank is in the sample
        weight *= 1 if batch.flagged is None else ~batch.flagged[sampled]
        visits = counter.number(batch, sampled)
        within += [weight[visits <= cap].sum() for cap in caps]
        rows += weight.sum()
    return dict(zip(caps, (within / rows).tolist(), strict=True)) if rows else {}
