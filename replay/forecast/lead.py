"""What showing the leading arm would gain: on steady arms, and with each arm varying by day as it does in the log."""

from dataclasses import dataclass, field, replace

import numpy as np
from scipy.special import chdtrc, ndtri

from adapters.durations import DAY_TICKS
from replay import streams
from replay.engine.world import LoggedArms
from replay.forecast import posterior
from replay.forecast.rates import Rates, estimate
from replay.forecast.simulation import Simulation
from replay.records.base import rounded
from replay.records.forecast import BestArmAlone
from replay.runs.deployment import Deployment
from replay.stats import days
from replay.stats.estimate import Floats, Simulated
from replay.stats.swings import Swings, by_period
from replay.summary.build import Summary
from replay.summary.moments import ROWS

_LATEST = 10
"""A log's latest traffic is the last of so many parts."""
_MOVED = 0.1
"""The split has moved if this share of the latest traffic goes to other arms than in the whole log."""


@dataclass(frozen=True)
class Lead:
    """What the advice for these arms rests on, beside the rates that a result stores."""

    best: BestArmAlone | None
    """None where the log's rates say nothing of the time to come."""
    why_none: str | None = None
    latest_shares: dict[str, float] = field(default_factory=dict)
    """Each arm's share of the log's latest traffic."""
    latest_rate: float | None = None
    """What a round earns under that split, if it differs from the whole log's. The gain of `best` is then over it."""
    daily_errors: dict[str, float] = field(default_factory=dict)
    """The standard errors that the arms' daily swings add to their rates. Empty if days were not counted."""
    varies_by_day: bool | None = None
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


def split_has_moved(split: Floats, usual: Floats, rows: float) -> bool:
    """Whether the split of so many rows differs from the usual one, beyond chance and by enough to matter."""
    is_beyond_chance = chdtrc(len(split), rows * ((split - usual) ** 2 / np.maximum(usual, 1e-12)).sum()) < 1e-6
    return bool(is_beyond_chance and np.abs(split - usual).sum() / 2 > _MOVED)


def _latest_split(summary: Summary, rates: Rates) -> tuple[Floats, bool]:
    """The arms' shares of the log's latest traffic, and whether those clearly differ from the whole log's."""
    parts, logged = summary.clock.by_row.in_parts(_LATEST)[:, rates.arms, ROWS], summary.rates
    rows = parts[parts.any(axis=1)][-1]
    served = rows * (logged.served / np.maximum(logged.rows, 1))[rates.arms]
    return (split := served / served.sum()), split_has_moved(split, rates.split, rows.sum())


def by_day(summary: Summary, rates: Rates, rows_a_day: float | None) -> tuple[days.ByDay | None, float]:
    """The arms' swings, and the length of a period in days. That is 1, unless very many arms have made it longer."""
    clock, users = summary.clock, summary.user_noise
    length = max(clock.by_time.width / DAY_TICKS, 1) if clock.by_time else 1
    sums, design_effect = by_period(clock, length, rows_a_day), users.design_effect[rates.arms] if users else np.ones(1)
    return days.measure(sums[:, rates.arms], design_effect) if len(rates.arms) > 1 else None, length


def counts_days(log: LoggedArms, deployment: Deployment) -> bool:
    """Whether the same arms were on offer for so many days that `find` goes by those, and not by a check."""
    return not log.arms_change and by_day(log.summary, estimate(log.summary), deployment.pace.a_day)[0] is not None


def find(simulation: Simulation, log: LoggedArms, rates: Rates, swings: Swings | None, unsteady: str | None) -> Lead:
    """`unsteady` is why the forecast's own checks trust no leader. Those count rows, so enough days overrule them."""
    summary, deployment, seed = log.summary, simulation.deployment, simulation.plan.seed
    world, names, ahead, errors = simulation.world, simulation.world.setting.arms, np.zeros(1), {}
    found, length = by_day(summary, rates, deployment.pace.a_day)
    if found:
        doubtful = replace(rates, cautious_variance=rates.cautious_variance + found.variance)
        world = posterior.draw(log, doubtful, swings, deployment.days, seed)
        normal = np.tile(ndtri((np.arange(runs := len(world.rates)) + 0.5) / runs)[:, None], len(names))
        spread = np.sqrt(found.variance * found.days / max(deployment.days / length, 1))
        ahead = spread * streams.generator(seed, "days").permuted(normal, axis=0)
        added = np.sqrt(found.variance) * summary.reading.units.scale * log.slots.first_effect
        errors = dict(zip(names, added.tolist(), strict=True))

    split, has_moved = _latest_split(summary, rates)
    outcome = simulation.afresh(replace(world, logged_splits=split[None]) if has_moved else world)
    best, shares = best_arm(outcome, ahead), dict(zip(names, split.tolist(), strict=True))
    if found:
        is_overtaken = found.change and names[found.change.outside] != best.arm
        unsteady = found.change.in_words(names) if found.change and is_overtaken else None
    if has_moved and not summary.calendar.at_the_end()[summary.rates.arms.index(best.arm)]:
        unsteady = unsteady or f"The leader, {best.arm!r}, was no longer shown at the log's end."
    latest_rate = outcome.rate(outcome.baseline).value if has_moved else None
    return Lead(
        None if unsteady else best, unsteady, shares, latest_rate, errors, found.are_beyond_chance if found else None
    )
