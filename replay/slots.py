"""The slots of a ranked list, and the arithmetic that leads from slots to pages and back.

A round is a page, and a log without positions has pages of one slot. Each slot is played as a run of its own, so an
array "by slot" has consecutive rows for the slots of each run, the most seen slot first. An item's rate is its mean
over the slots. A page earns the mean of its items' rates, weighted by the slots' shares.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from replay import streams

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]


@dataclass(frozen=True)
class Slots:
    effects: Sequence[float] = (1.0,)
    """What a policy takes each slot's effect to be, from the most seen, which has 1, to the least."""
    listed: Sequence[int] = (0,)
    """The slots in the order of their positions' names."""
    shares: Floats = field(default_factory=lambda: np.ones(1))
    """Each slot's true share of the sum of the effects: the same for all runs, or one row for each."""
    fitted: Floats = field(default_factory=lambda: np.ones(1))
    covariance: Floats = field(default_factory=lambda: np.zeros((1, 1)))
    """The effects as estimated from a log, with a mean of 1, and the covariance of their logarithms."""

    @property
    def count(self) -> int:
        return len(self.effects)

    @property
    def is_ranked(self) -> bool:
        return self.count > 1

    @property
    def first_effect(self) -> float:
        """How many times its mean rate an item has in the position that is listed first."""
        return float(self.fitted[self.listed[0]])

    @property
    def kind(self) -> tuple[float, ...]:
        """Equal for slots that can be joined: they are in the same order, and their effects agree to one decimal."""
        return (*self.listed[1:], *(round(effect, 1) for effect in self.effects[1:]))

    @staticmethod
    def joined(parts: Sequence["Slots"]) -> "Slots":
        """For the runs of all the parts, each with its own shares. A policy is told the mean of the effects."""
        effects = np.mean([part.effects for part in parts], axis=0).tolist()
        return Slots(effects, parts[0].listed, np.concatenate([part.shares for part in parts]))

    def drawn(self, draws: int, rng: np.random.Generator) -> "Slots":
        """With a row of shares for each of so many draws of the effects' error."""
        effects = self.fitted * np.exp(rng.multivariate_normal(np.zeros(self.count), self.covariance, draws))
        return replace(self, shares=effects / effects.sum(axis=1, keepdims=True))

    def of_runs(self, runs: Ints) -> "Slots":
        """With one row of shares for each of these runs."""
        return replace(self, shares=_rows(self.shares, runs))

    def keys(self, seed: int, purpose: str, runs: tuple[str, ...]) -> NDArray[np.uint64]:
        """The keys of random streams, by run and slot. The first slot has those of a log without positions."""
        names = [f"{purpose} slot {slot}" if slot else purpose for slot in range(self.count)]
        return np.column_stack([streams.keys(seed, name, runs) for name in names])

    def repeated(self, by_run: NDArray[Any]) -> NDArray[Any]:
        """With each run's row once for each of its slots."""
        return np.repeat(by_run, self.count, axis=0)

    def grouped(self, by_slot: NDArray[Any]) -> NDArray[Any]:
        """A view with one axis for the runs and another for the slots."""
        return by_slot.reshape(len(by_slot) // self.count, self.count, *by_slot.shape[1:])

    def rates_by_slot(self, rates: Floats, runs: Ints) -> Floats:
        """From the items' rates for all runs or for each. If all slots of all runs have the same, it is one row."""
        if rates.ndim == 1 and not self.is_ranked:
            return rates
        return np.asarray(self.repeated(_rows(rates, runs)) * self.count * _rows(self.shares, runs).reshape(-1, 1))

    def pulls_by_page(self, pulls: Floats, runs: Ints) -> Floats:
        """The mean over each run's slots, weighted by their shares."""
        return np.asarray((self.grouped(pulls) * _rows(self.shares, runs)[:, :, None]).sum(axis=1))

    def best_by_slot(self, rates_by_slot: Floats) -> Floats:
        """The rate of the best item in the first slot, of the second best in the second, and so on."""
        ordered = np.sort(np.atleast_2d(rates_by_slot))
        return np.asarray(ordered[rows := np.arange(len(ordered)), -1 - rows % self.count])

    def best_by_pool(self, rates: Floats, members: Ints, starts: Ints) -> Floats:
        """For each pool of items on offer, the rate that each slot earns when the best items fill the slots in order.

        Pool p holds the items `members[starts[p] : starts[p + 1]]`.
        """
        pool = np.repeat(np.arange(len(starts) - 1), np.diff(starts))
        descending = rates[members][np.lexsort((-rates[members], pool))]
        return np.asarray(descending[starts[:-1, None] + np.arange(self.count)] * self.count * self.shares)

    def best_page(self, rates: Floats) -> Floats:
        """What the best page earns in each run."""
        return np.asarray((np.sort(rates)[:, -self.count :] * np.sort(self.shares)).sum(axis=1))

    def best_page_variance(self, rates: Floats) -> float:
        """What the error of the effects adds to the variance of the best page's rate, by the delta method."""
        top = -np.sort(-rates)[: self.count]
        gradient = self.shares * (top - self.shares @ top)
        return max(float(gradient @ self.covariance @ gradient), 0)

    def page_led_by(self, item: int, ranking: Sequence[int], rates: Floats) -> Floats:
        """What this item earns alone in each run. In a ranked list that is what the top of the ranking earns."""
        page = list(ranking[: self.count]) if self.is_ranked else [item]
        return np.asarray((rates[:, page] * self.shares).sum(axis=1))


def _rows(values: Floats, runs: Ints) -> Floats:
    return values[runs] if values.ndim == 2 else np.tile(values, (len(runs), 1))
