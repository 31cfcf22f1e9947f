"""What all records share."""

import math
from collections.abc import Callable, Iterable
from typing import TypeVar

from msgspec import Struct

T = TypeVar("T")
K = TypeVar("K")


class Record(Struct, frozen=True):
    """A number that is not known is None."""


def rounded(value: float) -> float:
    """A result holds twelve significant digits."""
    return float(f"{value:.12g}") + 0.0


def number(value: float) -> float | None:
    return rounded(value) if math.isfinite(value) else None


class Range(Record, frozen=True):
    """An estimate and its 95% interval."""

    mean: float | None = None
    low: float | None = None
    high: float | None = None

    @property
    def value(self) -> float:
        """The estimate, or 0 where there is none: for sorting and summing."""
        return self.mean or 0.0

    def scaled(self, factor: float, shift: float = 0.0) -> "Range":
        return Range(*(None if end is None else shift + factor * end for end in (self.mean, self.low, self.high)))


def grouped(items: Iterable[T], key: Callable[[T], K]) -> dict[K, list[T]]:
    """Both the groups and their items keep the order in which they first come."""
    groups: dict[K, list[T]] = {}
    for item in items:
        groups.setdefault(key(item), []).append(item)
    return groups
