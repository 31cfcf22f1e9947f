"""Sorting and shuffling in bounded memory: deal the rows into buckets by ranges of their key, then sort each."""

from contextlib import closing

import numpy as np
import polars as pl
from numpy.typing import NDArray

from adapters.contract import Order
from adapters.rows.base import EVERYTHING, Rows, gathered, random_stream
from adapters.rows.stored import StoredRows
from adapters.spool import Spool

BUCKET_ROWS = 1 << 19
_BUCKET_BYTES = 32 << 20
_SAMPLES = 100_000

Keys = tuple[NDArray[np.int64], NDArray[np.int64]]


class _Keys:
    """The major and minor sort key of each row, in turn. They depend on a row's time and position alone."""

    def __init__(self, order: Order, seed: int) -> None:
        self._order = order
        self._random = random_stream(seed, "order").bit_generator
        self._position = 0

    def of(self, frame: pl.DataFrame) -> Keys:
        position = np.arange(self._position, self._position + frame.height)
        self._position += frame.height
        if self._order == "time":
            return frame["time"].to_numpy(), position
        draw = self._random.random_raw(frame.height).view(np.int64)
        return (draw, position) if self._order == "random" else (frame["time"].to_numpy(), draw)


def sort(rows: Rows, order: Order) -> StoredRows:
    """The rows in the new order. They must have been read to the end once."""
    assert rows.count is not None
    (majors, minors), newest_first = _survey(rows, order, rows.count)
    sign = -1 if newest_first and order == "time" else 1
    ranked = np.lexsort((sign * minors, majors))
    keys = _Keys(order, rows.plan.options.seed)
    result = rows.plan.log.spool()
    with closing(Spool()) as dealt:
        bounds: Keys | None = None
        for frame in gathered(rows.frames(EVERYTHING), 2 * BUCKET_ROWS):
            if bounds is None:
                size = rows.count * frame.estimated_size() / frame.height
                buckets = int(max(rows.count / BUCKET_ROWS, size / _BUCKET_BYTES)) + 1
                edges = ranked[np.arange(1, buckets) * len(ranked) // buckets]
                bounds = majors[edges], sign * minors[edges]
            major, minor = keys.of(frame)
            keyed = frame.hstack([pl.Series("major", major), pl.Series("minor", sign * minor)])
            dealt.scatter(keyed, pl.Series(_bucket((major, sign * minor), bounds)))
        for bucket in sorted(dealt.rows):
            whole = pl.concat(dealt.read(bucket), rechunk=True)
            result.write(whole.sort("major", "minor", maintain_order=True).drop("major", "minor"))
    return StoredRows(rows, result)


def _survey(rows: Rows, order: Order, count: int) -> tuple[Keys, bool]:
    """A sample of the keys, and whether the major key falls and never rises."""
    keys, chooser = _Keys(order, rows.plan.options.seed), np.random.default_rng(0)
    majors, minors = [], []
    last = np.empty(0, np.int64)
    rises = falls = False
    for frame in rows.frames(frozenset() if order == "random" else frozenset({"time"})):
        major, minor = keys.of(frame)
        run = np.concatenate([last, major])
        rises = rises or bool((run[1:] > run[:-1]).any())
        falls = falls or bool((run[1:] < run[:-1]).any())
        last = major[-1:]
        chosen = chooser.integers(frame.height, size=1 + min(_SAMPLES, count) * frame.height // count)
        majors.append(major[chosen])
        minors.append(minor[chosen])
    return (np.concatenate(majors), np.concatenate(minors)), falls and not rises


def _bucket(keys: Keys, bounds: Keys) -> NDArray[np.intp]:
    """How many of the sorted bounds lie below each key."""
    major, minor = keys
    bucket = np.searchsorted(bounds[0], major)
    for value in np.intersect1d(bounds[0], np.append(bounds[0], 0)[np.flatnonzero(np.bincount(bucket))]):
        tied = np.flatnonzero(major == value)
        bucket[tied] += np.searchsorted(bounds[1][bounds[0] == value], minor[tied])
    return bucket
