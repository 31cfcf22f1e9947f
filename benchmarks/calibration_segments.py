"""Are segments seldom found where there are none, and does their gain hold where there are?

    python -m benchmarks.calibration_segments [--logs N] [--first SEED]

Each synthetic log has its own arms, traffic and 1 to 20 unused columns of 2 to 30 values, which shift all arms' rates
alike. Users return, some of them very often. Each has a rate and a taste for each arm, and half the logs keep them on
one arm. The truth is what the advised arms earn on new users.
"""

import argparse
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from functools import partial
from multiprocessing import get_context
from typing import Any

import numpy as np
import polars as pl

from benchmarks import answers, pages

DAY, START, POPULATION = 86_400, 1_767_571_200, 200_000


@dataclass(frozen=True)
class Traffic:
    swing: float = 0.0
    """The standard deviation of the logarithm of each arm's rate, from day to day. The weekday is then a column."""
    targeted: bool = False
    """Whether each value of the first column has its own split, which is logged as propensities."""
    kept: float = 1.0
    """The share of the rows without a click that is kept, with weights."""
    as_table: bool = False
    """Whether it is summed by day and up to three columns. Its users are then all new."""

    def log(self, seed: int, *, differs: bool) -> tuple[pl.DataFrame, pl.DataFrame, np.ndarray, np.ndarray]:
        """The log, and a population of new users: their columns, and by user and arm their rates and their splits."""
        rng = np.random.default_rng([seed, differs])
        arms, days, rows = rng.choice([2, 3, 4, 6]), rng.choice([3, 7, 14, 28]), rng.choice([30_000, 80_000, 200_000])
        sizes = rng.choice([2, 3, 4, 6, 12, 30], rng.integers(1, 4 if self.as_table else 21))
        users = rows if self.as_table else rows // rng.choice([2, 5, 10])
        values = [rng.choice(size, users + POPULATION, p=rng.dirichlet(np.full(size, 2))) for size in sizes]
        level = np.prod(
            [rng.lognormal(0, 0.4 / len(sizes) ** 0.5, s)[v] for s, v in zip(sizes, values, strict=True)], 0
        )
        rates = rng.choice([0.02, 0.05]) * level[:, None] * rng.lognormal(0, rng.choice([0, 0, 0.05, 0.2]), arms)
        for size, value in [*zip(sizes, values, strict=True)][: differs * rng.choice([1, 1, 2])]:
            is_apart = rng.random((size, 1)) < rng.choice([max(0.25, 1 / size), 1])
            rates = rates * rng.lognormal(0, rng.choice([0.2, 0.4]) * is_apart, (size, arms))[value]
        splits = np.full((sizes[0], arms), 1 / arms)
        splits = (splits / 2 + rng.dirichlet(np.ones(arms), sizes[0]) / 2 if self.targeted else splits)[values[0]]

        busy, luck = rng.lognormal(0, 1.2, users), rng.random(users)
        user = np.arange(rows) if self.as_table else rng.choice(users, rows, p=busy / busy.sum())
        draw = luck[user] if rng.random() < 0.5 else rng.random(rows)
        arm, time = (
            (draw[:, None] > splits[user].cumsum(axis=1)[:, :-1]).sum(axis=1),
            rng.integers(days * DAY, size=rows),
        )
        own = rng.gamma(2, 1 / 2, (users, 1)) * rng.gamma(6, 1 / 6, (users, arms))
        swings = rng.lognormal(-(self.swing**2) / 2, self.swing, (days, arms))
        click = rng.random(rows) < rates[user, arm] * own[user, arm] * swings[time // DAY, arm]
        people = pl.DataFrame({f"c{place}": value for place, value in enumerate(values)})
        people = people.select(("v" + pl.col(name).cast(pl.String)).alias(name) for name in people.columns)
        log = people[user].with_columns(timestamp=START + time, user_id=user, arm=arm, click=click)
        log = log.with_columns(weekday=time // DAY % 7) if self.swing else log
        log = log.with_columns(propensity=splits[user, arm]) if self.targeted or self.kept < 1 else log
        if self.kept < 1:
            log = log.with_columns(sample_weight=np.where(click, 1, 1 / self.kept)).filter(
                click | (rng.random(rows) < self.kept)
            )
        if self.as_table:
            log = log.group_by(*people.columns, "arm", date=pl.from_epoch("timestamp").dt.date())
            log = log.agg(impressions=pl.len(), clicks=pl.col("click").sum())
        return log.sort(pl.col("^(timestamp|date)$")), people[users:], rates[users:], splits[users:]

    def trial(self, seed: int, *, differs: bool) -> dict[str, Any]:
        log, people, rates, splits = self.log(seed, differs=differs)
        options = {"horizon": 10**6, "update_every": 10**5, "runs": 2, "rounds": 2000, "seed": seed, "jobs": 1}
        result = answers.pick(log, policies=["uniform"], **options)
        action, found = result["verdict"]["action"], result["log"]["segments"]
        if not (differs and action["do"] == "show_by_segment") or "weekday" in action["by"]:
            return {"found": bool(found and found["by"])}
        segment = people.select(pl.concat_str(action["by"], separator=", ")).to_series()
        raw = {each["value"]: max(each["arms"], key=lambda arm: arm["rate"] or 0)["name"] for each in found["values"]}

        def earned(arms: dict[str, str]) -> float:
            arm = segment.replace_strict(arms, default=action["arm"]).cast(pl.Int64).to_numpy()
            return float(rates[np.arange(len(rates)), arm].mean())

        logged, gain, one_arm = (
            float((rates * splits).sum(axis=1).mean()),
            action["gain"],
            float(rates.mean(axis=0).max()),
        )
        truth = earned(action["arms"]) - logged
        return {
            "found": True,
            "held": gain["low"] <= action["horizon"] * truth <= gain["high"],
            "held without fading": found["gain"]["low"] <= truth <= found["gain"]["high"],
            "gains": [each / logged - 1 for each in (earned(action["arms"]), one_arm, earned(raw))],
        }

    def row(self, seeds: range, pool: ProcessPoolExecutor) -> dict[str, str]:
        alike, apart = ([*pool.map(partial(self.trial, differs=differs), seeds)] for differs in (False, True))
        shown = [trial for trial in apart if "held" in trial]
        advised, one_arm, highest = np.mean([trial["gains"] for trial in shown], axis=0)
        return {
            "None there: found": f"{np.mean([trial['found'] for trial in alike]):.1%}",
            "Effects differ: `show_by_segment`": f"{len(shown) / len(seeds):.0%}",
            "Then `gain` held": f"{np.mean([trial['held'] for trial in shown]):.0%}",
            "Without the allowance for fading": f"{np.mean([trial['held without fading'] for trial in shown]):.0%}",
            "True gain": f"{advised:.1%}",
            "Of the best single arm": f"{one_arm:.1%}",
            "Of each segment's highest rate": f"{highest:.1%}",
        }


CASES = {
    "Repeat visitors": Traffic(),
    "And each arm swings by 20% a day": Traffic(swing=0.2),
    "And propensities differ by segment": Traffic(targeted=True),
    "And non-clicks are thinned to 20%": Traffic(kept=0.2),
    "A table of counts": Traffic(as_table=True),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--logs", type=int, default=200)
    parser.add_argument("--first", type=int, default=1000)
    arguments = parser.parse_args()
    seeds = range(arguments.first, arguments.first + arguments.logs)
    with ProcessPoolExecutor(mp_context=get_context("spawn")) as pool:
        found = {name: traffic.row(seeds, pool) for name, traffic in CASES.items()}
    header = [f"Of {len(seeds)} logs of each kind", *next(iter(found.values()))]
    pages.rewrite(
        "method.md", "segments", pages.markdown_table(header, [[n, *row.values()] for n, row in found.items()])
    )


if __name__ == "__main__":
    main()
