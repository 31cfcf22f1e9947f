"""Synthetic logs with repeat users and bots, and the truth about them. Nothing here uses the product."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
import polars as pl
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]

MEAN_VISITS, PARETO_INDEX = 6, 1.3


@dataclass(frozen=True)
class Crowd:
    """A user's rate on the first arm is Beta distributed, and the other arms multiply it."""

    rates: tuple[float, ...]
    tail: Literal["light", "heavy"]
    """Visits a user are geometric, or Pareto."""
    sticky: bool
    correlation: float = 0.1
    at_once: int | None = None
    """About how many users' visits overlap. By default all do."""

    def visits(self, users: int, rng: np.random.Generator) -> Ints:
        if self.tail == "light":
            return rng.geometric(1 / MEAN_VISITS, users)
        least = MEAN_VISITS * (PARETO_INDEX - 1) / PARETO_INDEX
        return np.asarray(np.minimum(np.rint(least * (1 + rng.pareto(PARETO_INDEX, users))), 100_000), np.int64)

    def keenness(self, users: int, rng: np.random.Generator) -> Floats:
        size = 1 / self.correlation - 1
        return rng.beta(self.rates[0] * size, (1 - self.rates[0]) * size, users) / self.rates[0]

    def _in_order(self, user: Ints, rng: np.random.Generator) -> Ints:
        if self.at_once is None:
            return rng.permutation(user)
        overlap = (self.at_once - 1) * MEAN_VISITS * rng.random(len(user))
        return user[np.argsort(np.arange(len(user)) + overlap)]

    def users(self, rows: int, rng: np.random.Generator) -> Ints:
        """Each row's user."""
        ends = np.cumsum(self.visits(rows, rng))
        return self._in_order(np.searchsorted(ends, np.arange(rows), "right"), rng)

    def _frame(self, user: Ints, honest: int, rng: np.random.Generator) -> pl.DataFrame:
        """Users from number `honest` on are bots. They click exactly on the first arm, and keep it if others do."""
        arms, everyone = len(self.rates), int(user.max()) + 1
        arm = rng.integers(arms, size=len(user))
        if self.sticky:
            arm = np.where(user < honest, rng.integers(arms, size=everyone)[user], 0)
        chance = np.where(user < honest, np.array(self.rates)[arm] * self.keenness(everyone, rng)[user], arm == 0)
        return pl.DataFrame({"user_id": user, "arm": arm, "click": rng.random(len(user)) < chance})

    def log(self, rows: int, seed: int) -> pl.DataFrame:
        """With no propensities."""
        rng = np.random.default_rng([seed, 1])
        return self._frame(self.users(rows, rng), rows, rng)

    def log_with_bots(self, honest: int, bots: int, visits: int, seed: int) -> pl.DataFrame:
        rng = np.random.default_rng([seed, 2])
        each = np.append(self.visits(honest, rng), np.full(bots, visits))
        return self._frame(self._in_order(np.repeat(np.arange(honest + bots), each), rng), honest, rng)

    def thompson(self, rows: int, runs: int = 400) -> Floats:
        """Live Thompson sampling's mean click rate up to each round, on as thin a sample of the rows as a replay's."""
        rng, rates, each = np.random.default_rng(3), np.array(self.rates), np.arange(runs)
        met = np.array([self.keenness(rows, rng)[self.users(rows, rng)[:: len(rates)]] for _ in each]).T
        clicks, misses = np.ones((2, runs, len(rates)))
        earned = np.zeros(len(met))
        for round_, keenness in enumerate(met):
            arm = rng.beta(clicks, misses).argmax(axis=1)
            click = rng.random(runs) < rates[arm] * keenness
            clicks[each, arm] += click
            misses[each, arm] += ~click
            earned[round_] = rates[arm].mean()
        return np.cumsum(earned) / np.arange(1, len(met) + 1)


def jackknife_z(log: pl.DataFrame) -> float:
    """Arm 1's rate less arm 0's, in standard errors from leaving out one user at a time."""
    user, arm, click = (log[name].to_numpy().astype(np.int64) for name in ("user_id", "arm", "click"))
    rows, clicks = (np.array([np.bincount(user, counted * (arm == a)) for a in (0, 1)]) for counted in (1, click))
    without = (clicks.sum(axis=1, keepdims=True) - clicks) / np.maximum(rows.sum(axis=1, keepdims=True) - rows, 1)
    gaps, rates = without[1] - without[0], clicks.sum(axis=1) / rows.sum(axis=1)
    return float((rates[1] - rates[0]) / np.sqrt((len(gaps) - 1) * gaps.var()))
