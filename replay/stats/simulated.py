"""A forecast's figures, which are known by draws."""

import math
from dataclasses import dataclass

import numpy as np

from replay.engine.plan import Cell, World
from replay.engine.tally import Tally
from replay.stats.estimate import ALPHA, UNKNOWN, WITH_CLICKS, Estimate, Floats, Interval
from replay.stats.scores import Scorer


@dataclass(frozen=True)
class Simulated(Estimate):
    """A quantity known by draws from its predictive distribution, in `by_run`. Draws at one index are paired."""

    @staticmethod
    def of(draws: Floats) -> "Simulated":
        return Simulated(float(draws.mean()), by_run=draws)

    @property
    def draws(self) -> Floats:
        return np.asarray(self.by_run)

    def plus(self, other: Estimate, times: float) -> "Simulated":
        return Simulated.of(self.draws + times * (other.by_run if isinstance(other, Simulated) else other.mean))

    def interval(self) -> Interval:
        """Between two order statistics."""
        if not np.isfinite(self.draws).all():
            return UNKNOWN
        outside, ordered = math.floor(ALPHA / 2 * (len(self.draws) + 1)) - 1, np.sort(self.draws)
        return Interval(self.mean, ordered[outside], ordered[-1 - outside])

    def standard_error(self, correlation: float = WITH_CLICKS) -> tuple[float, float]:
        return float(self.draws.std(ddof=1)), len(self.draws) - 1


class ForecastScorer(Scorer):
    """Each run has rates of its own, and its pulls are scored at those."""

    def __init__(self, world: World) -> None:
        self._rates = world.rates

    def _lost(self, tally: Tally) -> Floats:
        gaps = self._rates.max(axis=1, keepdims=True) - self._rates
        return np.asarray((tally.per_round("pulls") * gaps).sum(axis=1))

    def ctr(self, cell: Cell, tally: Tally) -> Estimate:
        return Simulated.of(self._rates.max(axis=1) - self._lost(tally))

    def regret(self, cell: Cell, tally: Tally, ctr: Estimate) -> Interval:
        return Simulated.of(self._lost(tally)).interval()

    def lift(self, ctr: Estimate, uniform: Estimate | None) -> Interval:
        equal_split = self._rates.mean(axis=1)
        return Simulated.of((ctr.by_run - equal_split) / np.maximum(equal_split, 1e-300)).interval()
