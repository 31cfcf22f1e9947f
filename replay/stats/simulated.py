"""A forecast's figures, which are known by simulation.

Run r meets the arm rates of draw r mod DRAWS, whatever the policy, so runs with one number are paired. A cell may have
fewer runs than another; they are then compared on the runs that both have.
"""

import math
from dataclasses import dataclass

import numpy as np

from replay.engine.plan import Cell, World
from replay.engine.tally import Tally
from replay.stats.estimate import ALPHA, WITH_CLICKS, Estimate, Floats, Interval
from replay.stats.scores import Scorer

DRAWS = 200


@dataclass(frozen=True)
class Simulated(Estimate):
    """`by_run` holds draws from the predictive distribution: doubt about the rates, and one deployment's luck."""

    @staticmethod
    def of(runs: Floats) -> "Simulated":
        return Simulated(float(runs.mean()), by_run=runs)

    @property
    def runs(self) -> Floats:
        return np.asarray(self.by_run)

    def plus(self, other: Estimate, times: float) -> "Simulated":
        if not isinstance(other, Simulated):
            return Simulated.of(self.runs + times * other.mean)
        both = min(len(self.runs), len(other.runs))
        return Simulated.of(self.runs[:both] + times * other.runs[:both])

    def interval(self) -> Interval:
        """Between two order statistics, widened if need be to hold the mean."""
        outside, ordered = math.floor(ALPHA / 2 * (len(self.runs) + 1)) - 1, np.sort(self.runs)
        if outside < 0 or not np.isfinite(ordered).all():
            return Interval(self.mean, math.nan, math.nan)
        return Interval(self.mean, min(ordered[outside], self.mean), max(ordered[-1 - outside], self.mean))

    def standard_error(self, correlation: float = WITH_CLICKS) -> tuple[float, float]:
        return float(self.runs.std(ddof=1)), len(self.runs) - 1


def by_draw(estimates: list[Estimate]) -> Floats:
    """By estimate and draw of the rates: the mean of the runs that met that draw, which leaves less of their luck."""
    runs = min(np.size(estimate.by_run) for estimate in estimates)
    table = np.array([np.asarray(estimate.by_run)[:runs] for estimate in estimates])
    return np.asarray(table.reshape(len(table), -1, min(runs, DRAWS)).mean(axis=1))


class ForecastScorer(Scorer):
    """Each run's pulls are scored at its own rates."""

    def __init__(self, world: World) -> None:
        self._rates, self._top = world.rates, world.ceiling()

    def of_split(self, shares: Floats) -> Simulated:
        """The click rate of showing the arms in these shares throughout."""
        return Simulated.of(self._rates @ shares)

    def _lost(self, tally: Tally) -> Floats:
        pulls = tally.per_round("pulls")
        lost = (pulls * (self._top[: len(pulls), None] - self._rates[: len(pulls)])).sum(axis=1)
        return np.asarray(np.maximum(lost, 0))  # below 0 only by rounding

    def ctr(self, cell: Cell, tally: Tally) -> Estimate:
        lost = self._lost(tally)
        return Simulated.of(self._top[: len(lost)] - lost)

    def regret(self, cell: Cell, tally: Tally, ctr: Estimate) -> Interval:
        return Simulated.of(self._lost(tally)).interval()

    def lift(self, ctr: Estimate, uniform: Estimate | None) -> Interval:
        equal_split = self._rates[: np.size(ctr.by_run)].mean(axis=1)
        return Simulated.of(((ctr.by_run - equal_split) / np.maximum(equal_split, 1e-300)).round(12)).interval()
