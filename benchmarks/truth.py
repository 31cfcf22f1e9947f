"""Live traffic and the logs that it leaves, simulated from the policies' formulas. Nothing here uses the product."""

from collections import deque
from collections.abc import Callable

import numpy as np
import polars as pl
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Rates = Callable[[float], Floats]
"""The arms' click rates at a share of the way through. An arm that is not on offer has NaN."""

_MOST_DRAWS = 32
"""Of Thompson sampling in one batch; a larger batch repeats them."""


def steady(*rates: float) -> Rates:
    return lambda _: np.array(rates)


def rising(*rates: float) -> Rates:
    """All arms together, from 0.6 to 1.4 times these."""
    return lambda elapsed: np.array(rates) * (0.6 + 0.8 * elapsed)


def switching(before: Rates, after: Rates, at: float = 0.5) -> Rates:
    return lambda elapsed: (before if elapsed < at else after)(elapsed)


def _top(scores: Floats, on_offer: NDArray[np.bool_], rng: np.random.Generator) -> Floats:
    """One for the highest score on offer, ties broken at random."""
    scores = np.where(on_offer, scores + 1e-12 * rng.random(scores.shape), -np.inf)
    return np.eye(scores.shape[-1])[scores.argmax(axis=-1)]


def shares(
    policy: str,
    pulls: Floats,
    clicks: Floats,
    on_offer: NDArray[np.bool_],
    played: int,
    batch: int,
    rng: np.random.Generator,
) -> Floats:
    """By run and arm, the traffic until the next update."""
    equal = np.broadcast_to(on_offer / on_offer.sum(), pulls.shape)
    if policy == "uniform":
        return equal
    if policy.startswith("fixed:arm="):
        return np.broadcast_to(np.eye(pulls.shape[1])[int(policy.partition("=")[2])], pulls.shape)
    if policy == "thompson":
        drawn = rng.beta(1 + clicks, 1 + pulls - clicks, (min(batch, _MOST_DRAWS), *pulls.shape))
        return _top(drawn, on_offer, rng).mean(axis=0)
    mean, untried = clicks / np.maximum(pulls, 1), on_offer & (pulls == 0)
    bonus = {"epsilon-greedy": 0, "ucb1": np.sqrt(2 * np.log(max(played, 1)) / np.maximum(pulls, 1))}[policy]
    greedy = np.where(untried.any(axis=1, keepdims=True), untried, _top(mean + bonus, on_offer, rng))
    greedy = greedy / greedy.sum(axis=1, keepdims=True)
    return greedy if policy == "ucb1" else 0.9 * greedy + 0.1 * equal


def click_rate(policy: str, rates: Rates, horizon: int, every: int, *, late: int = 0, runs: int = 200) -> float:
    """The expected clicks an impression. Rewards arrive `late` updates after their own."""
    rng, waiting = np.random.default_rng(12345), deque[tuple[Floats, Floats]]()
    pulls, clicks = np.zeros((2, runs, len(rates(0))))
    earned = 0.0
    for played in range(0, horizon, every):
        batch = min(every, horizon - played)
        now = rates((played + batch / 2) / horizon)
        on_offer, now = ~np.isnan(now), np.nan_to_num(now)
        split = shares(policy, pulls, clicks, on_offer, played, batch, rng)
        shown = rng.multinomial(batch, split * (1 - 1e-12)) * on_offer
        earned += batch * float((split @ now).mean())
        waiting.append((shown, rng.binomial(shown, now)))
        if len(waiting) > late:
            shown, clicked = waiting.popleft()
            pulls, clicks = pulls + shown, clicks + clicked
    return earned / horizon


def log(rates: Rates, rows: int, seed: int, *, floor: float | None = None) -> pl.DataFrame:
    """Logged at an equal split, or with a `floor` by Thompson sampling that is updated 100 times."""
    rng, parts = np.random.default_rng([seed, 77]), []
    pulls, clicks = np.zeros((2, len(rates(0))))
    for part in range(100):
        now = rates((part + 0.5) / 100)
        on_offer = ~np.isnan(now)
        split = on_offer / on_offer.sum()
        if floor is not None:
            best = _top(rng.beta(1 + clicks, 1 + pulls - clicks, (4000, len(now))), on_offer, rng).mean(axis=0)
            split = floor * on_offer + (1 - floor * on_offer.sum()) * best
        arm = rng.choice(len(now), rows // 100, p=split)
        click = rng.random(len(arm)) < now[arm]
        pulls, clicks = pulls + np.bincount(arm, minlength=len(now)), clicks + np.bincount(arm, click, len(now))
        parts.append((arm, click, split[arm]))
    return pl.DataFrame(
        dict(zip(("arm", "click", "propensity"), map(np.concatenate, zip(*parts, strict=True)), strict=True))
    )


def rates_by_user(x: Floats) -> Floats:
    """Arm 0 is best for x = -1 and arm 1 for x = +1. Every fixed arm earns 0.4."""
    return np.stack([0.4 - 0.3 * x, 0.4 + 0.3 * x, 0.4 + 0 * x], axis=-1)


def contextual_log(rows: int, seed: int, split: tuple[float, ...] = (1 / 3,) * 3) -> pl.DataFrame:
    rng = np.random.default_rng(seed)
    x, arm = rng.choice([-1.0, 1.0], rows), rng.choice(3, rows, p=split)
    click = rng.random(rows) < rates_by_user(x)[np.arange(rows), arm]
    return pl.DataFrame({"x": x, "arm": arm, "click": click, "propensity": np.array(split)[arm]})


def linear_click_rate(alpha: float, cap: float, rounds: int, promoted: int = 0, runs: int = 400) -> float:
    """Of LinUCB, or with a finite `cap` of CW-OFUL, with a fresh matrix inverse in every round."""
    rng, each = np.random.default_rng(1), np.arange(runs)
    a, b, earned = np.tile(np.eye(2), (runs, 3, 1, 1)), np.zeros((runs, 3, 2)), np.zeros(runs)
    for t in range(rounds):
        x = np.stack([np.ones(runs), rng.choice([-1.0, 1.0], runs)], axis=1)
        inverse = np.linalg.inv(a)
        width = np.sqrt(np.einsum("ri,rkij,rj->rk", x, inverse, x))
        arm = (np.einsum("ri,rkij,rkj->rk", x, inverse, b) + alpha * width + 1e-12 * rng.random((runs, 3))).argmax(1)
        rate = rates_by_user(x[:, 1])[each, arm]
        reward = arm == 2 if t < promoted else rng.random(runs) < rate
        weight = np.minimum(1, cap / width[each, arm])
        a[each, arm] += weight[:, None, None] * x[:, :, None] * x[:, None, :]
        b[each, arm] += (weight * reward)[:, None] * x
        earned += rate / rounds
    return float(earned.mean())
