"""Counts that are running totals, which a platform may correct downwards or start afresh each month."""

import polars as pl

from adapters.contract import Note
from adapters.counts.table import COUNTS, IMPRESSIONS, difference
from adapters.errors import LogError, counted, quoted
from adapters.plan import Plan, Staged

_FOLLOWS = pl.col("follows")
_CORRECTED_STEPS, _RESTARTED_STEPS = 0.1, 0.2
"""The shares of the steps from one period to the next at which a running total may fall a little, or start afresh."""
_CORRECTION, _FEW = 0.2, 3
"""A correction takes back at most this share of what a total was, or so few, unless it undoes only the last step."""


def own_counts(table: pl.DataFrame, plan: Plan) -> Staged[pl.DataFrame]:
    """Apply --cumulative, or suggest it. A row `follows` the one above if that is its arm's and segment's last."""
    runs = _in_runs(table)
    if not plan.options.cumulative:
        message = (
            "The counts look like running totals, and were added up. They rise from one period to the next almost "
            "throughout. If they are running totals, that counts them many times over: pass --cumulative."
        )
        return table, plan, [Note("possibly-cumulative", message)] if _only_grows(runs) else []
    if (twice := table.filter(_FOLLOWS & (pl.col("time").diff() == 0))).height:
        raise LogError(
            f"{plan.log.place(twice['origin'][0])}: this arm has another row in the same period, so its running total "
            "is unclear. Keep one with --where, or name a finer period with --time."
        )
    for role in COUNTS:
        if (falls := _unexplained_falls(runs, role)).height:
            raise LogError(
                f"{plan.log.place(falls['origin'][0])}: column {quoted(plan.shown[role])} is {falls['fall'][0]:,} "
                "less than in the period before. A running total falls only by a rare, small correction, or when all "
                "start afresh. Mend it, or drop --cumulative."
            )
    # The later figure is the true one, so a correction lowers the periods before it.
    steps = _steps(runs.with_columns(pl.col(COUNTS).cum_min(reverse=True).over((~_FOLLOWS).cum_sum())))
    message = (
        f"The counts were read as running totals: {steps['impressions'].sum():,} impressions in all. Adding up the "
        f"rows would give {table['impressions'].sum():,}."
    )
    if (restarts := table.filter(_FOLLOWS & ~runs["follows"])).height:
        first = plan.log.place(restarts.sort("time", "origin")["origin"][0])
        message += f" They start afresh in {counted(restarts['time'].n_unique(), 'period')}, first at {first}."
    if corrected := _steps(runs).filter(pl.min_horizontal(COUNTS) < 0).height:
        message += f" In {counted(corrected, 'row')} a total falls, which was read as a correction of earlier periods."
    step = difference("cumulative", "counts that running totals repeat", table, steps)
    return steps.with_columns(table["follows"]), plan, [Note("cumulative", message), step]


def _steps(table: pl.DataFrame) -> pl.DataFrame:
    return table.with_columns(pl.col(count) - pl.col(count).shift(fill_value=0) * _FOLLOWS for count in COUNTS)


def _in_runs(table: pl.DataFrame) -> pl.DataFrame:
    """The table in which no row follows another across a fresh start: a period in which most totals drop by a third.

    After a faulty period they would go on from where they were. If no period comes after, a new month must have begun.
    """
    before, after = IMPRESSIONS.shift(), pl.when(_FOLLOWS.shift(-1)).then(IMPRESSIONS.shift(-1))
    month = pl.col("time").cast(pl.Datetime("us")).dt.month()
    drops = (before >= 1.5 * IMPRESSIONS) & (before > 0) & (after < before + IMPRESSIONS).fill_null(month.diff() != 0)
    most = 2 * pl.col("drops").sum().over("time") > _FOLLOWS.sum().over("time")
    runs = table.with_columns(drops=_FOLLOWS & drops).with_columns(follows=_FOLLOWS & ~most).drop("drops")
    return runs if runs["follows"].sum() >= (1 - _RESTARTED_STEPS) * int(table["follows"].sum()) else table


def _unexplained_falls(runs: pl.DataFrame, role: str) -> pl.DataFrame:
    count, fall = pl.col(role), pl.col("fall")
    falls = runs.with_columns(fall=(count.shift(fill_value=0) - count) * _FOLLOWS)
    small = (fall <= _FEW) | (fall <= _CORRECTION * (count + fall)) | (fall <= -fall.shift(fill_value=0))
    rare = (fall > 0).sum() <= _CORRECTED_STEPS * _FOLLOWS.sum()
    return falls.filter((fall > 0) & ~(small & rare)).sort("origin")


def _only_grows(runs: pl.DataFrame) -> bool:
    """Steady traffic falls at every other step, in impressions and in clicks."""
    shown = _steps(runs).filter("follows")["impressions"]
    first = runs.filter(~_FOLLOWS)["impressions"].sum()
    rising = len(shown) >= 4 and 2 * (shown > 0).sum() > len(shown) and runs["time"].n_unique() >= 3
    steep = len(shown) >= 12 or 2 * shown.sum() >= first
    return bool(rising and steep and all(_unexplained_falls(runs, role).is_empty() for role in COUNTS))
