"""The model behind a forecast: the deployment, on arms whose rates are drawn from their posterior given the log."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri

from replay import streams
from replay.attacks.spec import TARGETS, AttackSpec
from replay.engine.plan import Cell, Plan, World
from replay.forecast.simulation import simulate
from replay.policies.defences.base import Audience
from replay.progress import Advance, unwatched
from replay.runs.deployment import Deployment
from replay.runs.outcome import Outcome
from replay.runs.traffic import Traffic, ranked
from replay.stats import common_trend
from replay.stats.estimate import Floats
from replay.stats.maximum import ranking_scores
from replay.stats.posterior import draw_rates
from replay.stats.scores import LogScorer
from replay.stats.simulated import DRAWS
from replay.stats.swings import Swings
from replay.summary.build import Summary
from replay.summary.periods import WR, WRR, WW, W

REPEATS = 4
"""Runs at each draw of the rates, for the cells that a decision rests on."""
_UNEVEN = 0.5
"""An arm's propensity varied widely if its effective sample size is under this share of its rows."""
Arms = NDArray[np.intp]


@dataclass(frozen=True)
class Model:
    traffic: Traffic
    deployment: Deployment
    seed: int
    arms: list[int]
    """The simulated arms, as indices into the log's summary."""
    logged_split: Floats
    effective_rows: Floats
    sums: Floats
    """The sums of w, w^2, w r and w r^2 for weights w and rewards r, by part of the log and simulated arm."""

    @property
    def world(self) -> World:
        return self.traffic.world

    @property
    def plan(self) -> Plan:
        """The plan of the forecast's runs. `purpose` seeds the random streams, so renaming it changes every figure."""
        return self.deployment.pace.applied_to(Plan(DRAWS, self.seed, purpose="projection"))

    def has_target(self, attack: AttackSpec) -> bool:
        return attack.target in (None, *TARGETS, *self.world.setting.arms)

    def on(self, world: World) -> "Model":
        return replace(self, traffic=replace(self.traffic, world=world))

    def of(self, deployment: Deployment) -> "Model":
        """The same arms in another deployment."""
        setting = replace(self.world.setting, rounds=deployment.horizon, rounds_a_day=deployment.pace.a_day)
        return replace(self.on(replace(self.world, setting=setting)), deployment=deployment)

    def lasting(self, horizon: int) -> "Model":
        return self.of(self.deployment.lasting(horizon))

    def play(self, cells: Sequence[Cell], runs: int, advance: Advance = unwatched) -> Outcome:
        return simulate(self.traffic, list(dict.fromkeys(cells)), replace(self.plan, runs=runs), advance)

    def extend(self, known: Outcome, cells: Sequence[Cell], runs: int, advance: Advance = unwatched) -> Outcome:
        """With those of the cells that it lacks."""
        added = self.play([cell for cell in cells if cell not in known.tallies], runs, advance)
        return replace(known, tallies=known.tallies | added.tallies)

    def faded(self) -> "Model":
        """In each deployment all gaps between the arms are multiplied by one draw from N(0.75, 0.37^2).

        In 73 real tests (Liu et al. 2021), a late gap was 0.84 of the early one and varied between tests by 0.21. These
        are cautious figures within the intervals of those two.
        """
        rates, runs = self.world.rates, len(self.world.rates)
        factor = streams.generator(self.seed, "fading").permutation(ndtri((np.arange(runs) + 0.5) / runs)) * 0.37 + 0.75
        middle = rates @ self.logged_split[:, None]
        faded = np.clip(middle + factor[:, None] * (rates - middle), 0, 1)
        trusted = self.world.trusted_rates
        trusted = None if trusted is None else np.clip(trusted + faded - rates, 0, 1)
        return self.on(replace(self.world, rates=faded, trusted_rates=trusted))


def weighted_rows(summary: Summary) -> Floats:
    """Each arm's effective sample size, (sum of w)^2 / (sum of w^2)."""
    return np.asarray(summary.counts.weight**2 / np.maximum(summary.counts.weight_squared, 1e-300))


def _only_abandoned(summary: Summary, gone: Arms) -> bool:
    """Did a logging bandit give these arms up, and no arm start late? Their propensities fell before they vanished."""
    counts = summary.counts
    if summary.timeline is None or len(summary.pools.members[summary.timeline.pool[0]]) < np.count_nonzero(counts.rows):
        return False
    return bool(np.all(weighted_rows(summary)[gone] < _UNEVEN * counts.rows[gone]))


