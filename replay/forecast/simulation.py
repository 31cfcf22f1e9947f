"""Runs of a deployment on a posterior's arms. Each run's pulls are scored at its own rates."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from replay.attacks.spec import TARGETS, AttackSpec
from replay.engine.plan import Cell, Plan
from replay.forecast import stepping
from replay.forecast.posterior import Posterior
from replay.options import usable_cores
from replay.progress import Advance, part_of, unwatched
from replay.runs.deployment import Deployment
from replay.runs.outcome import Outcome
from replay.runs.prepared import Workers
from replay.stats.estimate import DRAWS, Estimate, Floats, Interval, Simulated

SLOW_RUNS = 40
"""The runs of a cell that is slow to simulate: the fewest whose smallest and largest make a 95% interval."""
MANY_STEPS = 5000
"""A cell that takes more steps than this counts as slow."""


class Simulation(Outcome):
    """It starts with no runs, and `play` adds them."""

    basis = "forecast"
    world: Posterior

    def __init__(self, arms: Posterior, deployment: Deployment, seed: int, workers: Workers) -> None:
        plan = Plan(DRAWS, seed, purpose="projection")  # the purpose seeds the streams, so another changes every figure
        world = arms.given(rounds=deployment.horizon, rounds_a_day=deployment.pace.a_day)
        super().__init__(world, deployment.pace.applied_to(plan), {})
        self.deployment, self._workers, self._top = deployment, workers, world.slots.best_page(world.rates)

    def afresh(self, arms: Posterior | None = None, deployment: Deployment | None = None) -> "Simulation":
        """With no runs, and with other arms or another deployment if those are given."""
        return Simulation(arms or self.world, deployment or self.deployment, self.plan.seed, self._workers)

    def lasting(self, horizon: int) -> "Simulation":
        return self.afresh(deployment=self.deployment.lasting(horizon))

    def has_target(self, attack: AttackSpec) -> bool:
        return attack.target in (None, *TARGETS, *self.world.setting.arms)

    def own_steps(self, cell: Cell) -> float:
        """The number of steps that a policy needs even when update periods are merged.

        It is 0 unless the policy has periods of its own or forgets, which limits the length of a step.
        """
        longest = cell.policy.start(self.world.setting).longest_step if stepping.can_step(cell) else np.inf
        return float(self.rounds / max(longest, self.plan.update_every))

    def play(self, cells: Iterable[Cell], runs: int, advance: Advance = unwatched) -> "Simulation":
        """Add the cells that it lacks. Each is stepped from update to update if it can be, or played by rounds."""
        cells = [cell for cell in dict.fromkeys(cells) if cell not in self.tallies]
        by_rounds = [cell for cell in cells if not stepping.can_step(cell)]
        slow = [cell for cell in cells if self.own_steps(cell) > MANY_STEPS]
        quick = [cell for cell in cells if cell not in by_rounds and cell not in slow]
        plan, fewer = (replace(self.plan, runs=count) for count in (runs, min(runs, SLOW_RUNS)))
        jobs, share = min(self._workers.count, usable_cores()), part_of(advance, 1 + bool(by_rounds) + bool(slow))
        self.tallies |= stepping.step(quick, self.world, plan, jobs, share)
        self.tallies |= stepping.step(slow, self.world, fewer, jobs, share)
        self.tallies |= self._workers.play(None, self.world, fewer, by_rounds, share).tallies if by_rounds else {}
        self.ctr.update({cell: self._ctr(cell) for cell in cells})
        return self

    def _lost(self, cell: Cell) -> Floats:
        runs = len(pulls := self.tallies[cell].per_round("pulls"))
        lost = (pulls * (self._top[:runs, None] - self.world.rates[:runs])).sum(axis=1)
        return np.asarray(np.maximum(lost, 0))  # below 0 only by rounding

    def _ctr(self, cell: Cell) -> Estimate:
        lost = self._lost(cell)
        return Simulated.of(self._top[: len(lost)] - lost)

    def _regret_a_round(self, cell: Cell) -> Interval:
        return Simulated.of(self._lost(cell)).interval()

    def _lift(self, ctr: Estimate) -> Interval:
        equal_split = self.world.rates[: np.size(ctr.by_run)].mean(axis=1)
        return Simulated.of(((ctr.by_run - equal_split) / np.maximum(equal_split, 1e-300)).round(12)).interval()

    @property
    def baseline(self) -> Estimate:
        return Simulated.of(self.world.logged_rate)

    def draws(self, cells: Sequence[Cell]) -> Floats:
        """For each draw of the rates, the mean of the runs that met it, which leaves less of their luck."""
        runs = min(np.size(self.ctr[cell].by_run) for cell in cells)
        table = np.array([np.asarray(self.ctr[cell].by_run)[:runs] for cell in cells])
        return np.asarray(table.reshape(len(table), -1, min(runs, DRAWS)).mean(axis=1))
