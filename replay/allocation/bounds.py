"""Bounds on a live log's times and amounts, so that no single row decides where the log ends or which arm leads."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from adapters import Batch, Log
from replay.errors import UsageError
from replay.summary.calendar import STRAY_ROWS
from replay.summary.rows import Ints

_CAPPED_SHARE = 0.001
"""Of the amounts that are not 0, the largest are capped: this share of them, and at least a stray few."""
_ROWS_A_STRAY = 100
"""A log needs so many rows for each one that is taken for a stray."""
_LOW_BITS = 16
"""Without these bits, the bits of a 32-bit float number its bin. Bins are under 1% wide."""
_WIDEST = 1e5
"""Rewards are 32-bit floats from 0 to 1. Beside a loss of so many times the largest gain, the gains are blurred."""


@dataclass(frozen=True)
class Amounts:
    """A row's amount is its reward less `zero`. The policy learns from it only as far as `cap` either way."""

    zero: float = 0.0
    cap: float = math.inf

    @property
    def are_clicks(self) -> bool:
        return self == Amounts()


class Extremes:
    """Keeps the first and last few times of a log, and counts its amounts by size."""

    def __init__(self, log: Log) -> None:
        low, high = log.reward_range or (0, 1)
        if -low > _WIDEST * high > 0:
            raise UsageError(
                f"{log.name}: the lowest amount, {low:,.10g}, is so far below the others that they cannot be told "
                "apart. Remove that row, or give a narrower --reward-range LO HI with --skip-bad-rows."
            )
        self._zero, self._are_clicks = np.float32(-low / (high - low)), True
        self._sizes, self._times = np.zeros(1 << (31 - _LOW_BITS), np.int64), np.empty(0, np.int64)

    def watching(self, batches: Iterable[Batch]) -> Iterator[Batch]:
        for batch in batches:
            rewards = batch.reward if batch.flagged is None else batch.reward[~batch.flagged]
            rewards = rewards[rewards != self._zero]
            self._are_clicks &= bool(((rewards == 0) | (rewards == 1)).all())
            self._are_clicks &= self._zero in (0, 1) or len(rewards) == len(batch.reward)
            bins = np.abs(rewards - self._zero).view(np.int32) >> _LOW_BITS
            self._sizes += np.bincount(bins, minlength=len(self._sizes))
            if batch.time is not None:
                self.add_times(batch.time)
            yield batch

    def add_times(self, time: Ints) -> None:
        both, kept = np.append(self._times, time), STRAY_ROWS + 1
        if len(both) > 2 * kept:
            both = np.partition(both, [kept - 1, -kept])[np.r_[:kept, -kept:0]]
        self._times = np.sort(both)

    def span(self, rows: int) -> tuple[int, int]:
        """The first and the last time, but for a stray few of so many rows."""
        strays = min(STRAY_ROWS, rows // _ROWS_A_STRAY)
        return int(self._times[strays]), int(self._times[-1 - strays])

    @property
    def amounts(self) -> Amounts:
        if self._are_clicks:
            return Amounts()
        from_the_top = self._sizes[::-1].cumsum()
        capped = min(max(_CAPPED_SHARE * from_the_top[-1], STRAY_ROWS), from_the_top[-1] // 2)
        above = len(self._sizes) - int(np.searchsorted(from_the_top, capped, "right"))
        return Amounts(float(self._zero), float(np.int32(above << _LOW_BITS).view(np.float32)))
