"""The hand-written Gamma sampler and argmax beside numba's own, each in a compiled loop. Call them in a process apart.

Numba's get every advantage: the faster of its two generators counts, and its argmax need not break ties at random.
"""

import time
from collections.abc import Callable

import numba
import numpy as np

from replay.kernels.jit import kernel
from replay.kernels.lanes import padded
from replay.kernels.protocol import from_offset
from replay.kernels.rng import gammas
from replay.kernels.search import best
from replay.kernels.structs import FLOATS, INT, INTS, KEYS, void

_CALLS, _TRIES = 200_000, 7
_SCORE_ROWS = 8192
"""Too many for the processor to learn where each row's maximum is."""


@kernel(void(KEYS, INT, FLOATS, FLOATS, FLOATS))
def _our_gammas(rng, count, shape, step, out):
    for _ in range(_CALLS):
        gammas(rng, count, shape, step, out)


@numba.njit
def _legacy_gammas(shape, out):
    for _ in range(_CALLS):
        for k in range(len(shape)):
            out[k] = np.random.standard_gamma(shape[k])


@numba.njit
def _generator_gammas(generator, shape, out):
    for _ in range(_CALLS):
        for k in range(len(shape)):
            out[k] = generator.standard_gamma(shape[k])


@kernel(INT(FLOATS, INT, INTS, INT, KEYS))
def _our_argmax(scores, width, pool, arms, rng):
    total = 0
    for call in range(_CALLS):
        total += best(from_offset(scores, call % _SCORE_ROWS * width), pool, arms, rng)
    return total


@numba.njit
def _numba_argmax(scores):
    total = 0
    for call in range(_CALLS):
        total += np.argmax(scores[call % _SCORE_ROWS])
    return total


def _nanoseconds(*loops: Callable[[], object]) -> list[float]:
    """CPU time a call. The loops take turns, and the first try, which compiles, is never the best."""

    def once(loop: Callable[[], object]) -> float:
        start = time.thread_time_ns()
        loop()
        return (time.thread_time_ns() - start) / _CALLS

    return np.min([[once(loop) for loop in loops] for _ in range(_TRIES)], axis=0).tolist()


def gamma(arms: int) -> tuple[float, float]:
    """Ours and numba's time for one round of Thompson sampling: a draw for each arm's clicks, and for its misses."""
    clicks, rng, generator = np.geomspace(3, 3000, arms), np.array([1], np.uint64), np.random.default_rng(1)
    count, (shape, step, out) = 2 * arms, np.zeros((3, padded(2 * arms)))
    shape[:count] = np.concatenate([clicks, 30 * clicks])
    step[:count] = 1 / np.sqrt(9 * shape[:count] - 3)
    ours, *theirs = _nanoseconds(
        lambda: _our_gammas(rng.ctypes.data, count, shape.ctypes.data, step.ctypes.data, out.ctypes.data),
        lambda: _legacy_gammas(shape[:count], out),
        lambda: _generator_gammas(generator, shape[:count], out),
    )
    return ours, min(theirs)


def argmax(arms: int) -> tuple[float, float]:
    scores, rng = np.random.default_rng(1).random((_SCORE_ROWS, padded(arms))), np.array([1], np.uint64)
    pool, exact = np.arange(arms), scores[:, :arms].copy()

    def our_loop() -> int:
        return _our_argmax(scores.ctypes.data, padded(arms), pool.ctypes.data, arms, rng.ctypes.data)

    if our_loop() != _numba_argmax(exact):
        raise SystemExit("The two argmaxes disagree.")
    ours, theirs = _nanoseconds(our_loop, lambda: _numba_argmax(exact))
    return ours, theirs
