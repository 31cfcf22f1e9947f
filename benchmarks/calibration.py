"""Do the 95% intervals hold the truth, and does `pick` keep quiet when it should?

    python -m benchmarks.calibration            # all of it; rewrites the tables in docs/method.md
    python -m benchmarks.calibration --logs 50 --rows 25000 --print
    python -m benchmarks.calibration --rows     # the decisions alone

Each case replays many independent synthetic logs. The truth is each policy's mean over many runs on live arms.
"""

import argparse
import itertools
import multiprocessing
import os
import pickle
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import polars as pl

import replay
from benchmarks import answers
from benchmarks.pages import markdown_table, rewrite
from replay import streams
from replay.simulate import Synthetic

T = TypeVar("T")

POLICIES = ("uniform", "thompson", "ucb1", "barbar-ctr", "tsallis-ctr")
RATES = {0.03: (0.02, 0.04), 0.3: (0.25, 0.35)}
"""The worst and the best arm's rate; the others lie evenly between."""
ATTACK: Any = {"attacks": ["promote:target=0"], "budgets": ["1%"]}
SKEW = 4.0
Z = 1.96


@dataclass(frozen=True)
class Case:
    rows: int
    rates: tuple[float, ...]
    skewed: bool = False

    def synthetic(self, seed: int) -> Synthetic:
        return Synthetic(self.rates, self.rows, SKEW if self.skewed else 1, times=False, seed=seed)

    def log(self, seed: int) -> pl.DataFrame:
        return pl.concat(self.synthetic(seed).frames())


@dataclass(frozen=True)
class Score:
    """One figure of one policy in one case, over all the logs."""

    policy: str
    attacked: bool
    figure: str
    coverage: float
    width: float
    """The mean width, over that of +-1.96 standard deviations of the estimates."""


def evenly(arms: int, worst: float, best: float) -> tuple[float, ...]:
    return tuple(np.linspace(worst, best, arms).tolist())


def calibrate(case: Case, logs: int, truth_runs: int = 1000, policies: Sequence[str] = POLICIES) -> list[Score]:
    """Every log is cut to one horizon, a little under its own, so that one truth serves them all."""
    split = case.synthetic(0).propensities
    expected = case.rows * split.min()
    shared: Any = {"rounds": int(expected - 5 * expected**0.5), "jobs": 1, **ATTACK}
    # A policy that is told the log's click rate must be told the same on live arms.
    told = [f"{name}:base_rate={split @ case.rates}" if name.endswith("-ctr") else name for name in policies]
    truth = replay.run(live=case.rates, policies=told, runs=truth_runs, seed=10**6, **shared).to_dict()["results"]
    found = [replay.run(case.log(n), policies=policies, seed=n, **shared).to_dict()["results"] for n in range(logs)]
    scores = []
    for (index, true), figure in itertools.product(enumerate(truth), ("ctr", "regret")):
        mean, low, high = (np.array([each[index][figure][end] for each in found]) for end in ("mean", "low", "high"))
        held = (low <= true[figure]["mean"]) & (true[figure]["mean"] <= high)
        width = np.mean(high - low) / (2 * Z * mean.std(ddof=1))
        scores.append(
            Score(found[0][index]["policy"], true["attack"] is not None, figure, float(held.mean()), float(width))
        )
    return scores


REPLAY_ONLY = {**ATTACK, "horizon": 2, "jobs": 1}
"""The horizon is that of the forecast, which the replay's own verdict does not use."""


def false_picks(case: Case, logs: int) -> dict[str, float]:
    """On identical arms, with the default line-up."""
    found = [answers.pick(case.log(seed), seed=seed, **REPLAY_ONLY) for seed in range(logs)]
    includes_0 = np.array([[r["regret"]["low"] <= 0 for r in each["results"]] for each in found])
    return {
        "a policy is picked, clean": float(np.mean([f["verdict"]["clean"]["pick"] is not None for f in found])),
        "a policy is picked, under fraud": float(
            np.mean([f["verdict"]["under_fraud"]["pick"] is not None for f in found])
        ),
        "the regret interval includes 0 (worst policy)": float(includes_0.mean(axis=0).min()),
    }


def true_picks(case: Case, logs: int) -> dict[str, float]:
    picks = [
        answers.pick(case.log(seed), policies=["uniform", "thompson"], seed=seed, **REPLAY_ONLY) for seed in range(logs)
    ]
    return {
        "`thompson` is picked over `uniform`": float(
            np.mean([p["verdict"]["clean"]["pick"] == "thompson" for p in picks])
        )
    }


