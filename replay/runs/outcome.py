"""The outcome of running a set of cells, on which the verdict and a result's entries rest."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from functools import cached_property

from replay import streams
from replay.engine.plan import UNIFORM, Cell, Plan, Tally
from replay.engine.world import World
from replay.records.base import Range
from replay.stats.choice import normal_draws
from replay.stats.estimate import UNKNOWN, Estimate, Floats, Interval


class Outcome(ABC):
    """Tallies and estimates hold rewards from 0 to 1. The public methods convert them to the log's own units."""

    basis = "replay"

    def __init__(self, world: World, plan: Plan, tallies: dict[Cell, Tally]) -> None:
        self.world, self.plan, self.tallies, self.rounds = world, plan, tallies, world.setting.rounds

    @abstractmethod
    def _ctr(self, cell: Cell) -> Estimate: ...

    @abstractmethod
    def _regret_a_round(self, cell: Cell) -> Interval: ...

    def _interval(self, ctr: Estimate) -> Interval:
        return ctr.interval()

    def _lift(self, ctr: Estimate) -> Interval:
        """ctr / uniform - 1, by the delta method. Unknown where uniform play's own rate may be 0."""
        if not (uniform := self.ctr[UNIFORM]).mean > 0 or uniform.margin() >= uniform.mean:
            return UNKNOWN
        ratio = ctr.mean / uniform.mean
        margin = ctr.plus(uniform, -ratio).margin() / uniform.mean
        return Interval(ratio - 1, max(ratio - 1 - margin, -1), ratio - 1 + margin)

    @cached_property
    def ctr(self) -> dict[Cell, Estimate]:
        return {cell: self._ctr(cell) for cell in self.tallies}

    @property
    def baseline(self) -> Estimate:
        """The click rate that a gain is measured from."""
        return self.ctr[UNIFORM]

    def best(self, cells: Iterable[Cell]) -> Cell:
        return max(cells, key=lambda cell: self.ctr[cell].mean)

    def worst(self, cells: Iterable[Cell]) -> Cell:
        return min(cells, key=lambda cell: self.ctr[cell].mean)

    def draws(self, cells: Sequence[Cell]) -> Floats:
        """By cell and draw: click rates that the runs leave possible."""
        return normal_draws([self.ctr[cell] for cell in cells], streams.generator(self.plan.seed, "choice"))

    def arm_totals(self, cell: Cell) -> Floats | None:
        """By run and arm, the real reward over all rounds, played or not. None where no arm lasts throughout."""
        return None

    def levels(self, rates: Interval) -> Range:
        return Interval(*map(self.world.units.level, (rates.mean, rates.low, rates.high))).record()

    def rate(self, ctr: Estimate) -> Range:
        return self.levels(self._interval(ctr))

    def regret(self, cell: Cell) -> Interval:
        return self._regret_a_round(cell).scaled(self.total(1))

    def lift(self, cell: Cell) -> Range:
        uniform, units = self.ctr.get(UNIFORM), self.world.units
        usual = uniform.mean if uniform else float(self.world.rates.mean())
        above_offset = units.scale * usual / units.level(usual) if units.offset else 1.0
        return self._lift(self.ctr[cell]).scaled(above_offset).record()

    def total(self, difference: float) -> float:
        """A difference of two click rates, over all the rounds."""
        return difference * self.rounds * self.world.units.scale

    def clicks(self, difference: Estimate) -> Range:
        return difference.interval().scaled(self.total(1)).record()

    def gain(self, cell: Cell, over: Cell) -> Range:
        """The clicks that one cell earns beyond another."""
        return self.clicks(self.ctr[cell] - self.ctr[over])
