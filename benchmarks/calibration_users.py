"""With repeat users: do intervals hold, does `pick` keep quiet and still find real gaps, and are bots found?

    python -m benchmarks.calibration_users            # all of it; rewrites the tables in docs/method.md
    python -m benchmarks.calibration_users --logs 50 --print

The logs and the truth come from `benchmarks/crowd.py`.
"""

import argparse
import itertools
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import polars as pl

import replay
from benchmarks import answers
from benchmarks.crowd import Crowd, jackknife_z
from benchmarks.pages import markdown_table, rewrite
from replay.options import Options
from replay.study import commands

ROWS, RATE = 40_000, 0.05
ARMS = ["fixed:arm=0", "fixed:arm=1"]
POLICIES = ["uniform", "thompson"]
GAPS = {("light", True): 0.2, ("light", False): 0.12, ("heavy", True): 0.45, ("heavy", False): 0.12}
"""The better arm's relative lead, by tail and stickiness: one that the jackknife finds only some of the time."""
SIX_ARMS = (0.021, 0.026, 0.030, 0.035, 0.040, 0.055)
HONEST_USERS, BOT_VISITS = 20_000, 100


@dataclass(frozen=True)
class Calibration:
    """Shares of the logs."""

    false_winner: float
    """On identical arms: the higher of the shares for the two arms, and for Thompson sampling against uniform play."""
    held: dict[str, float]
    found: float
    found_by_jackknife: float


@dataclass(frozen=True)
class Detection:
    bots_found: float
    honest_suspects: float
    """In a log with no bots, on average."""


def _pick(log: pl.DataFrame, policies: list[str], seed: int) -> dict[str, Any]:
    quick: Any = {"attacks": ["promote"], "budgets": ["0"], "runs": 8, "jobs": 1}
    return answers.pick(log, policies=policies, seed=seed, **quick)


def _run(log: pl.DataFrame, policies: list[str], seed: int) -> dict[str, Any]:
    return replay.run(log, policies=policies, seed=seed, runs=8, jobs=1).to_dict()


def _winner(result: dict[str, Any]) -> str | None:
    """Named by the replay's test or by the recommendation."""
    deploy = result["verdict"]["deploy"]
    return result["verdict"]["clean"]["pick"] or (deploy["policy"] if deploy["clear"] else None)


def _holds(result: dict[str, Any], crowd: Crowd, thompson: np.ndarray) -> Iterator[tuple[str, bool]]:
    rounds, rates = result["rounds"], crowd.rates
    truth = dict(zip(ARMS, rates, strict=True)) | {"uniform": float(np.mean(rates)), "thompson": thompson[rounds - 1]}
    for entry in result["results"]:
        true = {"ctr": truth[entry["policy"]], "regret": (max(rates) - truth[entry["policy"]]) * rounds}
        for figure, value in true.items() if entry["attack"] is None else ():
            yield f"{entry['policy']} {figure}", entry[figure]["low"] - 1e-9 <= value <= entry[figure]["high"] + 1e-9
    for entry in result["projection"]["results"] if result["projection"] else ():
        if entry["attack"] is None and (entry["policy"] != "thompson" or rates[0] == rates[1]):
            yield f"{entry['policy']} forecast", entry["ctr"]["low"] <= truth[entry["policy"]] <= entry["ctr"]["high"]
    for entry in result["estimates"]:
        yield f"{entry['policy']} snips", entry["snips"]["low"] <= truth[entry["policy"]] <= entry["snips"]["high"]
    for arm in result["log"]["arms"]:
        yield f"arm {arm['name']}", arm["low"] <= rates[int(arm["name"])] <= arm["high"]


def calibrate(identical: Crowd, logs: int, rows: int = ROWS, truth_runs: int = 400, first_seed: int = 0) -> Calibration:
    """Half of the logs have propensities."""
    apart = replace(identical, rates=(RATE, RATE * (1 + GAPS[identical.tail, identical.sticky])))
    held: dict[str, list[bool]] = {}
    false, found, by_jackknife = [], [], []
    for crowd in (identical, apart):
        thompson = crowd.thompson(rows, truth_runs) if crowd is apart else np.full(rows, RATE)
        for seed in range(first_seed, first_seed + logs):
            log = crowd.log(rows, 2 * seed + (crowd is apart))
            given = log.with_columns(propensity=0.5) if seed % 2 else log
            learning = _run if crowd is apart else _pick
            results = [_pick(given, ARMS, seed), learning(given, POLICIES, seed)]
            for name, holds in itertools.chain(*(_holds(result, crowd, thompson) for result in results)):
                held.setdefault(f"{name}, {'apart' if crowd is apart else 'identical'}", []).append(holds)
            if crowd is apart:
                found.append(_winner(results[0]) == ARMS[1])
                by_jackknife.append(jackknife_z(log) > 1.96)
            else:
                false.append([_winner(result) is not None for result in results])
    shares = {name: float(np.mean(each)) for name, each in held.items()}
    return Calibration(float(np.mean(false, axis=0).max()), shares, float(np.mean(found)), float(np.mean(by_jackknife)))


def _suspects(log: pl.DataFrame) -> np.ndarray:
    suspects = commands.inspect(log, Options.of({})).log.users.suspects
    return np.array([int(suspect.name) for suspect in suspects])


def detect(crowd: Crowd, logs: int, first_seed: int = 0) -> Detection:
    """From 10 to 20 bots in a log."""
    seeds = range(first_seed, first_seed + logs)
    bots = [10 + seed % 11 for seed in seeds]
    found = [_suspects(crowd.log_with_bots(HONEST_USERS, n, BOT_VISITS, s)) for s, n in zip(seeds, bots, strict=True)]
    honest = [len(_suspects(crowd.log_with_bots(HONEST_USERS, 0, 0, seed))) for seed in seeds]
    return Detection(sum(int((users >= HONEST_USERS).sum()) for users in found) / sum(bots), float(np.mean(honest)))


def _held(found: Calibration, *, forecast: bool) -> str:
    shares = [share for name, share in found.held.items() if ("forecast" in name) == forecast]
    return f"{np.mean(shares):.0%}/{min(shares):.1%}"


def table(measured: Iterable[tuple[Crowd, Calibration, Detection]]) -> str:
    rows = [
        [
            crowd.tail,
            "kept" if crowd.sticky else "redrawn",
            f"{found.false_winner:.1%}",
            *(_held(found, forecast=forecast) for forecast in (False, True)),
            f"{found.found:.0%}/{found.found_by_jackknife:.0%}",
            f"{audit.bots_found:.1%}",
            f"{audit.honest_suspects:.2f}",
        ]
        for crowd, found, audit in measured
    ]
    header = ["Tail", "Arm", "False winner", "Held", "Forecast held", "Gap found/by jackknife", "Bots found"]
    return markdown_table([*header, "Honest suspects"], rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--logs", type=int, default=200)
    parser.add_argument("--first-seed", type=int, default=1000)
    parser.add_argument("--print", action="store_true", help="leave the docs alone")
    given, measured = parser.parse_args(), []
    for crowd in (Crowd((RATE, RATE), tail, sticky) for tail, sticky in GAPS):
        found = calibrate(crowd, given.logs, first_seed=given.first_seed)
        audit = detect(replace(crowd, rates=SIX_ARMS), given.logs // 3, given.first_seed)
        print(crowd, found, audit, flush=True)
        measured.append((crowd, found, audit))
    print(table(measured))
    if not given.print:
        rewrite("method.md", "calibration", table(measured))


if __name__ == "__main__":
    main()
