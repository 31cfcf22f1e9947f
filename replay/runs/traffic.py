"""One interface for a log and for simulated arms, and for the workers that play on them."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Protocol

import numpy as np

from adapters import Log
from replay.engine import drive
from replay.engine.drive import ArmSums
from replay.engine.plan import Plan, RunGroup, World
from replay.engine.tally import Tally
from replay.policies.rule import Setting
from replay.progress import Advance
from replay.stats import maximum
from replay.stats.estimate import Floats
from replay.summary.adjusted import Units
from replay.summary.build import Summary


class Workers(Protocol):
    """Where runs are played: on this machine's threads, or on a cluster."""

    @property
    def count(self) -> int: ...

    def replay(
        self, log: Log, summary: Summary, world: World, plan: Plan, run_groups: Sequence[RunGroup], advance: Advance
    ) -> tuple[list[Tally], ArmSums]: ...

    def live(self, world: World, plan: Plan, run_groups: Sequence[RunGroup], advance: Advance) -> list[Tally]: ...


@dataclass(frozen=True)
class Threads:
    count: int

    def replay(
        self, log: Log, summary: Summary, world: World, plan: Plan, run_groups: Sequence[RunGroup], advance: Advance
    ) -> tuple[list[Tally], ArmSums]:
        return drive.replay_log(log, summary, world, plan, run_groups, self.count, advance)

    def live(self, world: World, plan: Plan, run_groups: Sequence[RunGroup], advance: Advance) -> list[Tally]:
        return drive.play_live(world, plan, run_groups, self.count, advance)


@dataclass(frozen=True)
class Traffic:
    """Live arms, or a log where `source` is given."""

    world: World
    workers: Workers
    source: tuple[Log, Summary] | None = field(default=None, repr=False)

    @property
    def summary(self) -> Summary | None:
        return self.source[1] if self.source else None


def ranked(rates: Floats) -> tuple[int, ...]:
    return tuple(np.argsort(-rates, kind="stable").tolist())


def live_world(rates: Sequence[float], rounds: int, *, explain: bool, rounds_a_day: float | None = None) -> World:
    array, names = np.array(rates), [str(arm) for arm in range(len(rates))]
    setting = Setting(names, rounds, max(float(array.mean()), 0.5 / rounds), explain=explain, rounds_a_day=rounds_a_day)
    return World(setting, array, ranked(array), np.ones(len(array)))


def log_world(summary: Summary, most_rounds: int | None, *, explain: bool, rounds_a_day: float | None = None) -> World:
    rounds = min(summary.rounds, most_rounds or summary.rounds)
    setting = Setting(
        summary.arms, rounds, summary.base_rate, len(summary.features), explain, rounds_a_day=rounds_a_day
    )
    of_a_click = summary.rate * (1 - summary.rate)
    spread = np.sqrt(np.minimum((summary.reward_variance + 1e-12) / (of_a_click + 1e-12), 1))
    model = maximum.shrink(summary.rate, summary.own_variance)
    ranking = ranked(maximum.ranking_scores(summary.rate, summary.own_variance))
    world = World(
        setting, summary.rate, ranking, spread, model, summary if summary.pool_changes else None, summary.units
    )
    if (pages := summary.pages) is None:
        return world
    setting = replace(setting, effects=(pages.shares / pages.shares[0]).tolist(), listed=pages.listed)
    units = Units(scale=pages.slots * summary.units.scale)
    return replace(world, setting=setting, units=units, shares=pages.shares)
