"""The deployment that a forecast is about: its arms, the rates that the log allows them, its length and its cadence."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from replay import streams
from replay.attacks.spec import TARGETS, AttackSpec
from replay.engine.plan import Cell, Plan, World
from replay.forecast.simulation import simulate
from replay.options import Options
from replay.progress import Advance, unwatched
from replay.runs import deployment as timing
from replay.runs.outcome import Outcome
from replay.runs.traffic import Traffic, ranked
from replay.stats import common_trend
from replay.stats.estimate import Floats
from replay.stats.maximum import ranking_scores
from replay.stats.posterior import draw_rates
from replay.stats.scores import LogScorer
from replay.stats.simulated import DRAWS
from replay.summary.build import Summary

UPDATES = 1000
"""Of a deployment whose cadence is not given."""
REPEATS = 4
"""Runs at each draw of the rates, for the cells that a decision rests on."""
_LONGEST = 10**13
_UNEVEN = 0.5
"""An arm's effective rows over its rows, under which its propensity varied widely."""
Arms = NDArray[np.intp]


@dataclass(frozen=True)
class Deployment:
    traffic: Traffic
    options: Options
    arms: list[int]
    """Their places in the log's summary."""
    logged_split: Floats
    effective_rows: Floats
    sums: Floats
    """As `sums_by_part` gives them, for these arms."""

    @property
    def world(self) -> World:
        return self.traffic.world

    @property
    def horizon(self) -> int:
        return self.world.setting.rounds

    @property
    def a_day(self) -> float | None:
        return self.world.setting.rounds_a_day

    @property
    def plan(self) -> Plan:
        plan = timing.at_mean_pace(Plan(DRAWS, self.options.seed, purpose="projection"), self.options, self.a_day)
        if self.options.update_every is None and not self.options.project:
            return replace(plan, update_every=math.ceil(self.horizon / UPDATES))
        return plan

    def has_target(self, attack: AttackSpec) -> bool:
        return attack.target in (None, *TARGETS, *self.world.setting.arms)

    def changed(self, world: World) -> "Deployment":
        return replace(self, traffic=replace(self.traffic, world=world))

    def lasting(self, horizon: int) -> "Deployment":
        return self.changed(replace(self.world, setting=replace(self.world.setting, rounds=horizon)))

    def play(self, cells: Sequence[Cell], runs: int, advance: Advance = unwatched) -> Outcome:
        return simulate(self.traffic, cells, replace(self.plan, runs=runs), advance)


def weighted_rows(summary: Summary) -> Floats:
    """By arm, the rows of equal weight that its own are worth."""
    return np.asarray(summary.counts.weight**2 / np.maximum(summary.counts.weight_squared, 1e-300))


def _only_abandoned(summary: Summary, gone: Arms) -> bool:
    """Did a logging bandit give these arms up, and no arm start late? Their propensities fell before they vanished."""
    counts = summary.counts
    if summary.timeline is None or len(summary.pools.members[summary.timeline.pool[0]]) < np.count_nonzero(counts.rows):
        return False
    return bool(np.all(weighted_rows(summary)[gone] < _UNEVEN * counts.rows[gone]))


def _arms_at_the_end(summary: Summary, replayed: Outcome | None) -> tuple[list[int], Floats, Floats, Floats]:
    """The arms that were shown and are on offer in the replay's last era with a choice; their rates and the own
    variances of those; and the share of the traffic that each had."""
    arms, rate, variance = np.flatnonzero(summary.counts.rows), summary.rate, summary.own_variance
    eras = replayed.scorer.best.eras if replayed and isinstance(replayed.scorer, LogScorer) else []
    for era in reversed(eras if summary.pool_changes else []):
        shares = np.zeros(len(summary.pools.members))
        shares[list(era.pools)] = list(era.pools.values())
        offered = summary.pools.credit(shares, len(rate))[arms]
        stays = offered >= 0.25 * offered.max()
        if not stays.all() and _only_abandoned(summary, arms[~stays]):
            break
        if stays.sum() > 1:
            arms, rate, variance = arms[stays], era.rate, era.variance
            break
    split = summary.served[arms] / np.maximum(summary.counts.offered[arms], 1)
    return arms.tolist(), rate[arms], variance[arms], split / split.sum()


def _by_a_bandit(summary: Summary, arms: list[int], sums: Floats) -> bool:
    """Did the split vary widely over time, and over time alone, among all the arms that were shown?"""
    shown = summary.counts.rows[arms]
    is_uneven = shown.sum() == summary.rows and (weighted_rows(summary)[arms] < _UNEVEN * shown).any()
    return bool(is_uneven and sums[2].any() and common_trend.propensities_follow_time(sums, summary.rows))


def _design_effect(summary: Summary) -> float:
    """What repeat users do to the variance of the best known arm."""
    rows = weighted_rows(summary)
    by_row = summary.reward_variance[arm := int(rows.argmax())] / rows[arm]
    return max(1.0, float(summary.own_variance[arm] / by_row)) if summary.user_noise and by_row else 1.0


def deployment_of(options: Options, logged: Traffic, replayed: Outcome | None, sums: Floats) -> Deployment:
    summary, world = logged.summary, logged.world
    assert summary is not None and logged.source is not None
    a_day = timing.impressions_a_day(options, summary)
    asked = timing.in_rounds(options, "horizon", a_day) if options.horizon else options.project or summary.rows
    arms, rate, variance, split = _arms_at_the_end(summary, replayed)
    rows, sums = weighted_rows(summary)[arms], sums[:, :, arms]
    if _by_a_bandit(summary, arms, sums):
        rate, variance, rows = common_trend.fit(sums)
        own = variance = variance * _design_effect(summary)
    else:
        # An arm's own variance is too small where its heavy rows happen to have no click.
        usual, prior = float(np.average(summary.reward_variance[arms], weights=rows)), _prior_rows(rate, rows)
        own = np.maximum(variance, (rows * summary.reward_variance[arms] + usual * prior) / (rows + prior) / rows)
    rates = draw_rates(rate, own, DRAWS, streams.generator(options.seed, "rates"), summary.common_variance)
    names, horizon = [summary.arms[arm] for arm in arms], min(max(asked, 1), _LONGEST)
    setting = replace(world.setting, arms=names, rounds=horizon, explain=False, rounds_a_day=a_day)
    ranking = ranked(ranking_scores(rate, variance))
    drawn = World(setting, np.tile(rates, (REPEATS, 1)), ranking, world.spread[arms], units=world.units)
    return Deployment(Traffic(drawn, logged.workers), options, arms, split, rows, sums)


def _prior_rows(rate: Floats, rows: Floats) -> float:
    """As many rows as bring five clicks."""
    return 5 / max(float(np.average(rate, weights=rows)), 1e-9)
