"""With ranked lists: is the replay unbiased, do its intervals hold, and is the forecast's gain right?

    python -m benchmarks.calibration_ranked            # all of it; rewrites the table in docs/ranking.md
    python -m benchmarks.calibration_ranked --logs 20 --print

The logs and the live runs come from `benchmarks/ranked_truth.py`.
"""

import argparse
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cache
from statistics import NormalDist
from typing import Any

import numpy as np

import replay
from benchmarks import ranked_truth
from benchmarks.pages import markdown_table, rewrite
from benchmarks.ranked_truth import APPEAL, EFFECTS

LOGGERS = {"Uniform": 1.0, "Ranker, 40% random": 0.4}
POLICIES = ("thompson", "epsilon-greedy", "ucb1", "ab-test")
_MEASURES = (
    "Replay: bias of the click rate, at its worst policy",
    "Its interval holds",
    "The regret's interval holds",
    "A position effect's interval holds",
    "Forecast: error of the gain, at its worst policy",
    "Its interval holds",
    "Forecasts above the true best page",
    "`items-compete` as a false alarm",
)


@dataclass(frozen=True)
class Calibration:
    bias: float
    """Of the replay's click rate, as a share of the live one, for the policy where it is largest."""
    bias_margin: float
    held: float
    regret_held: float
    effects_held: float
    gain_error: float
    """Of the forecast's mean gain, for the policy where it is largest."""
    gain_margin: float
    gain_held: float
    over_ceiling: int
    """Forecasts that earn more than the true best page."""
    compete: float
    """The share of the logs that drew `items-compete`, which here is a false alarm."""


@cache
def _live(policy: str, pages: int, runs: int) -> Any:
    return ranked_truth.live(policy, pages, runs, seed=pages)


def _holds(interval: dict[str, float], truth: Any) -> Any:
    return (interval["low"] <= truth) & (truth <= interval["high"])


def _share(flags: Iterable[Any]) -> float:
    return float(np.mean(list(flags)))


def worst_bias(estimates: Any, live: Any) -> tuple[float, float]:
    """The largest relative bias and its 95% margin, from figures by policy and log, and by policy and live run.

    The largest of several noisy figures is far from 0 even without a bias. So the margin holds for all the policies at
    once (Bonferroni), and includes the error of the live runs' mean.
    """
    ratio = estimates.mean(axis=1) / live.mean(axis=1)
    variance = sum(each.var(axis=1, ddof=1) / each.shape[1] / each.mean(axis=1) ** 2 for each in (estimates, live))
    worst, z = np.abs(ratio - 1).argmax(), NormalDist().inv_cdf(1 - 0.025 / len(ratio))
    return float(ratio[worst] - 1), float(z * ratio[worst] * variance[worst] ** 0.5)


def _replays(explore: float, seed: int, policies: Sequence[str], rounds: int, horizon: int | None) -> dict[str, Any]:
    log = ranked_truth.ranked_log(round(2.4 * rounds * len(APPEAL) / explore), seed, explore=explore)
    options: Any = {
        "policies": list(policies),
        "rounds": rounds,
        "project": horizon,
        "runs": 8,
        "seed": seed,
        "jobs": 1,
    }
    found = replay.run(log, position="position", **options).to_dict()
    assert found["rounds"] == rounds
    return found


def calibrate(
    explore: float,
    seeds: range,
    policies: Sequence[str] = POLICIES,
    rounds: int = 3000,
    horizon: int = 10_000,
    runs: int = 200,
) -> Calibration:
    """Every tenth log is also forecast. A gain is over a random page."""
    found = [_replays(explore, seed, policies, rounds, None if seed % 10 else horizon) for seed in seeds]
    forecasts = [each["projection"]["results"] for each in found if each["projection"]]
    live, best = np.array([_live(policy, rounds, 20 * len(seeds)) for policy in policies]), ranked_truth.best_page()
    lifts = [_live(policy, horizon, runs) / (APPEAL.mean() * EFFECTS.sum()) - 1 for policy in policies]
    replayed = [pair for each in found for pair in zip(each["results"], live.mean(axis=1), strict=True)]
    forecast = [pair for each in forecasts for pair in zip(each, lifts, strict=True)]
    effects = [pair for each in found for pair in zip(each["log"]["positions"][1:], EFFECTS[1:], strict=True)]
    bias, margin = worst_bias(np.reshape([result["ctr"]["mean"] for result, _ in replayed], (len(found), -1)).T, live)
    gains = np.reshape([result["lift"]["mean"] for result, _ in forecast], (len(forecasts), -1)).T
    gain_error, gain_margin = worst_bias(gains, np.array(lifts))
    return Calibration(
        bias=bias,
        bias_margin=margin,
        held=_share(_holds(result["ctr"], truth) for result, truth in replayed),
        regret_held=_share(_holds(result["regret"], (best - truth) * rounds) for result, truth in replayed),
        effects_held=_share(_holds(*pair) for pair in effects),
        gain_error=gain_error,
        gain_margin=gain_margin,
        gain_held=_share(_holds(result["lift"], truth).mean() for result, truth in forecast),
        over_ceiling=sum(result["ctr"]["mean"] > best for result, _ in forecast),
        compete=_share(any(note["code"] == "items-compete" for note in each["warnings"]) for each in found),
    )


def _cells(found: Calibration) -> list[str]:
    held = [f"{share:.0%}" for share in (found.held, found.regret_held, found.effects_held)]
    gain = [f"{found.gain_error:+.1%} ± {found.gain_margin:.1%}", f"{found.gain_held:.0%}", f"{found.over_ceiling}"]
    return [f"{found.bias:+.1%} ± {found.bias_margin:.1%}", *held, *gain, f"{found.compete:.0%}"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--logs", type=int, default=400, help="at least 20, of which two are forecast")
    parser.add_argument("--first-seed", type=int, default=1000)
    parser.add_argument("--print", action="store_true", help="leave the docs alone")
    given = parser.parse_args()
    seeds = range(given.first_seed, given.first_seed + given.logs)
    columns = [_cells(calibrate(explore, seeds)) for explore in LOGGERS.values()]
    table = markdown_table([f"{given.logs} logs each", *LOGGERS], zip(_MEASURES, *columns, strict=True))
    print(table)
    if not given.print:
        rewrite("ranking.md", "calibration", table)


if __name__ == "__main__":
    main()
