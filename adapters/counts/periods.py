"""A count table from period to period: late clicks, and arms that a period starves."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import polars as pl

from adapters.contract import Note
from adapters.counts.running import own_counts
from adapters.errors import LogError, counted, listed, quoted
from adapters.rows.base import Ledger

_IMPRESSIONS, _CLICKS = pl.col("impressions"), pl.col("clicks")
LATE_CLICKS = 10
"""So many may be late after any period. Beyond that, no more than the period before had."""
_LATE_PERIODS = 90
_STRAY_CLICKS = 0.05
"""The share of all clicks that may be for impressions from before the table began."""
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
    return _late_clicks_moved(own_counts(table, ledger), ledger).drop("follows")


def _late_clicks_moved(table: pl.DataFrame, ledger: Ledger) -> pl.DataFrame:
    """Platforms date a click by when it came, so a paused ad can have more clicks than impressions."""
    shown, clicks, follows = table["impressions"].to_numpy(), table["clicks"].to_numpy().copy(), table["follows"]
    moved, stray, bad = 0, 0, []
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
        elif excess <= LATE_CLICKS and stray + excess <= max(1, _STRAY_CLICKS * int(table["clicks"].sum())):
            clicks[row] -= excess
            stray += excess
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
    if stray:
        message = (
            f"Left out {counted(stray, 'click')} in rows with more clicks than impressions. No earlier period of the "
            "arm could take them, so their impressions probably came before the table begins."
        )
        ledger.notes.append(Note("stray-clicks", message))
        ledger.take_off("stray-clicks", "clicks with no impression", 0, 0, stray)
    if bad:
        ledger.skipped["more clicks than impressions"] = len(bad)
        ledger.notes.append(Note("biased-skipping", "Leaving out rows for their many clicks makes the rates too low."))
    table = table.with_columns(clicks=pl.Series(clicks))
    kept = table.filter(_CLICKS <= _IMPRESSIONS)
    return ledger.take_difference("skipped-rows", "bad rows (more clicks than impressions)", table, kept)


def without_starved(table: pl.DataFrame, arms: Sequence[str], ledger: Ledger) -> pl.DataFrame:
    """Apply --min-share, or suggest it. A replay keeps a period's impressions times its smallest share."""
    least, period = ledger.options.min_share, period_of(table)
    if "propensity" in table.columns:
        if least:
            raise LogError(
                f"{ledger.name}: --min-share works on shares of the impressions, and column "
                f"{quoted(ledger.plan.shown['propensity'])} gives propensities. Drop it, or pass --propensity none."
            )
        return table
    share = _IMPRESSIONS.sum().over(*period, "arm") / _IMPRESSIONS.sum().over(period)
    shared = table.with_columns(share=share, period=pl.struct(period).hash())
    if not least:
        ledger.notes += _suggestion(shared, arms)
        return table
    kept, lost = shared.filter(pl.col("share") >= least), shared.filter(pl.col("share") < least)
    if table.height and not kept.height:
        raise LogError(f"{ledger.name}: no arm has --min-share {least:g} of a period's impressions. Give less.")
    if lost.height:
        names, best = _mostly_lost(shared, least, arms)
        message = (
            f"--min-share {least:g} left an arm out of a period {counted(lost.n_unique(['period', 'arm']), 'time')}, "
            f"with {lost['impressions'].sum():,} of the {table['impressions'].sum():,} impressions. An arm counts as "
            "not on offer in such a period."
        )
        if best:
            message = f"--min-share drops most or all of {quoted(best)}, the arm with the highest rate. {message}"
        message += f" Most or all of the impressions of {listed(names, 5)} are gone." if set(names) - {best} else ""
        ledger.notes.append(Note("min-share", message))
    return ledger.take_difference("min-share", "rows under --min-share", table, kept.drop("share", "period"))


def _mostly_lost(shared: pl.DataFrame, least: float, arms: Sequence[str]) -> tuple[list[str], str | None]:
    """The arms that --min-share takes most impressions from, and the one among them that has the highest rate of all.

    Rates are taken one standard error down, so that one click in two impressions does not lead.
    """
    by_arm = shared.group_by("group", "arm") if "group" in shared.columns else shared.group_by("arm", group=pl.lit(0))
    rates = by_arm.agg(
        rate=(_CLICKS.sum() - _CLICKS.sum().sqrt()) / _IMPRESSIONS.sum(),
        lost=2 * _IMPRESSIONS.filter(pl.col("share") < least).sum() > _IMPRESSIONS.sum(),
    )
    rate = pl.col("rate")
    best = rates.filter("lost", rate > 0, rate == rate.max().over("group"))["arm"]
    return sorted({arms[arm] for arm in rates.filter("lost")["arm"]}), min((arms[arm] for arm in best), default=None)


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


def _suggestion(shared: pl.DataFrame, arms: Sequence[str]) -> list[Note]:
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
    names, best = _mostly_lost(shared, good[0], arms)
    message = f"Arms with a tiny share of a period's impressions hold a replay to about {now:,.0f} rounds. "
    if best:
        message += (
            f"One is {quoted(best)}, which has the highest rate, so keep them and go by the forecast (--horizon)."
        )
    else:
        message += (
            f"--min-share {good[0]:g} leaves them out of those periods: it drops "
            f"{total - kept[good[0]]['impressions'].sum():,} of the {total:,} impressions, and gives about "
            f"{rounds[good[0]]:,.0f} rounds."
        )
        message += f" That is most or all of those of {listed(names, 5)}." if names else ""
    return [Note("starved-arms", message)]
