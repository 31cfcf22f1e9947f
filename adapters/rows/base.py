"""Valid rows, which travel as polars frames.

`arm`, `pool`, `position` and `group` are indices, and `reward`, `propensity`, `time` and `flagged` are as in a batch.
Context is still raw, and `origin` packs a row's table and number.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Sequence

import numpy as np
import polars as pl

from adapters.account import Notes
from adapters.columns.context import OWN, PREFIX
from adapters.options import ROLES, STORED
from adapters.plan import Plan
from adapters.rows.segments import SEGMENT

Extras = frozenset[str]
"""Which of `EVERYTHING` a pass needs, beside the columns that every pass has. A frame may hold more."""

ON_DEMAND: Extras = frozenset(STORED[name] for name, role in ROLES.items() if role.on_demand)
EVERYTHING: Extras = ON_DEMAND | {"context", "group", "origin", "segments"}
GIVEN = "given."
"""With a number after it, the column of a policy that was scored elsewhere."""
FRAME_BYTES = 32 << 20

_STREAMS = {"counts": 0xC0_0175, "order": 0x04_DE45, "sample": 0x5A_3B1E}


class Rows(ABC):
    """Valid rows that can be streamed any number of times. The labels and the notes are final after one pass."""

    plan: Plan
    notes: Notes
    arms: Sequence[str]
    pools: Sequence[tuple[int, ...]]
    positions: Sequence[str]
    groups: Sequence[str]
    count: int | None

    def __init__(self, parent: Rows) -> None:
        """Rows that are made from others begin with what a finished pass over those has found."""
        self.plan, self.notes, self.count = parent.plan, parent.notes, parent.count
        self.arms, self.pools, self.positions, self.groups = parent.arms, parent.pools, parent.positions, parent.groups

    @abstractmethod
    def frames(self, extras: Extras) -> Iterator[pl.DataFrame]: ...

    def origin(self, index: int) -> int:
        remaining = index
        for frame in self.frames(frozenset({"origin"})):
            if 0 <= remaining < frame.height:
                return int(frame["origin"][remaining])
            remaining -= frame.height
        raise IndexError(f"the log has no row at position {index}")


def is_wanted(column: str, extras: Extras) -> bool:
    kind = "context" if column == OWN or column.startswith(PREFIX) else column
    kind = "segments" if column.startswith(SEGMENT) else kind
    return kind in extras or kind not in EVERYTHING


def gathered(frames: Iterable[pl.DataFrame], rows: int) -> Iterator[pl.DataFrame]:
    """Small frames joined until they have this many rows, or fill their share of memory."""
    held: list[pl.DataFrame] = []
    height = size = 0
    for frame in frames:
        held.append(frame)
        height += frame.height
        size += int(frame.estimated_size())
        if height >= rows or size >= FRAME_BYTES:
            joined, held, height, size = pl.concat(held, rechunk=False), [], 0, 0
            yield joined
    if height:
        yield pl.concat(held, rechunk=False)


def random_stream(seed: int, purpose: str, *more: int) -> np.random.Generator:
    """Unrelated to `default_rng(seed)`, with which the log itself may have been generated."""
    return np.random.default_rng(np.random.SeedSequence(seed % 2**128, spawn_key=(_STREAMS[purpose], *more)))
