"""The outcome of running a set of cells, on which the verdict and a result's entries rest."""

from dataclasses import dataclass
from functools import cached_property

from replay.engine.plan import Cell, World
from replay.engine.tally import Tally
from replay.policies.spec import PolicySpec
from replay.records.base import Range
from replay.runs.values import interval
from replay.stats.estimate import Estimate, Interval
from replay.stats.scores import Scorer

UNIFORM = Cell(PolicySpec("uniform", "uniform"))
"""The reference line, played whether or not it was asked for."""


@dataclass(frozen=True)
class Outcome:
    """Tallies and estimates hold rewards from 0 to 1. The methods convert them to the log's own units."""

    world: World
    tallies: dict[Cell, Tally]
    scorer: Scorer

    @cached_property
    def ctr(self) -> dict[Cell, Estimate]:
        return {cell: self.scorer.ctr(cell, tally) for cell, tally in self.tallies.items()}

    @property
    def rounds(self) -> int:
        return self.world.setting.rounds

    def levels(self, rates: Interval) -> Range:
        return interval(Interval(*map(self.world.units.level, (rates.mean, rates.low, rates.high))))

    def rate(self, ctr: Estimate) -> Range:
        return self.levels(self.scorer.ctr_interval(ctr))

    def regret(self, cell: Cell) -> Interval:
        return self.scorer.regret(cell, self.tallies[cell], self.ctr[cell]).scaled(self.total(1))

    def lift(self, cell: Cell) -> Range:
        uniform, units = self.ctr.get(UNIFORM), self.world.units
        usual = uniform.mean if uniform else float(self.world.rates.mean())
        above_offset = units.scale * usual / units.level(usual) if units.offset else 1.0
        return interval(self.scorer.lift(self.ctr[cell], uniform).scaled(above_offset))

    def total(self, difference: float) -> float:
        """A difference of two click rates, over all the rounds."""
        return difference * self.rounds * self.world.units.scale

    def difference(self, difference: Estimate) -> Range:
        return interval(difference.interval().scaled(self.world.units.scale))

    def clicks(self, difference: Estimate) -> Range:
        return interval(difference.interval().scaled(self.total(1)))
