"""The arms of a forecast: draws of their rates, swings and position effects from what the log allows."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.special import ndtri

from replay import streams
from replay.engine.world import LoggedArms, World, ranked
from replay.forecast.rates import Rates
from replay.policies.defences.base import Audience
from replay.slots import Slots
from replay.stats.estimate import DRAWS, Floats
from replay.stats.maximum import ranking_scores
from replay.stats.posterior import draw_rates
from replay.stats.swings import Swings
from replay.summary.rates import ArmRates
from replay.summary.trusted import Trusted
from replay.summary.users.sample import Visits

REPEATS = 4
"""Runs at each draw of the rates, for the cells that a decision rests on."""
_FEW_ARMS = 50
_BY_RUN = ("rates", "trusted_rates", "levels")


@dataclass(frozen=True)
class Posterior(World):
    """A world in which each run plays on its own draw from the posterior.

    The rates, the trusted rates, the levels and the slots' shares each have one row per run.
    """

    trusted_rates: Floats
    """The rates among the rows that a column marks as trusted. Without such a column, they are those of all rows."""
    levels: Floats
    """The factors by which all rates swing, which repeat. Steady rates have none."""
    level_days: float
    """How long one factor lasts."""
    audience: Audience
    """How often the honest users come. A filter on visits ignores the share of them that it would in the log."""
    logged_splits: Floats
    """Each arm's share of the traffic, with one row for each log that was joined. They have equally many runs."""

    @property
    def is_steady(self) -> bool:
        return not self.levels.size

    @property
    def logged_rate(self) -> Floats:
        """By run: what its log's split of the traffic earns."""
        logs, arms = self.logged_splits.shape
        return np.asarray(self.rates.reshape(logs, -1, arms) @ self.logged_splits[:, :, None]).ravel()

    def affordable(self, runs: int, least: int) -> int:
        """The runs that cost about as much as so many would with one slot and few arms."""
        return max(runs // (self.slots.count * max(len(self.spread) // _FEW_ARMS, 1)), least)

    def given(self, **setting: Any) -> "Posterior":
        """With these fields of the setting changed."""
        return replace(self, setting=replace(self.setting, **setting))

    def first(self, runs: int) -> "Posterior":
        kept = {name: getattr(self, name)[:runs].copy() for name in _BY_RUN}
        return replace(self, **kept).given(slots=self.slots.of_runs(np.arange(runs)))

    def kind(self, *, by_name: bool = False) -> tuple[object, ...]:
        """Equal for posteriors that can be joined: those that a policy is told nearly the same things about.

        Base rates within a factor of two count as one.
        """
        setting = self.setting
        arms, scale = tuple(setting.arms) if by_name else len(setting.arms), round(math.log2(setting.base_rate))
        return arms, scale, setting.sticky, self.is_steady, self.level_days, *self.slots.kind

    @staticmethod
    def joined(parts: Sequence["Posterior"]) -> "Posterior":
        """The runs of all the parts, each on its own draw. What does not go by run is the first part's."""
        assert len({(part.kind(), len(part.rates)) for part in parts}) == 1
        names = (*_BY_RUN, "logged_splits")
        stacked: dict[str, Any] = {name: np.concatenate([getattr(part, name) for part in parts]) for name in names}
        base_rate = float(np.mean([part.setting.base_rate for part in parts]))
        slots = Slots.joined([part.slots for part in parts])
        return replace(parts[0], **stacked).given(base_rate=base_rate, slots=slots)

    def faded(self, seed: int) -> "Posterior":
        """In each run all gaps between the arms are multiplied by one draw from N(0.75, 0.37^2).

        In 73 real tests (Liu et al. 2021), a late gap was 0.84 of the early one and varied between tests by 0.21. These
        are cautious figures within the intervals of those two.
        """
        runs, middle = len(self.rates), self.logged_rate[:, None]
        factor = streams.generator(seed, "fading").permutation(ndtri((np.arange(runs) + 0.5) / runs)) * 0.37 + 0.75
        faded = np.clip(middle + factor[:, None] * (self.rates - middle), 0, 1)
        return replace(self, rates=faded, trusted_rates=np.clip(self.trusted_rates + faded - self.rates, 0, 1))


def _repeated(by_draw: Floats) -> Floats:
    return np.tile(by_draw, (REPEATS, 1))


def _audience(visits: Visits | None, trusted: Trusted | None) -> Audience:
    share = trusted.share if trusted else 1.0
    if not visits:
        return Audience(trusted=share)
    return Audience(visits.within_day.tolist(), visits.ever.tolist(), share, knows_users=True)


def _trusted_ratios(trusted: Trusted | None, logged: ArmRates, arms: list[int], seed: int) -> Floats | float:
    """Draws of each arm's rate among the trusted rows, over its rate among all. Chance differences are shrunk."""
    if not trusted:
        return 1.0
    rate = np.maximum(logged.rate[arms], 1e-3 * logged.base_rate)
    scale = 0.01  # `draw_rates` takes rates, which lie under 1
    variance = trusted.variance[arms] * (1 - trusted.share) * (scale / rate) ** 2
    drawn = draw_rates(scale * trusted.rate[arms] / rate, variance, DRAWS, streams.generator(seed, "trusted"))
    return _repeated(drawn / scale)


def draw(log: LoggedArms, found: Rates, swings: Swings | None, days: float, seed: int) -> Posterior:
    """For a deployment of so many days. Run r has the rates of draw r mod `DRAWS`."""
    summary, arms = log.summary, found.arms
    rng, shared = streams.generator(seed, "rates"), summary.rates.common_variance
    rates = _repeated(draw_rates(found.rate, found.cautious_variance, DRAWS, rng, shared, found.effective_rows))
    levels = np.empty((len(rates), 0))
    if swings:
        levels, mean = swings.draw(DRAWS, REPEATS, days / swings.days, streams.generator(seed, "swings"))
        rates = np.minimum(rates * mean, 1)
    slots = log.slots.drawn(DRAWS, streams.generator(seed, "positions")).of_runs(np.arange(len(rates)) % DRAWS)
    setting = replace(
        log.setting,
        arms=[summary.rates.arms[arm] for arm in arms],
        explain=False,
        user_ages=summary.visits.ages.tolist() if summary.visits else (),
        sticky=bool(summary.users and summary.users.sticky),
        slots=slots,
    )
    return Posterior(
        setting,
        rates,
        ranked(ranking_scores(found.rate, found.variance)),
        log.spread[arms],
        log.units,
        trusted_rates=np.minimum(rates * _trusted_ratios(summary.trusted, summary.rates, arms, seed), 1),
        levels=levels,
        level_days=swings.days if swings else 1.0,
        audience=_audience(summary.visits, summary.trusted),
        logged_splits=found.split[None],
    )
