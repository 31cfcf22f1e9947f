"""Other tools' rows a second, each for one run of one policy on the start of the same log.

They get every advantage: imports, reading the log and converting it to their own form are not timed, they compute no
intervals, and the best try counts. Call `rows_a_second` in a process of its own.
"""

import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from benchmarks.speed_process import by_cpu

Rows = list[tuple[int, int, float, tuple[float, ...]]]
"""Arm, click, propensity and features."""
Replay = Callable[[], object]

_TRIAL_ROWS, _TRIES = 1000, 2


def _river(policy: str, rows: Rows, arms: int, _scratch: Path) -> list[Replay]:
    from river import bandit, proba

    make = {
        "ucb1": lambda: bandit.UCB(delta=1, seed=0),
        "thompson": lambda: bandit.ThompsonSampling(proba.Beta(), seed=0),
        "epsilon-greedy": lambda: bandit.EpsilonGreedy(0.1, seed=0),
    }[policy]
    pool = list(range(arms))
    history = [(pool, None, arm, click) for arm, click, _, _ in rows]
    return [lambda: bandit.evaluate_offline(make(), history)]


def _vowpal_wabbit(rows: Rows, arms: int, scratch: Path) -> list[Replay]:
    """Its own driver reads the file, with no Python in the loop: as text, or from its binary cache.

    It has no LinUCB. With features it plays epsilon-greedy on a linear model of each arm, which is less work.
    """
    import vowpalwabbit

    text, cache = scratch / f"{len(rows)}.vw", scratch / f"{len(rows)}.cache"
    with text.open("w") as file:
        for shown, click, propensity, features in rows:
            if features:
                print("shared |u", *(f"{k}:{value}" for k, value in enumerate(features)), file=file)
            lines = ((f"0:{-click}:{propensity} " if arm == shown else "") + f"|a a{arm}\n" for arm in range(arms))
            print("".join(lines), file=file)
    options = ["--explore_eval", "--epsilon", "0.1", "--quiet", "-d", str(text), *(["-q", "ua"] if rows[0][3] else [])]

    def replay(*more: str) -> None:
        workspace = vowpalwabbit.Workspace(arg_list=[*options, *more])
        read = workspace.get_weighted_examples()
        workspace.finish()
        if read != len(rows):
            raise SystemExit(f"Vowpal Wabbit read {read:,.0f} of {len(rows):,} rows.")

    cached = partial(replay, "--cache_file", str(cache))
    cached()
    return [replay, cached]


def _coba(rows: Rows, arms: int, _scratch: Path) -> list[Replay]:
    """The evaluator is called directly, without an Experiment. LinUCB gets one-hot arms, so a model for each arm."""
    import coba

    contextual = bool(rows[0][3])
    pool: list[Any] = [tuple(int(k == arm) for k in range(arms)) if contextual else arm for arm in range(arms)]
    interactions = [
        {"context": features or None, "actions": pool, "action": pool[arm], "reward": click, "probability": propensity}
        for arm, click, propensity, features in rows
    ]

    class InMemory(coba.Environment):
        def read(self) -> list[dict[str, Any]]:
            return interactions

    def replay() -> None:
        learner = coba.LinUCBLearner(features=["a", "ax"]) if contextual else coba.BanditEpsilonLearner(0.1)
        if not list(coba.RejectionCB(cpct=0, seed=1).evaluate(InMemory(), learner)):
            raise SystemExit("coba accepted no row.")

    return [replay]


PEERS: dict[str, Callable[[Rows, int, Path], list[Replay]]] = {
    **{f"River {policy}": partial(_river, policy) for policy in ("ucb1", "thompson", "epsilon-greedy")},
    "Vowpal Wabbit": _vowpal_wabbit,
    "coba": _coba,
}
"""Each prepares the rows, and gives the ways in which it can replay them."""


def _prefix(path: Path, count: int) -> Rows:
    import polars as pl

    frame = pl.scan_parquet(path).head(count).select("arm", "click", "propensity", r"^x\d+$").collect()
    return [(arm, click, propensity, tuple(features)) for arm, click, propensity, *features in frame.iter_rows()]


def _seconds(replay: Replay) -> float:
    clock = time.process_time if by_cpu() else time.perf_counter
    start = clock()
    replay()
    return clock() - start


def rows_a_second(peer: str, path: Path, arms: int, seconds: float) -> float:
    """On as many rows as take about `seconds`, judging by a short trial that also warms the peer up."""

    def speed(count: int) -> float:
        rows = _prefix(path, count)
        with tempfile.TemporaryDirectory() as scratch:
            return len(rows) / min(map(_seconds, PEERS[peer](rows, arms, Path(scratch)) * _TRIES))

    return speed(max(_TRIAL_ROWS, int(seconds * speed(_TRIAL_ROWS))))
