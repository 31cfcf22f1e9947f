"""A log as policies meet it: with rewards on a scale taken from the data, suspects marked, stray times moved."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar

import numpy as np

from adapters import Batch, Log
from adapters.contract import Cells, Order
from adapters.sources.scratch import ScratchBytes
from replay.summary.rows import Bools, Floats, Keys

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


def among(keys: Keys, wanted: tuple[int, ...] | Keys) -> Bools:
    """Keys are hashes, so their leading bits rule out nearly all of them, which is far quicker than a search."""
    listed, shift, table = np.array(wanted, np.uint64), np.uint64(44), np.zeros(1 << 20, bool)
    table[listed >> shift] = True
    found = table[(keys >> shift).view(np.int64)]
    found[found] = np.isin(keys[found], listed)
    return np.asarray(found)


def _rows_of(batch: Batch, kept: Bools) -> Batch:
    columns: dict[str, Any] = {n: column[kept] for n, column in vars(batch).items() if isinstance(column, np.ndarray)}
    columns |= {name: tuple(column[kept] for column in getattr(batch, name)) for name in ("given", "segments")}
    return replace(batch, **columns)


@dataclass(frozen=True)
class Suspects:
    """The users, sources and times whose rows are suspect."""

    users: tuple[int, ...] = ()
    sources: tuple[int, ...] = ()
    times: tuple[tuple[int, int], ...] = ()
    """Each from a start up to an end. All arms' rows count, so that the arms are still compared at the same times."""

    def __bool__(self) -> bool:
        return bool(self.users or self.sources or self.times)


@dataclass(frozen=True)
class Adjustment:
    units: Units = field(default_factory=Units)
    times: tuple[int, int] | None = None
    """The first and last of the bulk, to which stray times are moved."""
    suspects: Suspects = field(default_factory=Suspects)
    cleans: bool = False
    """Whether the suspects' rows and the labelled ones are left out. Otherwise both are flagged."""
    no_click: float | None = None
    """If labels mark fake clicks and not whole visits, a labelled row is kept with this reward, that of no click."""

    def stays(self, batch: Batch, suspect: Bools) -> Bools:
        """Which rows are neither suspect nor a labelled visit."""
        return ~(suspect if batch.flagged is None or self.no_click is not None else suspect | batch.flagged)

    def of_batch(self, batch: Batch, suspect: Bools | None = None) -> Batch:
        """Adjust a batch. `suspect` marks the suspects' rows, if the caller has already found them."""
        if self.units != Units():
            reward = (batch.reward.astype(np.float64) - self.units.offset) / self.units.scale
            batch = replace(batch, reward=reward.astype(np.float32))
        if self.times and batch.time is not None:
            batch = replace(batch, time=batch.time.clip(*self.times))
        if not (self.suspects or self.cleans or self.no_click is not None):
            return batch
        stays = self.stays(batch, self.suspect_rows(batch) if suspect is None else suspect)
        if self.no_click is not None and batch.flagged is not None:
            views = np.where(batch.flagged, np.float32(self.no_click), batch.reward)
            batch = replace(batch, reward=views, flagged=None if self.no_click else batch.flagged)  # a flag scores 0
        return _rows_of(replace(batch, source=None), stays) if self.cleans else replace(batch, flagged=~stays)

    def of_cells(self, cells: Cells) -> Cells:
        suspect = self.suspect_rows(cells.batch)
        count = cells.count[self.stays(cells.batch, suspect)] if self.cleans else cells.count
        return Cells(self.of_batch(cells.batch, suspect), count)

    def suspect_rows(self, batch: Batch) -> Bools:
        found, suspects = np.zeros(len(batch.arm), bool), self.suspects
        for keys, wanted in ((batch.user, suspects.users), (batch.source, suspects.sources)):
            if wanted and keys is not None:
                found |= among(keys, wanted)
        if suspects.times and batch.time is not None:
            time = batch.time.clip(*self.times) if self.times else batch.time
            found |= np.any([(start <= time) & (time < end) for start, end in suspects.times], axis=0)
        return found


@dataclass(frozen=True)
class AdjustedLog:
    """The batches of a log with an adjustment made to each. What does not go by row is asked of the log `as_read`."""

    as_read: Log
    adjustment: Adjustment = field(default_factory=Adjustment)
    reorderings: tuple[Order, ...] = ()
    """Those that led to it from the log that was opened."""
    _suspect_rows: list[ScratchBytes] = field(default_factory=list, init=False, repr=False, compare=False)
    """A byte for each row, once a pass has finished. Sources are slow to read, and later passes then need none."""

    def batches(
        self, *, time: bool = False, context: bool = False, to_audit: bool = False, labelled: bool = False
    ) -> Iterator[Batch]:
        suspects, first = self.adjustment.suspects, 0
        known = self._suspect_rows[0] if self._suspect_rows else None
        found = ScratchBytes() if suspects.sources and not known else None
        with_times = time or bool(found or (suspects.times and not known))
        to_audit = to_audit or bool(found)
        for batch in self.as_read.batches(time=with_times, context=context, to_audit=to_audit, labelled=labelled):
            suspect = known.read(np.empty(len(batch.arm), bool), first) if known else None
            if found:
                found.append(suspect := self.adjustment.suspect_rows(batch))
            first += len(batch.arm)
            if len((adjusted := self.adjustment.of_batch(batch, suspect)).arm):
                yield adjusted if time else replace(adjusted, time=None, source=None)
        if found:
            self._suspect_rows.append(found)

    def locate(self, row: int) -> str:
        """The place in the files of one of its rows."""
        first, adjustment = 0, self.adjustment
        for batch in self.as_read.batches(time=True) if adjustment.cleans else ():
            if row < len(places := np.flatnonzero(adjustment.stays(batch, adjustment.suspect_rows(batch)))):
                return self.as_read.locate(first + int(places[row]))
            first, row = first + len(batch.arm), row - len(places)
        return self.as_read.locate(row)

    def adjusted(self, **changes: Any) -> "AdjustedLog":
        """Return the same log with these fields of its adjustment changed."""
        return replace(self, adjustment=replace(self.adjustment, **changes))

    def reordered(self, order: Order) -> "AdjustedLog":
        return AdjustedLog(self.as_read.reordered(order), self.adjustment, (*self.reorderings, order))
