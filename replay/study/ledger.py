"""A log's account of its rows, joined with what the first pass counted."""

from adapters import Log
from replay.records.ledger import Ledger
from replay.records.log import LogSummary
from replay.runs.values import number
from replay.summary.strays import iso_time
from replay.summary.totals import Times


def ledger_of(
    log: Log, counted: LogSummary, flagged_clicks: int, times: Times | None, days: float | None = None
) -> Ledger:
    """`days` is how long the rows took to come, where the summary knows better than the times."""
    account, impressions = log.account, counted.rows or 0
    weighted = round(impressions * account.mean_weight) if account.mean_weight else None
    dated = times if times and times.are_dates else None
    days = days or (dated.days if dated else None)
    return Ledger(
        rows_in_file=account.rows,
        impressions_in_file=account.impressions,
        clicks_in_file=account.clicks,
        steps=list(account.steps),
        rows_kept=impressions if account.rows_kept is None else account.rows_kept,
        impressions=impressions,
        clicks=(counted.clicks or 0) + flagged_clicks,
        flagged_clicks=flagged_clicks,
        weighted_impressions=weighted,
        first_time=iso_time(dated.earliest) if dated else None,
        last_time=iso_time(dated.latest) if dated else None,
        impressions_a_day=number((weighted or impressions) / days) if days else None,
    )
