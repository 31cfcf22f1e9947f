"""Context columns as features: numbers standardised, categories one-hot. Fitted in one pass, applied in the next."""

import math
from collections.abc import Sequence
from fractions import Fraction

import numpy as np
import polars as pl
from numpy.typing import NDArray

from adapters import limits
from adapters.columns.labels import as_text, on_distinct
from adapters.columns.numbers import to_numbers, two_readings
from adapters.columns.sparse import SparseFeatures
from adapters.contract import Note
from adapters.errors import LogError, counted, listed, printable, quoted

PREFIX = "context."
OWN = "features"
_MISSING = ["", "na", "n/a", "#n/a", "nan", "null", "none", "\\n", "-"]


def raw_context(values: pl.Series, *, numeric: bool, decimal_comma: bool) -> pl.Series:
    """A column as it travels until its type is known: floats if it was stored as numbers, else text."""
    if numeric:
        return values.cast(pl.Float64).fill_null(math.nan)
    text = on_distinct(values, as_text)
    return text.str.replace(r"^([+-]?\d+),(\d+)$", "$1.$2") if decimal_comma else text


def _numbers(values: pl.Series) -> pl.Series:
    if values.dtype != pl.String:
        return values.cast(pl.Float32)
    numbers = values.cast(pl.Float64, strict=False)
    if numbers.has_nulls():
        numbers = to_numbers(values, words=False).set(two_readings(values, decimal_comma=False), None)
    return numbers.cast(pl.Float32)


class Moments:
    """Exact sums of float32 values and their squares, so neither order nor batching can change a digit."""

    def __init__(self) -> None:
        self.count = 0
        self._sum = self._squares = Fraction(0)

    def add(self, values: NDArray[np.float32]) -> None:
        self.count += len(values)
        # Values of one exponent add up exactly in float64, and so do the two halves of their squares.
        exponent = ((values.view(np.uint32) >> 23) & 0xFF).astype(np.intp)
        wide = values.astype(np.float64)
        square = wide * wide
        head = (square.view(np.uint64) & np.uint64(0xFFFF_FFFF_F000_0000)).view(np.float64)

        def total(weights: NDArray[np.float64]) -> Fraction:
            sums = np.bincount(exponent, weights)
            return sum(map(Fraction, sums[sums != 0].tolist()), Fraction(0))

        self._sum += total(wide)
        self._squares += total(head) + total(square - head)

    def mean_and_deviation(self) -> tuple[float, float]:
        if not self.count:
            return 0.0, 0.0
        mean = self._sum / self.count
        return float(mean), math.sqrt(self._squares / self.count - mean * mean)


class Column:
    """One context column. It is numeric if every value in the log is a number or a blank."""

    def __init__(self, name: str, log: str) -> None:
        self.name = name
        self._log = log
        self._moments = Moments()
        self._levels: set[str] = set()
        self._word: str | None = None
        self._rows = self._empty = 0

    def fit(self, values: pl.Series) -> None:
        numbers = _numbers(values)
        array = numbers.to_numpy()
        finite = np.isfinite(array)
        self._moments.add(array if finite.all() else array[finite])
        self._rows += len(values)
        if values.dtype != pl.String:
            return
        self._empty += int((values == "").sum())
        if len(self._levels) <= limits.FEATURES:
            self._levels.update(values.unique()[: limits.FEATURES + 2])
            self._levels.discard("")
        if self._word is None and numbers.has_nulls():
            others = values.filter(numbers.is_null()).unique(maintain_order=True)
            self._word = next(iter(others.filter(~others.str.to_lowercase().is_in(_MISSING))), None)
        if self._word is not None and len(self._levels) > limits.FEATURES:
            raise LogError(
                f"{self._log}: context column {quoted(self.name)} holds text, such as {quoted(self._word)}, with more "
                f"than {limits.FEATURES} distinct values, the limit. Take it out of --context, or mend that value if "
                "the column is meant to be numbers."
            )

    @property
    def features(self) -> list[str]:
        return [self.name] if self._word is None else [f"{self.name}={level}" for level in sorted(self._levels)]

    @property
    def blanks(self) -> int:
        return self._rows - self._moments.count if self._word is None else self._empty

    @property
    def mixed(self) -> bool:
        return self._word is not None and 2 * self._moments.count > self._rows - self._empty

    def encode(self, values: pl.Series, out: NDArray[np.float32], places: NDArray[np.intp]) -> None:
        if self._word is None:
            mean, deviation = self._moments.mean_and_deviation()
            scaled = (_numbers(values).to_numpy().astype(np.float64) - mean) / (deviation or 1.0)
            out[:, places[0]] = np.where(np.isfinite(scaled), scaled, 0.0) if self.blanks else scaled
        else:
            level = values.cast(pl.Enum(sorted(self._levels)), strict=False).to_physical()
            out[level.is_not_null().arg_true().to_numpy(), places[level.drop_nulls().to_numpy()]] = 1.0


class Context:
    """Every feature of a log, sorted by name."""

    def __init__(self, names: Sequence[str], own: bool, log: str) -> None:
        self._log = log
        self._columns = [Column(name, log) for name in names]
        self._parts: dict[str, Column | SparseFeatures] = {PREFIX + column.name: column for column in self._columns}
        self._sparse = SparseFeatures()
        if own:
            self._parts[OWN] = self._sparse
        self.features: list[str] = []
        self._places: dict[str, NDArray[np.intp]] = {}

    def fit(self, frame: pl.DataFrame) -> None:
        for column, part in self._parts.items():
            part.fit(frame[column])

    def finish(self) -> None:
        names = [name for part in self._parts.values() for name in part.features]
        if len(names) > limits.FEATURES:
            widest = max(self._columns, key=lambda column: len(column.features))
            raise LogError(
                f"{self._log}: --context gives {len(names):,} features, {len(widest.features)} of them from column "
                f"{quoted(widest.name)}; the limit is {limits.FEATURES}. Name fewer columns."
            )
        self.features = sorted(names)
        places = np.argsort(sorted(range(len(names)), key=names.__getitem__))
        for column, part in self._parts.items():
            self._places[column], places = np.split(places, [len(part.features)])

    def encode(self, frame: pl.DataFrame) -> NDArray[np.float32]:
        out = np.zeros((frame.height, len(self.features)), np.float32)
        for column, part in self._parts.items():
            part.encode(frame[column], out, self._places[column])
        return out

    def notes(self) -> list[Note]:
        notes = self._sparse.notes()
        if blanks := [f"{printable(c.name)} ({counted(c.blanks, 'row')})" for c in self._columns if c.blanks]:
            message = (
                f"Context is blank in {', '.join(blanks)}. A blank number counts as its column's mean, and a blank "
                "category as none of the categories."
            )
            notes.append(Note("blank-context", message))
        if mixed := [column.name for column in self._columns if column.mixed]:
            message = f"Context {listed(mixed)} holds mostly numbers but some text, so each value is a category."
            notes.append(Note("mixed-context", message))
        return notes
