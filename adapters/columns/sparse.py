"""The features that a format carries itself, held as one text a row: "name:value name:value"."""

import zlib
from collections.abc import Iterable, Iterator, Sequence

import numpy as np
import polars as pl
from numpy.typing import NDArray

from adapters import limits
from adapters.contract import Note

_SLICE_BYTES = 2 << 20


def sparse_text(features: Iterable[tuple[str, float]]) -> str:
    return " ".join(f"{'_'.join(name.split())}:{value!r}" for name, value in features)


class SparseFeatures:
    """Each feature is divided by its largest size, so an indicator stays 0 or 1. Too many are hashed together."""

    def __init__(self) -> None:
        self._largest: dict[str, float] = {}
        self._largest_hashed = np.zeros(limits.OWN_FEATURES)
        self._hashed = False

    @property
    def features(self) -> list[str]:
        return [f"hashed_{i:02}" for i in range(limits.OWN_FEATURES)] if self._hashed else sorted(self._largest)

    def fit(self, texts: pl.Series) -> None:
        for _, entries in _slices(texts):
            self._largest_hashed = np.maximum(self._largest_hashed, np.abs(entries.hashed()).max(axis=0))
            self._hashed = self._hashed or len({*self._largest, *entries.names}) > limits.OWN_FEATURES
            if not self._hashed:
                sizes = np.abs(entries.named(entries.names)).max(axis=0)
                for name, size in zip(entries.names, sizes, strict=True):
                    self._largest[name] = max(size, self._largest.get(name, 0.0))

    def encode(self, texts: pl.Series, out: NDArray[np.float32], places: NDArray[np.intp]) -> None:
        names = self.features
        largest = self._largest_hashed if self._hashed else np.array([self._largest[name] for name in names])
        for start, entries in _slices(texts):
            dense = entries.hashed() if self._hashed else entries.named(names)
            out[start : start + len(dense), places] = dense / np.where(largest > 0, largest, 1.0)

    def notes(self) -> list[Note]:
        message = (
            f"The log has more than {limits.OWN_FEATURES} distinct features, so they are hashed into "
            f"{limits.OWN_FEATURES}. A contextual policy may do better on the full set."
        )
        return [Note("hashed-features", message)] if self._hashed else []


class _Entries:
    """The name, value and row of every feature in some rows."""

    def __init__(self, texts: pl.Series) -> None:
        self._height = len(texts)
        token = pl.col("token")
        tokens = texts.str.split(" ").to_frame("token").with_row_index("row").explode("token", empty_as_null=False)
        value = token.str.split(":").list.last().cast(pl.Float32, strict=False)
        entries = tokens.select("row", name=token.str.replace(":[^:]*$", ""), value=value)
        entries = entries.filter(pl.col("value").is_finite())
        self.names: list[str] = entries["name"].unique().sort().to_list()
        self._name = entries["name"].cast(pl.Enum(self.names)).to_physical().to_numpy()
        self._row = entries["row"].to_numpy().astype(np.intp)
        self._value = entries["value"].to_numpy()

    def named(self, names: Sequence[str]) -> NDArray[np.float64]:
        place = {name: i for i, name in enumerate(names)}
        return self._dense(
            np.array([place[name] for name in self.names], np.intp), np.ones(len(self.names)), len(names)
        )

    def hashed(self) -> NDArray[np.float64]:
        """With a sign from the hash too, so that features in one bucket cancel on average."""
        codes = np.array([zlib.crc32(name.encode()) for name in self.names], np.intp)
        return self._dense(codes % limits.OWN_FEATURES, 1.0 - 2.0 * (codes >> 31), limits.OWN_FEATURES)

    def _dense(self, places: NDArray[np.intp], signs: NDArray[np.float64], width: int) -> NDArray[np.float64]:
        cells = self._row * width + places[self._name]
        sums = np.bincount(cells, self._value * signs[self._name], self._height * width)
        return sums.astype(np.float64, copy=False).reshape(self._height, width)


def _slices(texts: pl.Series) -> Iterator[tuple[int, _Entries]]:
    size = max(1, _SLICE_BYTES * len(texts) // (int(texts.str.len_bytes().sum()) + 64 * len(texts) + 1))
    for start in range(0, len(texts), size):
        yield start, _Entries(texts.slice(start, size))
