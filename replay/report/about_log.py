"""The part of a report that says what the log is, and the report of `replay inspect`."""

from collections.abc import Iterator
from dataclasses import replace

from adapters.errors import counted
from replay import words
from replay.records.findings import Inspection, Study
from replay.records.warnings import doubts
from replay.report import about_audit, about_segments
from replay.report.blocks import Block, Finding, Table, Text
from replay.report.measure import Measure

_ORDERS = {
    "as-logged": "in time order",
    "no-time": "no time column; taken as logged",
    "time": "not in time order; will be sorted",
    "time-then-random": "will be sorted by time, and shuffled within equal times",
    "random": "will be shuffled",
}
_ARMS_LISTED = 20
_WEIGHTED = (
    "A rate is not simply the total over the rows. Rows are weighted by how seldom their arm was shown at the time, so "
    "that no arm gains from when, or to whom, it was shown."
)
_LOGGING = {"uniform": "none logged; an equal split is assumed", "fixed": "none logged; taken from the counts"}


def headline(data: Study | Inspection) -> Text:
    log, rounds = data.log, data.rounds
    arms = counted(len(log.arms), "arm")
    if isinstance(data, Study) and log.live:
        return Text(f"Live arms: {arms}, {rounds:,} rounds, {counted(data.runs, 'run')} of each policy.", True)
    measure = Measure.of(data)
    earned = f"{measure.total(log.clicks, log.rows)} {measure.after_a_sum}"
    text = f"{words.source(data)}: {counted(log.rows or 0, 'row')}, {arms}, {earned}."
    if rounds is not None:
        text += f" Replay keeps {counted(rounds, 'round')} ({words.share(rounds / (log.rows or 1))} of the rows)"
        text += f", in {counted(data.runs, 'run')} of each policy." if rounds and isinstance(data, Study) else "."
    if log.users:
        text += f" {about_audit.opening(log.users)}"
    if flagged := log.flagged:
        more = "rewards" if measure.column else "clicks"
        text += f" {flagged.clicks:,} more {more}, on {flagged.rows:,} flagged rows, are not counted as real."
    return Text(text, True)


def opening(data: Study) -> Text:
    """The log in one sentence, for the answer."""
    log, forecast = data.log, data.by_period or data.forecast
    if log.live:
        return Text(f"Live arms: {counted(len(log.arms), 'arm')}, {counted(data.runs, 'run')} of each policy.")
    text = f"{words.file_name(data)}: "
    text += f"{counted(log.traffic, log.unit[:-1])} of {counted(len(log.arms), 'arm')}"
    text += f" to {counted(log.users.count, 'user')}" if log.users else ""
    text += ", each kept on one arm" if log.users and log.users.sticky and log.users.most_rows > 1 else ""
    if forecast and forecast.traffic and "traffic" not in data.header.options:
        text += f", over {words.days(log.days or log.traffic / forecast.traffic)}"
    unsaid = None if log.fraud else log.flagged
    flagged = f" Its {unsaid.rows:,} flagged rows do not count as real." if unsaid else ""
    return Text(f"{text}.{flagged}")


def arms(data: Study | Inspection, measure: Measure) -> Iterator[Table]:
    """A ranked list's positions come first."""
    log, most = data.log, _ARMS_LISTED if isinstance(data, Study) else 2 * _ARMS_LISTED
    if log.positions and log.best_page:
        rows = [
            [slot.name, f"{slot.effect:.2f}" + f" ({slot.low:.2f}-{slot.high:.2f})" * (slot.low < slot.high), item]
            for slot, item in zip(log.positions, log.best_page, strict=True)
        ]
        note = (
            "An item is clicked at its appeal times its position's effect. So an arm's rate is its appeal: its rate in "
            "the first position, wherever it was shown. A round is a page, and a policy's rate is that of a whole page."
        )
        yield Table("Positions", ["Position", "Effect (95%)", "On the best page"], rows, note, words=(0, 2))
    shown, hidden, note = log.best_first, len(log.arms) - most, ""
    if hidden > 0:
        shown = [*shown[: most - 1], shown[-1]]
        note = f"{counted(hidden, 'arm')} between the last two not shown; --format json has them."
    measure = replace(measure, top_rate=shown[0].rate or 0)
    if log.live:
        yield Table("Arms", ["Arm", "Click rate"], [[arm.name, measure.rate(arm.rate)] for arm in shown], note)
    else:
        rows = [[a.name, f"{a.rows:,}", measure.total(a.clicks, a.rows), measure.rate_range(a.range)] for a in shown]
        is_weighted = any(measure.rate(a.rate) != measure.rate((a.clicks or 0) / a.rows) for a in shown if a.rows)
        if is_weighted and not log.positions:
            note = f"{_WEIGHTED} {note}".strip()
        total = f"Total {measure.column}" if measure.column else "Clicks"
        yield Table("Arms", ["Arm", "Rows", total, f"{measure.rate_title} (95%)"], rows, note)


