"""What the stages of reading pass to one another.

Valid rows travel as polars frames. `arm`, `pool`, `position` and `group` are indices, and `reward`, `propensity`,
`time` and `flagged` are as in a batch. Context is still raw, and `origin` packs a row's table and number.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np
import polars as pl

from adapters.columns.context import OWN, PREFIX
from adapters.columns.roles import ColumnPlan
from adapters.contract import Note, Step
from adapters.formats.table import Chunk, RawTable
from adapters.options import ReadOptions
from adapters.rows.parts import Parts
from adapters.rows.sample import Sample
from adapters.sources.files import File
from adapters.spool import Spool

Extras = frozenset[str]
"""Which of "time", "source", "page", "context", "group" and "origin" a pass needs. A frame may hold more."""

EVERYTHING: Extras = frozenset({"time", "source", "page", "context", "group", "origin"})
ORIGIN_SHIFT = 40
LABEL = "label."
WHERE = "rows outside --where"
FRAME_BYTES = 32 << 20

_STREAMS = {"counts": 0xC0_0175, "order": 0x04_DE45}


@dataclass
class Ledger:
    """What a log shares with its groups and reorderings, with the account of its rows."""

    name: str
    options: ReadOptions
    plan: ColumnPlan
    sources: Sequence[str]
    files: Sequence[File]
    tables: Sequence[str]
    resources: ExitStack
    sample: Sample
    parts: list[Parts]
    """The log's tables, and those of its click log."""
    logging: str | None = None
    from_counts: bool = False
    applied: dict[str, object] = field(default_factory=dict)
    """The `where` and `reward_range` that the rows have been through, now or when they were ingested."""
    notes: list[Note] = field(default_factory=list)
    skipped: dict[str, int] = field(default_factory=dict)
    groups: list[str] = field(default_factory=list)
    positions: list[str] = field(default_factory=list)
    labels: pl.DataFrame | None = None
    """For a count table: each row's origin and counts, and the text of the columns that describe it, after `LABEL`."""
    copied_id: str | None = None
    """An unused column whose values repeat, in the first rows, only where a whole row does."""
    steps: list[Step] = field(default_factory=list)
    counts_in_file: tuple[int, int] | tuple[None, None] = (None, None)
    count_rows_kept: int | None = None

    def take_off(self, code: str, reason: str, rows: int, *counts: int) -> None:
        """Every step that drops or merges rows says so here, with a count table's impressions and clicks."""
        if rows or any(counts):
            self.steps.append(Step(code, reason, rows, *counts))

    def take_bad_rows(self, causes: Mapping[str, int], *counts: int) -> None:
        self.take_off("skipped-rows", f"bad rows ({', '.join(sorted(causes))})", sum(causes.values()), *counts)

    def take_difference(self, code: str, reason: str, before: pl.DataFrame, after: pl.DataFrame) -> pl.DataFrame:
        """The same for two states of a count table. Gives the later."""
        counts = (int(before[count].sum()) - int(after[count].sum()) for count in ("impressions", "clicks"))
        self.take_off(code, reason, before.height - after.height, *counts)
        return after

    def check_unchanged(self) -> None:
        for file in self.files:
            file.check_unchanged()

    def spool(self) -> Spool:
        """A spool that lasts until the log is closed, or nothing refers to it."""
        spool = Spool()
        self.resources.callback(spool.close)
        return spool

    def place(self, origin: int) -> str:
        return f"{self.tables[origin >> ORIGIN_SHIFT]}, row {origin & ((1 << ORIGIN_SHIFT) - 1)}"


class RawRows(Protocol):
    """A log's rows as they are stored, under the log's own column names."""

    tables: Sequence[RawTable]
    rows: int | None
    """Known only where the rows are cheap to read again, and each table's are numbered from 1 with no gaps."""

    def numeric(self, column: str) -> bool: ...

    def chunks(self, columns: Sequence[str], labels: Collection[str] = ()) -> Iterator[tuple[int, Chunk]]:
        """Each chunk with the index of its table."""


class Rows(ABC):
    """Valid rows that can be streamed any number of times."""

    arms: Sequence[str]
    pools: Sequence[tuple[int, ...]]
    count: int | None

    @abstractmethod
    def frames(self, extras: Extras) -> Iterator[pl.DataFrame]: ...

    def settle(self) -> None:  # noqa: B027
        """Make `arms` and `pools` final."""

    def origin(self, index: int) -> int:
        remaining = index
        for frame in self.frames(frozenset({"origin"})):
            if 0 <= remaining < frame.height:
                return int(frame["origin"][remaining])
            remaining -= frame.height
        raise IndexError(f"the log has no row at position {index}")


def is_wanted(column: str, extras: Extras) -> bool:
    kind = "context" if column == OWN or column.startswith(PREFIX) else column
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
            joined, held, height, size = _joined(held), [], 0, 0
            yield joined
    if height:
        yield _joined(held)


def _joined(frames: Sequence[pl.DataFrame]) -> pl.DataFrame:
    joined = frames[0]
    if len(frames) > 1:
        joined = joined.clone()
        for frame in frames[1:]:
            joined.vstack(frame, in_place=True)
    return joined


def random_stream(seed: int, purpose: str, *more: int) -> np.random.Generator:
    """Unrelated to `default_rng(seed)`, with which the log itself may have been generated."""
    return np.random.default_rng(np.random.SeedSequence(seed % 2**128, spawn_key=(_STREAMS[purpose], *more)))
