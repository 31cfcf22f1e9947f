"""Does the gain's interval hold where rates swing, users keep their arm, or gaps fade?

    python -m benchmarks.calibration_real [--logs N]

The truth is a plain simulation, day by day, that shares no code with the product.
"""

import argparse
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import polars as pl

from benchmarks import answers, pages

START, DAY = 1_767_225_600, 86_400
RATES = np.array([0.05, 0.055, 0.045])


@dataclass(frozen=True)
class Site:
    a_day: int = 20_000
    log_days: int = 10
    days: int = 20
    swing: float = 0.0
    returning: float = 0.0
    """The share of each day's visits that come from users of the last five days, who keep their arm."""
    final_gap: float = 1.0

    def levels(self, days: int, rng: np.random.Generator) -> np.ndarray:
        return np.exp(rng.normal(-(self.swing**2) / 2, self.swing, days))

    def users(self, day: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """Each visit's user, as the day on which they first came and their number on that day."""
        new = round(self.a_day * (1 - self.returning))
        first = np.append(np.full(new, day), day - rng.integers(1, 6, self.a_day - new))
        return first, np.append(np.arange(new), rng.integers(new, size=self.a_day - new))

    def play(self, days: int, rng: np.random.Generator, choose: Callable, fade: float = 1.0):
        """Each day's visits. `choose(count)` gives the arms of new users; those of before the start count as new."""
        new = round(self.a_day * (1 - self.returning))
        arms = {day: choose(new) for day in range(-5, 0)}
        for day, level in enumerate(self.levels(days, rng)):
            arms[day], (first, number) = choose(new), self.users(day, rng)
            arm = np.array([arms[d] for d in range(day - 5, day + 1)])[first - day + 5, number]
            rates = level * (RATES.mean() + (RATES - RATES.mean()) * (1 + (fade - 1) * (day + 0.5) / days))
            yield day, (first + 5) * self.a_day + number, arm, rng.random(len(arm)) < rates[arm], rates

    def log(self, seed: int) -> pl.DataFrame:
        rng, frames = np.random.default_rng([seed, 0]), []
        for day, user, arm, click, _ in self.play(self.log_days, rng, lambda n: rng.integers(len(RATES), size=n)):
            time = START + day * DAY + rng.integers(DAY, size=len(arm))
            frames.append(pl.DataFrame({"timestamp": time, "user_id": user, "arm": arm, "click": click}))
        return pl.concat(frames).sort("timestamp").drop([] if self.returning else ["user_id"])

    def gain(self, policy: str, seed: int) -> float:
        """Over an equal split, in one deployment of Thompson sampling, plain or on each day's adjusted counts."""
        rng, (shown, clicks), gain = np.random.default_rng([seed, 1]), np.zeros((2, len(RATES))), 0.0

        def choose(count: int) -> np.ndarray:
            return rng.choice(rng.beta(1 + clicks, 1 + shown - clicks, (2000, len(RATES))).argmax(axis=1), count)

        for _, _, arm, click, rates in self.play(self.days, rng, choose, self.final_gap):
            gain += (rates[arm] - rates.mean()).sum()
            n, c = np.bincount(arm, minlength=len(RATES)), np.bincount(arm, click, len(RATES))
            if policy == "thompson-stratified":
                level = c.sum() / (n @ (clicks / shown)) if shown.all() else 1
                weight = np.minimum(1, 2 * (1 - n / n.sum()))
                n, c = weight * level * n, weight * c
            shown += n
            clicks += c
        return gain


SITES = {
    "Steady rates": (Site(), "thompson", "gain"),
    "Daily swings of 25%": (Site(swing=0.25), "thompson", "gain"),
    "The same, for `thompson-stratified`": (Site(swing=0.25), "thompson-stratified", "gain"),
    "Users keep their arm; 60% of visits are returns": (Site(returning=0.6), "thompson", "gain"),
    "Gaps fall steadily to 0.6; `gain_if_fading`": (Site(final_gap=0.6), "thompson", "gain_if_fading"),
}


def held(name: str, seeds: range) -> float:
    site, policy, key = SITES[name]

    def holds(seed: int) -> bool:
        options = {"horizon": f"{site.days}d", "update_every": "1d", "runs": 2, "budgets": [1], "attacks": ["flip"]}
        found = answers.pick(site.log(seed), policies=[policy], seed=seed, jobs=1, **options)["verdict"]["deploy"]
        return found["basis"] == "forecast" and found[key]["low"] <= site.gain(policy, seed) <= found[key]["high"]

    return float(np.mean([holds(seed) for seed in seeds]))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--logs", type=int, default=100)
    logs = parser.parse_args().logs
    rows = [[name, f"{held(name, range(1000, 1000 + logs)):.0%}"] for name in SITES]
    pages.rewrite("method.md", "real", pages.markdown_table(["Traffic", f"Held, of {logs} logs"], rows))


if __name__ == "__main__":
    main()
