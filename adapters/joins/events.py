"""Impressions and clicks that are separate rows, joined into one row for each impression."""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace
from itertools import chain

import polars as pl

from adapters.columns import numbers
from adapters.columns.event_kinds import find_events, usual_event_column
from adapters.columns.names import CLICK_TIMES, IMPRESSION_IDS, key, named_columns, typed
from adapters.columns.roles import find_column
from adapters.contract import Note
from adapters.durations import parse_duration
from adapters.errors import LogError, counted, listed, printable, quoted
from adapters.formats import open_tables
from adapters.formats.table import Chunk
from adapters.joins.delays import Delays
from adapters.joins.matching import CLICKED, FLAGGED, Rule, Tally, match
from adapters.joins.scopes import choose_scope
from adapters.joins.tables import EventTable
from adapters.options import ROLES
from adapters.rows.base import Ledger, RawRows
from adapters.rows.dates import with_clock
from adapters.rows.keyed import Marks, by_key
from adapters.rows.late import without_young
from adapters.rows.parts import Parts
from adapters.rows.sample import Sample
from adapters.sources.finding import find_files

_ADDED = _REWARD, _FLAG, _DELAY = "(clicked)", "(flagged)", "(delay)"
_CROWDED_SHARE = 0.01
"""Of the impressions."""
_FEW_ORPHANS, _ORPHANED_SHARE = 10, 0.25
"""Clicks with no impression that draw no advice: a number, and a share of those with one."""


class _Joined:
    """The marked impressions, with columns for whether each was clicked and flagged."""

    rows: int | None = None

    def __init__(self, raw: RawRows, marks: Marks, delays: Delays, label: str | None) -> None:
        self._delays = delays
        self.tables, self._raw, self._marks, self._label = raw.tables, raw, marks, label

    def numeric(self, column: str) -> bool:
        return self._raw.numeric(column)

    def chunks(self, columns: Sequence[str], labels: Collection[str] = ()) -> Iterator[tuple[int, Chunk]]:
        stored = [column for column in dict.fromkeys([*columns, self._label]) if column and column not in _ADDED]
        for table, chunk in self._raw.chunks(stored, labels):
            marks = self._marks.of(table, chunk)
            chunk, marks = chunk.keep(marks != 0), marks[marks != 0]
            flagged = pl.Series(marks & FLAGGED != 0)
            if self._label:
                flagged = self._either(flagged, chunk.frame[self._label])
            frame = chunk.frame.with_columns(pl.Series(_REWARD, marks & CLICKED != 0), flagged.alias(_FLAG))
            if _DELAY in columns:
                frame = frame.with_columns(self._delays.of(table, chunk, frame[_REWARD]).alias(_DELAY))
            yield table, Chunk(frame, chunk.start)

    @staticmethod
    def _either(flagged: pl.Series, own: pl.Series) -> pl.Series:
        """A bad label stays as it is, for the decoder to report."""
        flags, problem = numbers.flags(own)
        if problem is None:
            return flags | flagged
        return own.cast(pl.String).zip_with(pl.Series(problem.mask), (flags | flagged).cast(pl.String))


def join_events(raw: RawRows, ledger: Ledger) -> RawRows:
    plan, options = ledger.plan, ledger.options
    if not plan.joined:
        return raw
    events = find_events(plan.joined, options, ledger.name, ledger.sample)
    own = {role: column for role, column in plan.roles.items() if role in ("arm", "time", "user", "fraud_label")}
    main = EventTable(ledger.name, raw, own, events, impressions=True, clicks=options.click_log is None)
    clicks, sample = (main, ledger.sample) if options.click_log is None else _click_log(options.click_log, ledger)
    tables = [main] if clicks is main else [main, clicks]
    by_id = _choose_keys(main, clicks, sample, ledger)
    for table in tables:
        table.survey()
    experiments = choose_scope(main, clicks, sample, ledger, by_id=by_id)
    duration = parse_duration(options.window or "")
    marks, tally = Marks(), Tally()
    delays = Delays(marks)
    for records in by_key(chain.from_iterable(table.records(ledger, marks) for table in tables)):
        if duration and not (main.dated and clicks.dated):
            raise LogError(f"{ledger.name}: --window needs real times, and these only order the rows. Drop it.")
        window = round(duration.seconds * 1e6) if duration else None
        rule = Rule(by_id, window, main.dated and main.exact_times, clicks is main, "time" in main.columns, experiments)
        match(records, rule, marks, delays, tally)
    tally.orphans += clicks.keyless_clicks
    _refuse_failure(tally, main, clicks, by_id, ledger)
    ledger.notes.append(_note(tally, tables, by_id, ledger))
    ledger.notes += [_unscoped_note(tally, main.scope, experiments)] if tally.unscoped else []
    if skipped := sum((table.skipped for table in tables), Counter[str]()):
        ledger.skipped = dict(skipped)
        ledger.take_bad_rows(skipped)
        message = "The bad rows that were left out may be clicks, without which the rates are too low."
        ledger.notes.append(Note("biased-skipping", message))
    label = plan.roles.get("fraud_label")
    plan.roles["reward"] = _REWARD
    plan.shown["reward"] = f"{events.name} = {main.meanings()[1][0]}" if events and clicks is main else "--click-log"
    if options.fraud_label is not None:
        plan.roles["fraud_label"], plan.shown["fraud_label"] = _FLAG, label or clicks.columns["fraud_label"]
    joined = _Joined(raw, marks, delays, label)
    return without_young(joined, ledger, _DELAY, lambda values, _: values) if delays.any else joined


