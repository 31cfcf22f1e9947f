"""Rows that stand for several, as when non-clicks were thinned.

A row's propensity becomes p * (mean weight) / weight: the chance of its arm, times how much likelier than the average
row it was to be kept. The mean weight makes 1 / propensity add up to the number of rows for each arm, as in any log.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl
from numpy.typing import NDArray

from adapters.contract import Note, Thinning
from adapters.errors import LogError, quoted

Floats = NDArray[np.float64]

_PARTS = 8
_STANDARD_ERRORS = 5.5


@dataclass(frozen=True)
class Weights:
    mean: float
    split: Floats | None
    """Each arm's propensity, in a log that has none."""
    thinning: Thinning
    notes: tuple[Note, ...]

    def propensities(self, frame: pl.DataFrame) -> Floats:
        logged = frame["propensity"].to_numpy() if self.split is None else self.split[frame["arm"].to_numpy()]
        return np.asarray(logged * self.mean / frame["weight"].to_numpy())


def fit_weights(
    frames: Callable[[], Iterator[pl.DataFrame]], arms: Sequence[str], logging: str | None, column: str, log: str
) -> Weights | None:
    """None if all rows weigh the same."""
    rows, total, ends, logged = 0, 0.0, [], False
    for frame in frames():
        weight, place = frame["weight"].to_numpy(), _places(frame, rows)
        rows, total, logged = rows + frame.height, total + float(weight.sum()), "propensity" in frame.columns
        ends.append((weight.min(), weight.max(), place.min(), place.max()))
    (lightest, _, first, _), (_, heaviest, _, last) = np.min(ends, axis=0), np.max(ends, axis=0)
    if lightest == heaviest:
        return None
    mean = float(_rounded(total / rows))
    message = (
        f"Each row stands for as many as column {quoted(column)} says: {rows:,} rows for {total:,.0f} impressions. "
        "Rates allow for that; counts of rows and clicks do not, so give a forecast --horizon and --traffic. "
        "To ignore the column, pass --weight none."
    )
    (counts, sums, squares), (plain, weighted) = _sums(frames(), len(arms), first, last)
    by_arm = sums.sum(axis=1) / np.maximum(counts.sum(axis=1), 1) / mean
    split, notes, fits = (None, (), True) if logged else _split(sums, squares, arms, logging, log)
    thinning = Thinning(_rounded(by_arm), float(_rounded(weighted / plain / mean)) if plain else 1.0, fits)
    return Weights(mean, split, thinning, (Note("weighted", message), *notes))


def _rounded(values: Floats | float) -> Floats:
    """So that the order of a sum, and with it the size of a batch, changes no number."""
    return np.asarray(values, np.float32).astype(np.float64)


def _places(frame: pl.DataFrame, before: int) -> Floats:
    return np.asarray(frame["time"] if "time" in frame.columns else before + np.arange(frame.height), np.float64)


def _sums(frames: Iterator[pl.DataFrame], arms: int, first: float, last: float) -> tuple[Floats, Floats]:
    """Of weight^0, weight and weight^2, by arm and part of the log; and of the real rewards, plain and weighted."""
    sums, rewards, rows = np.zeros((3, arms * _PARTS)), np.zeros(2), 0
    for frame in frames:
        part = np.minimum((_places(frame, rows) - first) / max(last - first, 1) * _PARTS, _PARTS - 1).astype(np.int64)
        cell, weight = frame["arm"].to_numpy().astype(np.int64) * _PARTS + part, frame["weight"].to_numpy()
        sums += [np.bincount(cell, weight**power, arms * _PARTS) for power in range(3)]
        reward = frame["reward"].to_numpy().astype(np.float64)
        if "flagged" in frame.columns:
            reward *= ~frame["flagged"].to_numpy()
        rewards += reward.sum(), reward @ weight
        rows += frame.height
    return sums.reshape(3, arms, _PARTS), rewards


def _fits(sums: Floats, squares: Floats, split: Floats) -> bool:
    """Whether, in each part, the weights lie with the arms as they would if rows took their arms by this split."""
    share = split[:, None]
    variance = (1 - share) ** 2 * squares + share**2 * (squares.sum(axis=0) - squares)
    variance = np.maximum(variance, share * (1 - share) * squares.sum(axis=0))
    return bool((np.abs(sums - share * sums.sum(axis=0)) <= _STANDARD_ERRORS * np.sqrt(variance) + 1e-9).all())


def _split(
    sums: Floats, squares: Floats, arms: Sequence[str], logging: str | None, log: str
) -> tuple[Floats, tuple[Note, ...], bool]:
    """Each arm's propensity, the note that says where it came from, and whether the counts bear it out."""
    totals, equal = sums.sum(axis=1), np.full(len(arms), 1 / len(arms))
    shares = _rounded(totals / totals.sum())
    split = shares if logging == "fixed" else equal
    balanced = logging == "fixed" or _fits(totals[:, None], squares.sum(axis=1, keepdims=True), equal)
    if not (balanced and _fits(sums, squares, shares)):
        found = "the split changes through the log"
        if not balanced:
            most, least = (f"{quoted(arms[int(arm)])} {shares[arm]:.1%}" for arm in (shares.argmax(), shares.argmin()))
            found = f"its arms' shares of the weight are unequal: {most}, {least}"
        if logging is None:
            raise LogError(
                f"{log} has no propensity column, and {found}. Name the column with --propensity. Or pass --logging "
                "fixed, which is safe only if the split was random and the same for every user from start to end."
            )
        message = f"Against what --logging says, {found}. The results may be biased."
        return split, (Note("propensity-mismatch", message),), False
    if logging == "fixed":
        message = "Propensities were taken from the weighted counts. That holds only for a random, constant split."
        return split, (Note("fixed-split", message),), True
    message = "There is no propensity column. The weighted counts fit an equal random split, so one is assumed."
    return split, (Note("assumed-uniform", message),), True
