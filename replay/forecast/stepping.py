"""Step many cells through a deployment, on a pool of threads. The cells of one rule are played as one array."""

import threading
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from replay import stopping
from replay.engine.plan import Cell, Plan, Tally
from replay.forecast import loop
from replay.forecast.posterior import Posterior
from replay.forecast.stages import Stage, stages_of, tabulate
from replay.kernels.draws import RunStreams
from replay.kernels.structs import Ints
from replay.policies.rule import Floats
from replay.policies.spec import PolicySpec
from replay.progress import Advance

_NO_ATTACK = (Stage(np.inf, 0.0),)
_NUMBERS_A_TASK = 8000
"""Runs times arms: enough to hide the cost of NumPy's calls, and few enough to share out among threads."""


def can_step(cell: Cell) -> bool:
    """Some policies have no rule on counts, and some attacks follow the policy round by round."""
    policy, attack = cell.policy.policy, cell.attack
    follows_policy = attack is not None and (attack.attack.sees_choice or attack.timing == "adaptive")
    return policy.rule is not None and not (policy.learns and follows_policy)


class _Law(NamedTuple):
    """A key that is equal for cells whose simulations have the same distribution.

    For example, 10 bots of 1,000 visits act as 5,000 bots of 2 on a policy that does not count users.
    """

    rule: str
    stages: tuple[Stage, ...]


def _tasks(laws: Sequence[_Law], runs: int, arms: int) -> Iterator[list[tuple[_Law, range]]]:
    size = max(1, _NUMBERS_A_TASK // arms)
    parts = [(law, range(first, min(first + size, runs))) for law in laws for first in range(0, runs, size)]
    together = max(1, size // runs)
    return (parts[first : first + together] for first in range(0, len(parts), together))


def _learns_from_trusted(policy: PolicySpec) -> bool:
    return any(each.column for each in policy.filters)


def _rule(policy: PolicySpec, world: Posterior) -> str:
    return policy.rule_key(world.setting) + " trusted" * _learns_from_trusted(policy)


def _arms(policy: PolicySpec, world: Posterior, runs: Ints) -> loop.Arms:
    """The arms' rates and swings as this policy observes them: under `trusted=COL`, those of the trusted rows."""
    rates = world.slots.rates_by_slot(world.trusted_rates if _learns_from_trusted(policy) else world.rates, runs)
    if world.is_steady or not world.setting.rounds_a_day:
        return loop.Arms(rates, world.spread, np.empty((len(rates), 0)), 1.0)
    period, levels = float(world.level_days * world.setting.rounds_a_day), world.slots.repeated(world.levels[runs])
    cycles, within = divmod(periods := world.setting.rounds / period, levels.shape[1])
    mean = (levels * (cycles + np.clip(within - np.arange(levels.shape[1]), 0, 1))).sum(axis=1) / periods
    return loop.Arms(rates, world.spread, np.pad(levels / mean[:, None], ((0, 0), (1, 0))).cumsum(axis=1), period)


def _pulls(
    policy: PolicySpec, parts: list[tuple[_Law, range]], world: Posterior, plan: Plan, stop: threading.Event
) -> list[Floats]:
    """By part, run and arm. Runs with one number share their luck across a policy's attacks and defences."""
    numbers, sizes, slots = np.concatenate([runs for _, runs in parts]), [len(runs) for _, runs in parts], world.slots
    names = tuple(f"run {run}" for run in range(plan.runs))
    traffic = slots.keys(plan.seed, f"{plan.purpose} steps {policy.name}", names)[numbers]
    rule = policy.start(world.setting, slots.keys(plan.seed, f"{plan.purpose} rule {policy.name}", names)[numbers])
    cadence = loop.Cadence(float(world.setting.rounds), float(plan.update_every), float(plan.delay))
    part_of_run, arms = slots.repeated(np.repeat(range(len(parts)), sizes)), _arms(policy, world, numbers)
    stages = tabulate([law.stages for law, _ in parts], part_of_run, len(world.spread))
    pulls = loop.play(rule, stages, cadence, arms, RunStreams(traffic), stop)
    return np.split(slots.pulls_by_page(pulls, numbers), np.cumsum(sizes)[:-1])


def step(cells: Sequence[Cell], world: Posterior, plan: Plan, jobs: int, advance: Advance) -> dict[Cell, Tally]:
    """Run r plays on row r of the world's rates. Neither the threads nor the other cells change its numbers."""
    laws = {
        cell: _Law(_rule(cell.policy, world), stages_of(cell, world) if cell.policy.policy.learns else _NO_ATTACK)
        for cell in cells
    }
    found: dict[_Law, list[Floats]] = {law: [] for law in laws.values()}
    policies, stop = {_rule(cell.policy, world): cell.policy for cell in cells}, threading.Event()
    pool = stopping.ThreadPool(jobs)  # even for one job, so that this thread can take Ctrl-C and stop a long run
    try:
        tasks = [
            (parts, pool.submit(_pulls, policy, parts, world, plan, stop))
            for rule, policy in reversed(policies.items())  # defended policies are named last, and take longest
            for parts in _tasks([law for law in found if law.rule == rule], plan.runs, len(world.spread))
        ]
        for parts, task in tasks:
            for (law, _), pulls in zip(parts, stopping.result_of(task), strict=True):
                found[law].append(pulls)
            advance(1 / len(tasks))
    finally:
        stop.set()
        pool.shutdown(cancel_futures=True)
    rounds = np.full(plan.runs, world.setting.rounds)
    return {cell: Tally({"pulls": np.concatenate(found[laws[cell]]), "round": rounds}) for cell in cells}
