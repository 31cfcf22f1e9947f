"""The outcome of running a set of cells: their click rates and regrets, on live arms and on a log."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from functools import cached_property

import numpy as np

from replay import streams
from replay.engine import loop
from replay.engine.drive import ArmSums
from replay.engine.plan import UNIFORM, Cell, Plan, Tally
from replay.engine.world import LoggedArms, World
from replay.records.base import Range
from replay.stats.best_arm import BestArm
from replay.stats.choice import normal_draws
from replay.stats.estimate import UNKNOWN, WITH_REGRET, Estimate, Floats, Interval, block_noise, bucket_noise, wilson

_OUT_OF_REACH = 6
"""A lead of this many sqrt(rounds) clicks is 8 standard deviations at least."""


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


class Live(Outcome):
    """Pulls are scored at the true rates, so only the runs' paths vary."""

    def __init__(self, world: World, plan: Plan, tallies: dict[Cell, Tally]) -> None:
        super().__init__(world, plan, tallies)
        self._top, self._drawn = float(world.rates.max()), dict[int, list[int]]()

    def _ctr(self, cell: Cell) -> Estimate:
        by_run = self._top - self.tallies[cell].per_round("pulls") @ (self._top - self.world.rates)
        return Estimate(float(by_run.mean()), by_run=by_run)

    def _interval(self, ctr: Estimate) -> Interval:
        return ctr.interval().within(float(self.world.rates.min()), self._top)

    def _regret_a_round(self, cell: Cell) -> Interval:
        rate = self._interval(self.ctr[cell])
        return Interval(self._top - rate.mean, self._top - rate.high, self._top - rate.low)

    def arm_totals(self, cell: Cell) -> Floats:
        """Drawn for the arms that could top either of the other regrets; the rest keep their expected totals."""
        plan, rounds, rates, tally = self.plan, self.rounds, self.world.rates, self.tallies[cell]
        totals, near = np.tile(rates * rounds, (plan.runs, 1)), np.zeros(len(rates), bool)
        for adjusted in (totals + tally["shift_by_arm"], totals - tally["corrupted_by_arm"]):
            near |= (adjusted >= adjusted.max(axis=1, keepdims=True) - _OUT_OF_REACH * math.sqrt(rounds)).any(axis=0)
        keys = streams.keys(plan.seed, f"{plan.purpose} rewards", tuple(f"run {n}" for n in range(plan.runs)))
        for arm in np.flatnonzero(near).tolist():
            if arm not in self._drawn:
                self._drawn[arm] = [loop.live_clicks(int(key), rounds, len(rates), arm, rates[arm]) for key in keys]
            totals[:, arm] = self._drawn[arm]
        return totals


class Replayed(Outcome):
    """The click rate is the mean of the accepted real rewards. Regret sets it against the best arm on offer."""

    world: LoggedArms

    def __init__(self, world: LoggedArms, plan: Plan, tallies: dict[Cell, Tally], sums: ArmSums) -> None:
        super().__init__(world, plan, tallies)
        self._summary, self._sums = world.summary, sums

    @cached_property
    def best_arm(self) -> BestArm:
        return BestArm(self.world, self._sums)

    @property
    def baseline(self) -> Estimate:
        """What the log itself earned on the rows that were replayed."""
        summary = self._summary
        rates, rows = summary.rates, summary.reading.rows
        share, fewer = rates.served / rows, summary.rounds.count / self.rounds if summary.drift.found else 1
        error = float(np.sqrt(fewer * (share**2 @ rates.own_variance + rates.common_variance)))
        mean = float(rates.clicks.sum()) * rates.reward_factor / rows * summary.level_of(self.rounds)
        return Estimate(mean, independent_errors={"log": error})

    def _design_effect(self, pulls: Floats, rounds: float) -> float:
        """The factor by which repeat users inflate the variance of a run's click rate.

        It is below the log's own, since a run that accepts a part of an arm's rows meets fewer pairs of rows of one
        user.
        """
        assert self._summary.user_noise is not None
        taken = np.minimum(pulls * rounds / np.maximum(self._summary.rates.rows, 1), 1)
        return 1 + float(pulls @ (taken * (self._summary.user_noise.design_effect - 1)))

    def _ctr(self, cell: Cell) -> Estimate:
        plan, tally = self.plan, self.tallies[cell]
        rounds = max(float(tally["round"].mean()), 1.0)
        mean = float(tally.per_round("clicks").mean())
        users, rate = self._summary.user_noise, self._summary.rates.rate
        pulls, residual = (tally.per_round(name).mean(axis=0) for name in ("pulls", "residual"))
        trials = rounds / (self._design_effect(pulls, rounds) if users else 1)
        variance = 2 / (1 + min(mean, 1 - mean) * trials) / trials**2  # of clicks that never came, which no sum shows
        noise = bucket_noise(residual) if users else block_noise(residual)
        if not (cell.policy.policy.learns and plan.twins):  # its path is taken for a plain random sample of arms
            variance += float(pulls @ (rate - pulls @ rate) ** 2) / (rounds * plan.runs)
            return Estimate(mean, noise, {cell.policy: math.sqrt(variance)})
        by_twin = (tally["twin_expected"] / np.maximum(tally["twin_rounds"], 1)).reshape(plan.twins, plan.twin_runs)
        return Estimate(mean, noise, {cell.policy: math.sqrt(variance)}, tally.per_round("expected"), by_twin)

    def _interval(self, ctr: Estimate) -> Interval:
        return wilson(ctr.mean, ctr.margin(), self.rounds)

    def _regret_a_round(self, cell: Cell) -> Interval:
        """Its interval is valid whichever arm is truly the best.

        It is cut off at 0 unless there is context or drift, since only then can a policy beat the best arm.
        """
        tally, ctr = self.tallies[cell], self.ctr[cell]
        if self._summary.pools.change:  # each run met its own mix of pools
            met = tally.per_round("lost") + tally.per_round("pulls") @ self._summary.rates.rate
            ctr = ctr - Estimate(float(met.mean()) - self.best_arm.usual_top)
        gaps = [candidate - ctr for candidate in self.best_arm.candidates]
        margins, floor = [gap.margin(correlation=WITH_REGRET) for gap in gaps], self.best_arm.lower_bound - ctr
        high = max(gap.mean + margin for gap, margin in zip(gaps, margins, strict=True))
        low = floor.mean - floor.margin(correlation=WITH_REGRET)
        mean = min(max(self.best_arm.rate - ctr.mean, low), high)
        if cell.policy.policy.contextual or self._summary.drift.found:
            return Interval(mean, low, high)
        return Interval(max(mean, 0), max(low, 0), max(high, margins[0] / 2))

    def arm_totals(self, cell: Cell) -> Floats | None:
        rates = np.minimum(self.best_arm.eras[0].rate, self.best_arm.rate)
        return np.outer(self.tallies[cell]["round"], rates) if self.world.has_one_best_arm else None
