"""Named random streams. A stream depends on the seed and its name, never on a position in a list."""

import hashlib
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray


def key(seed: int, *name: object) -> int:
    """The 64-bit key of a stream."""
    return int.from_bytes(hashlib.blake2b(repr((seed, *name)).encode(), digest_size=8).digest(), "little")


@lru_cache(maxsize=1024)
def keys(seed: int, name: str, runs: tuple[str, ...]) -> NDArray[np.uint64]:
    """The key of one stream for each of the named runs."""
    found = np.array([key(seed, name, run) for run in runs], np.uint64)
    found.flags.writeable = False
    return found


def generator(seed: int, *name: object) -> np.random.Generator:
    return np.random.default_rng(key(seed, *name))
