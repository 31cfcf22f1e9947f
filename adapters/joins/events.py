"""Impressions and clicks that are separate rows, joined into one row for each impression."""

from collections import Counter
from collections.abc import Collection, Sequence
from itertools import chain

import polars as pl

from adapters.account import Entry, bad_rows
from adapters.columns import numbers
from adapters.columns.event_kinds import find_events, usual_event_column
from adapters.columns.names import CLICK_TIMES, IMPRESSION_IDS, find_column, key, named, typed
from adapters.columns.roles import date_beside
from adapters.columns.unused import names_a_person
from adapters.contract import Note, Step
from adapters.durations import parse_duration
from adapters.errors import EmptyLog, LogError, OpenChoice, counted, listed, quoted
from adapters.formats.table import Chunk
from adapters.inputs import Input
from adapters.joins.matching import CLICKED, FLAGGED, Delays, Rule, Tally, match
from adapters.joins.scopes import choose_scope
from adapters.joins.tables import EventTable
from adapters.options import ROLES, ReadOptions, split_event
from adapters.plan import Plan, Staged
from adapters.rows.keyed import Marks, by_key
from adapters.rows.late import without_young
from adapters.rows.raw import Chunks, RawRows
from adapters.rows.spread import with_clock

_ADDED = _REWARD, _FLAG, _DELAY = "(clicked)", "(flagged)", "(delay)"
_CROWDED_SHARE = 0.01
"""Of the impressions."""
_FEW_ORPHANS, _ORPHANED_SHARE = 10, 0.25
"""Clicks with no impression that draw no advice: a number, and a share of those with one."""


def join_events(raw: RawRows, plan: Plan) -> Staged[RawRows]:
    """The stage that turns each impression and its clicks into one row."""
    if not plan.joins_events:
        return raw, plan, []
    options, label = plan.options, plan.roles.get("fraud_label")
    own = {role: column for role, column in plan.roles.items() if role in ("arm", "time", "user", "fraud_label")}
    main = EventTable(plan.log, raw, own, plan.events, impressions=True, clicks=plan.click_log is None)
    clicks = _click_table(plan.click_log, plan) if plan.click_log else main
    tables = [main] if clicks is main else [main, clicks]
    by_id = _choose_keys(tables, options)
    for table in tables:
        table.survey()
    experiments = choose_scope(main, clicks, plan, by_id=by_id)
    duration = parse_duration(options.window or "")
    marks, tally = Marks(), Tally()
    delays = Delays(marks)
    for records in by_key(chain.from_iterable(table.records(options, marks) for table in tables)):
        if duration and not (main.dated and clicks.dated):
            raise LogError(f"{plan.log.name}: --window needs real times, and these only order the rows. Drop it.")
        window = round(duration.seconds * 1e6) if duration else None
        rule = Rule(by_id, window, main.dated and main.exact_times, clicks is main, "time" in main.columns, experiments)
        match(records, rule, marks, delays, tally)
    tally.orphans += clicks.keyless_clicks
    _refuse_failure(tally, main, clicks, by_id, plan)
    notes = _notes(tally, tables, by_id, options)
    notes += [_unscoped_note(tally, main.scope, experiments)] if tally.unscoped else []
    if skipped := sum((table.skipped for table in tables), Counter[str]()):
        message = "The bad rows that were left out may be clicks, without which the rates are too low."
        notes += [*bad_rows(skipped), Note("biased-skipping", message)]
    shown = f"{plan.events.name} = {main.meanings()[1][0]}" if plan.events and clicks is main else "--click-log"
    plan = plan.with_role("reward", _REWARD, shown)
    if options.fraud_label is not None:
        plan = plan.with_role("fraud_label", _FLAG, label or clicks.columns["fraud_label"])
    raw = _joined(raw, marks, delays, label)
    raw, plan, late = without_young(raw, plan, _DELAY, lambda values, _: values) if delays.any else (raw, plan, [])
    return raw, plan, [*notes, *late]


def _joined(raw: RawRows, marks: Marks, delays: Delays, label: str | None) -> RawRows:
    """The marked impressions, with columns for whether each was clicked and flagged."""

    def read(columns: Sequence[str], labels: Collection[str]) -> Chunks:
        stored = [column for column in dict.fromkeys([*columns, label]) if column and column not in _ADDED]
        for table, chunk in raw.read(stored, labels):
            bits = marks.of(table, chunk)
            chunk, bits = chunk.keep(bits != 0), bits[bits != 0]
            flagged = pl.Series(bits & FLAGGED != 0)
            flagged = _either(flagged, chunk.frame[label]) if label else flagged
            frame = chunk.frame.with_columns(pl.Series(_REWARD, bits & CLICKED != 0), flagged.alias(_FLAG))
            if _DELAY in columns:
                frame = frame.with_columns(delays.of(table, chunk, frame[_REWARD]).alias(_DELAY))
            yield table, Chunk(frame, chunk.start)

    return RawRows(read)


def _either(flagged: pl.Series, own: pl.Series) -> pl.Series:
    """Whether an impression's clicks or its own label flag it. A bad label stays, for the decoder to report."""
    flags, problem = numbers.flags(own)
    if problem is None:
        return flags | flagged
    return own.cast(pl.String).zip_with(pl.Series(problem.mask), (flags | flagged).cast(pl.String))


