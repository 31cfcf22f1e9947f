"""The checks of a forecast (do the arms keep their order, and does the replay agree?), and its warnings."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import stdtrit

from adapters import Note
from replay.engine.plan import UNIFORM, Cell
from replay.forecast.rates import Rates
from replay.forecast.simulation import Simulation
from replay.forecast.stepping import can_step
from replay.runs.outcome import Outcome
from replay.stats.estimate import DRAWS, Estimate, Simulated
from replay.stats.standing import reversal
from replay.summary.build import Summary
from replay.summary.rates import ArmRates

_LEVEL = 0.01
"""The significance level of the check, which is divided among the policies (Bonferroni)."""
_STARVED = 25
"""An arm is barely known if its effective rows would hold fewer clicks than this at the log's overall rate."""


@dataclass(frozen=True)
class Reliability:
    reliable: bool
    why: str
    replay: str = "too_weak"
    """Or "agrees" or "disagrees"."""


def _places_changed(logged: ArmRates, rates: Rates) -> str | None:
    arms, names = rates.arms, [logged.arms[arm] for arm in rates.arms]
    by_rows = np.maximum(logged.reward_variance[arms], 1e-300) / logged.effective_rows[arms]
    design_effect = np.clip(logged.own_variance[arms] / by_rows, 1, 1e6)
    if not (found := reversal(rates.sums, design_effect)):
        return None
    stretch = f"from {found.start:.0%} to {found.end:.0%}" if found.start else f"in the first {found.end:.0%}"
    return (
        f"The arms change places: {names[found.inside]!r} leads {stretch} of the log, and {names[found.outside]!r} in "
        "the rest."
    )


def _margin(one: Estimate, other: Estimate, alpha: float) -> float:
    """Half the width of an interval for the difference of two estimates.

    Both come from one log, so treating them as independent makes it wider than it need be.
    """
    (sd, df), (other_sd, _) = one.standard_error(), other.standard_error()
    return math.hypot(sd, other_sd) * float(stdtrit(df, 1 - alpha / 2)) + 1e-12


def _against_the_replay(cells: Sequence[Cell], simulation: Simulation, replayed: Outcome, level: float) -> Reliability:
    """The forecast is made again for the replay's rounds and cadence, and each policy's gain over uniform compared.

    Agreement counts only if half of the first policy's gain could not have gone missing unnoticed. `level` is the
    mean reward of the rows that were replayed, over that of the whole log.
    """
    short = simulation.afresh(simulation.world.given(user_ages=()), simulation.deployment.as_replayed(replayed.rounds))
    forecast, is_telling = short.play([*cells, UNIFORM], DRAWS // 4), False
    for cell in reversed(cells):
        seen = replayed.ctr.get(cell.unflagged, replayed.ctr[cell]) - replayed.ctr[UNIFORM]
        expected = Simulated.of(level * np.asarray((forecast.ctr[cell] - forecast.ctr[UNIFORM]).by_run))
        margin = _margin(seen, expected, _LEVEL / len(cells))
        if abs(seen.mean - expected.mean) > margin:
            more = "more" if seen.mean > expected.mean else "less"
            why = f"The replay disagrees: {cell.policy.text} earns clearly {more} in it than steady arms would give."
            return Reliability(False, why, "disagrees")
        is_telling = margin < expected.mean / 2
    if is_telling:
        return Reliability(True, "A replay of the log's own rows agrees with this forecast.", "agrees")
    return Reliability(True, "A replay of the log's own rows is too weak a check: it could miss half the gain.")


def check(
    cells: Sequence[Cell], simulation: Simulation, summary: Summary, rates: Rates, replayed: Outcome | None
) -> Reliability:
    """`cells` are the clean ones that were forecast, best first. `replayed` is None where it is too short to tell."""
    if not cells:
        return Reliability(False, "No policy could be forecast.")
    if why := _places_changed(summary.rates, rates):
        return Reliability(False, why, "disagrees")
    if summary.clock.shuffled:
        if summary.drift.found:
            return Reliability(False, "Rates drift through the log, and shuffled rows cannot show who leads when.")
        return Reliability(True, "The rows were shuffled, so they cannot show whether the arms keep their places.")
    if replayed is None:
        return Reliability(True, "The arms keep their places, but the replay is too short to check the forecast.")
    if summary.pools.change:
        return Reliability(True, "The log's last arms keep their places. The replay covers others too, so is no check.")
    counts_users = summary.users is not None  # a replay counts their visits in the whole log, not in its rounds
    learners = [cell for cell in cells if can_step(cell) and cell.policy.policy.learns]
    if comparable := [c for c in learners if not (counts_users and any(f.counts_users for f in c.policy.filters))]:
        return _against_the_replay(comparable, simulation, replayed, summary.level_of(replayed.rounds))
    return Reliability(True, "The arms keep their places through the log, but the replay cannot check this forecast.")


def cautions(
    simulation: Simulation, logged: ArmRates, rates: Rates, found: Reliability, *, is_steady: bool
) -> Iterator[Note]:
    if not found.reliable:
        yield Note("forecast-unreliable", f"{found.why} The forecast assumes steady arms, so do not rely on it.")
    rows, names = rates.effective_rows, simulation.world.setting.arms
    starved = np.flatnonzero((rows * logged.rewarded / logged.rows.sum() < _STARVED) & (rows < 0.1 * rows.max()))
    if len(starved):
        least = starved[rows[starved].argmin()]
        yield Note(
            "barely-known-arms",
            f"{len(starved):,} of the {len(names):,} arms were seldom shown and are barely known: the rows of "
            f"{names[least]!r} count as {rows[least]:,.0f}. The forecast draws them towards the others, so its lift "
            "over an equal split may be too low.",
        )
    earned, split = logged.base_rate, float(rates.split @ logged.rate[rates.arms])
    error = float(np.sqrt(rates.split**2 @ logged.variance[rates.arms]))
    if is_steady and earned - split > max(4 * error, 0.02 * earned):
        yield Note(
            "logger-used-context",
            f"The logging policy earned {earned / max(split, 1e-12) - 1:.0%} more than its split of the arms would at "
            "random, as if it chose by user. A gain over the logged split is not a gain over that policy.",
        )
    if simulation.plan.delay + simulation.plan.update_every >= simulation.rounds > 1:
        message = f"No update comes within the horizon of {simulation.rounds:,} impressions, so no policy learns."
        yield Note("no-updates", message)
