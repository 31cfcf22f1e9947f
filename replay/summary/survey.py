"""A log's pools, with what each one's rows were like and when they came. It takes a pass if the pools change."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from adapters import Batch, Note
from replay.summary.first_pass import FirstPass
from replay.summary.pools import Pools, infer_pools
from replay.summary.rows import Floats, Ints

_BLOCKS = 1024
_EDGE_ROWS = 10
"""For each arm of a pool: how far its inferred start or end may be off."""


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


@dataclass(frozen=True, kw_only=True)
class SurveyedPools(Pools):
    rows: Floats
    least: Floats
    most: Floats
    """By pool: its rows, and their smallest and largest propensity."""
    offered: Floats
    """By arm: the rows during which it was on offer."""
    timeline: Timeline | None
    """None where the pool never changes."""

    @property
    def change(self) -> bool:
        return len(self.members) > 1


def _without_edges(pools: Pools, propensity: Floats, first: int) -> Floats:
    """An inferred stretch may begin or end a few rows off, with a neighbour's smaller propensities. Those rows should
    not set c for a long stretch, so they count double. A propensity that is far smaller still does."""
    if pools.ends is None or pools.ids is None:
        return propensity
    raised, starts, edges = propensity.copy(), np.append(0, pools.ends[:-1]), _EDGE_ROWS * pools.sizes[pools.ids]
    near = (pools.ends > first) & (starts < first + len(raised)) & (pools.ends - starts > 10 * edges)
    for start, end, edge in zip(starts[near] - first, pools.ends[near] - first, edges[near], strict=True):
        for low, high in ((start, start + edge), (end - edge, end)):
            raised[max(low, 0) : max(high, 0)] *= 2
    return raised


def _survey(pools: Pools, total: int, batches: Iterator[Batch]) -> tuple[Floats, Floats, Floats, Timeline]:
    """Count each pool's rows, find their smallest and largest propensity, and note when they came."""
    rows, most = np.zeros((2, len(pools.members)))
    least, timeline, first = np.ones(len(rows)), TimelineBuilder(total, _BLOCKS), 0
    for batch in batches:
        ends, ids = pools.segments(batch, first)
        timeline.add(first, ends, ids)
        np.add.at(rows, ids, np.diff(ends, prepend=0))
        if batch.propensity is not None:
            starts = np.append(0, ends[:-1])
            np.minimum.at(least, ids, np.minimum.reduceat(_without_edges(pools, batch.propensity, first), starts))
            np.maximum.at(most, ids, np.maximum.reduceat(batch.propensity, starts))
        first += len(batch.arm)
    return rows, least, most, timeline.build()


def find_pools(first: FirstPass, logging: str | None) -> SurveyedPools:
    totals, timeline = first.scan.totals, None
    if totals.has_pools:
        pools = Pools([np.sort(first.index[list(pool)]).astype(np.int64) for pool in first.log.pools])
    else:
        pools = infer_pools(first, equal_split=logging != "fixed")
    if len(pools.members) > 1:
        rows, least, most, timeline = _survey(pools, totals.rows, first.source.batches())
    else:
        rows, least, most = np.array([[totals.rows], [totals.least_p[0]], [totals.most_p]])
    offered = pools.credit(rows, len(first.index))
    return SurveyedPools(
        pools.members, pools.ends, pools.ids, rows=rows, least=least, most=most, offered=offered, timeline=timeline
    )


def about_pools(pools: SurveyedPools) -> Iterator[Note]:
    if pools.change:
        at_a_time = " to ".join(map(str, sorted({pools.sizes.min(), pools.sizes.max()})))
        yield Note(
            "changing-pool",
            f"Arms come and go: {at_a_time} of the {len(pools.offered)} are on offer at "
            "a time. Policies choose among those, and regret is against the best of them.",
        )
