"""`pick --by`: the policy for a new test like the groups, from a forecast on the rates of all of them.

The new test is as long as the median group's deployment, and is equally likely to be like any group. Its ranges thus
hold the differences between tests. The choice goes by the mean over tests, and its doubt by a bootstrap of the groups.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from replay import streams
from replay.decision.verdict import AB_TEST
from replay.engine.plan import Cell, Plan, World
from replay.forecast import stepping
from replay.forecast.model import Model
from replay.policies.spec import PolicySpec
from replay.progress import unwatched
from replay.records.verdict import Deploy, GroupsVerdict
from replay.runs.deployment import Deployment
from replay.runs.values import interval, number, rounded
from replay.stats.choice import choose
from replay.stats.estimate import Floats
from replay.stats.simulated import Simulated

_RUNS = 800
"""Over all groups; but each gets two at the least."""
_RESAMPLES = 1000
_HARDLY = 0.01
_LEAST_GROUPS = 5
"""For a clear choice."""


@dataclass(frozen=True)
class PastTest:
    """What the forecast needs of one group."""

    world: World
    logged_split: Floats
    deployment: Deployment

    @staticmethod
    def of(model: Model, among: int) -> "PastTest":
        runs, world = slice(2 * math.ceil(_RUNS / 2 / among)), model.world
        levels = None if world.levels is None else world.levels[runs].copy()
        world = replace(world, rates=world.rates[runs].copy(), levels=levels, trusted_rates=None)
        return PastTest(world, model.logged_split, model.deployment)

    def kind(self, by_name: bool) -> object:
        """Equal for tests that can be played as one array: base rates within a factor of two count as one."""
        world, setting = self.world, self.world.setting
        arms = tuple(setting.arms) if by_name else len(setting.arms)
        return arms, round(math.log2(setting.base_rate)), setting.sticky, world.levels is None, world.level_days

    def clicks(self, shares: Floats, horizon: int) -> Floats:
        """By run, for these shares of the traffic."""
        rate: Floats = (shares * self.world.rates).sum(axis=1)
        return horizon * (self.world.units.offset + self.world.units.scale * rate)


def _play(tests: list[PastTest], cells: Sequence[Cell], deployment: Deployment, seed: int, jobs: int) -> Floats:
    """The clicks by cell, test and run, for tests of one kind."""
    first, worlds = tests[0].world, [test.world for test in tests]
    base_rate = float(np.mean([world.setting.base_rate for world in worlds]))
    setting = replace(first.setting, rounds=deployment.horizon, rounds_a_day=deployment.pace.a_day, base_rate=base_rate)
    levels = [world.levels for world in worlds if world.levels is not None]
    rates = np.concatenate([world.rates for world in worlds])
    world = replace(first, setting=setting, rates=rates, levels=np.concatenate(levels) if levels else None)
    plan = deployment.pace.applied_to(Plan(len(rates), seed, purpose=f"new test {tests[0].kind(False)}"))
    tallies = stepping.step(cells, world, plan, jobs, unwatched)
    shares = [np.split(tallies[cell].per_round("pulls"), len(tests)) for cell in cells]
    return np.array([[t.clicks(s, deployment.horizon) for t, s in zip(tests, each, strict=True)] for each in shares])


def decide(tests: Sequence[PastTest], policies: Sequence[PolicySpec], seed: int, jobs: int) -> GroupsVerdict | None:
    """None if no group, or not every policy, can be forecast."""
    cells = sorted(map(Cell, policies), key=lambda cell: cell.policy.policy.learns)  # a tie goes to the simpler
    if not tests or not all(map(stepping.can_step, cells)):
        return None
    deployment = sorted((test.deployment for test in tests), key=lambda each: each.horizon)[len(tests) // 2]
    kinds, by_name = dict[object, list[PastTest]](), any("arm" in policy.values for policy in policies)
    for test in tests:
        kinds.setdefault(test.kind(by_name), []).append(test)
    played = np.hstack([_play(alike, [*cells, AB_TEST], deployment, seed, jobs) for alike in kinds.values()])
    logged = np.array(
        [test.clicks(test.logged_split, deployment.horizon) for alike in kinds.values() for test in alike]
    )
    gains = (played[:-1] - logged).mean(axis=2)
    weights = streams.generator(seed, "groups").dirichlet(np.ones(len(tests)), _RESAMPLES)
    resampled = gains @ weights.T
    choice = choose(resampled - resampled.mean(axis=1, keepdims=True) + gains.mean(axis=1, keepdims=True))
    gain = Simulated.of((played[choice.best] - logged).ravel())
    return GroupsVerdict(
        Deploy(
            policy=cells[choice.best].policy.text,
            horizon=deployment.horizon,
            basis="forecast",
            clear=choice.clear and len(tests) >= _LEAST_GROUPS,
            chance_best=rounded(choice.chance_best),
            expected_loss=rounded(choice.expected_loss),
            gain=interval(gain.interval()),
            gain_share=number(gain.mean / logged.mean()) if logged.mean() > 0 else None,
            runner_up=None if choice.runner_up is None else cells[choice.runner_up].policy.text,
            hardly_matters=bool(len(cells) > 1 and choice.widest_gap < _HARDLY * logged.mean()),
            over_ab_test=interval(Simulated.of((played[choice.best] - played[-1]).ravel()).interval()),
        )
    )
