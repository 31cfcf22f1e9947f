"""Frames kept in a temporary file."""

import io
import json
from array import array
from collections.abc import Callable, Iterator
from functools import lru_cache
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from adapters.sources.scratch import ScratchBytes


class Spool:
    """Frames in numbered buckets, each read back in the order written. Any number of threads may read.

    A frame is its packed columns and then their index. Only the index's place stays in memory.
    """

    def __init__(self) -> None:
        self.file = ScratchBytes()
        self.close = self.file.close
        self._indexes: dict[int, array[int]] = {}
        self.rows: dict[int, int] = {}

    def write(self, frame: pl.DataFrame, bucket: int = 0) -> None:
        index = []
        for column in frame:
            data, packing = _pack(column)
            index.append((column.name, (self.file.append(data), data.nbytes), packing))
        listing = np.frombuffer(json.dumps(index).encode(), np.uint8)
        self._indexes.setdefault(bucket, array("q")).extend((self.file.append(listing), len(listing)))
        self.rows[bucket] = self.rows.get(bucket, 0) + frame.height

    def scatter(self, frame: pl.DataFrame, buckets: pl.Series) -> None:
        """Write each row to its own bucket."""
        numbers = buckets.to_numpy()
        ordered = frame[np.argsort(numbers.astype(np.min_scalar_type(numbers.max())), kind="stable")]
        sizes = np.bincount(numbers)
        start = 0
        for bucket in np.flatnonzero(sizes).tolist():
            self.write(ordered.slice(start, int(sizes[bucket])), bucket)
            start += int(sizes[bucket])

    def read(self, bucket: int = 0, wanted: Callable[[str], bool] = lambda _: True) -> Iterator[pl.DataFrame]:
        places = self._indexes.get(bucket, ())
        for offset, length in zip(places[::2], places[1::2], strict=True):
            index = json.loads(self._bytes(offset, length).tobytes())
            yield pl.DataFrame(
                {name: _unpack(self._bytes(*at), *packing) for name, at, packing in index if wanted(name)}
            )

    def _bytes(self, offset: int, length: int) -> NDArray[np.uint8]:
        return self.file.read(np.empty(length, np.uint8), offset)


def _pack(column: pl.Series) -> tuple[NDArray[Any], tuple[str, str, int]]:
    """Constants, clicks and small indices, which make up most logs, take one value, a bit a row and a byte a row.

    Consecutive row numbers take one value too. `python -m benchmarks.spool` compares this with Arrow's own packing.
    """
    if not (column.dtype.is_numeric() or column.dtype == pl.Boolean) or column.has_nulls() or column.is_empty():
        packed = io.BytesIO()
        column.to_frame("values").write_ipc(packed, compression="lz4", compat_level=pl.CompatLevel.oldest())
        return np.frombuffer(packed.getvalue(), np.uint8), ("arrow", "", len(column))
    values = column.to_numpy()
    shape = values.dtype.str, len(values)
    low, high = values.min(), values.max()
    if low == high:
        return values[:1], ("constant", *shape)
    if low == 0 and high == 1 and np.count_nonzero(ones := values == 1) + np.count_nonzero(values == 0) == len(values):
        return np.packbits(ones), ("bits", *shape)
    if values.dtype.kind == "i" and low >= 0 and high < 256:
        return values.astype(np.uint8), ("bytes", *shape)
    if values.dtype.kind == "i" and int(high) - int(low) == len(values) - 1 and (values[1:] > values[:-1]).all():
        return values[:1], ("range", *shape)
    return values, ("plain", *shape)


@lru_cache(maxsize=2)
def _constant(value: bytes, dtype: str, rows: int) -> pl.Series:
    """Frame after frame of a uniform log has the same propensities."""
    return pl.Series(np.full(rows, np.frombuffer(value, dtype)[0]))


def _unpack(data: NDArray[np.uint8], packing: str, dtype: str, rows: int) -> pl.Series:
    if packing == "arrow":
        return pl.read_ipc(data.tobytes()).to_series()
    if packing == "constant":
        return _constant(data.tobytes(), dtype, rows).clone()
    if packing == "range":
        return pl.Series(np.arange(rows, dtype=dtype) + data.view(dtype))
    if packing == "bits":
        return pl.Series(np.unpackbits(data, count=rows).astype(dtype))
    return pl.Series(data.astype(dtype) if packing == "bytes" else data.view(dtype))
