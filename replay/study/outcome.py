"""What a method gives for a set of cells. Verdicts and a result's entries are functions of it."""

from dataclasses import dataclass
from functools import cached_property

from replay.engine.plan import Cell, World
from replay.engine.tally import Tally
from replay.policies.spec import PolicySpec
from replay.records.base import Range
from replay.stats.estimate import Estimate, Interval
from replay.stats.scores import Scorer
from replay.study.values import interval

UNIFORM = Cell(PolicySpec("uniform", "uniform"))
"""The reference line, played whether or not it was asked for."""


@dataclass(frozen=True)
class Outcome:
    world: World
    tallies: dict[Cell, Tally]
    scorer: Scorer

    @cached_property
    def ctr(self) -> dict[Cell, Estimate]:
        return {cell: self.scorer.ctr(cell, tally) for cell, tally in self.tallies.items()}

    @property
    def rounds(self) -> int:
        return self.world.setting.rounds

    def rate(self, ctr: Estimate) -> Range:
        return interval(self.scorer.ctr_interval(ctr))

    def regret(self, cell: Cell) -> Interval:
        return self.scorer.regret(cell, self.tallies[cell], self.ctr[cell]).scaled(self.rounds)

    def lift(self, cell: Cell) -> Range:
        return interval(self.scorer.lift(self.ctr[cell], self.ctr.get(UNIFORM)))

    def clicks(self, difference: Estimate) -> Range:
        return interval(difference.interval().scaled(self.rounds))
