"""What `allocate` concludes: the next split, and what the policy did not learn from."""

import math
from collections.abc import Iterable

from msgspec import UNSET, UnsetType

from replay.records.base import Range, Record


class SetAside(Record, frozen=True):
    """A period that the policy does not learn from."""

    period: int
    """Counted from 1, with the periods that have no rows."""
    start: str | None
    """In UTC, if the log has dates."""
    rows: int
    reason: str
    """"off-plan": its split was not the planned one. "conflict": its click rates are far from other periods'."""


class Page(Record, frozen=True):
    arms: list[str]
    """One for each position."""
    weight: float


class Allocation(Record, frozen=True, kw_only=True):
    policy: str
    weights: dict[str, float]
    """Each offered arm's share of the next period. They sum to 1."""
    ignored: dict[str, int] = {}
    """The rows that the policy does not learn from, under the first defence that ignores them, or "flagged"."""
    set_aside: list[SetAside] = []
    gain: Range | None = None
    """The clicks gained so far over an equal split. None where some arm was shown too little to tell."""
    floor_for_gain: float | None = None
    """Where the gain is not known, the `floor=` with which it would be."""
    periods: int = 0
    """From the log's first to its last."""
    update_every: str = ""
    until: str | None = None
    """The time of the log's last row, in UTC."""
    positions: dict[str, dict[str, float]] | UnsetType = UNSET
    """For ranked lists: by position, each arm's share of it, which is its propensity. `weights` is their mean."""
    pages: list[Page] | UnsetType = UNSET
    """Drawing one of these by weight for each page view gives those shares."""
    units: dict[str, int] | UnsetType = UNSET
    """With --units or --flagd: whole numbers that sum to the number asked for. `weights` are these over that."""


def whole_units(shares: Iterable[float], total: int, least: int = 0) -> list[int]:
    """Whole numbers that sum to `total`, by largest remainders. A share above 0 gets at least `least`."""
    exact = list(shares)
    whole, fixed = sum(exact), [least * (share > 0) for share in exact]
    beyond = [max(share * total / whole - least, 0) for share in exact]
    scale = (total - sum(fixed)) / (sum(beyond) or 1)
    exact = [base + scale * part for base, part in zip(fixed, beyond, strict=True)]
    units = [math.floor(part + 1e-6) for part in exact]
    for place in sorted(range(len(units)), key=lambda place: units[place] - exact[place])[: total - sum(units)]:
        units[place] += 1
    return units
