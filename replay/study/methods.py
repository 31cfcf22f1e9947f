"""The ways to score policies. Each takes traffic and cells, and gives the same kind of outcome."""

from collections.abc import Callable, Sequence
from dataclasses import replace

from replay.engine import drive
from replay.engine.plan import Cell, Plan
from replay.engine.tally import Tally
from replay.forecast import stepping
from replay.options import usable_cores
from replay.progress import Advance, part_of
from replay.stats.scores import LiveScorer, LogScorer
from replay.stats.simulated import ForecastScorer
from replay.study.outcome import Outcome
from replay.study.traffic import Traffic

Method = Callable[[Traffic, Sequence[Cell], Plan, Advance], Outcome]

SLOW_RUNS = 40
"""Of a forecast by rounds or by many steps: the fewest whose smallest and largest make a 95% interval."""
MANY_STEPS = 5000


def replay(traffic: Traffic, cells: Sequence[Cell], plan: Plan, advance: Advance) -> Outcome:
    """Rejection sampling of the log's own rows."""
    assert traffic.source is not None
    (log, summary), world = traffic.source, traffic.world
    groups = drive.divide(cells, world, plan, traffic.workers.count)
    tallies, sums = traffic.workers.replay(log, summary, world, plan, groups, advance)
    return Outcome(world, drive.gather(groups, tallies), LogScorer(summary, world, plan, sums))


def _round_by_round(traffic: Traffic, cells: Sequence[Cell], plan: Plan, advance: Advance) -> dict[Cell, Tally]:
    groups = drive.divide(cells, traffic.world, plan, traffic.workers.count)
    return drive.gather(groups, traffic.workers.live(traffic.world, plan, groups, advance)) if cells else {}


def live(traffic: Traffic, cells: Sequence[Cell], plan: Plan, advance: Advance) -> Outcome:
    """Simulated arms whose rates are known."""
    return Outcome(traffic.world, _round_by_round(traffic, cells, plan, advance), LiveScorer(traffic.world, plan))


def forecast(traffic: Traffic, cells: Sequence[Cell], plan: Plan, advance: Advance) -> Outcome:
    """Simulated arms with rates of their own for each run, stepped by updates where a cell allows it."""
    world, jobs = traffic.world, min(traffic.workers.count, usable_cores())
    played = [cell for cell in cells if not stepping.can_step(cell)]
    long = [cell for cell in cells if stepping.own_steps(cell, world, plan) > MANY_STEPS]
    quick = [cell for cell in cells if cell not in played and cell not in long]
    fewer, share = replace(plan, runs=min(plan.runs, SLOW_RUNS)), part_of(advance, 1 + bool(played) + bool(long))
    tallies = stepping.step(quick, world, plan, jobs, share) | stepping.step(long, world, fewer, jobs, share)
    tallies |= _round_by_round(traffic, played, fewer, share)
    return Outcome(traffic.world, {cell: tallies[cell] for cell in cells}, ForecastScorer(traffic.world))


def evidence(traffic: Traffic) -> Method:
    """The method that assumes the least of this traffic."""
    return replay if traffic.source else live
