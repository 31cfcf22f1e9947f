"""Does `screen=` keep the honest days of a site whose flag hashes users and rounds shares, and set raids aside?

    python -m benchmarks.calibration_screen [--sites N]

Each synthetic site has its own arms, rates, traffic and users, who differ in activity and in how keenly they click.
Rates swing by 10% a day. It follows `allocate` daily. None logs its users, and half log the unrounded
weight as the propensity.
"""

import argparse
from typing import NamedTuple

import numpy as np
import polars as pl
from numpy.typing import NDArray

import replay
from benchmarks import pages

_START, _DAY, _DAYS = 1_767_225_600, 86_400, 8
FLAGS = {"Exact": (False, False), "Whole percents": (False, True), "Hashed": (True, False), "Both": (True, True)}


class Raid(NamedTuple):
    aim: str
    size: float
    """The bots' visits, over a day's honest ones."""
    days: tuple[int, ...]


RAIDS = {
    "Clicks for the worst arm, 1 day": Raid("promote", 1.0, (0,)),
    "Views of the best, 1 day, 30% more": Raid("suppress", 0.3, (0,)),
    "Views of the best, 1 day, 100% more": Raid("suppress", 1.0, (0,)),
    "Views of the best, 2 days, 100% more": Raid("suppress", 1.0, (0, 1)),
}


class Site:
    def __init__(self, seed: int, hashes: bool, rounds: bool) -> None:
        self._rng = rng = np.random.default_rng(seed)
        self._hashes, self._rounds, self._logs_propensity = hashes, rounds, seed % 2 == 0
        self._rates = np.sort(rng.uniform(0.03, 0.08) * rng.lognormal(0, 0.12, rng.choice([2, 3, 4, 6])))
        self._traffic = int(rng.choice([5000, 15_000, 40_000]))
        users = int(self._traffic * rng.choice([0.2, 0.5, 2]))
        activity = rng.lognormal(0, rng.uniform(0.8, 1.6), users)
        self._activity, self._place, self._keen = activity / activity.sum(), rng.random(users), rng.gamma(2, 0.5, users)

    def _day(self, day: int, weights: NDArray[np.float64], raid: Raid | None) -> pl.DataFrame:
        rng, served = self._rng, np.round(weights, 2) if self._rounds else weights
        edges, best = (served / served.sum()).cumsum()[:-1], len(weights) - 1
        user = rng.choice(len(self._place), self._traffic, p=self._activity)
        arm = np.searchsorted(edges, self._place[user] if self._hashes else rng.random(len(user)))
        click = rng.random(len(arm)) < self._rates[arm] * self._keen[user] * rng.lognormal(0, 0.1)
        if raid:
            bots = np.searchsorted(edges, rng.random(round(raid.size * self._traffic)))
            bots = bots if raid.aim == "promote" else bots[bots == best]
            arm, click = np.append(arm, bots), np.append(click, bots == 0)
        time = _START + day * _DAY + rng.integers(_DAY, size=len(arm))
        logged = {"propensity": np.maximum(weights[arm], 1e-6)} if self._logs_propensity else {}
        return pl.DataFrame({"timestamp": time, "arm": arm, "click": click, **logged})

    def set_aside(self, raid: Raid | None = None, start: int = 0) -> set[int]:
        """The days that are set aside at the end, from 0."""
        days, arms = [], list(range(len(self._rates)))
        weights = np.full(len(arms), 1 / len(arms))
        for day in range(_DAYS):
            days.append(self._day(day, weights, raid if raid and day - start in raid.days else None))
            result = replay.allocate(pl.concat(days), policies=["thompson:screen=1.5"], offer=arms)
            weights = np.array(list((result.weights or {}).values()))
        return {each["period"] - 1 for each in result.to_dict()["allocation"]["set_aside"]}


def _caught(site: Site, raid: Raid, start: int) -> float:
    """The share of the raid's days that are set aside."""
    return len(site.set_aside(raid, start) & {start + day for day in raid.days}) / len(raid.days)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sites", type=int, default=60)
    seeds = range(1000, 1000 + parser.parse_args().sites)  # the screen was shaped on seeds below these
    flags = FLAGS.values()
    honest = [np.mean([len(Site(seed, *flag).set_aside()) / _DAYS for seed in seeds]) for flag in flags]
    rows = [["Honest days", *(f"{share:.1%}" for share in honest)]]
    for name, raid in RAIDS.items():
        caught = [np.mean([_caught(Site(seed, *flag), raid, seed // 2 % 3 * 2) for seed in seeds]) for flag in flags]
        rows.append([name, *(f"{share:.0%}" for share in caught)])
    table = pages.markdown_table([f"Set aside, on {len(seeds)} sites", *FLAGS], rows)
    pages.rewrite("method.md", "screen", table)


if __name__ == "__main__":
    main()
