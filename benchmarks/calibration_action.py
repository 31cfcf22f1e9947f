"""Does the gain of showing an arm hold, and are equal arms seldom called sure, where each arm swings from day to day?

    python -m benchmarks.calibration_action [--logs N]

Each log has its own number of arms and days, traffic and rates. The truth is what the advised arm earns beyond an equal
split in the 30 days that follow, at those days' own rates.
"""

import argparse
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl

from benchmarks import answers, pages

AHEAD = 30


@dataclass(frozen=True)
class Traffic:
    swing: float = 0.0
    """The standard deviation of the logarithm of each arm's rate, from day to day."""
    carried: float = 0.0
    """The correlation of two successive days' swings."""

    def rates(self, means: np.ndarray, days: int, rng: np.random.Generator) -> np.ndarray:
        swings = rng.normal(0, self.swing, (days, len(means)))
        for day in range(1, days):
            swings[day] = self.carried * swings[day - 1] + (1 - self.carried**2) ** 0.5 * swings[day]
        return means * np.exp(swings - self.swing**2 / 2)

    def trial(self, seed: int, *, equal: bool) -> tuple[dict[str, Any], np.ndarray, np.ndarray]:
        """The action for one log, and each arm's mean rate and true gain."""
        rng = np.random.default_rng([seed, equal])
        arms, days, shown = rng.choice([2, 3, 4, 6]), rng.choice([5, 7, 10, 14, 28]), rng.choice([1000, 4000, 15_000])
        means = rng.choice([0.02, 0.05, 0.1]) * np.exp(rng.normal(0, 0 if equal else 0.3, arms))
        logged, ahead = np.split(self.rates(means, days + AHEAD, rng), [days])
        day, arm = np.indices(logged.shape).reshape(2, -1)
        clicks = rng.binomial(shown, logged).ravel()
        log = pl.DataFrame(
            {"date": np.datetime64("2026-01-05") + day, "arm": arm, "impressions": shown, "clicks": clicks}
        )
        options = {"horizon": f"{AHEAD}d", "update_every": "1d", "runs": 2, "rounds": 2000, "seed": seed, "jobs": 1}
        action = answers.pick(log, policies=["uniform"], **options)["verdict"]["action"]
        return action, means, shown * arms * (ahead - ahead.mean(axis=1, keepdims=True)).sum(axis=0)

    def shares(self, seeds: range) -> dict[str, float]:
        """Of logs with unequal arms: how often the gain held and an arm was shown. Of equal ones: how often one was."""
        held, shown = [], []
        for action, means, gains in (self.trial(seed, equal=False) for seed in seeds):
            if gain := action["gain"]:
                held.append(gain["low"] <= gains[int(action["arm"])] <= gain["high"])
            if action["do"] == "show":
                shown.append((held[-1], int(action["arm"]) == means.argmax()))
        held_if_shown, is_best = np.mean(shown, axis=0)
        return {
            "`gain` held": float(np.mean(held)),
            "`show`": len(shown) / len(seeds),
            "Then `gain` held": held_if_shown,
            "Then the arm was best": is_best,
            "Equal arms called sure": float(np.mean([self.trial(s, equal=True)[0]["do"] != "wait" for s in seeds])),
        }


CASES = {
    "Steady rates": Traffic(),
    "Each arm swings by 20% a day": Traffic(0.2),
    "The same, and half of a swing lasts to the next day": Traffic(0.2, 0.5),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--logs", type=int, default=200)
    seeds = range(1000, 1000 + parser.parse_args().logs)
    found = {name: traffic.shares(seeds) for name, traffic in CASES.items()}
    rows = [[name, *(f"{share:.0%}" for share in shares.values())] for name, shares in found.items()]
    header = [f"Of {len(seeds)} logs", *next(iter(found.values()))]
    pages.rewrite("method.md", "action", pages.markdown_table(header, rows))


if __name__ == "__main__":
    main()
