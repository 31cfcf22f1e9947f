"""The part of a report that says what the log is, and the report of `replay inspect`."""

from collections.abc import Iterator
from dataclasses import replace

from adapters.errors import counted
from replay.records.findings import Inspection, Study
from replay.report import about_users, words
from replay.report.blocks import Finding, Table, Text
from replay.report.measure import Measure

_ORDERS = {
    "as-logged": "in time order",
    "no-time": "no time column; taken as logged",
    "time": "not in time order; will be sorted",
    "time-then-random": "will be sorted by time, and shuffled within equal times",
    "random": "will be shuffled",
}
_ARMS_LISTED = 20
_LOGGING = {"uniform": "none logged; an equal split is assumed", "fixed": "none logged; taken from the counts"}


def _total(measure: Measure, clicks: float | None, rows: int | None) -> str:
    return words.count(None if clicks is None else measure.low * (rows or 0) + measure.width * clicks)


def headline(data: Study | Inspection) -> Text:
    log, rounds = data.log, data.rounds
    arms = counted(len(log.arms), "arm")
    if isinstance(data, Study) and log.live:
        return Text(f"Live arms: {arms}, {rounds:,} rounds, {counted(data.runs, 'run')} of each policy.", True)
    measure = Measure.of(data)
    earned = f"{_total(measure, log.clicks, log.rows)} {f'in {measure.column}' if measure.column else 'clicks'}"
    text = f"{words.source(data)}: {counted(log.rows or 0, 'row')}, {arms}, {earned}."
    if rounds is not None:
        text += f" Replay keeps {counted(rounds, 'round')} ({words.share(rounds / (log.rows or 1))} of the rows)"
        text += f", in {counted(data.runs, 'run')} of each policy." if rounds and isinstance(data, Study) else "."
    if log.users:
        text += f" {about_users.opening(log.users)}"
    if flagged := log.flagged:
        more = "rewards" if measure.column else "clicks"
        text += f" {flagged.clicks:,} more {more}, on {flagged.rows:,} flagged rows, are not counted as real."
    return Text(text, True)


def opening(data: Study) -> Text:
    """The log in one sentence, for the answer."""
    log, forecast = data.log, data.forecast
    if log.live:
        return Text(f"Live arms: {counted(len(log.arms), 'arm')}, {counted(data.runs, 'run')} of each policy.")
    text = f"{words.file_name(data)}: "
    text += f"{counted(words.traffic(log), words.unit(data)[:-1])} of {counted(len(log.arms), 'arm')}"
    text += f" to {counted(log.users.count, 'user')}" if log.users else ""
    text += ", each kept on one arm" if log.users and log.users.sticky and log.users.most_rows > 1 else ""
    if forecast and forecast.traffic and "traffic" not in data.header.options:
        text += f", over {words.days(words.traffic(log) / forecast.traffic)}"
    flagged = f" Its {log.flagged.rows:,} flagged rows do not count as real." if log.flagged else ""
    return Text(f"{text}.{flagged}")


def arms_table(data: Study | Inspection) -> Table:
    most = _ARMS_LISTED if isinstance(data, Study) else 2 * _ARMS_LISTED
    arms = data.log.best_first
    digits, hidden = words.rate_digits([arm.rate for arm in arms]), len(arms) - most
    shown = arms if hidden <= 0 else [*arms[: most - 1], arms[-1]]
    note = f"{counted(hidden, 'arm')} between the last two not shown; --format json has them." if hidden > 0 else ""
    if data.log.live:
        return Table("Arms", ["Arm", "Click rate"], [[a.name, words.percent(a.rate, digits)] for a in shown], note)
    measure = replace(Measure.of(data), top_rate=max(arm.rate or 0 for arm in arms))
    rows = [[a.name, f"{a.rows:,}", _total(measure, a.clicks, a.rows), measure.rate_range(a.range)] for a in shown]
    total = f"Total {measure.column}" if measure.column else "Clicks"
    return Table("Arms", ["Arm", "Rows", total, f"{measure.rate_title} (95%)"], rows, note)


def _findings(data: Inspection) -> Iterator[list[str]]:
    found = data.inspection
    yield ["Columns", ", ".join(f"{role}: {column}" for role, column in found.columns.items())]
    if not (found.order and found.drift):
        return
    logged = found.propensities
    yield [
        "Propensities",
        f"{logged.low:.3g} to {logged.high:.3g}" if logged else _LOGGING[str(data.log.logging)],
    ]
    if found.propensities_agree is not None:
        yield ["Counts", f"{'agree' if found.propensities_agree else 'DISAGREE'} with the propensities"]
    yield ["Order", _ORDERS[found.order]]
    yield [
        "Pool of arms",
        "one throughout" if (pools := data.log.pools) == 1 else f"changes; {pools:,} different pools",
    ]
    yield ["Drift", "click rates change through the log" if found.drift.found else "none found"]
    smallest, measure = found.detectable_difference or 0, Measure.of(data)
    size = f"{100 * smallest:.2g} percentage points"
    if measure.column:
        size = f"{float(f'{measure.width * smallest:.2g}'):,g} in {measure.rate_name}"
    yield ["Smallest difference", f"{size} between two arms" if smallest else "none: there are no clicks"]


def replayable(data: Inspection) -> Iterator[Finding]:
    yield Finding.of([f"This log {'can' if data.inspection.replayable else 'cannot'} be replayed."], data.warnings)


def checks(data: Inspection) -> Iterator[Table]:
    note = f"Smallest difference: the gap in {Measure.of(data).rate_name} that shows 4 times in 5 at the 5% level."
    yield Table("Findings", ["Check", "Result"], list(_findings(data)), note if data.rounds else "", words=(0, 1))
