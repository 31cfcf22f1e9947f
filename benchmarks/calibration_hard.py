"""Do the replay's intervals hold on logs that are not steady and plain?

    python -m benchmarks.calibration_hard [--logs 200] [--print]

The truth comes from `benchmarks/truth.py`, but for the long logs, whose truth is from live arms.
"""

import argparse
import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
import polars as pl

import replay
from benchmarks import calibration, truth
from benchmarks.pages import markdown_table, rewrite
from benchmarks.truth import Rates, rising, steady, switching

POLICIES = ("uniform", "thompson", "ucb1", "epsilon-greedy")
ROWS, ROUNDS = 30_000, 9_500
"""Three arms are on offer at a time, so the log would yield 10,000 rounds."""
_EVERY = 5
"""The truth is updated this often where the replay is updated in every round."""

CASES: dict[str, tuple[Rates, int, int]] = {
    "All rates rising": (rising(0.04, 0.06, 0.09), 1, 0),
    "The best arm changes halfway": (switching(steady(0.04, 0.06, 0.09), steady(0.09, 0.06, 0.04)), 1, 0),
    "One arm retires, another starts": (
        switching(steady(0.04, 0.06, 0.09, math.nan), steady(0.04, 0.06, math.nan, 0.12)),
        1,
        0,
    ),
    "Updates every 250 rounds, 500 late": (steady(0.04, 0.06, 0.09), 250, 2),
}
"""The rates, the rounds between updates, and the updates by which rewards are late."""


def _held(true: Sequence[float], log: Callable[[int], pl.DataFrame], logs: int, **options: Any) -> list[float]:
    found = (replay.run(log(seed), seed=seed, jobs=1, **options).to_dict()["results"] for seed in range(logs))
    held = [[r["ctr"]["low"] <= rate <= r["ctr"]["high"] for r, rate in zip(each, true, strict=True)] for each in found]
    return list(np.mean(held, axis=0))


def without_context(name: str, logs: int, policies: Sequence[str] = POLICIES, runs: int = 1000) -> list[float]:
    """For each policy, how often its click rate was held."""
    rates, every, late = CASES[name]

    def replayed(elapsed: float) -> truth.Floats:
        return rates(elapsed * 3 * ROUNDS / ROWS)

    true = [truth.click_rate(p, replayed, ROUNDS, max(every, _EVERY), late=late, runs=runs) for p in policies]
    options = {"policies": policies, "rounds": ROUNDS, "update_every": every, "delay": late * every}
    return _held(true, lambda seed: truth.log(rates, ROWS, seed), logs, **options)


def with_context(logs: int) -> list[float]:
    true = [truth.linear_click_rate(1, math.inf, 1500), truth.linear_click_rate(1.5, 0.2, 1500)]
    options = {"policies": ["linucb", "cw-oful"], "context": "x", "rounds": 1500}
    return _held(true, lambda seed: truth.contextual_log(9000, seed, (0.5, 0.3, 0.2)), logs, **options)


def _rows(logs: int) -> Iterator[tuple[str, int, Sequence[float]]]:
    for name in CASES:
        yield name, logs, without_context(name, logs)
    yield "Context: `linucb`, `cw-oful`", logs, with_context(logs)
    long = calibration.Case(2_100_000, (0.03, 0.032))
    scores = calibration.calibrate(long, logs // 3, truth_runs=200, policies=["thompson", "ucb1"])
    yield "Over a million rounds, so 4 twins; also regret", logs // 3, [score.coverage for score in scores]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--logs", type=int, default=200)
    parser.add_argument("--print", action="store_true", help="leave the docs alone")
    given, rows = parser.parse_args(), []
    for name, logs, held in _rows(given.logs):
        rows.append([name, logs, f"{np.mean(held):.0%} / {min(held):.0%}"])
        print(*rows[-1], np.round(held, 2), flush=True)
    if not given.print:
        rewrite("method.md", "hard", markdown_table(["Log", "Logs", "`ctr` held"], rows))


if __name__ == "__main__":
    main()
