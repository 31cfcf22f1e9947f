"""What showing the leading arm would gain: on steady arms, and with each arm varying by day as it does in the log."""

from dataclasses import dataclass, field, replace

import numpy as np
from scipy.special import ndtri

from adapters.durations import DAY_TICKS
from replay import streams
from replay.engine.world import LoggedArms
from replay.forecast import posterior
from replay.forecast.rates import Rates
from replay.forecast.simulation import Simulation
from replay.records.base import rounded
from replay.records.forecast import BestArmAlone
from replay.stats import days
from replay.stats.estimate import Floats, Simulated
from replay.stats.swings import Swings, by_period
from replay.summary.build import Summary
from replay.summary.moments import ROWS

_LATEST = 10
"""A log's latest traffic is the last of so many parts."""


@dataclass(frozen=True)
class Lead:
    """What the advice for these arms rests on, beside the rates that a result stores."""

    best: BestArmAlone | None
    """None where the log's rates say nothing of the time to come."""
    why_none: str | None = None
    latest_shares: dict[str, float] = field(default_factory=dict)
    """Each arm's share of the log's latest traffic."""
    daily_errors: dict[str, float] = field(default_factory=dict)
    """The standard errors that the arms' daily swings add to their rates. Empty if days were not counted."""
    from_targeting: float = 0.0
    """The clicks over the horizon that the logging policy gains by choosing by user."""


def best_arm(simulation: Simulation, ahead: Floats | float = 0.0) -> BestArmAlone:
    """The arm with the highest mean rate. `ahead` is what the deployment's own days add to each run's rates."""
    world = simulation.world
    arm, rates = int(world.rates.mean(axis=0).argmax()), np.clip(world.rates + ahead, 0, 1)
    on_top = world.rates == world.rates.max(axis=1, keepdims=True)
    earned = world.slots.page_led_by(arm, world.ranking, rates)
    gain = simulation.clicks(Simulated.of(earned - replace(world, rates=rates).logged_rate))
    chance = (on_top[:, arm] / on_top.sum(axis=1)).mean()
    return BestArmAlone(world.setting.arms[arm], rounded(chance), gain)


def _latest_shares(summary: Summary) -> dict[str, float]:
    parts, rates = summary.clock.by_row.in_parts(_LATEST)[:, :, ROWS], summary.rates
    served = parts[parts.any(axis=1)][-1] * rates.served / np.maximum(rates.rows, 1)
    return dict(zip(rates.arms, (served / served.sum()).tolist(), strict=True))


def find(simulation: Simulation, log: LoggedArms, rates: Rates, swings: Swings | None, on_steady_arms: Lead) -> Lead:
    """With days as the units, if the log has enough of them. Otherwise the lead is the one `on_steady_arms`."""
    summary, deployment, seed = log.summary, simulation.deployment, simulation.plan.seed
    clock, names, users = summary.clock, simulation.world.setting.arms, summary.user_noise
    lead = replace(on_steady_arms, latest_shares=_latest_shares(summary))
    length = max(clock.by_time.width / DAY_TICKS, 1) if clock.by_time else 1  # very many arms make the periods longer
    sums = by_period(clock, length, deployment.pace.a_day)[:, rates.arms]
    if len(names) < 2 or not (found := days.measure(sums, users.design_effect[rates.arms] if users else np.ones(1))):
        return lead

    doubtful = replace(rates, cautious_variance=rates.cautious_variance + found.variance)
    world = posterior.draw(log, doubtful, swings, deployment.days, seed)
    runs = len(world.rates)
    normal = np.tile(ndtri((np.arange(runs) + 0.5) / runs)[:, None], len(names))
    spread = np.sqrt(found.variance * found.days / max(deployment.days / length, 1))
    best = best_arm(simulation.afresh(world), spread * streams.generator(seed, "days").permuted(normal, axis=0))
    errors = np.sqrt(found.variance) * summary.reading.units.scale * log.slots.first_effect
    lead = replace(lead, best=best, why_none=None, daily_errors=dict(zip(names, errors.tolist(), strict=True)))
    if found.change and names[found.change.outside] != best.arm:
        return replace(lead, best=None, why_none=found.change.in_words(names))
    return lead
