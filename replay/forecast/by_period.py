"""The replay by period, which forecasts a campaign.

A policy learns the log's first quarter as it was logged. In each later period it splits that period's traffic among the
arms then on offer, and earns their own rates of that period. The split is fixed before those are known, so their luck
flatters no policy. Every figure is then scaled from the periods that were played to the deployment's horizon.
"""

import math
from collections import deque
from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from replay import stopping
from replay.engine.plan import Cell
from replay.forecast.campaign import Campaign
from replay.forecast.posterior import Posterior
from replay.forecast.simulation import Simulation
from replay.forecast.stages import stages_of
from replay.kernels.draws import RunStreams
from replay.policies.rule import Counts, Floats, Rule, row_sum, without_warnings
from replay.progress import Advance, unwatched
from replay.records.base import grouped
from replay.runs.deployment import Deployment
from replay.runs.prepared import Workers
from replay.stats.estimate import Estimate, Simulated
from replay.summary.build import Summary

_RUNS, _RUNS_UNDER_BOTS = 24, 6
"""Runs differ little, since all meet the same rates."""
_MOST_CELLS = 4_000_000
"""Runs times periods times arms, for one policy under one threat."""


class ByPeriod(Simulation):
    """A simulation whose runs meet the log's own periods in turn, in place of steady arms.

    Its `deployment` is the one that is played. `horizon` is the one that its totals are for.
    """

    def __init__(
        self, campaign: Campaign, summary: Summary, arms: Posterior, asked: Deployment, seed: int, workers: Workers
    ) -> None:
        self.campaign, self._summary, self._asked = campaign, summary, asked
        calendar, first, traffic = campaign.calendar, campaign.first_played, campaign.shown.sum(axis=1)
        a_day, logged = asked.pace.a_day, float(traffic.sum() / (calendar.number[-1] + 1))
        self.a_period = a_day * calendar.days if a_day and calendar.days else logged
        """The impressions of an average period, in which time is counted."""
        self._scale = self.a_period / logged
        self._traffic, self._begins = traffic * self._scale, calendar.number * self.a_period
        self.periods_an_update = max(round(asked.pace.update_every / self.a_period), 1) if asked.has_cadence else 1
        pace = replace(asked.pace, update_every=round(self.periods_an_update * self.a_period))
        self.is_cadence_rounded = asked.has_cadence and not math.isclose(
            pace.update_every, asked.pace.update_every, rel_tol=0.05
        )
        played = round(self._begins[-1] + self.a_period - self._begins[first])
        super().__init__(arms, replace(asked, horizon=played, pace=pace, has_cadence=True), seed, workers)
        self.horizon, self._played = asked.horizon, float(self._traffic[first:].sum())
        self._rankings = [campaign.ranking(period) for period in range(len(traffic))]
        best = [campaign.rate[period, ranking[0]] if ranking else 0 for period, ranking in enumerate(self._rankings)]
        self._best = float((best * self._traffic)[first:].sum()) / self._played
        self.earned: dict[Cell, Floats] = {}
        """By run and period that was played: its part of the mean reward."""
        self.shares: dict[Cell, Floats] = {}
        """By period that was played and arm, on honest traffic."""
        self.logged = (campaign.clicks.sum(axis=1) * self._scale / self._played)[first:]
        """As `earned`, for the logged split."""

    def afresh(self, arms: Posterior | None = None, deployment: Deployment | None = None) -> "ByPeriod":
        """Its cells always get the same runs, so a fresh one would only repeat them."""
        assert arms is None and deployment is None
        return self

    def total(self, difference: float) -> float:
        return difference * self.horizon * self.world.units.scale

    @property
    def baseline(self) -> Estimate:
        return Estimate(float(self.logged.sum()))

    def _lost(self, cell: Cell) -> Floats:
        return np.asarray(self._best - self.earned[cell].sum(axis=1))

    def _ctr(self, cell: Cell) -> Estimate:
        return Simulated.of(self.earned[cell].sum(axis=1))

    def play(self, cells: Iterable[Cell], runs: int = _RUNS, advance: Advance = unwatched) -> "ByPeriod":
        """Add the cells that it lacks, whatever `runs` is. Those of one policy under bots are played as one array."""
        cells = [cell for cell in dict.fromkeys(cells) if cell not in self.earned]
        together = grouped(cells, lambda cell: (cell.policy, bool(cell.bots))).values()
        for some in together:
            runs = min(_RUNS_UNDER_BOTS if some[0].bots else _RUNS, max(_MOST_CELLS // self.campaign.rate.size, 2))
            earned, shares = self._play(some, runs)
            self.earned |= dict(zip(some, np.split(earned / self._played, len(some)), strict=True))
            self.shares |= {} if some[0].bots else {some[0]: shares}
            self.ctr.update({cell: self._ctr(cell) for cell in some})
            advance(1 / len(together))
        return self

    def _bots(self, cell: Cell) -> tuple[Floats, Floats, Floats]:
        """By period: the bots' visits that the policy hears of; and by period and arm, which it counts and clicks."""
        campaign, names = self.campaign, self._summary.rates.arms
        begins, visits, start = self._begins - self._begins[campaign.first_played], np.zeros(len(self._begins)), 0.0
        for stage in stages_of(cell, self.world):
            visits += stage.fake * np.maximum(
                np.minimum(begins + self.a_period, stage.end) - np.maximum(begins, start), 0
            )
            start = stage.end
        target = np.zeros(campaign.rate.shape)
        for period, ranking in enumerate(self._rankings):
            if cell.attack and ranking:
                target[period, cell.attack.aim(names, tuple(ranking))] = 1
        promotes = bool(cell.attack and cell.attack.name == "promote")
        return visits, np.maximum(target, promotes), target * promotes

    def _honest(self, rng: RunStreams, period: int, impressions: float, split: Floats, heard: float) -> Floats:
        """Draw a period's impressions, rewards and squared rewards.

        Its rates already hold the luck of the log's own rows. So a draw of fewer rows is one from among those, and a
        draw of more adds no luck of its own.
        """
        rate, known_from = self.campaign.rate[period], np.maximum(self.campaign.known_from[period], 1)
        shown = rng.binomial(np.full(split.shape, round(impressions * heard), float), split)
        luck = rng.binomial(shown, np.tile(rate, (len(shown), 1))) - shown * rate
        spread = self._summary.rates.spread
        clicks = shown * rate + luck * spread * np.sqrt(np.maximum(1 - shown / known_from, 0))
        return np.array([shown, clicks, clicks * (spread**2 + (1 - spread**2) * rate)])

    def _start(self, cells: Sequence[Cell], runs: int) -> tuple[Rule, RunStreams]:
        """Runs with one number share their luck across a policy's threats and defences."""
        policy, world, names = cells[0].policy, self.world, tuple(f"run {run}" for run in range(runs))
        rule, traffic = (
            np.tile(world.slots.keys(self.plan.seed, f"periods {part} {policy.name}", names), len(cells))
            for part in ("rule", "traffic")
        )
        setting = replace(world.setting, arms=self._summary.rates.arms, rounds=self.horizon)
        return policy.start(setting, rule), RunStreams(traffic)

    @without_warnings
    def _play(self, cells: Sequence[Cell], runs: int) -> tuple[Floats, Floats]:
        """The rewards by run and period, and the mean split by period and arm, for cells of one policy."""
        campaign, (rule, rng), first = self.campaign, self._start(cells, runs), self.campaign.first_played
        now, heard, waiting = rule.now, stages_of(Cell(cells[0].policy), self.world)[0].honest, deque[Counts]()
        visits, counted, clicked = (np.array(each) for each in zip(*map(self._bots, cells), strict=True))
        earned, shares = np.zeros((len(now.rounds), len(campaign.rate))), np.zeros(campaign.rate.shape)
        now.ahead[:], delay, due, mix = self.plan.update_every, self.plan.delay, 0.0, np.zeros((2, *rule.shown.shape))
        for period in np.flatnonzero(self._traffic).tolist():
            stopping.check()
            begin, traffic, offered = self._begins[period], self._traffic[period], campaign.offered[period]
            now.offered[:], now.impressions[:] = offered, begin
            if period <= first or begin >= due:
                while waiting and waiting[0].served_at[0, 0] + 0.5 * self.a_period + delay <= begin:
                    now.rounds += row_sum(waiting[0].shown)
                    rule.learn(waiting.popleft())
                mix[0] = rule.probabilities()
                mix[1], due = rule.served(mix[0]), begin + (self.periods_an_update - 0.5) * self.a_period
            if period < first:
                mix[:] = campaign.shown[period]
            split, served = (each / row_sum(each) for each in (mix + 1e-12) * offered)
            earned[:, period], shares[period] = traffic * served @ campaign.rate[period], served.mean(axis=0)
            counts = self._honest(rng, period, traffic, split, heard)
            if visits[:, period].any():
                fake = rng.binomial(np.ones(split.shape) * visits[:, period, None].round().repeat(runs, 0), split)
                counts += fake * np.array([counted[:, period], *[clicked[:, period]] * 2]).repeat(runs, 1)
            waiting.append(Counts(counts[0], counts[1], counts[2], split, np.full_like(now.rounds, begin)))
        return earned[:, first:], shares[first:]
