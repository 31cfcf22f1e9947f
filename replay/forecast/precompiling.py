"""On a first run, another process compiles the forecast's code while this one compiles the code that reads and replays.

Numba compiles one function at a time in a process. The two share their results through its cache.
"""

import math
import subprocess
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from replay.forecast import loop
from replay.forecast.stages import Stage, tabulate
from replay.kernels.draws import RunStreams
from replay.kernels.jit import awaits_compiling
from replay.policies.rule import Setting
from replay.policies.spec import parse_policies


def _play_a_tiny_forecast() -> None:
    """With the policy and the defence that `pick` nearly always tries."""
    keys, rates = np.arange(2, dtype=np.uint64), np.full((2, 2), 0.1)
    rule = parse_policies(["thompson:screen=1.5"])[0].start(Setting(["a", "b"], 100, 0.1), keys)
    stages = tabulate([[Stage(math.inf, 1.0)]], np.zeros(2, np.int64), 2)
    arms = loop.Arms(rates, np.ones(2), np.empty((2, 0)), 1.0)
    loop.play(rule, stages, loop.Cadence(100.0, 10.0, 0.0), arms, RunStreams(keys), threading.Event())


@contextmanager
def beside() -> Iterator[None]:
    """The other process ends with the block. If it fails or is too slow, this one compiles what is missing."""
    if not awaits_compiling(loop.deliver):
        yield
        return
    quiet = subprocess.DEVNULL
    with subprocess.Popen([sys.executable, "-P", "-m", __name__], stdin=quiet, stdout=quiet, stderr=quiet) as process:
        try:
            yield
        finally:
            process.kill()


if __name__ == "__main__":
    _play_a_tiny_forecast()
