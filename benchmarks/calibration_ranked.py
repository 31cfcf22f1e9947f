"""With ranked lists: is the replay unbiased, do its intervals hold, and is the forecast's gain right?

    python -m benchmarks.calibration_ranked            # all of it; rewrites the table in docs/ranking.md
    python -m benchmarks.calibration_ranked --logs 20 --print

The logs and the live runs come from `benchmarks/ranked_truth.py`.
"""

import argparse
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

import replay
from benchmarks import ranked_truth
from benchmarks.pages import markdown_table, rewrite
from benchmarks.ranked_truth import APPEAL, EFFECTS

LOGGERS = {"Uniform": 1.0, "Ranker, 40% random": 0.4}
POLICIES = ("thompson", "epsilon-greedy", "ucb1", "ab-test")
ROUNDS, HORIZON, LIVE_RUNS = 3000, 20_000, 400


@dataclass(frozen=True)
class Calibration:
    bias: float
    """Of the replay's click rate, as a share of the live one, for the policy where it is largest."""
    held: float
    regret_held: float
    effects_held: float
    gain_error: float
    """Of the forecast's mean gain over the logged split, for the policy where it is largest."""
    gain_held: float
    over_ceiling: int
    """Forecasts whose gain exceeds that of the best page."""
    compete: float
    """The share of the logs that drew `items-compete`, which here is a false alarm."""


@cache
def _live(policy: str, pages: int, runs: int) -> Any:
    return ranked_truth.live(policy, pages, runs, seed=pages)


def _holds(interval: dict[str, float], truth: float) -> bool:
    return interval["low"] <= truth <= interval["high"]


def calibrate(
    explore: float, logs: int, first_seed: int, policies: Sequence[str] = POLICIES, sizes: tuple[int, int, int] = (ROUNDS, HORIZON, LIVE_RUNS)
) -> Calibration:
    rounds, horizon, runs = sizes
    pages = round(1.3 * rounds * 1.84 * len(APPEAL) / explore)
    logged = float(EFFECTS @ ranked_truth.logged_shares(len(APPEAL), len(EFFECTS), explore) @ APPEAL)
    rate = np.array([_live(policy, rounds, 4 * runs).mean() for policy in policies])
    gains = [(_live(policy, horizon, runs) - logged) * horizon for policy in policies]
    rates, forecasts, held, regret_held, effects_held, gain_held, over, compete = [], [], [], [], [], [], 0, 0
    for seed in range(first_seed, first_seed + logs):
        log = ranked_truth.ranked_log(pages, seed, explore=explore)
        options = {"policies": list(policies), "rounds": rounds, "horizon": horizon, "runs": 8, "seed": seed, "jobs": 1}
        found = replay.run(log, position="position", **options).to_dict()
        assert found["rounds"] == rounds
        rates.append([each["ctr"]["mean"] for each in found["results"]])
        held += [_holds(each["ctr"], truth) for each, truth in zip(found["results"], rate, strict=True)]
        lost = (ranked_truth.best_page() - rate) * rounds
        regret_held += [_holds(each["regret"], truth) for each, truth in zip(found["results"], lost, strict=True)]
        effects_held += [_holds(*pair) for pair in zip(found["log"]["positions"][1:], EFFECTS[1:], strict=True)]
        compete += any(warning["code"] == "items-compete" for warning in found["warnings"])
        ahead = [_forecast(log, policy, horizon, seed) for policy in policies] if seed % 4 == 0 else []
        forecasts += [[gain["mean"] for gain, _ in ahead]] if ahead else []
        for (gain, ceiling), truth in zip(ahead, gains, strict=False):
            gain_held.append(np.mean((gain["low"] <= truth) & (truth <= gain["high"])))
            over += gain["mean"] > ceiling
    bias = np.mean(rates, axis=0) / rate - 1
    error = np.mean(forecasts, axis=0) / np.mean(gains, axis=1) - 1
    print("bias", bias, np.std(rates, axis=0) / rate / logs**0.5, "gain", error, np.mean(gains, axis=1))
    shares = [float(np.mean(each)) for each in (held, regret_held, effects_held)]
    return Calibration(max(bias, key=abs), *shares, max(error, key=abs), float(np.mean(gain_held)), over, compete / logs)
