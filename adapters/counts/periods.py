"""A count table from period to period: late clicks, and arms that a period starves."""

import numpy as np
import polars as pl

from adapters.account import Entry, bad_rows
from adapters.contract import Note, Step
from adapters.counts.running import own_counts
from adapters.counts.table import CLICKS, IMPRESSIONS, difference, labels_of, period_of, row_keys, sums
from adapters.errors import LogError, counted, listed, quoted
from adapters.plan import Plan, Staged

LATE_CLICKS = 10
"""So many may be late after any period. Beyond that, no more than the period before had."""
_LATE_PERIODS = 90
_STRAY_CLICKS = 0.05
"""The share of all clicks that may be for impressions from before the table began."""
_SHARES = (0.0001, 0.001, 0.002, 0.005, 0.01, 0.02, 0.05, 0.1, 0.2)
_WORTH_SUGGESTING = 3
"""Times the rounds."""


def per_period(table: pl.DataFrame, plan: Plan) -> Staged[pl.DataFrame]:
    """Give each period its own counts, where the table has running totals or clicks that came late."""
    if "time" not in table.columns:
        if plan.options.cumulative:
            raise LogError(f"{plan.log.name}: --cumulative needs a column of periods. Name it with --time.")
        return table, plan, []
    series = [*row_keys(table), *labels_of(table)]
    table = table.sort(*series, "time", maintain_order=True)
    follows = pl.all_horizontal(pl.col(name).eq_missing(pl.col(name).shift()) for name in series)
    table, plan, running = own_counts(table.with_columns(follows=follows & (pl.int_range(pl.len()) > 0)), plan)
    table, plan, late = _late_clicks_moved(table, plan)
    return table.drop("follows"), plan, [*running, *late]


def _late_clicks_moved(table: pl.DataFrame, plan: Plan) -> Staged[pl.DataFrame]:
    """Platforms date a click by when it came, so a paused ad can have more clicks than impressions."""
    shown, clicks, follows = table["impressions"].to_numpy(), table["clicks"].to_numpy().copy(), table["follows"]
    moved, stray, notes = 0, 0, list[Entry]()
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
        elif not plan.options.skip_bad_rows:
            raise LogError(
                f"{plan.log.place(table['origin'][row])}: column {quoted(plan.shown['clicks'])} holds "
                f"'{clicks[row]}', more than the row's {shown[row]:,} impressions, and too many to have come late from "
                "an earlier period. Check --impressions and --clicks."
            )
    if moved:
        message = (
            f"Moved {counted(moved, 'click')} to an earlier period of the same arm, from rows with more clicks than "
            "impressions. Such clicks came late."
        )
        notes.append(Note("late-clicks", message))
    if stray:
        message = (
            f"Left out {counted(stray, 'click')} in rows with more clicks than impressions. No earlier period of the "
            "arm could take them, so their impressions probably came before the table begins."
        )
        notes += [Note("stray-clicks", message), Step("stray-clicks", "clicks with no impression", 0, 0, stray)]
    table = table.with_columns(clicks=pl.Series(clicks))
    if (bad := table.filter(CLICKS > IMPRESSIONS)).height:
        notes.append(Note("biased-skipping", "Leaving out rows for their many clicks makes the rates too low."))
        notes += bad_rows({"more clicks than impressions": bad.height}, *sums(bad))
    return table.filter(CLICKS <= IMPRESSIONS), plan, notes


def without_starved(table: pl.DataFrame, plan: Plan) -> Staged[pl.DataFrame]:
    """Apply --min-share, or suggest it. A replay keeps a period's impressions times its smallest share."""
    least, period = plan.options.min_share, period_of(table)
    if "propensity" in table.columns:
        if least:
            raise LogError(
                f"{plan.log.name}: --min-share works on shares of the impressions, and column "
                f"{quoted(plan.shown['propensity'])} gives propensities. Drop it, or pass --propensity none."
            )
        return table, plan, []
    share = IMPRESSIONS.sum().over(*period, "arm") / IMPRESSIONS.sum().over(period)
    shared = table.with_columns(
        share=share, period=pl.struct(period).hash(), group=table.get_column("group", default=0)
    )
    if not least:
        return table, plan, _suggestion(shared)
    kept, lost = shared.filter(pl.col("share") >= least), shared.filter(pl.col("share") < least)
    if table.height and not kept.height:
        raise LogError(f"{plan.log.name}: no arm has --min-share {least:g} of a period's impressions. Give less.")
    if lost.is_empty():
        return table, plan, []
    names, best = _mostly_lost(shared, least)
    message = (
        f"--min-share {least:g} left an arm out of a period {counted(lost.n_unique(['period', 'arm']), 'time')}, "
        f"with {lost['impressions'].sum():,} of the {table['impressions'].sum():,} impressions. An arm counts as "
        "not on offer in such a period."
    )
    if best:
        message = f"--min-share drops most or all of {quoted(best)}, the arm with the highest rate. {message}"
    message += f" Most or all of the impressions of {listed(names, 5)} are gone." if set(names) - {best} else ""
    step = difference("min-share", "rows under --min-share", table, kept)
    return kept.select(table.columns), plan, [Note("min-share", message), step]


def _mostly_lost(shared: pl.DataFrame, least: float) -> tuple[list[str], str | None]:
    """The arms that --min-share takes most impressions from, and the one among them that has the highest rate of all.

    Rates are taken one standard error down, so that one click in two impressions does not lead.
    """
    rates = shared.group_by("group", "name").agg(
        rate=(CLICKS.sum() - CLICKS.sum().sqrt()) / IMPRESSIONS.sum(),
        lost=2 * IMPRESSIONS.filter(pl.col("share") < least).sum() > IMPRESSIONS.sum(),
    )
    rate = pl.col("rate")
    best = rates.filter("lost", rate > 0, rate == rate.max().over("group"))["name"]
    return sorted(set(rates.filter("lost")["name"])), min(best, default=None)


def _rounds(cells: pl.DataFrame) -> float:
    """Periods with the same arms share one acceptance rate. A period with one arm compares nothing."""
    periods = cells.group_by("period").agg(
        pool=pl.col("arm").sort(),
        group=pl.col("group").first(),
        size=IMPRESSIONS.sum(),
        least=IMPRESSIONS.min() / IMPRESSIONS.sum(),
    )
    pools = periods.filter(pl.col("least") < 1).group_by("pool", "group")
    return float(pools.agg(rounds=pl.col("size").sum() * pl.col("least").min())["rounds"].sum())


def _suggestion(shared: pl.DataFrame) -> list[Note]:
    cells = shared.group_by("period", "group", "arm").agg(IMPRESSIONS.sum(), pl.col("share").first())
    if not cells.select((pl.col("share") * pl.len().over("period") < 1 / _WORTH_SUGGESTING).any()).item():
        return []
    total, now = int(cells["impressions"].sum()), _rounds(cells)
    kept = {least: cells.filter(pl.col("share") >= least) for least in _SHARES}
    rounds = {least: _rounds(own) for least, own in kept.items() if 10 * own["impressions"].sum() >= 9 * total}
    good = [least for least in rounds if rounds[least] >= max(_WORTH_SUGGESTING * now, max(rounds.values()) / 2)]
    if not good:
        return []
    names, best = _mostly_lost(shared, good[0])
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
