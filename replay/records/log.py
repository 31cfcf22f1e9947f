"""What a result says of the log itself."""

from msgspec import UNSET, UnsetType

from replay.records.base import Range, Record


class Arm(Record, frozen=True):
    name: str
    rows: int | None = None
    clicks: float | None = None
    rate: float | None = None
    low: float | None = None
    high: float | None = None

    @property
    def range(self) -> Range:
        return Range(self.rate, self.low, self.high)


class FlaggedRows(Record, frozen=True):
    rows: int
    clicks: int


class LogSummary(Record, frozen=True, kw_only=True):
    live: bool = False
    rows: int | None = None
    clicks: float | None = None
    accept_rate: float | None = None
    logging: str | None = None
    skipped_rows: int | None = None
    pools: int | UnsetType = UNSET
    best_arm: str | None = None
    arms: list[Arm]
    flagged: FlaggedRows | UnsetType = UNSET
    features: list[str] | UnsetType = UNSET
    reward_range: list[float] | None = None
    """What rewards of 0 and 1 stand for, where they were rescaled."""

    @property
    def best_first(self) -> list[Arm]:
        return sorted(self.arms, key=lambda arm: -(arm.rate or 0))


class Extremes(Record, frozen=True):
    low: float
    high: float


class RatesOverTime(Record, frozen=True):
    found: bool
    rates: list[float | None]


class Checks(Record, frozen=True):
    """What `inspect` found. A log that is refused has only the first two."""

    replayable: bool
    columns: dict[str, str]
    propensities: Extremes | UnsetType | None = UNSET
    propensities_agree: bool | UnsetType | None = UNSET
    order: str | UnsetType = UNSET
    drift: RatesOverTime | UnsetType = UNSET
    detectable_difference: float | UnsetType | None = UNSET
