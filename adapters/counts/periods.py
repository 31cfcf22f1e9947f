"""A count table from period to period: running totals, late clicks, and arms that a period starves."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import polars as pl

from adapters.contract import Note
from adapters.errors import LogError, counted, quoted
from adapters.rows.base import Ledger

_IMPRESSIONS, _CLICKS = pl.col("impressions"), pl.col("clicks")
LATE_CLICKS = 10
"""So many may be late after any period. Beyond that, no more than the period before had."""
_LATE_PERIODS = 90
_SHARES = (0.0001, 0.001, 0.002, 0.005, 0.01, 0.02, 0.05, 0.1, 0.2)
_WORTH_SUGGESTING = 3
"""Times the rounds."""


def period_of(table: pl.DataFrame) -> list[pl.Expr]:
    """What the rows that ran side by side share."""
    names = [name for name in ("time", "group", "position") if name in table.columns]
    return [pl.col(name) for name in names] or [pl.col("arm").is_null()]


def per_period(table: pl.DataFrame, series: Sequence[str], ledger: Ledger) -> pl.DataFrame:
    """Each period's own counts. `series` is the columns that, with the time, tell rows apart."""
    if "time" not in table.columns:
        if ledger.options.cumulative:
            raise LogError(f"{ledger.name}: --cumulative needs a column of periods. Name it with --time.")
        return table
    table = table.sort(*series, "time", maintain_order=True)
    follows = pl.all_horizontal(pl.col(name).eq_missing(pl.col(name).shift()) for name in series)
    table = table.with_columns(follows=follows & (pl.int_range(pl.len()) > 0))
    if ledger.options.cumulative:
        table = _differences(table, ledger)
    elif _only_grows(table):
        message = (
            "Every arm's impressions and clicks only ever rise from one period to the next. They were added up as each "
            "period's own; if they are running totals, that counts them many times over: pass --cumulative."
        )
        ledger.notes.append(Note("possibly-cumulative", message))
    return _late_clicks_moved(table, ledger).drop("follows")


def _steps(table: pl.DataFrame) -> pl.DataFrame:
    return table.with_columns(
        count - count.shift(fill_value=0) * pl.col("follows") for count in (_IMPRESSIONS, _CLICKS)
    )


def _only_grows(table: pl.DataFrame) -> bool:
    """Steady traffic passes by chance once in 2^steps, for impressions and clicks each."""
    steps = _steps(table).filter("follows")
    shown, clicks = steps["impressions"].to_numpy(), steps["clicks"].to_numpy()
    first = table.filter(~pl.col("follows"))["impressions"].sum()
    rising = len(shown) >= 4 and shown.min() >= 0 and clicks.min() >= 0 and 2 * np.count_nonzero(shown) > len(shown)
    return bool(rising and table["time"].n_unique() >= 3 and (len(shown) >= 12 or 2 * shown.sum() >= first))


def _differences(table: pl.DataFrame, ledger: Ledger) -> pl.DataFrame:
    if (twice := table.filter(pl.col("follows") & (pl.col("time").diff() == 0))).height:
        raise LogError(
            f"{ledger.place(twice['origin'][0])}: this arm has another row in the same period, so its running total "
            "is unclear. Keep one with --where, or name a finer period with --time."
        )
    steps = _steps(table)
    for role in ("impressions", "clicks"):
        if (falls := steps.filter(pl.col(role) < 0).sort("origin")).height:
            raise LogError(
                f"{ledger.place(falls['origin'][0])}: column {quoted(ledger.plan.shown[role])} is {-falls[role][0]:,} "
                "less than in the period before, but a running total never falls. Mend it, or drop --cumulative."
            )
    message = (
        f"The counts were read as running totals: {steps['impressions'].sum():,} impressions in all, where adding up "
        f"the rows would give {table['impressions'].sum():,}."
    )
    ledger.notes.append(Note("cumulative", message))
    return steps


