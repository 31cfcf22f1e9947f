"""Which pools hold the rows of each block of a log."""

from collections import Counter
from dataclasses import dataclass

import numpy as np

from replay.summary.pools import Pools
from replay.summary.rows import Floats, Ints


@dataclass(frozen=True)
class Timeline:
    """One entry for each block and pool that meet, in the order of the blocks."""

    block: Ints
    pool: Ints
    rows: Ints

    def rounds_within(self, accept: Floats, start: float, end: float) -> Floats:
        """Each entry's expected rounds between two rounds of a run."""
        rounds = self.rows * accept[self.pool]
        by_block = np.bincount(self.block, rounds)
        after = np.cumsum(by_block)
        inside = np.clip(after, start, end) - np.clip(after - by_block, start, end)
        return np.asarray(rounds * (inside / np.maximum(by_block, 1e-300))[self.block])

    def offered(self, pools: Pools, arms: int, blocks: int) -> Floats:
        """By block and arm, the rows on offer."""
        rows = np.zeros((blocks, arms))
        for block, pool, count in zip(self.block.tolist(), self.pool.tolist(), self.rows.tolist(), strict=True):
            if block < blocks:
                rows[block, pools.members[pool]] += count
        return rows


class TimelineBuilder:
    """Cuts the first `span` rows into even blocks, and ignores the rest."""

    def __init__(self, span: int, blocks: int) -> None:
        self._edges = np.minimum(np.ceil(np.arange(1, blocks + 1) * (span - 0.5) / blocks), span).astype(np.int64)
        self._rows: Counter[int] = Counter()

    def add(self, first: int, ends: Ints, ids: Ints) -> None:
        """A batch that starts at row `first`, as the ends and pools of its segments."""
        ends = ends + first
        cuts = np.union1d(ends, self._edges)
        cuts = cuts[(cuts > first) & (cuts <= min(ends[-1], self._edges[-1]))]
        keys = np.searchsorted(self._edges, cuts) << 32 | ids[np.searchsorted(ends, cuts)]
        distinct, which = np.unique(keys, return_inverse=True)
        rows = np.bincount(which, np.diff(cuts, prepend=first)).astype(np.int64)
        self._rows.update(dict(zip(distinct.tolist(), rows.tolist(), strict=True)))

    def build(self) -> Timeline:
        keys, rows = np.array(sorted(self._rows.items()), np.int64).T
        return Timeline(keys >> 32, keys & 0xFFFFFFFF, rows)
