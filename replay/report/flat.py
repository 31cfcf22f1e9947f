"""A result as one flat table, for CSV and for polars."""

import csv
import io
import re
from collections.abc import Iterable, Iterator
from typing import Any

from msgspec.structs import asdict, fields

from adapters.errors import printable
from replay.records.allocation import Allocation
from replay.records.base import Range
from replay.records.entries import Entry, Score
from replay.records.findings import Allocated, Findings, Grouped, Inspection, Study
from replay.records.log import LogSummary

Row = dict[str, str | float | None]

_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]")
"""With those that end a line or override the direction of text, and those that UTF-8 cannot hold."""
_NOT_TEXT = re.compile(
    r"(?is)'.*|true|false|(?![1-9]\d{0,10}$|0$|\d+(\.\d+){3}$)[\d.,:/%$() -]*\d[\d.,:/%$()t -]*(e[+-]?\d+|[ap]m|z)?"
    r"|(\d+[ /-]?)?(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*[\d ,/-]*(?<=\d)"
)
"""Numbers, dates and times, but for IPv4 addresses and the whole numbers that a spreadsheet shows as they are."""
_NAMES = [field.name for field in fields(Score) if field.type not in (Range, bool)]
_NUMBERS = [field.name for field in fields(Entry) if field.type == float | None and field.name not in _NAMES]


def _ends(name: str, found: Range) -> Row:
    return {name: found.mean, f"{name}_low": found.low, f"{name}_high": found.high}


def _row(result: Score, rounds: int, basis: str) -> Row:
    values = asdict(result)
    row: Row = {name: values[name] for name in _NAMES} | {"rounds": rounds, "basis": basis}
    for name, value in values.items():
        row |= _ends(name, value) if isinstance(value, Range) else {}
    row |= {name: values.get(name) for name in _NUMBERS}
    if isinstance(result, Entry) and (unflagged := result.without_flagged):
        row |= _ends("ctr_without_flagged", unflagged.ctr) | _ends("flagged_cost", unflagged.cost)
    return row


def _deploy(data: Study, result: Score) -> Row:
    """The first release had no such column, and the leader that stands in for its recommendation adds none."""
    deploy = data.verdict and (data.verdict.deploy_under_fraud if result.attack else data.deploy)
    return {"deploy": deploy.policy == result.policy} if deploy and deploy.chance_best is not None else {}


def _study(data: Study) -> Iterator[Row]:
    codes: Row = {"warnings": " ".join(dict.fromkeys(note.code for note in data.warnings))}
    for result in data.results:
        row = _row(result, data.rounds, "live" if data.log.live else "replay")
        if data.verdict:
            row["verdict"] = (data.verdict.under_fraud if result.attack else data.verdict.clean).standing(result.policy)
        yield row | codes | _deploy(data, result)
    if (found := data.forecast) and {"project", "horizon", "bots"} & set(data.header.options):
        for forecast in found.results:
            yield _row(forecast, found.rounds, "projection") | codes | {"bots": forecast.bots}


def _weights(found: Allocation) -> list[Row]:
    weights, units = found.weights, found.units
    return [{"arm": arm, "weight": weights[arm], **({"units": units[arm]} if units else {})} for arm in weights]


def flatten(data: Findings) -> list[Row]:
    """One row for each result, or for each arm of an inspection or an allocation."""
    if isinstance(data, Allocated) and (by_position := data.allocation.positions):
        return [
            {"position": at, "arm": arm, "weight": w} for at, each in by_position.items() for arm, w in each.items()
        ]
    if isinstance(data, Allocated) and data.by:
        splits = [*((each.group, each.allocation) for each in data.groups or ()), (None, data.allocation)]
        return [{"group": group, **row} for group, found in splits for row in _weights(found)]
    if isinstance(data, Allocated):
        return _weights(data.allocation)
    if isinstance(data, Inspection):
        return [asdict(arm) for arm in data.log.arms]
    if not isinstance(data, Grouped):
        return list(_study(data))
    unusable: list[Row] = [{"warnings": "unusable"}]
    return [{"group": g.name, **row} for g in data.groups for row in (_study(g.study) if g.study else unusable)]


def _as_text(value: Any) -> Any:
    """A leading apostrophe keeps a spreadsheet from running text as a formula."""
    if not isinstance(value, str):
        return value
    escaped = _CONTROL.sub(lambda match: printable(match[0]), value)
    return ("'" if value.lstrip().startswith(("=", "+", "-", "@")) else "") + escaped


def _as_id(name: str) -> str:
    """An id that a spreadsheet would round, shorten or take for a date gets the apostrophe too, as does one that begins
    with an apostrophe itself. So a script gets the id back by removing one."""
    return ("'" if _NOT_TEXT.fullmatch(name) and _as_text(name) == name else "") + str(_as_text(name))


def _csv(columns: list[str], rows: Iterable[Row]) -> str:
    writer = csv.DictWriter(text := io.StringIO(), columns, lineterminator="\n")
    writer.writeheader()
    writer.writerows({name: _as_text(value) for name, value in row.items()} for row in rows)
    return text.getvalue()


def to_csv(data: Findings) -> str:
    rows = flatten(data)
    return _csv(list(dict.fromkeys(name for row in sorted(rows, key=len, reverse=True) for name in row)), rows)


def blocklist(log: LogSummary) -> str:
    """Every suspect, with all its rows and its clicks, or its amounts in the log's own units."""
    (low, high), rows = log.reward_range or (0, 1), list[Row]()
    for kind, found in (("user", log.users), ("source", log.sources)):
        for each in found.suspects if found else ():
            total = round(low * each.rows + (high - low) * each.clicks, 4)
            clicks = int(total) if total % 1 == 0 else total
            rows.append({"kind": kind, "id": _as_id(each.name), "arm": each.arm, "rows": each.rows, "clicks": clicks})
    return _csv(["kind", "id", "arm", "rows", "clicks"], rows)