def _named(names: Sequence[str | None], columns: Sequence[str]) -> str | None:
    return next((column for name in names if name for column in columns if key(column) == key(name)), None)


def _usual(role: str) -> list[str]:
    return [name for tier in ROLES[role].usual for name in tier]


def _click_log(path: str, ledger: Ledger) -> tuple[EventTable, Sample]:
    """Its columns have the names that the impressions' have; a time may also have a usual one."""
    options, shown = ledger.options, ledger.plan.shown
    files = find_files([path], ledger.resources)
    if same := {file.path for file in files} & {file.path for file in ledger.files}:
        raise LogError(f"{printable(min(same))}: this file is given as both the log and --click-log. Give it once.")
    tables, _ = open_tables(files, options, ledger.resources)
    ledger.files, ledger.sources = [*ledger.files, *files], [*ledger.sources, path]
    parts = Parts([table for table in tables if table.rows != 0] or tables, named_columns(options))
    ledger.parts.append(parts)
    sample, name = Sample(parts), printable(path)
    names: dict[str, Sequence[str | None]] = {
        "arm": [shown["arm"]],
        "user": [shown.get("user")],
        "time": [*CLICK_TIMES, shown.get("time"), *_usual("time")],
        "fraud_label": [options.fraud_label],
        "reward": _usual("reward"),
        "clicked_at": CLICK_TIMES,
    }
    columns = {role: column for role in names if (column := _named(names[role], sample.columns))}
    if options.fraud_label is not None and "fraud_label" not in shown:
        find_column(options.fraud_label, sample.columns, name, "--fraud-label")
    raw: RawRows = parts
    if key(columns.get("time", "")) == "time" and (date := _named(["date"], sample.columns)):
        raw, columns["time"] = with_clock(parts, columns["time"], date)
    if options.event is None:
        events = usual_event_column(sample.columns, sample)
    elif not (events := find_events(sample.columns, options, name, sample)):
        find_events(ledger.plan.joined, replace(options, click_log=None), ledger.name, ledger.sample)
    return EventTable(name, raw, columns, events, impressions=False, clicks=True), sample


def _choose_keys(main: EventTable, clicks: EventTable, sample: Sample, ledger: Ledger) -> bool:
    """Give both tables their "key", and drop what is not needed. Says whether the key is an id or else the user."""
    options, tables = ledger.options, ((main, ledger.sample.columns), (clicks, sample.columns))
    usual = (name for name in IMPRESSION_IDS if all(_named([name], columns) for _, columns in tables))
    name = next(usual, None) if options.id is None else None if key(options.id) in ("none", "") else options.id
    if name is None and not ("user" in main.columns and "user" in clicks.columns):
        raise LogError(
            f"{clicks.name}: nothing ties a click to its impression. Name an id that both have with --id, or who saw "
            f"them with --user. The columns are {listed(sample.columns)}."
        )
    timed = "time" in main.columns and "time" in clicks.columns
    if not timed and (options.window or (name is None and clicks is not main)):
        needs = "--window" if options.window else "a join by user"
        raise LogError(f"{clicks.name}: {needs} needs the times of impressions and clicks. Name them with --time.")
    for table, columns in tables:
        table.columns["key"] = find_column(name, columns, table.name, "--id") if name else table.columns["user"]
    for table, _ in tables:
        table.columns.pop("user", None)
        if not timed:
            table.columns.pop("time", None)
        elif name and not options.window and "time" in table.columns:
            table.columns["moment"] = table.columns.pop("time")
    return name is not None