def _findings(data: Inspection, measure: Measure) -> Iterator[tuple[str, str]]:
    found, logged, pools = data.inspection, data.inspection.propensities, data.log.pools
    yield "Columns", ", ".join(f"{role}: {column}" for role, column in found.columns.items())
    if not (found.order and found.drift):
        return
    yield "Propensities", f"{logged.low:.3g} to {logged.high:.3g}" if logged else _LOGGING[str(data.log.logging)]
    if found.propensities_agree is not None:
        yield "Counts", f"{'agree' if found.propensities_agree else 'DISAGREE'} with the propensities"
    yield "Order", _ORDERS[found.order]
    yield "Pool of arms", "one throughout" if pools == 1 else f"changes; {pools:,} different pools"
    yield "Drift", "click rates change through the log" if found.drift.found else "none found"
    size = f"{100 * (smallest := found.detectable_difference or 0):.2g} percentage points"
    if measure.column:
        size = f"{float(f'{measure.width * smallest:.2g}'):,g} in {measure.rate_name}"
    yield "Smallest difference", f"{size} between two arms" if smallest else "none: there are no clicks"
    if data.log.segments:
        yield "Segments", about_segments.in_words(data.log.segments)


def checks(data: Inspection, measure: Measure) -> Iterator[Block]:
    yield Finding(f"This log {'can' if data.inspection.replayable else 'cannot'} be replayed.", doubts(data.warnings))
    note = f"Smallest difference: the gap in {measure.rate_name} that shows 4 times in 5 at the 5% level."
    yield Table("Findings", ["Check", "Result"], [*_findings(data, measure)], note if data.rounds else "", words=(0, 1))


def ledger(data: Inspection, measure: Measure) -> Iterator[Table]:
    """From the rows in the file to impressions and clicks."""
    if (found := data.inspection.ledger) is None:
        return
    counts = found.impressions_in_file is not None

    def line(label: str, rows: int | None, *others: float | None, sign: int = 1) -> list[str]:
        return [label, *("" if n is None else f"{sign * round(n):,}" for n in ((rows, *others) if counts else (rows,)))]

    lines = [line("In the file", found.rows_in_file, found.impressions_in_file, found.clicks_in_file)]
    lines += [line(f"less {s.reason}", s.rows, s.impressions, s.clicks, sign=-1) for s in found.steps]
    lines.append(line("Kept" if counts else "Impressions", found.rows_kept, found.impressions, found.clicks))
    if not counts and not measure.column:
        lines.append(["Clicks", words.count(found.clicks)])
    said = [f"{found.flagged_clicks:,} of the clicks are flagged."] if found.flagged_clicks else []
    if found.weighted_impressions:
        said.append(f"With their weights, the rows stand for {found.weighted_impressions:,} impressions.")
    if found.first_time and found.last_time:
        first, last = words.moment(found.first_time), words.moment(found.last_time)
        if first.endswith(" 00:00:00") and last.endswith(" 00:00:00"):
            first, last = first[:10], last[:10]
        traffic = f": {words.count(found.impressions_a_day)} impressions a day" if found.impressions_a_day else ""
        said.append(f"From {first} to {last} UTC{traffic}.")
    yield Table("Ledger", ["", "Rows", "Impressions", "Clicks"][: 4 if counts else 2], lines, " ".join(said))
