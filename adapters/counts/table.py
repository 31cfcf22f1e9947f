"""A decoded count table, which the later stages take and give as one frame.

It has the columns of valid rows, with `impressions` and `clicks` for the reward and each arm's `name` beside its index.
Those that start with `LABEL` are text that describes a row, such as a device or an age band.
"""

import polars as pl

from adapters import limits
from adapters.contract import Step
from adapters.errors import LogError
from adapters.plan import Plan, Staged
from adapters.rows.source import SourceRows

LABEL = "(label) "
PERIOD = ("time", "group", "position")
COUNTS = ("impressions", "clicks")
IMPRESSIONS, CLICKS = pl.col("impressions"), pl.col("clicks")


def whole_table(source: SourceRows) -> pl.DataFrame:
    frames, height = [], 0
    for frame in source.once():
        frames.append(frame)
        height += frame.height
        if height > limits.COUNT_ROWS:
            raise LogError(
                f"{source.plan.log.name}: the count table has more than {limits.COUNT_ROWS:,} rows, the limit. Sum it "
                "by arm and day; or, if each row is one impression, use --reward in place of --impressions and "
                "--clicks."
            )
    table = pl.concat(frames)
    return table.with_columns(name=pl.Series(source.arms, dtype=pl.Enum(source.arms)).gather(table["arm"]))


def with_impressions(table: pl.DataFrame, plan: Plan) -> Staged[pl.DataFrame]:
    """Leave out the rows with no impressions, and refuse a table with too many."""
    if table["impressions"].sum() > limits.IMPRESSIONS:
        raise LogError(
            f"{plan.log.name}: the impressions add up to more than {limits.IMPRESSIONS:,}, the limit. "
            "Check --impressions, or keep a part with --where."
        )
    shown = table.filter(IMPRESSIONS > 0)
    return shown, plan, [difference("blank-counts", "rows with no impressions", table, shown)]


def labels_of(table: pl.DataFrame) -> list[str]:
    return [name for name in table.columns if name.startswith(LABEL)]


def row_keys(table: pl.DataFrame) -> list[str]:
    """The roles that tell one period's rows apart."""
    roles = ("arm", "group", "position", "flagged", "user", "source", "trusted")
    return [name for name in roles if name in table.columns]


def cell_keys(table: pl.DataFrame) -> list[str]:
    return [*row_keys(table), *(["time"] if "time" in table.columns else [])]


def period_of(table: pl.DataFrame) -> list[pl.Expr]:
    """What the rows that ran side by side share."""
    return [pl.col(name) for name in PERIOD if name in table.columns] or [pl.col("arm").is_null()]


def sums(table: pl.DataFrame) -> tuple[int, int]:
    """Its impressions and its clicks."""
    return int(table["impressions"].sum()), int(table["clicks"].sum())


def difference(code: str, reason: str, before: pl.DataFrame, after: pl.DataFrame) -> Step:
    """What a stage took off the table."""
    counts = (old - new for old, new in zip(sums(before), sums(after), strict=True))
    return Step(code, reason, before.height - after.height, *counts)
