"""Do the forecast's intervals hold, does `pick` recommend the right policy, and does it know when not to forecast?

    python -m benchmarks.calibration_forecast [--logs 100] [--print]

The logs and the truth come from `benchmarks/truth.py`.
"""

import argparse
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

import replay
from benchmarks import answers, truth
from benchmarks.pages import markdown_table, rewrite
from benchmarks.truth import Rates, rising, steady, switching

FIVE = (0.02, 0.03, 0.035, 0.045, 0.05)
ROWS = 100_000
ONE_FAR_AHEAD = (0.3, *np.linspace(0.1, 0.2, 9))
INCUMBENT = (0.05, 0.06, *[0.025] * 8)
LIGHT: Any = {"runs": 4, "jobs": 1}
"""The replay is only the check here."""


def _seeds(logs: int) -> range:
    return range(7000, 7000 + logs)


def coverage(rates: Rates, floor: float | None, logs: int, rows: int = ROWS) -> tuple[list[float], float]:
    """How often Thompson's click rate and its lift are held at ten times the log's rows, and the forecast trusted."""
    horizon = 10 * rows
    rate, equal = (truth.click_rate(name, rates, horizon, horizon // 1000) for name in ("thompson", "uniform"))
    held, reliable = [], []
    for seed in _seeds(logs):
        log = truth.log(rates, rows, seed, floor=floor)
        found = replay.run(
            log, policies=["thompson"], project=horizon, update_every=horizon // 1000, seed=seed, **LIGHT
        )
        forecast = found.to_dict()["projection"]
        result = forecast["results"][0]
        figures = ((result["ctr"], rate), (result["lift"], rate / equal - 1))
        held.append([ends["low"] <= true <= ends["high"] for ends, true in figures])
        reliable.append(forecast["reliable"])
    return np.mean(held, axis=0).tolist(), float(np.mean(reliable))


def _picks(rates: Rates, rows: int, logs: int, **options: Any) -> Iterator[dict[str, Any]]:
    for seed in _seeds(logs):
        attack: Any = {"attacks": ["promote"], "budgets": [1]}
        yield answers.pick(truth.log(rates, rows, seed), seed=seed, **attack, **LIGHT, **options)


def right_policy(rates: Sequence[float], rows: int, policies: list[str], times: int, logs: int) -> tuple[str, float]:
    """The best policy at so many times the replay's rounds, and how often it is the one to deploy."""
    horizon = times * rows // len(rates)
    best = max(policies, key=lambda name: truth.click_rate(name, steady(*rates), horizon, -(-horizon // 1000)))
    picks = _picks(steady(*rates), rows, logs, policies=policies, horizon=horizon)
    return best, float(np.mean([found["verdict"]["deploy"]["policy"] == best for found in picks]))


def clear_on_identical_arms(arms: int, rows: int, logs: int) -> float:
    picks = _picks(steady(*[0.03] * arms), rows, logs, policies=["uniform", "thompson"], horizon=10 * rows)
    return float(np.mean([found["verdict"]["deploy"]["clear"] for found in picks]))


def unreliable(rates: Rates, logs: int, rows: int = ROWS) -> float:
    found = (replay.run(truth.log(rates, rows, s), policies=["thompson"], project=rows, **LIGHT) for s in _seeds(logs))
    return float(np.mean([not result.to_dict()["projection"]["reliable"] for result in found]))


def _rows(logs: int) -> Iterator[list[str]]:
    shapes: dict[str, Callable[..., Rates]] = {"steady": steady, "all rates rising": rising}
    for writer, floor in (("an equal split", None), ("Thompson with a 2% floor", 0.02), ("plain Thompson", 0.0)):
        for name, shape in shapes.items():
            (rate, lift), reliable = coverage(shape(*FIVE), floor, logs)
            yield [
                f"By {writer}, {name}",
                "`ctr` held / `lift` held / `reliable`" if floor is None and shape is steady else "The same",
                f"{rate:.0%} / {lift:.0%} / {reliable:.0%}",
            ]
    (rate, lift), reliable = coverage(steady(*[0.05] * 7, 0.062), None, logs)
    yield ["One arm at 6.2% among seven at 5%", "The same", f"{rate:.0%} / {lift:.0%} / {reliable:.0%}"]
    swapped = switching(steady(*FIVE), steady(0.02, 0.03, 0.05, 0.045, 0.035))
    yield ["The best and third arms swap halfway", "not `reliable`", f"{unreliable(swapped, logs):.0%}"]
    clear = (clear_on_identical_arms(arms, 25_000, logs) for arms in (2, 10))
    yield ["Identical arms, 2 / 10", "`clear`", " / ".join(f"{share:.0%}" for share in clear)]
    for name, rates, rows, policies in (
        ("One arm at 30%, nine at 10 to 20%", ONE_FAR_AHEAD, 50_000, ["epsilon-greedy", "ucb1"]),
        ("Today's arm at 5%, one at 6%, eight at 2.5%", INCUMBENT, 30_000, ["fixed:arm=0", "thompson"]),
    ):
        (short, at_short), (long, at_long) = (right_policy(rates, rows, policies, times, logs) for times in (1, 100))
        event = f"`{short}` for the replay's rounds / `{long}` for 100 times them"
        yield [f"{name}; {rows:,} rows", event, f"{at_short:.0%} / {at_long:.0%}"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--logs", type=int, default=100)
    parser.add_argument("--print", action="store_true", help="leave the docs alone")
    given, rows = parser.parse_args(), []
    for row in _rows(given.logs):
        print(*row, sep=" | ", flush=True)
        rows.append(row)
    if not given.print:
        rewrite("method.md", "forecast", markdown_table(["Log", "Event", f"Share of {given.logs} logs"], rows))


if __name__ == "__main__":
    main()
