"""A log as policies meet it: with rewards on a scale taken from the data, suspects marked, stray times moved."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from adapters import Batch, Log
from adapters.contract import Cells, Order
from replay.summary.rows import Floats, Keys, real_rewards

Amount = TypeVar("Amount", float, Floats)

NARROW = 0.25
"""Rewards without a declared range are played as they are, unless they span no more than this of [0, 1]."""


@dataclass(frozen=True)
class Units:
    """From the rewards that policies play on to those of a result: offset + scale x."""

    offset: float = 0.0
    scale: float = 1.0

    @staticmethod
    def fitted(lowest: float, highest: float, *, declared: bool) -> "Units":
        """The log's lowest reward is played as 0 and its highest as 1, however generous the declared range."""
        fits = highest > lowest and (declared or highest - lowest <= NARROW)
        return Units(lowest, highest - lowest) if fits else Units()

    def level(self, rate: Amount) -> Amount:
        """A mean reward. A difference or a regret takes `scale` alone."""
        return self.offset + self.scale * rate

    def total(self, reward: Amount, rows: Amount) -> Amount:
        """Convert the summed reward of so many rows to the units of a result."""
        return self.offset * rows + self.scale * reward


def _among(keys: Keys, wanted: tuple[int, ...]) -> NDArray[np.bool_]:
    """Keys are hashes, so their leading bits rule out nearly all of them, which is far quicker than a search."""
    listed, shift, table = np.array(wanted, np.uint64), np.uint64(44), np.zeros(1 << 20, bool)
    table[listed >> shift] = True
    found = table[(keys >> shift).view(np.int64)]
    found[found] = np.isin(keys[found], listed)
    return np.asarray(found)


def _rows_of(batch: Batch, kept: NDArray[np.bool_]) -> Batch:
    columns = {name: column[kept] for name, column in vars(batch).items() if isinstance(column, np.ndarray)}
    return replace(batch, **columns, given=tuple(column[kept] for column in batch.given))


@dataclass(frozen=True)
class Suspects:
    """The users, sources and times whose rows are suspect."""

    users: tuple[int, ...] = ()
    sources: tuple[int, ...] = ()
    times: tuple[tuple[int, int], ...] = ()
    """Each from a start up to an end. All arms' rows count, so that the arms are still compared at the same times."""

    def __bool__(self) -> bool:
        return bool(self.users or self.sources or self.times)

    def rows_in(self, batch: Batch) -> NDArray[np.bool_]:
        found = np.zeros(len(batch.arm), bool)
        for keys, suspects in ((batch.user, self.users), (batch.source, self.sources)):
            if suspects and keys is not None:
                found |= _among(keys, suspects)
        for start, end in self.times:
            assert batch.time is not None
            found |= (start <= batch.time) & (batch.time < end)
        return found


@dataclass(frozen=True)
class Adjustment:
    units: Units = field(default_factory=Units)
    times: tuple[int, int] | None = None
    """The first and last of the bulk, to which stray times are moved."""
    suspects: Suspects = field(default_factory=Suspects)
    cleans: bool = False
    """Whether the suspects' rows and the labelled ones are left out. Otherwise both are flagged."""
    labels_clicks: bool = False
    """Whether a label is of the click and not of the visit. The row then stays as a view without a click."""

    def _marked(self, batch: Batch) -> tuple[Batch, NDArray[np.bool_] | None]:
        """The batch with all its rows, and which of them stay, if it is cleaned."""
        if self.units != Units():
            reward = (batch.reward.astype(np.float64) - self.units.offset) / self.units.scale
            batch = replace(batch, reward=reward.astype(np.float32))
        if self.times and batch.time is not None:
            batch = replace(batch, time=batch.time.clip(*self.times))
        if not (self.suspects or self.cleans or self.labels_clicks):
            return batch, None
        marked = self.suspects.rows_in(batch)
        if self.labels_clicks:
            batch = replace(batch, reward=real_rewards(batch))
        elif batch.flagged is not None:
            marked |= batch.flagged
        return (replace(batch, source=None), ~marked) if self.cleans else (replace(batch, flagged=marked), None)

    def of_batch(self, batch: Batch) -> Batch:
        batch, kept = self._marked(batch)
        return batch if kept is None else _rows_of(batch, kept)

    def of_cells(self, cells: Cells) -> Cells:
        batch, kept = self._marked(cells.batch)
        return Cells(batch, cells.count) if kept is None else Cells(_rows_of(batch, kept), cells.count[kept])

    def places(self, batch: Batch) -> NDArray[np.intp]:
        """Where the rows that stay are in the batch."""
        kept = self._marked(batch)[1]
        return np.arange(len(batch.arm)) if kept is None else np.flatnonzero(kept)


@dataclass(frozen=True)
class AdjustedLog:
    """The batches of a log with an adjustment made to each. What does not go by row is asked of the log `as_read`."""

    as_read: Log
    adjustment: Adjustment = field(default_factory=Adjustment)
    reorderings: tuple[Order, ...] = ()
    """Those that led to it from the log that was opened."""

    def batches(self, *, time: bool = False, context: bool = False) -> Iterator[Batch]:
        needed = bool(self.adjustment.suspects.sources or self.adjustment.suspects.times)
        for batch in map(self.adjustment.of_batch, self.as_read.batches(time=time or needed, context=context)):
            if len(batch.arm):
                yield batch if time else replace(batch, time=None, source=None)

    def locate(self, row: int) -> str:
        """The place in the files of one of its rows."""
        first = 0
        for batch in self.as_read.batches(time=True) if self.adjustment.cleans else ():
            if row < len(places := self.adjustment.places(batch)):
                return self.as_read.locate(first + int(places[row]))
            first, row = first + len(batch.arm), row - len(places)
        return self.as_read.locate(row)

    def adjusted(self, **changes: Any) -> "AdjustedLog":
        """Return the same log with these fields of its adjustment changed."""
        return replace(self, adjustment=replace(self.adjustment, **changes))

    def reordered(self, order: Order) -> "AdjustedLog":
        return AdjustedLog(self.as_read.reordered(order), self.adjustment, (*self.reorderings, order))
