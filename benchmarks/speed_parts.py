"""The hand-written Gamma sampler and argmax beside numba's own, each in a compiled loop. Call them in a process apart.

Numba's get every advantage: the faster of its two generators counts, and its argmax need not break ties at random.
"""

import time
from collections.abc import Callable

import numba
import numpy as np

from replay.kernels.jit import kernel
from replay.kernels.pointers import from_offset
from replay.kernels.rng import gammas
from replay.kernels.search import best
from replay.kernels.structs import CStruct, Floats, Ints, Keys, Own, Structs, padded

_CALLS, _TRIES = 200_000, 7
_SCORE_ROWS = 8192
"""Too many for the processor to learn where each row's maximum is."""


class _Work(CStruct):
    rng: Keys
    count: int
    values: Floats
    step: Floats
    out: Floats
    width: int
    pool: Ints


@kernel
def _our_gammas(s: _Work) -> None:
    for _ in range(_CALLS):
        gammas(s.rng, s.count, s.values, s.step, s.out)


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


@kernel
def _our_argmax(s: _Work) -> int:
    total = 0
    for call in range(_CALLS):
        total += best(from_offset(s.values, call % _SCORE_ROWS * s.width), s.pool, s.count, s.rng)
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
    work = Structs(_Work, {"rng": rng, "count": count, "values": shape, "step": step, "out": Own(count)})
    ours, *theirs = _nanoseconds(
        lambda: _our_gammas(work.address()),
        lambda: _legacy_gammas(shape[:count], out),
        lambda: _generator_gammas(generator, shape[:count], out),
    )
    return ours, min(theirs)


def argmax(arms: int) -> tuple[float, float]:
    scores, rng = np.random.default_rng(1).random((_SCORE_ROWS, padded(arms))), np.array([1], np.uint64)
    pool, exact = np.arange(arms), scores[:, :arms].copy()
    work = Structs(_Work, {"rng": rng, "count": arms, "values": scores.ravel(), "width": padded(arms), "pool": pool})

    def our_loop() -> int:
        return _our_argmax(work.address())

    if our_loop() != _numba_argmax(exact):
        raise SystemExit("The two argmaxes disagree.")
    ours, theirs = _nanoseconds(our_loop, lambda: _numba_argmax(exact))
    return ours, theirs
