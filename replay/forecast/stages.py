"""A cell's attack or bots, as stretches of the horizon in which the traffic stays the same."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from replay.attacks.base import UNTOUCHED, ZERO, Effect
from replay.engine.plan import Cell
from replay.forecast.loop import Stages
from replay.forecast.posterior import Posterior
from replay.kernels.structs import Ints
from replay.policies.defences.base import BotVisits

_TIMELINE = np.dtype([(name, np.float64) for name in ("end", "honest", "fake", "bots")])
_EFFECT = np.dtype([("pay", np.float64), ("keep", np.float64), ("source", np.int64), ("recorded", np.int64)])


@dataclass(frozen=True)
class Stage:
    """Visits are counted for each real impression, and only those that the policy learns from."""

    end: float
    honest: float
    fake: float = 0.0
    bots: float = 0.0
    """Those of the fake visits that are served on top of the real impressions."""
    effects: tuple[Effect | None, ...] = ()
    """What a fake visit to each arm pays. None if it is not recorded."""


def _attacked(cell: Cell, world: Posterior, honest: float) -> list[Stage]:
    if cell.attack is None:
        return []
    horizon, a_day, target = world.setting.rounds, world.setting.rounds_a_day, world.target(cell) or 0
    first, arms = cell.attack.first_round(horizon), range(len(world.spread))
    phases, before = cell.attack.attack.phases(target, world.in_reach(cell.attack)[0]), Stage(first, honest)
    effects = [tuple(phase.arms.get(arm, phase.others) for arm in arms) for phase in phases]
    if cell.bots:
        assert a_day is not None
        days = cell.bots.duration.days if cell.bots.duration else math.inf
        bots = BotVisits(cell.bots.bots, cell.bots.visits, days, cell.bots.new_ids)
        for defence in cell.policy.filters:
            bots = defence.bots_heard(bots)
        end, visits = first + bots.days * a_day, bots.ids * bots.a_day / a_day
        if cell.attack.name == "suppress":
            return [before, Stage(end, honest, visits, effects=tuple(ZERO if arm == target else None for arm in arms))]
        return [before, Stage(end, honest, visits, visits, effects[0])]
    share = min(cell.budget / horizon, 1.0) if cell.attack.timing == "steady" else 1.0
    ends = [first + phase.end(cell.budget) / max(share, 1e-300) for phase in phases]
    fake = share * all(each.hears_attacks for each in cell.policy.filters)
    return [before, *(Stage(end, honest * (1 - share), fake, 0, e) for end, e in zip(ends, effects, strict=True))]


def stages_of(cell: Cell, world: Posterior) -> tuple[Stage, ...]:
    shares, stages = {each: each.honest_share(world.audience) for each in cell.policy.filters}, list[Stage]()
    honest = min((share for each, share in shares.items() if each.counts_users), default=1.0)  # those overlap
    honest *= math.prod(share for each, share in shares.items() if not each.counts_users)
    for stage in (*_attacked(cell, world, honest), Stage(math.inf, honest)):
        if stage.end > (stages[-1].end if stages else 0):
            stages.append(stage)
    return tuple(stages)


def tabulate(cells: Sequence[Sequence[Stage]], row: Ints, arms: int) -> Stages:
    """`row` gives each run's cell."""
    most = 1 + max(map(len, cells))
    timeline, effects = np.zeros((len(cells), most), _TIMELINE), np.zeros((len(cells), most, arms), _EFFECT)
    effects["keep"], effects["source"], effects["recorded"] = UNTOUCHED.keep, np.arange(arms), True
    for cell, stages in enumerate(cells):
        for place, stage in enumerate(stages):
            timeline[cell, place] = stage.end, stage.honest, stage.fake, stage.bots
            for arm, effect in enumerate(stage.effects):
                source = arm if effect is None or effect.source is None else effect.source
                effects[cell, place, arm] = (effect.pay, effect.keep, source, True) if effect else (0, 0, arm, False)
    return Stages(row, timeline, effects)
