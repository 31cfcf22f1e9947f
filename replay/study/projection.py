"""`--project`: a model of a longer horizon, on live arms whose rates are drawn from what the log allows."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from replay import streams
from replay.attacks.spec import TARGETS
from replay.engine.plan import Cell, Plan, World
from replay.profile.build import Profile
from replay.progress import Progress
from replay.records.forecast import Projection
from replay.stats.best_arm import BestArm
from replay.stats.estimate import Floats
from replay.stats.maximum import ranking_scores
from replay.stats.posterior import draw_rates
from replay.stats.scores import LogScorer
from replay.study import methods
from replay.study.entries import score
from replay.study.outcome import Outcome
from replay.study.request import Request
from replay.study.traffic import Traffic, ranked

_DRAWS = 40
"""The fewest from which the smallest and the largest make a 95% interval."""
MODEL = (
    "A model, not a replay: live arms with steady rates, drawn afresh from what the log allows for each run. "
    "The ranges hold 95% of those runs."
)
_WITHOUT_FLAGGED = " The flagged clicks are NOT in it: it shows the policies with that fraud filtered out."


def _arms_at_the_end(profile: Profile, best: BestArm | None) -> tuple[NDArray[np.int64], Floats, Floats]:
    """The arms on offer and shown in the replay's last era, and their rates there with those rates' variances."""
    arms, rate, variance = np.flatnonzero(profile.counts.rows), profile.rate, profile.rate_variance
    if best is not None:
        era, shares = best.eras[-1], np.zeros(len(profile.pools.members))
        shares[list(era.pools)] = list(era.pools.values())
        offered = profile.pools.credit(shares, len(rate))
        arms, rate, variance = arms[offered[arms] >= 0.25 * offered.max()], era.rate, era.variance
    return arms, rate[arms], variance[arms]


def _cells(request: Request, cells: Sequence[Cell], names: Sequence[str], replayed: int, rounds: int) -> list[Cell]:
    """Contextual policies are left out, as live arms have no users; so is whatever names an arm that has retired."""
    attacked = request.command == "fraud" or request.options.attacks or request.options.budgets
    chosen = []
    for cell in cells:
        target = cell.attack.target if cell.attack else None
        named = cell.policy.values.get("arm"), None if target in TARGETS else target
        if cell.policy.policy.contextual or any(name is not None and name not in names for name in named):
            continue
        if cell.attack is None:
            chosen.append(cell)
        elif attacked:
            budgets = [budget for budget in request.budgets if budget.rounds(replayed) == cell.budget]
            chosen += [replace(cell, budget=budget.rounds(rounds)) for budget in budgets]
    return list(dict.fromkeys(chosen)) if len(names) > 1 else []


def project(
    request: Request, cells: Sequence[Cell], traffic: Traffic, replayed: Outcome | None, plan: Plan, progress: Progress
) -> Outcome:
    profile, rounds, setting = traffic.profile, request.options.project, traffic.world.setting
    assert profile is not None and rounds is not None
    plan = replace(plan, runs=max(plan.runs, _DRAWS), twins=0, purpose="projection")
    best = replayed.scorer.best if replayed and isinstance(replayed.scorer, LogScorer) else None
    arms, rate, variance = _arms_at_the_end(profile, best)
    names = [profile.arms[arm] for arm in arms]
    rates = draw_rates(rate, variance, plan.runs, streams.generator(plan.seed, "rates"))
    longer = replace(setting, arms=names, rounds=rounds, explain=False)
    world = World(
        longer, rates, ranked(ranking_scores(rate, variance)), traffic.world.spread[arms], units=traffic.world.units
    )
    chosen = _cells(request, cells, names, setting.rounds, rounds)
    return methods.forecast(Traffic(world, traffic.workers), chosen, plan, progress("Projecting", 1))


def projection(outcome: Outcome, *, flagged: bool) -> Projection:
    model, world = MODEL + (_WITHOUT_FLAGGED if flagged else ""), outcome.world
    results = [score(cell, outcome) for cell in outcome.tallies]
    return Projection(model, list(world.setting.arms), outcome.rounds, len(world.rates), results)
