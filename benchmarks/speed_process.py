"""Timing whole processes, and reading their peak memory.

A child's `ru_maxrss` starts at its parent's high-water mark. So the benchmark's own process imports only the standard
library, and does everything heavy through `apart`.
"""

import multiprocessing
import os
import shlex
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from typing import TypeVar

T = TypeVar("T")

PATIENCE, MOST_TRIES = 6, 9
"""A command is repeated until it has taken this many seconds in all, or this many tries."""
BY_CPU = "REPLAY_BENCHMARK_CPU"
_MAXRSS_UNIT = 1 if sys.platform == "darwin" else 1024


@dataclass(frozen=True)
class Cost:
    seconds: float
    megabytes: float


def by_cpu() -> bool:
    """Is time CPU time? Kept in the environment, so that the peers' processes know too."""
    return BY_CPU in os.environ


def apart(function: Callable[..., T], *arguments: object) -> T:
    """Call a function in a fresh interpreter."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def once(*arguments: object, **environment: str) -> Cost:
    """Run Python with these arguments. A failure ends the benchmark, or it would count as a fast run."""
    command = [sys.executable, *map(str, arguments)]
    with tempfile.TemporaryFile() as errors:
        start = time.perf_counter()
        quiet = {"stdin": subprocess.DEVNULL, "stdout": subprocess.DEVNULL, "stderr": errors}
        child = subprocess.Popen(command, env=os.environ | environment, **quiet)
        _, status, usage = os.wait4(child.pid, 0)
        seconds, child.returncode = time.perf_counter() - start, os.waitstatus_to_exitcode(status)
        if child.returncode:
            errors.seek(0)
            raise SystemExit(f"{shlex.join(command)} exited with {child.returncode}:\n{errors.read().decode()}")
    return Cost(usage.ru_utime + usage.ru_stime if by_cpu() else seconds, usage.ru_maxrss * _MAXRSS_UNIT / 1e6)


def timed(*arguments: object) -> Cost:
    """The shortest time and the highest peak over the tries."""
    tries = [once(*arguments)]
    while sum(cost.seconds for cost in tries) < PATIENCE and len(tries) < MOST_TRIES:
        tries.append(once(*arguments))
    return Cost(min(cost.seconds for cost in tries), max(cost.megabytes for cost in tries))
