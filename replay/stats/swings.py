"""Do all arms' rates swing together from period to period, beyond their sampling noise?

The model is rate(arm, period) = theta(arm) x level(period), with independent log-normal levels. Their spread is
measured on how successive differences vary, so that a trend does not count as swings.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import chdtrc

from adapters.durations import DAY
from replay.stats.estimate import Floats
from replay.summary.clock import LogClock
from replay.summary.moments import CLICKS, ROWS, RR
from replay.summary.poisson import column_effects
from replay.summary.users.noise import Noise

_LEVEL = 1e-3
_NOTICEABLE, _WIDEST = 0.03, 1.0
"""Bounds on sigma."""
_LEAST_DAYS, _LEAST_HOURS = 3, 8
_CYCLE = 256
"""The periods after which a simulated run's levels repeat."""


@dataclass(frozen=True)
class Swings:
    sigma: float
    """The standard deviation of the logarithm of a period's level."""
    days: float
    """The length of a period."""
    periods: int
    """How many of them the log has."""

    def draw(self, draws: int, repeats: int, ahead: float, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """For `draws x repeats` deployments of `ahead` periods: each period's level, and the mean level over the log's.

        Both sigma and the long-run mean are known only as well as the log's periods show them.
        """
        degrees = self.periods - 2
        sigma = np.minimum(self.sigma * np.sqrt(degrees / rng.chisquare(degrees, (draws, 1))), _WIDEST)
        of_log, sigma = np.tile(rng.standard_normal((draws, 1)), (repeats, 1)), np.tile(sigma, (repeats, 1))
        own = rng.standard_normal(sigma.shape)
        mean = np.exp(sigma * (of_log / self.periods**0.5 + own / max(ahead, 1) ** 0.5))
        return np.exp(sigma * rng.standard_normal((len(sigma), _CYCLE))), mean / mean.mean()


def by_period(clock: LogClock, days: float, rows_a_day: float | None) -> Floats:
    """The sums by period, arm and moment, without the periods that the log covers only in part."""
    table, length = (clock.by_time, days * DAY * 1e6) if clock.by_time else (clock.by_row, days * (rows_a_day or 0))
    if length < table.width * (1 if clock.by_time else 8) or (clock.shuffled and not clock.by_time):
        return table.sums[:0]
    sums = np.add.reduceat(table.sums, np.unique(table.starts // length, return_index=True)[1])
    rows = sums[:, :, ROWS].sum(axis=1)
    return np.asarray(sums[rows >= 0.5 * np.median(rows[rows > 0])])


def measure(clock: LogClock, users: Noise | None, rows_a_day: float | None) -> Swings | None:
    """By days, or by hours if the log has too few days. None if chance explains what is seen."""
    days = 1.0 if len(by_period(clock, 1, rows_a_day)) >= _LEAST_DAYS else 1 / 24
    sums = by_period(clock, days, rows_a_day)
    rows, clicks = sums[:, :, ROWS], sums[:, :, CLICKS]
    if len(sums) < (_LEAST_DAYS if days == 1 else _LEAST_HOURS) or clicks.sum() < 5 * len(sums):
        return None
    level, expected = column_effects(rows.T, clicks.T, None, steps=50)
    dispersion = sums[:, :, RR].sum() / clicks.sum() - clicks.sum() / rows.sum()
    noise = max(dispersion, 1e-9) / expected * (np.mean(users.design_effect) if users else 1)
    variance = np.var(np.diff(level), ddof=1) / 2 * (len(sums) - 1) / len(sums) - np.mean(noise)
    if chdtrc(len(sums) - 1, np.sum((level - 1) ** 2 / noise)) > _LEVEL or variance < _NOTICEABLE**2:
        return None
    return Swings(float(np.sqrt(np.log1p(variance))), days, len(sums))
