"""With ranked lists: is the replay unbiased, do its intervals hold, and is the forecast's gain right?

    python -m benchmarks.calibration_ranked            # all of it; rewrites the table in docs/ranking.md
    python -m benchmarks.calibration_ranked --logs 20 --print

The logs and the live runs come from `benchmarks/ranked_truth.py`.
"""

import argparse
from collections.abc import Iterable, Sequence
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
    bias_error: float
    held: float
    regret_held: float
    effects_held: float
    gain_error: float
    """Of the forecast's mean gain, for the policy where it is largest."""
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
    rate, best = [_live(policy, rounds, 4 * runs).mean() for policy in policies], ranked_truth.best_page()
    lifts = [_live(policy, horizon, runs) / (APPEAL.mean() * EFFECTS.sum()) - 1 for policy in policies]
    replayed = [pair for each in found for pair in zip(each["results"], rate, strict=True)]
    forecast = [pair for each in forecasts for pair in zip(each, lifts, strict=True)]
    effects = [pair for each in found for pair in zip(each["log"]["positions"][1:], EFFECTS[1:], strict=True)]
    bias = np.reshape([result["ctr"]["mean"] / truth - 1 for result, truth in replayed], (len(found), -1))
    error = np.reshape([result["lift"]["mean"] / truth.mean() - 1 for result, truth in forecast], (len(forecasts), -1))
    return Calibration(
        bias=max(bias.mean(axis=0), key=abs),
        bias_error=float(bias.std(axis=0).max() / len(found) ** 0.5),
        held=_share(_holds(result["ctr"], truth) for result, truth in replayed),
        regret_held=_share(_holds(result["regret"], (best - truth) * rounds) for result, truth in replayed),
        effects_held=_share(_holds(*pair) for pair in effects),
        gain_error=max(error.mean(axis=0), key=abs),
        gain_held=_share(_holds(result["lift"], truth).mean() for result, truth in forecast),
        over_ceiling=sum(result["ctr"]["mean"] > best for result, _ in forecast),
        compete=_share(any(note["code"] == "items-compete" for note in each["warnings"]) for each in found),
    )


def _cells(found: Calibration) -> list[str]:
    held = [f"{share:.0%}" for share in (found.held, found.regret_held, found.effects_held)]
    gain = [f"{found.gain_error:+.1%}", f"{found.gain_held:.0%}", f"{found.over_ceiling}"]
    return [f"{found.bias:+.1%} ± {found.bias_error:.1%}", *held, *gain, f"{found.compete:.0%}"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--logs", type=int, default=80)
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
