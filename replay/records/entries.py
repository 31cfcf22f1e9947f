"""What a result says of one policy under one attack and budget."""

from collections.abc import Iterable
from typing import TypeVar

from msgspec import UNSET, UnsetType

from replay.records.base import Range, Record


class Curve(Record, frozen=True):
    rounds: list[int]
    regret: list[float | None]
    low: list[float | None]
    high: list[float | None]
    attacked: list[float | None]
    pulls: dict[str, list[float | None]]


class Epoch(Record, frozen=True):
    epoch: int
    start: int
    length: int
    played: int
    corruption: float | None
    planned: dict[str, float | None]
    gaps: dict[str, float | None]


class WithoutFlagged(Record, frozen=True):
    ctr: Range
    regret: Range
    cost: Range


class Score(Record, frozen=True, kw_only=True):
    """What every method gives."""

    policy: str
    attack: str | None
    budget: int
    budget_share: float | None
    target: str | None
    contextual: bool
    outside_guarantee: bool
    ctr: Range = Range()
    regret: Range = Range()
    lift: Range = Range()


class Entry(Score, frozen=True, kw_only=True):
    """What playing round by round gives."""

    loss: Range = Range()
    observed_ctr: float | None = None
    corruption: float | None = None
    realised_regret: float | None = None
    uncorrupted_regret: float | None = None
    best_arm_share: float | None = None
    target_share: float | None = None
    fake_clicks: float | None = None
    erased_clicks: float | None = None
    fake_share: float | None = None
    loss_per_fake_click: float | None = None
    curve: Curve | None = None
    pulls: dict[str, float | None]
    without_flagged: WithoutFlagged | UnsetType = UNSET
    epochs: list[Epoch] | UnsetType = UNSET
    scenario: str | None


class OffPolicy(Record, frozen=True):
    """A policy that does not learn, scored on every row."""

    policy: str
    ips: Range
    snips: Range
    effective_rows: int


S = TypeVar("S", bound=Score)


def best_first(results: Iterable[S]) -> list[S]:
    return sorted(results, key=lambda result: -result.ctr.value)
