"""Bounds on a live log's times and amounts, so that no single row decides where the log ends or which arm leads."""

from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from adapters import Batch, Log
from replay.errors import UsageError
from replay.summary.calendar import STRAY_ROWS
from replay.summary.rows import Floats, Ints

_CAPPED_SHARE, _CAPPED_OF_FEW = 0.001, 0.05
"""Amounts other than 0 are winsorised: the largest 0.1%, or if that is more, one plus 5% of them, up to five."""
_DEAREST = 100
"""An arm may have higher prices, so it has its own cap, between the pooled cap and this multiple of it."""
_ROWS_A_STRAY = 100
"""A log needs so many rows for each one whose time is taken for a stray."""
_LOW_BITS = 16
"""Dropping so many low bits of a 32-bit float gives its bin in a histogram, whose bins are under 1% wide."""
_WIDEST = 1e5
"""Rewards are rescaled to 32-bit floats, so a loss this many times the largest gain would round the gains away."""


@dataclass(frozen=True)
class Amounts:
    """A row's amount is its reward less `zero`. The policy learns from it only as far as its arm's cap, either way."""

    are_clicks: bool
    zero: float
    caps: Floats


def _cap(bins: Ints, counts: Ints) -> float:
    """From the counts of amounts by bin. Of two amounts or more, at least the largest is capped."""
    if not (total := int(counts.sum())):
        return 0.0
    capped = min(max(_CAPPED_SHARE * total, min(1 + _CAPPED_OF_FEW * total, STRAY_ROWS)), total - 1)
    order = np.argsort(-bins)
    top = bins[order[np.searchsorted(counts[order].cumsum(), capped, "right")]]
    return float(np.int32((top + 1) << _LOW_BITS).view(np.float32))


class Extremes:
    """Keeps the first and last few times of a log, and counts its amounts by arm and size."""

    def __init__(self, log: Log) -> None:
        low, high = log.reward_range or (0, 1)
        if -low > _WIDEST * high > 0:
            raise UsageError(
                f"{log.name}: the lowest amount, {low:,.10g}, is so far below the others that they cannot be told "
                "apart. Remove that row, or give a narrower --reward-range LO HI with --skip-bad-rows."
            )
        self._zero, self._are_clicks = np.float32(-low / (high - low)), True
        self._log, self._sizes, self._times = log, Counter[int](), np.empty(0, np.int64)

    def watching(self, batches: Iterable[Batch]) -> Iterator[Batch]:
        for batch in batches:
            honest = np.ones(len(batch.arm), bool) if batch.flagged is None else ~batch.flagged
            self._are_clicks &= bool(((batch.reward == 0) | (batch.reward == 1) | ~honest).all())
            rows = np.flatnonzero(honest & (batch.reward != self._zero))
            bins = np.abs(batch.reward[rows] - self._zero).view(np.int32) >> _LOW_BITS
            keys, counts = np.unique(batch.arm[rows].astype(np.int32) << _LOW_BITS | bins, return_counts=True)
            self._sizes.update(dict(zip(keys.tolist(), counts.tolist(), strict=True)))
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
        arms = len(self._log.arms)
        if self._are_clicks:
            return Amounts(True, 0.0, np.full(arms, np.inf))
        keys, counts = np.array(sorted(self._sizes.items()), np.int64).reshape(-1, 2).T
        arm, bins = np.divmod(keys, 1 << _LOW_BITS)
        starts, usual = np.searchsorted(arm, range(1, arms)), _cap(bins, counts)
        own = list(map(_cap, np.split(bins, starts), np.split(counts, starts)))
        return Amounts(False, float(self._zero), np.clip(own, usual, _DEAREST * usual))
