"""The arms of a log or of `--live`, and the workers that play policies on them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from adapters import Log
from replay.engine import drive
from replay.engine.drive import ArmSums
from replay.engine.plan import Cell, Plan, RunGroup, Tally
from replay.engine.world import LoggedArms, World, ranked
from replay.policies.rule import Setting
from replay.progress import Advance
from replay.runs.outcome import Outcome
from replay.runs.scores import Live, Replayed
from replay.slots import Slots
from replay.stats import maximum
from replay.summary.adjusted import Units
from replay.summary.build import Summary


@dataclass(frozen=True)
class Workers:
    """This machine's threads. A cluster takes their place by overriding `play_groups`."""

    count: int

    def play_groups(
        self, log: Log | None, world: World, plan: Plan, run_groups: Sequence[RunGroup], advance: Advance
    ) -> tuple[list[Tally], ArmSums | None]:
        return drive.play(log, world, plan, run_groups, self.count, advance)

    def play(self, log: Log | None, world: World, plan: Plan, cells: Sequence[Cell], advance: Advance) -> Outcome:
        """Round by round: by rejection sampling of a log's own rows, or without a log on simulated arms."""
        groups, parts = drive.divide(cells, world, plan, self.count), {cell: list[Tally]() for cell in cells}
        played, sums = self.play_groups(log, world, plan, groups, advance)
        for group, tally in zip(groups, played, strict=True):
            parts[group.cell].append(tally)
        tallies = {cell: Tally.join(found) for cell, found in parts.items()}
        return (
            Replayed(world, plan, tallies, sums)
            if sums and isinstance(world, LoggedArms)
            else Live(world, plan, tallies)
        )


def live_world(
    rates: Sequence[float], rounds: int, *, explain: bool = False, rounds_a_day: float | None = None
) -> World:
    array, names = np.array(rates), [str(arm) for arm in range(len(rates))]
    setting = Setting(names, rounds, max(float(array.mean()), 0.5 / rounds), explain=explain, rounds_a_day=rounds_a_day)
    return World(setting, array, ranked(array), np.ones(len(array)), Units())


def log_world(
    summary: Summary, most_rounds: int | None = None, *, explain: bool = False, rounds_a_day: float | None = None
) -> LoggedArms:
    slots, units, rate, variance = Slots(), summary.units, summary.rate, summary.own_variance
    if pages := summary.pages:
        slots = Slots((pages.shares / pages.shares[0]).tolist(), pages.listed, pages.shares)
        units = Units(scale=slots.count * units.scale)
    rounds, features = min(summary.rounds, most_rounds or summary.rounds), len(summary.features)
    setting = Setting(summary.arms, rounds, summary.base_rate, features, explain, rounds_a_day, slots=slots)
    spread = np.sqrt(np.minimum((summary.reward_variance + 1e-12) / (rate * (1 - rate) + 1e-12), 1))
    ranking = ranked(maximum.ranking_scores(rate, variance))
    return LoggedArms(setting, rate, ranking, spread, units, summary, maximum.shrink(rate, variance))