def _click_table(log: Input, plan: Plan) -> EventTable:
    """A click log's columns have the names that the impressions' have; a time may also have a usual one."""
    options, shown, raw, sample = plan.options, plan.shown, log.rows, log.sample
    names: dict[str, Sequence[str | None]] = {
        "arm": [shown["arm"]],
        "user": [shown.get("user")],
        "time": [*CLICK_TIMES, shown.get("time"), *ROLES["time"].names],
        "fraud_label": [options.fraud_label],
        "reward": ROLES["reward"].names,
        "clicked_at": CLICK_TIMES,
    }
    columns = {role: found[0] for role in names if (found := named(names[role], sample.columns))}
    if options.fraud_label is not None and "fraud_label" not in shown:
        find_column(options.fraud_label, sample.columns, log.name, "--fraud-label")
    if date := date_beside(columns, sample.columns):
        raw, columns["time"] = with_clock(raw, columns["time"], date)
    if options.event is None:
        events = usual_event_column(sample.columns, sample)
    elif not (events := find_events(sample.columns, options, log.name, sample)):
        # The impressions must then have the column.
        find_column(split_event(options.event)[0], plan.log.parts.candidates, plan.log.name, "--event")
    return EventTable(log, raw, columns, events, impressions=False, clicks=True)


def _choose_keys(tables: Sequence[EventTable], options: ReadOptions) -> bool:
    """Give the tables their "key", and drop what is not needed. Says whether the key is an id or else the user."""
    main, clicks = tables[0], tables[-1]
    usual = (name for name in IMPRESSION_IDS if all(named([name], table.log.sample.columns) for table in tables))
    name = next(usual, None) if options.id is None else None if key(options.id) in ("none", "") else options.id
    if name is None and not ("user" in main.columns and "user" in clicks.columns):
        people = main.log.sample([column for column in main.log.sample.columns if names_a_person(column)])
        raise OpenChoice(
            f"{clicks.log.name}: nothing ties a click to its impression. Name an id that both have with --id, or who "
            f"saw them with --user. The columns are {listed(clicks.log.sample.columns)}.",
            {"user": max(people, key=lambda column: people[column].n_unique())} if people else {},
        )
    timed = "time" in main.columns and "time" in clicks.columns
    if not timed and (options.window or (name is None and clicks is not main)):
        needs = "--window" if options.window else "a join by user"
        raise LogError(f"{clicks.log.name}: {needs} needs the times of impressions and clicks. Name them with --time.")
    for table in tables:
        columns = table.log.sample.columns
        table.columns["key"] = find_column(name, columns, table.log.name, "--id") if name else table.columns["user"]
        table.columns.pop("user", None)
        if not timed:
            table.columns.pop("time", None)
        elif name and not options.window:
            table.columns["moment"] = table.columns.pop("time")
    return name is not None


def _refuse_failure(tally: Tally, main: EventTable, clicks: EventTable, by_id: bool, plan: Plan) -> None:
    column = quoted(main.columns["key"])
    if tally.unclear is not None:
        raise LogError(
            f"{plan.log.place(tally.unclear)}: several arms share this row's {column}, and a click on it does not say "
            f"which it is for. Give clicks a column {quoted(plan.shown['arm'])}, or name a finer id with --id."
        )
    if plan.options.id is None and tally.crowded > _CROWDED_SHARE * (tally.impressions + tally.repeated_impressions):
        raise LogError(
            f"{main.log.name}: {counted(tally.crowded, 'impression')} share their {column} and arm with many others, "
            "so that is hardly an impression's id. Name a finer one with --id, or join by user with --id none. To "
            f"count them once all the same, pass --id {typed(main.columns['key'])}."
        )
    if not tally.credited + tally.orphans + tally.late:
        raise EmptyLog(f"{clicks.log.name}: this table holds no clicks. Check the export that wrote it.")
    if tally.late and not tally.credited:
        raise LogError(f"{clicks.log.name}: no click came within --window {plan.options.window}. Give a longer one.")
    if not tally.credited:
        fix = "Name another column with --id, or join by user with --id none" if by_id else "Check --user, or pass --id"
        arm = " and arm" if "arm" in clicks.columns else ""
        raise LogError(
            f"{clicks.log.name}: none of its {counted(tally.orphans, 'click')} has an impression with the same "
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


def _notes(tally: Tally, tables: Sequence[EventTable], by_id: bool, options: ReadOptions) -> list[Entry]:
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
        (tally.late, "click", f" outside --window {options.window}"),
        (tables[-1].unclicked, "row", " of the click log with no click"),
        (others.total(), "other event", f" ({listed(sorted(others), 5)})"),
    ]
    steps = [Step("joined-events", f"{noun}s{rest}", count) for count, noun, rest in left_out]
    steps.append(Step("joined-events", "clicks merged into their impressions", tally.joined))
    if said := [counted(count, noun) + rest for count, noun, rest in left_out if count]:
        message += f" Left out: {', '.join(said)}."
    if tally.orphans > min(tally.credited, max(_FEW_ORPHANS, _ORPHANED_SHARE * tally.credited)):
        many, cause = "Most" if tally.orphans > tally.credited else "Many", "dates" if by_id else "times and order"
        message += (
            f" {many} clicks found no impression, so the rates may be far too low: check --id and the log's {cause}."
        )
    return [Note("joined-events", message), *steps]
