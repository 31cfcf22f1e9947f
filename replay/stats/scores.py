"""A cell's click rate and regret, on a log and on live arms."""

import math
from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np

from replay import streams
from replay.engine import loop
from replay.engine.drive import ArmSums
from replay.engine.plan import Cell, Plan, World
from replay.engine.tally import Tally
from replay.stats.best_arm import BestArm
from replay.stats.estimate import UNKNOWN, WITH_REGRET, Estimate, Floats, Interval, block_noise, bucket_noise, wilson
from replay.summary.build import Summary

_OUT_OF_REACH = 6
"""A lead of this many sqrt(rounds) clicks is 8 standard deviations at least."""


class Scorer(ABC):
    @abstractmethod
    def ctr(self, cell: Cell, tally: Tally) -> Estimate: ...

    @abstractmethod
    def regret(self, cell: Cell, tally: Tally, ctr: Estimate) -> Interval:
        """For each round."""

    def ctr_interval(self, ctr: Estimate) -> Interval:
        return ctr.interval()

    def lift(self, ctr: Estimate, uniform: Estimate | None) -> Interval:
        """ctr / uniform - 1, by the delta method. Unknown where uniform play's own rate may be 0."""
        if uniform is None or not uniform.mean > 0 or uniform.margin() >= uniform.mean:
            return UNKNOWN
        ratio = ctr.mean / uniform.mean
        margin = ctr.plus(uniform, -ratio).margin() / uniform.mean
        return Interval(ratio - 1, max(ratio - 1 - margin, -1), ratio - 1 + margin)

    def arm_totals(self, tally: Tally) -> Floats | None:
        """By run and arm, the real reward over all rounds, played or not. None where no arm lasts throughout."""
        return None


class LiveScorer(Scorer):
    """Pulls are scored at the true rates, so only the runs' paths vary."""

    def __init__(self, world: World, plan: Plan) -> None:
        self._world, self._plan = world, plan
        self._drawn: dict[int, list[int]] = {}

    def ctr(self, cell: Cell, tally: Tally) -> Estimate:
        by_run = self._world.rates.max() - tally.per_round("pulls") @ (self._world.rates.max() - self._world.rates)
        return Estimate(float(by_run.mean()), by_run=by_run)

    def ctr_interval(self, ctr: Estimate) -> Interval:
        return ctr.interval().within(float(self._world.rates.min()), float(self._world.rates.max()))

    def regret(self, cell: Cell, tally: Tally, ctr: Estimate) -> Interval:
        top, rate = float(self._world.rates.max()), self.ctr_interval(ctr)
        return Interval(top - rate.mean, top - rate.high, top - rate.low)

    def arm_totals(self, tally: Tally) -> Floats:
        """Drawn for the arms that could top either of the other regrets; the rest keep their expected totals."""
        plan, rounds, rates = self._plan, self._world.setting.rounds, self._world.rates
        totals, near = np.tile(rates * rounds, (plan.runs, 1)), np.zeros(len(rates), bool)
        for adjusted in (totals + tally["shift_by_arm"], totals - tally["corrupted_by_arm"]):
            near |= (adjusted >= adjusted.max(axis=1, keepdims=True) - _OUT_OF_REACH * math.sqrt(rounds)).any(axis=0)
        keys = streams.keys(plan.seed, f"{plan.purpose} rewards", tuple(f"run {n}" for n in range(plan.runs)))
        for arm in np.flatnonzero(near).tolist():
            if arm not in self._drawn:
                self._drawn[arm] = [loop.live_clicks(int(key), rounds, len(rates), arm, rates[arm]) for key in keys]
            totals[:, arm] = self._drawn[arm]
        return totals


