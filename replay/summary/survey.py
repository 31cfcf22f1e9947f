"""A further pass over a log whose pools change: what each pool's rows were like, and when they came."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from adapters import Batch
from replay.summary.pools import Pools
from replay.summary.timeline import Floats, Timeline, TimelineBuilder

_BLOCKS = 1024
_EDGE_ROWS = 10
"""For each arm of a pool: how far its inferred start or end may be off."""


@dataclass(frozen=True)
class Survey:
    """By pool."""

    rows: Floats
    least: Floats
    """The smallest propensity."""
    most: Floats
    timeline: Timeline | None = None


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


def survey(pools: Pools, total: int, batches: Iterator[Batch]) -> Survey:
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
    return Survey(rows, least, most, timeline.build())