def _late_clicks_moved(table: pl.DataFrame, ledger: Ledger) -> pl.DataFrame:
    """Platforms date a click by when it came, so a paused ad can have more clicks than impressions."""
    shown, clicks, follows = table["impressions"].to_numpy(), table["clicks"].to_numpy().copy(), table["follows"]
    moved, bad = 0, []
    for row in np.flatnonzero(clicks > shown).tolist():
        excess, earlier = int(clicks[row] - shown[row]), row
        while (
            follows[earlier]
            and row - earlier < _LATE_PERIODS
            and (earlier == row or shown[earlier] - clicks[earlier] < excess)
        ):
            earlier -= 1
        if excess <= min(shown[earlier] - clicks[earlier], max(LATE_CLICKS, clicks[earlier])):
            clicks[earlier] += excess
            clicks[row] -= excess
            moved += excess
        elif ledger.options.skip_bad_rows:
            bad.append(row)
        else:
            raise LogError(
                f"{ledger.place(table['origin'][row])}: column {quoted(ledger.plan.shown['clicks'])} holds "
                f"'{clicks[row]}', more than the row's {shown[row]:,} impressions, and too many to have come late from "
                "an earlier period. Check --impressions and --clicks."
            )
    if moved:
        message = (
            f"Moved {counted(moved, 'click')} to an earlier period of the same arm, from rows with more clicks than "
            "impressions. Such clicks came late."
        )
        ledger.notes.append(Note("late-clicks", message))
    if bad:
        ledger.skipped["more clicks than impressions"] = len(bad)
        ledger.notes.append(Note("biased-skipping", "Leaving out rows for their many clicks makes the rates too low."))
    return table.with_columns(clicks=pl.Series(clicks)).filter(_CLICKS <= _IMPRESSIONS)


def without_starved(table: pl.DataFrame, ledger: Ledger) -> pl.DataFrame:
    """Apply --min-share, or suggest it. A replay keeps a period's impressions times its smallest share."""
    least, period = ledger.options.min_share, period_of(table)
    if "propensity" in table.columns:
        if least:
            raise LogError(
                f"{ledger.name}: --min-share works on shares of the impressions, and column "
                f"{quoted(ledger.plan.shown['propensity'])} gives propensities. Drop it, or pass --propensity none."
            )
        return table
    table = table.filter(_IMPRESSIONS > 0)
    share = _IMPRESSIONS.sum().over(*period, "arm") / _IMPRESSIONS.sum().over(period)
    shared = table.with_columns(share=share, period=pl.struct(period).hash())
    if not least:
        ledger.notes += _suggestion(shared)
        return table
    kept, lost = shared.filter(pl.col("share") >= least), shared.filter(pl.col("share") < least)
    if table.height and not kept.height:
        raise LogError(f"{ledger.name}: no arm has --min-share {least:g} of a period's impressions. Give less.")
    if lost.height:
        message = (
            f"--min-share {least:g} left an arm out of a period {counted(lost.n_unique(['period', 'arm']), 'time')}, "
            f"with {lost['impressions'].sum():,} of the {table['impressions'].sum():,} impressions. An arm counts as "
            "not on offer in such a period."
        )
        ledger.notes.append(Note("min-share", message))
    return kept.drop("share", "period")


def _rounds(cells: pl.DataFrame) -> float:
    """Periods with the same arms share one acceptance rate. A period with one arm compares nothing."""
    periods = cells.group_by("period").agg(
        pool=pl.col("arm").sort(),
        group=pl.col("group").first(),
        size=_IMPRESSIONS.sum(),
        least=_IMPRESSIONS.min() / _IMPRESSIONS.sum(),
    )
    pools = periods.filter(pl.col("least") < 1).group_by("pool", "group")
    return float(pools.agg(rounds=pl.col("size").sum() * pl.col("least").min())["rounds"].sum())


def _suggestion(shared: pl.DataFrame) -> list[Note]:
    shared = shared if "group" in shared.columns else shared.with_columns(group=0)
    cells = shared.group_by("period", "group", "arm").agg(_IMPRESSIONS.sum(), pl.col("share").first())
    if not cells.select((pl.col("share") * pl.len().over("period") < 1 / _WORTH_SUGGESTING).any()).item():
        return []
    total, now = int(cells["impressions"].sum()), _rounds(cells)
    kept = {least: cells.filter(pl.col("share") >= least) for least in _SHARES}
    rounds = {least: _rounds(own) for least, own in kept.items() if 10 * own["impressions"].sum() >= 9 * total}
    good = [least for least in rounds if rounds[least] >= max(_WORTH_SUGGESTING * now, max(rounds.values()) / 2)]
    if not good:
        return []
    message = (
        f"Arms with a tiny share of a period's impressions hold a replay to about {now:,.0f} rounds. --min-share "
        f"{good[0]:g} leaves them out of those periods: it drops {total - kept[good[0]]['impressions'].sum():,} of the "
        f"{total:,} impressions, and gives about {rounds[good[0]]:,.0f} rounds."
    )
    return [Note("starved-arms", message)]
