"""Runs on simulated arms, each run with rates of its own."""

from collections.abc import Sequence
from dataclasses import replace

from replay.engine.plan import Cell, Plan
from replay.forecast import stepping
from replay.options import usable_cores
from replay.progress import Advance, part_of
from replay.runs.methods import round_by_round
from replay.runs.outcome import Outcome
from replay.runs.traffic import Traffic
from replay.stats.simulated import ForecastScorer

SLOW_RUNS = 40
"""The runs of a cell that is slow to simulate: the fewest whose smallest and largest make a 95% interval."""
MANY_STEPS = 5000
"""A cell that takes more steps than this counts as slow."""


def simulate(traffic: Traffic, cells: Sequence[Cell], plan: Plan, advance: Advance) -> Outcome:
    """A cell is stepped from update to update where it allows that, and is otherwise played round by round."""
    world, jobs = traffic.world, min(traffic.workers.count, usable_cores())
    played = [cell for cell in cells if not stepping.can_step(cell)]
    long = [cell for cell in cells if stepping.own_steps(cell, world, plan) > MANY_STEPS]
    quick = [cell for cell in cells if cell not in played and cell not in long]
    fewer, share = replace(plan, runs=min(plan.runs, SLOW_RUNS)), part_of(advance, 1 + bool(played) + bool(long))
    tallies = stepping.step(quick, world, plan, jobs, share) | stepping.step(long, world, fewer, jobs, share)
    tallies |= round_by_round(traffic, played, fewer, share)
    return Outcome(world, {cell: tallies[cell] for cell in cells}, ForecastScorer(world))
