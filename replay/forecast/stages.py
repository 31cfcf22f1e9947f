"""A cell's attack or bots, as stretches of the horizon in which the traffic stays the same."""

import math
from dataclasses import dataclass

from replay.attacks.base import UNTOUCHED, ZERO, Phase
from replay.engine.plan import Cell, World
from replay.policies.base import Values

_NO_ATTACK = Phase({}, UNTOUCHED)


@dataclass(frozen=True)
class _Stage:
    """The fields of `loop.STAGES`."""

    end: float
    honest: float
    fake: float = 0.0
    bots: float = 0.0
    only: int = -1
    phase: Phase = _NO_ATTACK


def _attacked(cell: Cell, world: World, honest: float) -> list[_Stage]:
    if cell.attack is None:
        return []
    horizon, a_day, target = world.setting.rounds, world.setting.rounds_a_day, world.target(cell) or 0
    first = math.floor(round(cell.attack.begin * horizon, 6))
    phases, before = cell.attack.attack.phases(target, world.in_reach(cell.attack)[0]), _Stage(first, honest)
    if cell.bots:
        assert a_day is not None
        end = first + cell.bots.duration.days * a_day if cell.bots.duration else math.inf
        visits = cell.bots.visits_a_day(cell.policy.cap) / a_day
        if cell.attack.name == "suppress":
            return [before, _Stage(end, honest, visits, only=target, phase=Phase({}, ZERO))]
        return [before, _Stage(end, honest, visits, bots=visits, phase=phases[0])]
    share = min(cell.budget / horizon, 1.0) if cell.attack.timing == "steady" else 1.0
    ends = [first + math.ceil(round(phase.until * cell.budget, 6)) / max(share, 1e-300) for phase in phases]
    return [before, *(_Stage(end, honest * (1 - share), share, phase=p) for end, p in zip(ends, phases, strict=True))]


def stages_of(cell: Cell, world: World) -> Values:
    honest, stages = world.within_cap.get(cell.policy.cap or 0, 1.0), list[_Stage]()
    for stage in (*_attacked(cell, world, honest), _Stage(math.inf, honest)):
        if stage.end > (stages[-1].end if stages else 0):
            stages.append(stage)
    effects = [(i, stage.phase.arms.get(i, stage.phase.others)) for stage in stages for i in range(len(world.spread))]
    values = {name: [getattr(stage, name) for stage in stages] for name in ("end", "honest", "fake", "bots", "only")}
    values["pay"], values["keep"] = [effect.pay for _, effect in effects], [effect.keep for _, effect in effects]
    values["source"] = [arm if effect.source is None else effect.source for arm, effect in effects]
    return {f"stages.{name}": value for name, value in values.items()}