class LogScorer(Scorer):
    """The click rate is the mean of the accepted real rewards. Regret sets it against the best arm on offer."""

    def __init__(self, summary: Summary, world: World, plan: Plan, sums: ArmSums) -> None:
        self._summary, self._world, self._plan, self._sums = summary, world, plan, sums

    @cached_property
    def best(self) -> BestArm:
        """Not needed by a search, which only reads the tallies."""
        return BestArm(self._summary, self._sums, self._world.setting.rounds)

    def _design_effect(self, pulls: Floats, rounds: float) -> float:
        """The factor by which repeat users inflate the variance of a run's click rate.

        It is below the log's own, since a run that accepts a part of an arm's rows meets fewer pairs of rows of one
        user.
        """
        assert self._summary.user_noise is not None
        taken = np.minimum(pulls * rounds / np.maximum(self._summary.counts.rows, 1), 1)
        return 1 + float(pulls @ (taken * (self._summary.user_noise.design_effect - 1)))

    def ctr(self, cell: Cell, tally: Tally) -> Estimate:
        plan, rounds = self._plan, max(float(tally["round"].mean()), 1.0)
        mean = float(tally.per_round("clicks").mean())
        users, rate = self._summary.user_noise, self._summary.rate
        pulls, residual = (tally.per_round(name).mean(axis=0) for name in ("pulls", "residual"))
        trials = rounds / (self._design_effect(pulls, rounds) if users else 1)
        variance = (
            2 / (1 + min(mean, 1 - mean) * trials) / trials**2
        )  # no sum shows the noise of clicks that never came
        noise = bucket_noise(residual) if users else block_noise(residual)
        if not cell.policy.policy.learns:  # its path is a plain random sample of arms
            variance += float(pulls @ (rate - pulls @ rate) ** 2) / (rounds * plan.runs)
            return Estimate(mean, noise, {cell.policy: math.sqrt(variance)})
        by_twin = (tally["twin_expected"] / np.maximum(tally["twin_rounds"], 1)).reshape(plan.twins, plan.twin_runs)
        return Estimate(mean, noise, {cell.policy: math.sqrt(variance)}, tally.per_round("expected"), by_twin)

    def ctr_interval(self, ctr: Estimate) -> Interval:
        return wilson(ctr.mean, ctr.margin(), self._world.setting.rounds)

    def regret(self, cell: Cell, tally: Tally, ctr: Estimate) -> Interval:
        """The regret a round, in an interval that is valid whichever arm is truly the best.

        It is cut off at 0 unless there is context or drift, since only then can a policy beat the best arm.
        """
        if self._summary.pool_changes:  # each run met its own mix of pools
            met = tally.per_round("lost") + tally.per_round("pulls") @ self._summary.rate
            ctr = ctr - Estimate(float(met.mean()) - self.best.usual_top)
        gaps = [candidate - ctr for candidate in self.best.candidates]
        margins, floor = [gap.margin(correlation=WITH_REGRET) for gap in gaps], self.best.lower_bound - ctr
        high = max(gap.mean + margin for gap, margin in zip(gaps, margins, strict=True))
        low = floor.mean - floor.margin(correlation=WITH_REGRET)
        mean = min(max(self.best.rate - ctr.mean, low), high)
        if cell.policy.policy.contextual or self._summary.drift.found:
            return Interval(mean, low, high)
        return Interval(max(mean, 0), max(low, 0), max(high, margins[0] / 2))

    def arm_totals(self, tally: Tally) -> Floats | None:
        if self._summary.pool_changes or self._summary.pages:
            return None
        return np.outer(tally["round"], np.minimum(self.best.eras[0].rate, self.best.rate))


def other_regrets(tally: Tally, totals: Floats) -> tuple[float, float]:
    """The BARBAR paper's section 5.2: realised regret on corrupted rewards, and regret on uncorrupted rounds only."""
    realised = (totals + tally["shift_by_arm"]).max(axis=1) - tally["seen"]
    uncorrupted = (totals - tally["corrupted_by_arm"]).max(axis=1) - (tally["clicks"] - tally["corrupted_clicks"])
    return float(realised.mean()), float(uncorrupted.mean())
