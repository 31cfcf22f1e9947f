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

    def of_batch(self, batch: Batch) -> Batch:
        if self.units != Units():
            reward = (batch.reward.astype(np.float64) - self.units.offset) / self.units.scale
            batch = replace(batch, reward=reward.astype(np.float32))
        if self.flagged_users and batch.user is not None:
            theirs = np.isin(batch.user, np.array(self.flagged_users, np.uint64))
            batch = replace(batch, flagged=theirs if batch.flagged is None else theirs | batch.flagged)
        if self.times and batch.time is not None:
            batch = replace(batch, time=batch.time.clip(*self.times))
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
        return map(self._adjustment.of_batch, self.source.batches(time=time, context=context))

    def reordered(self, order: Order) -> Log:
        return self._adjustment.of_log(self.source.reordered(order))


def as_read(log: Log) -> Log:
    return log.source if isinstance(log, _Adjusted) else log
