"""`pick --by`: the policy for a new test like the groups, from a forecast on the rates of all of them.

The new test is as long as the median group's deployment, and is equally likely to be like any group. Its ranges thus
hold the differences between tests. The choice goes by the mean over tests, and its doubt by a bootstrap of the groups.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from msgspec import structs

from replay import streams
from replay.decision.verdict import AB_TEST, with_prior
from replay.engine.plan import Cell, Plan
from replay.forecast import stepping
from replay.forecast.posterior import Posterior
from replay.policies.spec import PolicySpec
from replay.progress import unwatched
from replay.records.base import grouped
from replay.records.verdict import Deploy
from replay.runs.deployment import Deployment
from replay.stats.choice import choose
from replay.stats.estimate import Floats, Simulated

_RUNS = 800
"""Over all groups; but each gets two at the least."""
_RESAMPLES = 1000
_LEAST_GROUPS = 5
"""For a clear choice."""

PastTest = tuple[Posterior, Deployment]


def share_of(arms: Posterior, among: int) -> Posterior:
    """One group's part of the runs. In the new test, trusted rows have the same rates as the others."""
    return replace(arms, trusted_rates=arms.rates).first(2 * math.ceil(_RUNS / 2 / among))


def _clicks(tests: list[Posterior], cells: Sequence[Cell], deployment: Deployment, seed: int, jobs: int) -> Floats:
    """By cell, test and run, for tests of one kind. A last row holds the clicks of the logged split."""
    arms = Posterior.joined(tests).given(rounds=deployment.horizon, rounds_a_day=deployment.pace.a_day)
    plan = deployment.pace.applied_to(Plan(len(arms.rates), seed, purpose=f"new test {tests[0].kind()}"))
    tallies = stepping.step(cells, arms, plan, jobs, unwatched)
    earned = [(tallies[cell].per_round("pulls") * arms.rates).sum(axis=1) for cell in cells]
    rates = np.reshape([*earned, arms.logged_rate], (len(cells) + 1, len(tests), -1))
    offset, scale = np.array([(test.units.offset, test.units.scale) for test in tests]).T[:, :, None]
    return np.asarray(deployment.horizon * (offset + scale * rates))


def decide(tests: Sequence[PastTest], policies: Sequence[PolicySpec], seed: int, jobs: int) -> Deploy | None:
    """None if no group, or not every policy, can be forecast."""
    cells = sorted(map(Cell, policies), key=lambda cell: cell.policy.policy.learns)  # a tie goes to the simpler
    if not tests or not all(map(stepping.can_step, cells)):
        return None
    deployment = sorted((deployment for _, deployment in tests), key=lambda each: each.horizon)[len(tests) // 2]
    by_name = any("arm" in policy.values for policy in policies)
    kinds = grouped((arms for arms, _ in tests), lambda arms: arms.kind(by_name=by_name))
    by_kind = [_clicks(alike, [*cells, AB_TEST], deployment, seed, jobs) for alike in kinds.values()]
    *played, by_test, logged = np.hstack(by_kind)
    gains = (np.array(played) - logged).mean(axis=2)
    resampled = gains @ streams.generator(seed, "groups").dirichlet(np.ones(len(tests)), _RESAMPLES).T
    centred = resampled - resampled.mean(axis=1, keepdims=True) + gains.mean(axis=1, keepdims=True)
    choice = choose(centred, may_be_clear=len(tests) >= _LEAST_GROUPS)
    gain = Simulated.of((played[choice.best] - logged).ravel()).interval().record()
    over_test = Simulated.of((played[choice.best] - by_test).ravel()).interval().record()
    names = [cell.policy.text for cell in cells]
    deploy = choice.record(names, gain, float(logged.mean()), deployment.horizon, "forecast")
    return with_prior(structs.replace(deploy, over_ab_test=over_test), cells[choice.best].policy)