def _arms_at_the_end(summary: Summary, replayed: Outcome | None) -> tuple[list[int], Floats, Floats, Floats]:
    """The arms on offer at the log's end, their rates, those rates' variances, and their shares of the traffic.

    Where arms come and go, the end is the replay's last stretch that offered two arms or more.
    """
    arms, rate, variance = np.flatnonzero(summary.counts.rows), summary.rate, summary.own_variance
    eras = replayed.scorer.best.eras if replayed and isinstance(replayed.scorer, LogScorer) else []
    for era in reversed(eras if summary.pool_changes else []):
        shares = np.zeros(len(summary.pools.members))
        shares[list(era.pools)] = list(era.pools.values())
        offered = summary.pools.credit(shares, len(rate))[arms]
        stays = offered >= 0.25 * offered.max()
        if not stays.all() and _only_abandoned(summary, arms[~stays]):
            break
        if stays.sum() >= max(summary.slots, 2):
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
    """The factor by which repeat users inflate the variance of the arm with the most effective rows."""
    rows = weighted_rows(summary)
    by_row = summary.reward_variance[arm := int(rows.argmax())] / rows[arm]
    return max(1.0, float(summary.own_variance[arm] / by_row)) if summary.user_noise and by_row else 1.0


def _audience(summary: Summary) -> Audience:
    trusted = summary.trusted.share if summary.trusted else 1.0
    if not (visits := summary.visits):
        return Audience(trusted=trusted)
    return Audience(visits.within_day.tolist(), visits.ever.tolist(), trusted, knows_users=True)


def _trusted_ratios(summary: Summary, arms: list[int], seed: int) -> Floats | None:
    """Draws of each arm's rate among the trusted rows, over its rate among all. Chance differences are shrunk."""
    if not (trusted := summary.trusted):
        return None
    rate = np.maximum(summary.rate[arms], 1e-3 * summary.base_rate)
    scale = 0.01  # `draw_rates` takes rates, which lie under 1
    variance = trusted.variance[arms] * (1 - trusted.share) * (scale / rate) ** 2
    return draw_rates(scale * trusted.rate[arms] / rate, variance, DRAWS, streams.generator(seed, "trusted")) / scale


def _slot_shares(summary: Summary, seed: int) -> Floats:
    if summary.pages is None:
        return np.ones(1)
    return np.tile(summary.pages.drawn_shares(DRAWS, streams.generator(seed, "positions")), (REPEATS, 1))


def fit(deployment: Deployment, logged: Traffic, replayed: Outcome | None, swings: Swings | None, seed: int) -> Model:
    summary, world = logged.summary, logged.world
    assert summary is not None
    arms, rate, variance, split = _arms_at_the_end(summary, replayed)
    rows = weighted_rows(summary)[arms]
    sums = summary.by_row.in_parts(common_trend.PARTS).transpose(2, 0, 1)[[W, WW, WR, WRR]][:, :, arms]
    if not summary.pages and _by_a_bandit(summary, arms, sums):
        rate, variance, rows = common_trend.fit(sums)
        own = variance = variance * _design_effect(summary)
    else:
        # An arm's own variance is too small where its heavy rows happen to have no click.
        usual, prior = float(np.average(summary.reward_variance[arms], weights=rows)), _prior_rows(rate, rows)
        own = np.maximum(variance, (rows * summary.reward_variance[arms] + usual * prior) / (rows + prior) / rows)
    rates = draw_rates(rate, own, DRAWS, streams.generator(seed, "rates"), summary.common_variance, rows)
    rates, levels, ratios = np.tile(rates, (REPEATS, 1)), None, _trusted_ratios(summary, arms, seed)
    if swings:
        levels, mean = swings.draw(DRAWS, REPEATS, deployment.days / swings.days, streams.generator(seed, "swings"))
        rates = np.minimum(rates * mean, 1)
    setting = replace(
        world.setting,
        arms=[summary.arms[arm] for arm in arms],
        explain=False,
        user_ages=summary.visits.ages.tolist() if summary.visits else (),
        sticky=bool(summary.users and summary.users.sticky),
    )
    drawn = World(
        setting,
        rates,
        ranked(ranking_scores(rate, variance)),
        world.spread[arms],
        units=world.units,
        audience=_audience(summary),
        trusted_rates=None if ratios is None else np.minimum(rates * np.tile(ratios, (REPEATS, 1)), 1),
        levels=levels,
        level_days=swings.days if swings else 1.0,
        shares=_slot_shares(summary, seed),
    )
    return Model(Traffic(drawn, logged.workers), deployment, seed, arms, split, rows, sums).of(deployment)


def _prior_rows(rate: Floats, rows: Floats) -> float:
    """The weight of the prior on an arm's variance: the rows in which five clicks are expected."""
    return 5 / max(float(np.average(rate, weights=rows)), 1e-9)
