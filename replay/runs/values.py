"""Numbers as a result holds them."""

import math

from replay.records.base import Range
from replay.stats.estimate import Interval


def rounded(value: float) -> float:
    """Twelve significant digits."""
    return float(f"{value:.12g}") + 0.0


def number(value: float) -> float | None:
    return rounded(value) if math.isfinite(value) else None


def interval(value: Interval) -> Range:
    return Range(number(value.mean), number(value.low), number(value.high))


def roughly(count: float) -> str:
    """Two significant digits, in words from a million on."""
    count = float(f"{count:.2g}")
    for size, word in ((1e12, "trillion"), (1e9, "billion"), (1e6, "million")):
        if count >= size:
            return f"{count / size:,g} {word}"
    return f"{count:,.0f}" if count >= 10 else f"{count:g}"
