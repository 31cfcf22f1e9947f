"""A log's rows, cut into parts at fixed row numbers, and the one protocol of all the sums that are kept of them."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Protocol, Self

import numpy as np

from adapters import Batch, Log
from replay.summary.rows import Floats, Rows
from replay.summary.times import Times

ROWS = 1 << 19
"""In every part but the last. Most batches from Parquet hold whole parts, which then need no copy."""


@dataclass(frozen=True)
class Part:
    """Consecutive rows of a log, at least one."""

    batch: Batch
    first: int
    """The number of its first row in the whole log."""
    arms: int
    positions: int = 0
    """How many of each the log has shown so far."""
    log_begins: int | None = None
    """The time of the whole log's first row."""

    @cached_property
    def rows(self) -> Rows:
        return Rows.of(self.batch, self.first)

    @cached_property
    def times(self) -> Times | None:
        return None if self.batch.time is None else Times.of(self.batch.time, self.first)


class Accumulator(Protocol):
    """Sums over consecutive rows. Each part of a long log is added to its own, and those are merged in order."""

    def add(self, part: Part) -> None:
        """Add the rows that follow those so far. Nothing is added if they lack a column that the sums need."""

    def merge(self, later: Self) -> None:
        """Take over the sums of the rows that follow those so far."""

    def for_later_rows(self) -> Self:
        """Make an empty one for a later part. It may skip detail that merging it into this one would discard."""
        return type(self)()


def added(one: Floats, other: Floats) -> Floats:
    """Add two tables, either of which may lack the arms or positions that a log shows later."""
    total = np.zeros(np.maximum(one.shape, other.shape))
    for table in (one, other):
        total[tuple(map(slice, table.shape))] += table
    return total


class Cutter:
    """Gives back the rows of one pass over a log, in parts of `ROWS`, without the chances of `given` policies."""

    def __init__(self, log: Log) -> None:
        self._log, self._first, self._held = log, 0, 0
        self._pieces: list[dict[str, Any]] = []
        self._log_begins: int | None = None

    def whole_parts(self, batch: Batch) -> Iterator[Part]:
        """Give the parts that this batch completes, and hold its other rows."""
        if self._log_begins is None and batch.time is not None:
            self._log_begins = int(batch.time[0])
        columns, start = {name: column for name, column in vars(batch).items() if isinstance(column, np.ndarray)}, 0
        while start < len(batch.arm):
            end = min(start + ROWS - self._held, len(batch.arm))
            self._pieces.append({name: column[start:end] for name, column in columns.items()})
            self._held, start = self._held + end - start, end
            if self._held == ROWS:
                yield from self.rest()

    def rest(self) -> Iterator[Part]:
        """Give the rows that are held, if there are any."""
        if self._pieces:
            columns = self._pieces[0]
            if len(self._pieces) > 1:
                columns = {name: np.concatenate([piece[name] for piece in self._pieces]) for name in columns}
            part = Part(Batch(**columns), self._first, len(self._log.arms), len(self._log.positions), self._log_begins)
            self._pieces, self._first, self._held = [], self._first + self._held, 0
            yield part
