"""Scoring policies round by round, on a log's rows or on live arms."""

from collections.abc import Callable, Sequence

from replay.engine import drive
from replay.engine.plan import Cell, Plan
from replay.engine.tally import Tally
from replay.progress import Advance
from replay.runs.outcome import Outcome
from replay.runs.traffic import Traffic
from replay.stats.scores import LiveScorer, LogScorer

Method = Callable[[Traffic, Sequence[Cell], Plan, Advance], Outcome]


def replay(traffic: Traffic, cells: Sequence[Cell], plan: Plan, advance: Advance) -> Outcome:
    """Rejection sampling of the log's own rows."""
    assert traffic.source is not None
    (log, summary), world = traffic.source, traffic.world
    groups = drive.divide(cells, world, plan, traffic.workers.count)
    tallies, sums = traffic.workers.replay(log, summary, world, plan, groups, advance)
    return Outcome(world, drive.gather(groups, tallies), LogScorer(summary, world, plan, sums))


def round_by_round(traffic: Traffic, cells: Sequence[Cell], plan: Plan, advance: Advance) -> dict[Cell, Tally]:
    groups = drive.divide(cells, traffic.world, plan, traffic.workers.count)
    return drive.gather(groups, traffic.workers.live(traffic.world, plan, groups, advance)) if cells else {}


def live(traffic: Traffic, cells: Sequence[Cell], plan: Plan, advance: Advance) -> Outcome:
    """Simulated arms whose rates are known."""
    return Outcome(traffic.world, round_by_round(traffic, cells, plan, advance), LiveScorer(traffic.world, plan))


def evidence(traffic: Traffic) -> Method:
    """The replay for a log, and live runs for live arms."""
    return replay if traffic.source else live
