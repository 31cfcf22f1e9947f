"""The two checks of a forecast: that the arms keep their standing, and that the replay agrees with it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import stdtrit

from replay.engine.plan import Cell
from replay.forecast.model import Deployment, weighted_rows
from replay.forecast.simulation import simulate
from replay.forecast.stepping import can_step
from replay.progress import unwatched
from replay.runs import deployment as timing
from replay.runs.outcome import UNIFORM, Outcome
from replay.runs.traffic import Traffic
from replay.stats.estimate import Estimate
from replay.stats.simulated import DRAWS
from replay.stats.standing import reversal

_LEVEL = 0.01
"""Shared over the policies."""


@dataclass(frozen=True)
class Reliability:
    reliable: bool
    why: str


def _places_changed(deployment: Deployment, logged: Traffic) -> str | None:
    assert logged.source is not None
    summary, arms, names = logged.source[1], deployment.arms, deployment.world.setting.arms
    by_rows = np.maximum(summary.reward_variance[arms], 1e-300) / weighted_rows(summary)[arms]
    design_effect = np.clip(summary.own_variance[arms] / by_rows, 1, 1e6)
    if not (found := reversal(deployment.sums, design_effect)):
        return None
    stretch = f"from {found.start:.0%} to {found.end:.0%}" if found.start else f"in the first {found.end:.0%}"
    return (
        f"The arms change places: {names[found.inside]!r} leads {stretch} of the log, and {names[found.outside]!r} in "
        "the rest."
    )


def _distance(one: Estimate, other: Estimate, alpha: float) -> float:
    """In margins of error. Both rest on one log, so taking their errors as independent is lenient."""
    (sd, df), (other_sd, _) = one.standard_error(), other.standard_error()
    return abs(one.mean - other.mean) / (math.hypot(sd, other_sd) * float(stdtrit(df, 1 - alpha / 2)) + 1e-12)


def _disagreement(cells: Sequence[Cell], deployment: Deployment, replayed: Outcome) -> str | None:
    """The forecast is made again for the replay's rounds and cadence, and each policy's gain over uniform compared."""
    setting = replace(
        deployment.world.setting, rounds=replayed.rounds, rounds_a_day=replayed.world.setting.rounds_a_day
    )
    short = deployment.changed(replace(deployment.world, setting=setting))
    plan = timing.at_mean_pace(replace(short.plan, runs=DRAWS // 4), short.options, setting.rounds_a_day)
    forecast = simulate(short.traffic, list(dict.fromkeys([*cells, UNIFORM])), plan, unwatched)
    for cell in cells:
        seen = replayed.ctr.get(replace(cell, sees_flagged=False), replayed.ctr[cell]) - replayed.ctr[UNIFORM]
        if _distance(seen, expected := forecast.ctr[cell] - forecast.ctr[UNIFORM], _LEVEL / len(cells)) > 1:
            more = "more" if seen.mean > expected.mean else "less"
            return f"The replay disagrees: {cell.policy.text} earns clearly {more} in it than steady arms would give."
    return None


def check(cells: Sequence[Cell], deployment: Deployment, logged: Traffic, replayed: Outcome | None) -> Reliability:
    """`cells` are the clean ones that were forecast. `replayed` is None where the replay is too short to tell."""
    if why := _places_changed(deployment, logged):
        return Reliability(False, why)
    assert logged.summary is not None
    if "random" in logged.summary.reorderings:
        if logged.summary.drift.found:
            return Reliability(False, "Rates drift through the log, and shuffled rows cannot show who leads when.")
        return Reliability(True, "The rows were shuffled, so they cannot show whether the arms keep their places.")
    if replayed is None:
        return Reliability(True, "The arms keep their places, but the replay is too short to check the forecast.")
    if replayed.world.changing:
        return Reliability(True, "The log's last arms keep their places. The replay covers others too, so is no check.")
    comparable = [cell for cell in cells if can_step(cell) and cell.policy.policy.learns and not cell.policy.cap]
    if comparable and (why := _disagreement(comparable, deployment, replayed)):
        return Reliability(False, why)
    if not comparable:
        return Reliability(True, "The arms keep their places through the log.")
    return Reliability(True, "A replay of the log's own rows agrees with this forecast.")
