"""The checks of a forecast (do the arms keep their order, and does the replay agree?), and its warnings."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from adapters import Note
from replay.engine.plan import UNIFORM, Cell
from replay.forecast.rates import Rates
from replay.forecast.simulation import Simulation
from replay.forecast.stepping import can_step
from replay.progress import Progress
from replay.records.verdict import ScaleModel
from replay.runs.outcome import Outcome
from replay.runs.prepared import Prepared
from replay.stats.estimate import DRAWS, Estimate, Simulated
from replay.stats.standing import reversal
from replay.summary.rates import ArmRates

_LEVEL = 0.01
"""The significance level of the check, which is divided among the policies (Bonferroni)."""
_NEARLY_ALL = 0.99
_STARVED = 25
"""An arm is barely known if its effective rows would hold fewer clicks than this at the log's overall rate."""


@dataclass(frozen=True)
class Reliability:
    reliable: bool
    why: str
    replay: str = "too_weak"
    """Or "agrees" or "disagrees"."""
    scale_model: ScaleModel | None = None


def _places_changed(logged: ArmRates, rates: Rates) -> str | None:
    arms = rates.arms
    by_rows = np.maximum(logged.reward_variance[arms], 1e-300) / logged.effective_rows[arms]
    found = reversal(rates.sums, np.clip(logged.own_variance[arms] / by_rows, 1, 1e6))
    return found.in_words([logged.arms[arm] for arm in arms]) if found else None


def _margin(one: Estimate, other: Estimate, alpha: float) -> float:
    """Half the width of an interval for the difference of two estimates.

    Both come from one log, so treating them as independent makes it wider than it need be.
    """
    (sd, df), (other_sd, _) = one.standard_error(), other.standard_error()
    return math.hypot(sd, other_sd) * float(stdtrit(df, 1 - alpha / 2)) + 1e-12


class _Comparison(NamedTuple):
    """A policy's gain over an equal split in a replay, and in the forecast of that same replay."""

    policy: str
    seen: float
    expected: float
    margin: float

    @property
    def objection(self) -> Reliability | None:
        if abs(self.seen - self.expected) <= self.margin:
            return None
        more = "more" if self.seen > self.expected else "less"
        why = f"The replay disagrees: {self.policy} earns clearly {more} in it than steady arms would give."
        return Reliability(False, why, "disagrees")


def _compared(cell: Cell, replayed: Outcome, forecast: Simulation, level: float, alpha: float) -> _Comparison:
    """`level` is the mean reward of the rows that were replayed, over that of the whole log."""
    seen = replayed.ctr.get(cell.unflagged, replayed.ctr.get(cell))
    assert seen is not None
    expected = Simulated.of(level * np.asarray((forecast.ctr[cell] - forecast.ctr[UNIFORM]).by_run))
    seen = seen - replayed.ctr[UNIFORM]
    return _Comparison(cell.policy.text, seen.mean, expected.mean, _margin(seen, expected, alpha))


def _against_the_replay(
    cells: Sequence[Cell], simulation: Simulation, study: Prepared, replayed: Outcome, progress: Progress
) -> Reliability:
    """Each policy is compared at the replay's own pace. For `pick`, the first is compared in a scale model too.

    A short log sees few of a deployment's updates, and its policies then learn too little to check anything. The scale
    model has them all. Agreement counts only if half of the first policy's gain could not have gone missing unnoticed.
    """
    assert study.summary is not None
    best, level, arms = cells[0], study.summary.level_of(replayed.rounds), simulation.world.given(user_ages=())
    model = simulation.deployment.as_replayed(replayed.rounds)
    forecast = simulation.afresh(arms, model).play([*cells, UNIFORM], DRAWS // 4)
    for cell in reversed(cells):
        if objection := _compared(cell, replayed, forecast, level, _LEVEL / len(cells)).objection:
            return objection
    unflagged = best.unflagged if best.unflagged in replayed.ctr else best
    if study.request.command == "pick" and simulation.deployment.has_cadence:
        model = simulation.deployment.scaled_to(replayed.rounds)
        replayed = study.play_at(model.pace, [unflagged, UNIFORM], progress("Replaying a scale model", 1))
        forecast = simulation.afresh(arms, model).play([best, UNIFORM], DRAWS // 4)
    found = _compared(best, replayed, forecast, level, _LEVEL)
    updates = math.ceil(model.horizon / model.pace.update_every)
    figures = ScaleModel(found.policy, model.horizon, updates, replayed.lift(unflagged), forecast.lift(best))
    if objection := found.objection:
        return replace(objection, scale_model=figures)
    if found.margin < found.expected / 2:
        return Reliability(True, "A replay of the log's own rows agrees with this forecast.", "agrees", figures)
    why = "A replay of the log's own rows is too weak a check: it could miss half the gain."
    return Reliability(True, why, scale_model=figures)


def check(
    cells: Sequence[Cell],
    simulation: Simulation,
    study: Prepared,
    rates: Rates,
    replayed: Outcome | None,
    progress: Progress,
) -> Reliability:
    """`cells` are the clean ones that were forecast, best first. `replayed` is None where it is too short to tell."""
    summary = study.summary
    assert summary is not None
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
    if summary.pools.change or len(rates.arms) < np.count_nonzero(summary.rates.rows):
        return Reliability(True, "The log's last arms keep their places. The replay covers others too, so is no check.")
    counts_users = summary.users is not None  # a replay counts their visits in the whole log, not in its rounds
    learners = [cell for cell in cells if can_step(cell) and cell.policy.policy.learns]
    if comparable := [c for c in learners if not (counts_users and any(f.counts_users for f in c.policy.filters))]:
        return _against_the_replay(comparable, simulation, study, replayed, progress)
    return Reliability(True, "The arms keep their places through the log, but the replay cannot check this forecast.")


def gain_from_targeting(logged: ArmRates, rates: Rates) -> float:
    """What a round of the log earned beyond its split of the arms at random, or 0 if chance explains that."""
    if logged.rows[rates.arms].sum() < _NEARLY_ALL * logged.rows.sum():  # arms that have retired earned a part of it
        return 0.0
    gain = logged.base_rate - float(rates.split @ logged.rate[rates.arms])
    error = float(np.sqrt(rates.split**2 @ logged.variance[rates.arms]))
    return gain if gain > max(4 * error, 0.02 * logged.base_rate) else 0.0


def cautions(
    simulation: Simulation, logged: ArmRates, rates: Rates, found: Reliability, from_targeting: float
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
    if from_targeting:
        more = from_targeting / max(logged.base_rate - from_targeting, 1e-12)
        yield Note(
            "logger-used-context",
            f"The logging policy earned {more:.0%} more than its split of the arms would at random, as if it chose by "
            "user. A gain over the logged split is not a gain over that policy.",
        )
    if simulation.plan.delay + simulation.plan.update_every >= simulation.rounds > 1:
        message = f"No update comes within the horizon of {simulation.rounds:,} impressions, so no policy learns."
        yield Note("no-updates", message)
