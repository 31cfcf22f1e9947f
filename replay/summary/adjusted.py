"""A log as policies meet it: with rewards on a scale taken from the data, suspects flagged, stray times moved."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any, cast

import numpy as np

from adapters import Batch, Log
from adapters.contract import Order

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

    def level(self, rate: float) -> float:
        """A mean reward. A difference or a regret takes `scale` alone."""
        return self.offset + self.scale * rate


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

    def of_log(self, log: Log) -> Log:
        """In place of any earlier adjustment."""
        return as_read(log) if self == Adjustment() else cast(Log, _Adjusted(as_read(log), self))


class _Adjusted:
    def __init__(self, source: Log, adjustment: Adjustment) -> None:
        self.source, self._adjustment = source, adjustment

    def __getattr__(self, name: str) -> Any:
        return getattr(self.source, name)

    def batches(self, *, time: bool = False, context: bool = False) -> Iterator[Batch]:
        needed = bool(self._adjustment.flagged_sources or self._adjustment.flagged_times)
        for batch in map(self._adjustment.of_batch, self.source.batches(time=time or needed, context=context)):
            yield batch if time else replace(batch, time=None, source=None)

    def reordered(self, order: Order) -> Log:
        return self._adjustment.of_log(self.source.reordered(order))


def as_read(log: Log) -> Log:
    return log.source if isinstance(log, _Adjusted) else log