def projected_lift(case: Case, logs: int) -> dict[str, float]:
    """On identical arms, at 100 times the log's rounds."""
    held, horizon = [], 100 * case.rows // len(case.rates)
    for seed in range(logs):
        found = replay.run(case.log(seed), policies=["thompson"], project=horizon, seed=seed, jobs=1).to_dict()
        lift = found["projection"]["results"][0]["lift"]
        held.append(lift["low"] <= 0 <= lift["high"])
    return {"the lift of `thompson`, projected 100 times as far, includes 0": float(np.mean(held))}


DECISIONS: list[tuple[str, Callable[[Case, int], dict[str, float]], Case]] = [
    *(
        ("2, 5 or 20 identical arms", false_picks, Case(25_000, (rate,) * arms))
        for arms, rate in ((2, 0.03), (5, 0.03), (20, 0.3))
    ),
    ("5 arms from 0.02 to 0.05", true_picks, Case(25_000, evenly(5, 0.02, 0.05))),
    ("10 arms at 0.03", projected_lift, Case(10_000, (0.03,) * 10)),
]


def _kept(folder: Path | None, measure: Callable[[Case, int], T], case: Case, logs: int) -> T:
    """Measure a case, unless the folder already holds its result."""
    path = folder and folder / f"{measure.__name__}-{streams.key(logs, repr(case)):x}.pickle"
    if path and path.exists():
        return pickle.loads(path.read_bytes())
    found = measure(case, logs)
    if path:
        path.write_bytes(pickle.dumps(found))
    return found


def _cell(scores: Iterable[Score], figure: str) -> list[str]:
    chosen = [score for score in scores if score.figure == figure]
    lowest, widest = min(chosen, key=lambda s: s.coverage), max(chosen, key=lambda s: s.width)
    return [
        f"{np.mean([s.coverage for s in chosen]):.0%} / {lowest.coverage:.1%}",
        f"{np.mean([s.width for s in chosen]):.2f} / {widest.width:.2f}",
    ]


def _tables(results: dict[Case, list[Score]]) -> str:
    by_rows: dict[int, list[Score]] = {}
    for case, scores in results.items():
        by_rows.setdefault(case.rows, []).extend(scores)
    rows = [[f"{size:,}", *_cell(scores, "ctr"), *_cell(scores, "regret")] for size, scores in by_rows.items()]
    header = ["Rows", "`ctr` held", "`ctr` width", "`regret` held", "`regret` width"]
    every = [score for scores in results.values() for score in scores]
    summary = (
        f"Of these {len(every)} intervals, {sum(s.coverage < 0.9 for s in every)} held the truth in under 90% of logs, "
        f"and {sum(s.width > 2 for s in every)} had a width above 2."
    )
    return f"{markdown_table(header, rows)}\n\n{summary}"


def _decision_rows(found: list[dict[str, float]]) -> list[list[str]]:
    """Cases of one name share a row, which gives the lowest and the highest of their shares."""
    shares: dict[tuple[str, str], list[float]] = {}
    for (name, _, case), events in zip(DECISIONS, found, strict=True):
        for what, share in events.items():
            shares.setdefault((f"{case.rows:,} rows, {name}", what), []).append(share)
    return [[*row, " to ".join(f"{end:.1%}" for end in sorted({min(each), max(each)}))] for row, each in shares.items()]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--logs", type=int, default=200)
    parser.add_argument("--rows", type=int, nargs="*", default=[25_000, 250_000])
    parser.add_argument("--jobs", type=int, default=os.cpu_count())
    parser.add_argument("--keep", type=Path, help="a folder for finished cases, so that a stopped study can go on")
    parser.add_argument("--print", action="store_true", help="leave the docs alone")
    given = parser.parse_args()
    grid = itertools.product(given.rows, (20, 5, 2), RATES.values(), (False, True))
    cases = [Case(rows, evenly(arms, *ends), skewed) for rows, arms, ends, skewed in grid]
    with ProcessPoolExecutor(given.jobs, multiprocessing.get_context("spawn")) as pool:
        decided = [pool.submit(_kept, given.keep, measure, case, given.logs) for _, measure, case in DECISIONS]
        results = {}
        for case, scores in zip(
            cases, pool.map(partial(_kept, given.keep, calibrate, logs=given.logs), cases), strict=True
        ):
            results[case] = scores
            print(case.rows, len(case.rates), case.rates[-1], "skewed" * case.skewed, flush=True)
            for score in scores:
                if score.coverage < 0.9 or score.width > 2:
                    print("  missed:", score, flush=True)
    rows = _decision_rows([future.result() for future in decided])
    tables = {"intervals": _tables(results)} if results else {}
    tables["decisions"] = markdown_table(["Log", "Event", f"Share of {given.logs} logs"], rows)
    for name, table in tables.items():
        print(table)
        if not given.print:
            rewrite("method.md", name, table)


if __name__ == "__main__":
    main()
