"""A log as policies meet it: with rewards on a scale taken from the data, suspects flagged, stray times moved."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar

import numpy as np

from adapters import Batch, Log
from adapters.contract import Order
from replay.summary.rows import Floats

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


@dataclass(frozen=True)
class Adjustment:
    units: Units = field(default_factory=Units)
    flagged_users: tuple[int, ...] = ()
    times: tuple[int, int] | None = None
    """The first and last of the bulk, to which stray times are moved."""
    flagged_sources: tuple[int, ...] = ()
    flagged_times: tuple[tuple[int, int], ...] = ()
    """Each from a start up to an end. All arms' rows are flagged, since one arm's alone would lower its real rate."""

    def of_batch(self, batch: Batch) -> Batch:
        if self.units != Units():
            reward = (batch.reward.astype(np.float64) - self.units.offset) / self.units.scale
            batch = replace(batch, reward=reward.astype(np.float32))
        if self.times and batch.time is not None:
            batch = replace(batch, time=batch.time.clip(*self.times))
        marks = [
            np.isin(keys, np.array(suspects, np.uint64))
            for keys, suspects in ((batch.user, self.flagged_users), (batch.source, self.flagged_sources))
            if suspects and keys is not None
        ]
        if batch.time is not None:
            marks += [(start <= batch.time) & (batch.time < end) for start, end in self.flagged_times]
        if marks:
            batch = replace(batch, flagged=np.any(marks if batch.flagged is None else [*marks, batch.flagged], axis=0))
        return batch


@dataclass(frozen=True)
class AdjustedLog:
    """The batches of a log with an adjustment made to each. All else is asked of the log `as_read`."""

    as_read: Log
    adjustment: Adjustment = field(default_factory=Adjustment)
    reorderings: tuple[Order, ...] = ()
    """Those that led to it from the log that was opened."""

    def batches(self, *, time: bool = False, context: bool = False) -> Iterator[Batch]:
        needed = bool(self.adjustment.flagged_sources or self.adjustment.flagged_times)
        for batch in map(self.adjustment.of_batch, self.as_read.batches(time=time or needed, context=context)):
            yield batch if time else replace(batch, time=None, source=None)

    def adjusted(self, **changes: Any) -> "AdjustedLog":
        """Return the same log with these fields of its adjustment changed."""
        return replace(self, adjustment=replace(self.adjustment, **changes))

    def reordered(self, order: Order) -> "AdjustedLog":
        return AdjustedLog(self.as_read.reordered(order), self.adjustment, (*self.reorderings, order))
