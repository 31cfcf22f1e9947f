"""A time or a group that is spread over several columns or folders, joined into one."""

from dataclasses import replace

import polars as pl

from adapters.columns.groups import group_names
from adapters.columns.labels import as_text
from adapters.columns.names import key
from adapters.columns.times import with_date
from adapters.plan import Plan, Staged
from adapters.rows.raw import RawRows

_UNITS = {"day": ("year", "month", "day"), "week": ("year", "week"), "month": ("year", "month")}
_FORMS = {"year": r"^\d{4}$", "month": r"^(\d\d?|[A-Za-z]{3,9})$", "week": r"^\d\d?$", "day": r"^\d+$"}
_LEAP_YEAR = "2000"


def join_groups(raw: RawRows, plan: Plan) -> Staged[RawRows]:
    if len(columns := plan.by) > 1:
        raw, group = raw.with_column(columns, lambda frame: group_names(frame[list(columns)]))
        plan = plan.with_role("by", group, plan.shown["by"])
    return raw, plan, []


def with_clock(raw: RawRows, time: str, date: str) -> tuple[RawRows, str]:
    """The rows with a new column, in which a time of day has taken its date from another."""
    return raw.with_column([date, time], lambda frame: with_date(frame[time], frame[date]))


def join_clock(raw: RawRows, plan: Plan) -> Staged[RawRows]:
    if "date" in plan.roles:
        raw, time = with_clock(raw, plan.roles["time"], plan.roles["date"])
        plan = plan.with_role("time", time, plan.shown["time"], in_place_of="date")
    return raw, plan, []


def join_calendar(raw: RawRows, plan: Plan) -> Staged[RawRows]:
    """A count table's day of the month, week or month takes the larger units from other columns."""
    units, sample = _UNITS.get(key(plan.roles.get("time", "")), ()), plan.log.sample
    named = {key(column): column for column in sample.columns}
    values = sample([named[unit] for unit in units if unit in named])
    parts = {key(column): column for column in values if _has_form(values[column], key(column))}
    if "day" in parts and "month" not in parts and "month" in named:  # a month such as 2026-03
        month = sample([named["month"]]).get(named["month"])
        if month is not None and as_text(month).str.contains(r"^\d{4}-\d\d$").any():
            parts = {"year-month": named["month"], "day": parts["day"]}
    if len(parts) < 2 or units[-1] not in parts or set(parts) == {"year", "day"}:
        return raw, plan, []
    columns = list(parts.values())
    raw, time = raw.with_column(columns, lambda frame: _date({unit: as_text(frame[c]) for unit, c in parts.items()}))
    return raw, replace(plan.with_role("time", time, time), date_parts=columns), []


def _has_form(values: pl.Series, unit: str) -> bool:
    """Most of them: a totals row has other words there. Days outside 1 to 31 count from the start."""
    text = as_text(values)
    counter = unit == "day" and not text.cast(pl.Int64, strict=False).is_between(1, 31).all()
    return not counter and 2 * text.str.contains(_FORMS[unit]).sum() > len(values)


def _date(parts: dict[str, pl.Series]) -> pl.Series:
    """As text. A row that lacks a part keeps its first as it is, which may say "Total"."""
    frame = pl.DataFrame(parts)
    if "week" in parts:  # a number that only orders the weeks, since calendars count them differently
        date = pl.col("year") + pl.col("week").str.zfill(2)
    elif "year-month" in parts:
        date = pl.col("year-month") + "-" + pl.col("day")
    else:
        year = pl.col("year") if "year" in parts else pl.lit(_LEAP_YEAR)
        date = pl.concat_str(year, "month", "day" if "day" in parts else pl.lit("1"), separator="-")
    lacking = pl.any_horizontal(pl.all() == "")
    words = pl.when(pl.first().str.contains(r"^\d")).then(pl.lit("")).otherwise(pl.first())
    return frame.select(pl.when(lacking).then(words).otherwise(date)).to_series()
