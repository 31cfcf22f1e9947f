"""Do click rates, or the split between arms, change through the log?"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.special import chdtrc

from replay.summary.periods import WR, WW, WWR, WWRR, W

_LEVEL = 1e-4
_PARTS = 8


@dataclass(frozen=True)
class Drift:
    p_value: float
    rates: list[float]
    """The click rate in each part of the log, for one mix of arms throughout."""

    @property
    def found(self) -> bool:
        return self.p_value < _LEVEL


def _part_starts(sums: NDArray[np.float64]) -> NDArray[np.int64]:
    used = int(np.flatnonzero(sums[:, :, W].sum(axis=0))[-1]) + 1
    return np.unique(np.arange(_PARTS) * used // _PARTS)


def in_parts(sums: NDArray[np.float64]) -> NDArray[np.float64]:
    """The scan's sums by arm, part of the log and moment."""
    return np.add.reduceat(sums, _part_starts(sums), axis=1)


def part_of_period(sums: NDArray[np.float64]) -> NDArray[np.int64]:
    return np.searchsorted(_part_starts(sums), np.arange(sums.shape[1]), "right") - 1


def measure_drift(
    parts: NDArray[np.float64], inflation: NDArray[np.float64] | float = 1.0, *, sticky: bool = False
) -> Drift:
    """Chi-square tests of all arms together, and of each. A part counts by its effective rows, so that one row with a
    tiny propensity takes the weight off its own part and leaves the others as they are.

    `inflation` is what repeat users do to the variance of each part. Users who keep one arm may put it all on theirs.
    """
    weight, squared = np.maximum(parts[:, :, W], 1e-100), np.maximum(parts[:, :, WW], 1e-100)
    rows, mean = parts[:, :, W] ** 2 / squared, parts[:, :, WR] / weight
    share = rows / np.maximum(rows.sum(axis=1, keepdims=True), 1e-100)
    rate = (share * mean).sum(axis=1, keepdims=True)
    squares = (parts[:, :, WWRR] - 2 * rate * parts[:, :, WWR]) / squared + rate**2
    residual, noise = rows * (mean - rate), rows * np.maximum((share * squares).sum(axis=1, keepdims=True), 1e-12)
    rare, p_values = rows * np.minimum(rate, 1 - rate), [1.0]
    for pooled in (False, True):
        deviation, variance, events = (x.sum(axis=0, keepdims=True) if pooled else x for x in (residual, noise, rare))
        factor = 1 + (inflation - 1) * (len(parts) if sticky and not pooled else 1)
        variance, enough = variance * factor, events >= 5 * factor
        if (df := enough.sum() - enough.any(axis=1).sum()) > 0:
            p_values.append(chdtrc(df, np.sum(deviation[enough] ** 2 / variance[enough])))
    rates = np.clip((rows * mean).sum() / rows.sum() + residual.sum(axis=0) / rows.sum(axis=0), 0, 1)
    return Drift(min(1.0, 2 * float(min(p_values))), rates.tolist())


def shifting_arm(rows: NDArray[np.float64], level: float) -> int | None:
    """From rows by arm and part: the arm whose share moves most, if chance cannot explain the moves."""
    expected = np.maximum(np.outer(rows.sum(axis=1), rows.sum(axis=0)) / rows.sum(), 1e-9)
    chi_square = np.where(expected >= 5, (rows - expected) ** 2 / expected, 0)
    df = (rows.shape[0] - 1) * (rows.shape[1] - 1)
    large = np.any((chi_square > 9) & (np.abs(rows - expected) > 0.05 * expected))
    return int(chi_square.sum(axis=1).argmax()) if large and chdtrc(df, chi_square.sum()) < level else None
