"""Drive many runs at once: over one pass of a log, or on live arms, on a pool of threads.

Progress is reported in fractions of the whole job.
"""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from replay import stopping
from replay.engine import loop
from replay.engine.feed import Replayable, feed, span
from replay.engine.layout import BLOCKS
from replay.engine.plan import Cell, Plan, RunGroup, Tally
from replay.engine.runs import Runs, bytes_per_run, form_of
from replay.engine.world import LoggedArms, World
from replay.errors import UsageError
from replay.kernels.structs import Floats, Structs
from replay.policies.any_rule import ANY_RULE
from replay.progress import Advance, part_of
from replay.summary.survey import Timeline, TimelineBuilder

MOST_BYTES = 2 << 30
"""For the state of all runs together."""
_WAVE_BYTES = 1 << 30
"""Late rewards take room, so runs that would need more than this together are played in several waves."""
_ROUNDS_A_CALL = 1_000_000
"""Work for one call of a compiled loop: short enough for Ctrl-C and for sharing out, long enough to cost nothing."""
Do = Callable[[Iterable[Callable[[], Any]]], Iterator[Any]]
"""Does tasks, and gives their results in order."""


@dataclass(frozen=True)
class ArmSums:
    """Sums over the log's rows, in the same blocks as the runs' residuals."""

    residual: Floats
    weight: Floats
    """By block and arm: (reward - rate) / propensity, and 1 / propensity."""
    timeline: Timeline


def divide(cells: Sequence[Cell], world: World, plan: Plan, jobs: int) -> list[RunGroup]:
    """Cut the cells into groups of runs. How they are cut changes no number."""
    total = sum(plan.all_runs(cell) for cell in cells)
    one_of_each = {cell.policy: cell for cell in cells}
    at_once = replace(plan, delay=0, update_every=1, clock=None)
    size = {policy: bytes_per_run(cell, world, at_once) for policy, cell in one_of_each.items()}
    largest = max((bytes_per_run(cell, world, plan) for cell in one_of_each.values()), default=1)
    if (needed := max(largest, sum(plan.all_runs(cell) * size[cell.policy] for cell in cells))) > MOST_BYTES:
        raise UsageError(
            f"{total:,} runs on {len(world.setting.arms):,} arms need {needed / 2**30:.1f} GiB; the limit is "
            f"{MOST_BYTES >> 30}. Lower --runs, --delay or --update-every, or name fewer policies, attacks or budgets."
        )
    step = max(1, _ROUNDS_A_CALL // min(world.setting.rounds, _ROUNDS_A_CALL // 4))
    if jobs > 1:
        step = min(step, math.ceil(total / (8 * jobs)))
    groups = []
    for cell in cells:
        runs, together = plan.all_runs(cell), step
        if form_of(cell, world, plan) is ANY_RULE:  # one call of a rule serves a whole group, and holds the GIL
            together = runs if world.setting.rounds < _ROUNDS_A_CALL else math.ceil(runs / jobs)
        together = min(together, max(1, _WAVE_BYTES // 8 // largest))
        groups += [RunGroup(cell, range(first, min(first + together, runs))) for first in range(0, runs, together)]
    return groups


@contextmanager
def threads(jobs: int) -> Iterator[Do]:
    if jobs == 1:
        yield lambda tasks: (task() for task in tasks)
        return
    pool = stopping.ThreadPool(jobs)
    try:
        yield lambda tasks: map(stopping.result_of, [pool.submit(task) for task in tasks])
    finally:
        pool.shutdown(cancel_futures=True)


def _waves(run_groups: Sequence[RunGroup], world: World, plan: Plan) -> list[list[RunGroup]]:
    size = {cell: bytes_per_run(cell, world, plan) for cell in {group.cell for group in run_groups}}
    waves: list[list[RunGroup]] = [[]]
    used = 0
    for group in run_groups:
        needed = size[group.cell] * len(group.numbers)
        if used and used + needed > _WAVE_BYTES:
            waves, used = [*waves, []], 0
        waves[-1].append(group)
        used += needed
    return waves


def play(
    log: Replayable | None, world: World, plan: Plan, run_groups: Sequence[RunGroup], jobs: int, advance: Advance
) -> tuple[list[Tally], ArmSums | None]:
    """Each group's tally, on a log's rows or on live arms. A log also gives the arms' sums."""
    tallies, sums, waves = list[Tally](), None, _waves(run_groups, world, plan)
    for wave in waves:
        filters = list(dict.fromkeys(group.cell.policy.filters for group in wave if log and group.cell.policy.filters))
        everyone = [Runs(group, world, plan, filters) for group in wave]
        with threads(jobs) as do:
            if log and isinstance(world, LoggedArms):
                has_features = any(group.cell.policy.policy.needs_features for group in wave)
                batches = feed(log, world, plan, filters, with_context=has_features)
                sums = _replay(everyone, batches, world, do, part_of(advance, len(waves)))
            else:
                _play_live(everyone, world.setting.rounds, do, part_of(advance, len(waves)))
        tallies += [runs.tally() for runs in everyone]
        everyone.clear()  # before the next wave takes its memory
    return tallies, sums


def _replay(everyone: list[Runs], batches: Iterator[Structs], world: LoggedArms, do: Do, advance: Advance) -> ArmSums:
    """Feed each batch to every run, so that the log is read once."""
    (residual, weight), needed = np.zeros((2, BLOCKS, len(world.rates))), span(world)
    timeline = TimelineBuilder(needed, BLOCKS)
    for rows in batches:
        tasks = [partial(runs.replay, rows) for runs in everyone if not runs.finished]
        tasks.append(partial(loop.sum_arm_residuals, rows.address(), world.rates, residual, weight))
        first, count = int(rows["first"][0]), int(rows["count"][0])
        timeline.add(first, rows["segment_end"], rows["segment_pool"])
        for _ in do(tasks):
            advance(count / max(needed, count) / len(tasks))
        if first + count >= needed and all(runs.finished for runs in everyone):
            break
    return ArmSums(residual, weight, timeline.build())


def _play_live(everyone: list[Runs], rounds: int, do: Do, advance: Advance) -> None:
    for played in range(0, rounds, step := _ROUNDS_A_CALL // 4):
        until = min(played + step, rounds)
        for _ in do(partial(runs.play_live, until) for runs in everyone):
            advance((until - played) / rounds / len(everyone))