def _refuse_failure(tally: Tally, main: EventTable, clicks: EventTable, by_id: bool, ledger: Ledger) -> None:
    column = quoted(main.columns["key"])
    if tally.unclear is not None:
        raise LogError(
            f"{ledger.place(tally.unclear)}: several arms share this row's {column}, and a click on it does not say "
            f"which it is for. Give clicks a column {quoted(ledger.plan.shown['arm'])}, or name a finer id with --id."
        )
    if ledger.options.id is None and tally.crowded > _CROWDED_SHARE * (tally.impressions + tally.repeated_impressions):
        raise LogError(
            f"{main.name}: {counted(tally.crowded, 'impression')} share their {column} and arm with many others, so "
            "that is hardly an impression's id. Name a finer one with --id, or join by user with --id none. To count "
            f"them once all the same, pass --id {typed(main.columns['key'])}."
        )
    if not tally.credited + tally.orphans + tally.late:
        raise LogError(f"{clicks.name}: this table holds no clicks. Check the export that wrote it.")
    if tally.late and not tally.credited:
        raise LogError(f"{clicks.name}: no click came within --window {ledger.options.window}. Give a longer one.")
    if not tally.credited:
        fix = "Name another column with --id, or join by user with --id none" if by_id else "Check --user, or pass --id"
        arm = " and arm" if "arm" in clicks.columns else ""
        raise LogError(
            f"{clicks.name}: none of its {counted(tally.orphans, 'click')} has an impression with the same "
            f"{column}{arm}{'' if by_id else ' before it'}. {fix}."
        )


def _unscoped_note(tally: Tally, scope: Sequence[str], experiments: bool) -> Note:
    start = f"Column {listed(scope)} is blank in {counted(tally.unscoped, 'click')}"
    if experiments:
        return Note("unscoped-clicks", f"{start}, which count in each experiment that their user had entered.")
    message = (
        f"{start}, which went to their user's last impression, whatever its value. If the column tells experiments "
        "apart, the later one takes the clicks: rename it 'experiment', and they count in each."
    )
    return Note("unscoped-clicks", message)


def _note(tally: Tally, tables: Sequence[EventTable], by_id: bool, ledger: Ledger) -> Note:
    column = quoted(tables[0].columns["key"])
    how = f"the impression with its {column}" if by_id else f"the last impression of its arm to the same {column}"
    shown, clicked = tables[0].meanings()[0], tables[-1].meanings()[1]
    message = (
        f"Each click{f' ({quoted(clicked[0])})' if clicked else ''} was credited to {how}: {tally.credited:,} of "
        f"{counted(tally.impressions, 'impression')}{f' ({quoted(shown[0])})' if shown else ''} were clicked."
    )
    others = Counter[str]()
    for table in tables:
        others.update({value: rows for value, rows in table.seen.items() if value not in chain(*table.meanings())})
    left_out = [
        (tally.repeated_impressions, "repeated impression", ""),
        (tally.repeated_clicks, "repeated click", ""),
        (tally.orphans, "click", " with no impression"),
        (tally.late, "click", f" outside --window {ledger.options.window}"),
        (tables[-1].unclicked, "row", " of the click log with no click"),
        (others.total(), "other event", f" ({listed(sorted(others), 5)})"),
    ]
    for count, noun, rest in left_out:
        ledger.take_off("joined-events", f"{noun}s{rest}", count)
    ledger.take_off("joined-events", "clicks merged into their impressions", tally.joined)
    if said := [counted(count, noun) + rest for count, noun, rest in left_out if count]:
        message += f" Left out: {', '.join(said)}."
    if tally.orphans > min(tally.credited, max(_FEW_ORPHANS, _ORPHANED_SHARE * tally.credited)):
        many, cause = "Most" if tally.orphans > tally.credited else "Many", "dates" if by_id else "times and order"
        message += (
            f" {many} clicks found no impression, so the rates may be far too low: check --id and the log's {cause}."
        )
    return Note("joined-events", message)
