"""From a source and options to a log: find the tables, plan their columns, and set up the stream of rows."""

from __future__ import annotations

import codecs
import os
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import replace
from typing import Any

from adapters.columns.event_kinds import find_events
from adapters.columns.evidence import Evidence
from adapters.columns.names import key, named_columns
from adapters.columns.roles import OPTIONAL, ColumnPlan, find_column, flag, plan_columns, plan_fixed
from adapters.columns.unused import unused_columns, unused_notes
from adapters.contract import Log, Note
from adapters.counts.expand import expand
from adapters.declare import checked, declared
from adapters.errors import LogError, counted, listed, printable, quoted, reason
from adapters.formats import open_tables
from adapters.formats.frames import frame_table
from adapters.formats.ingested import Description, applied_once, describe, plan_ingested
from adapters.formats.table import POLARS_ERRORS, RawTable
from adapters.log import RowsLog
from adapters.options import ROLES, ReadOptions
from adapters.rows.base import Ledger, RawRows, Rows
from adapters.rows.parts import Parts
from adapters.rows.sample import Sample
from adapters.rows.source import SourceRows
from adapters.sources.files import File
from adapters.sources.finding import find_files
from adapters.sources.paths import passed_over
from adapters.stages import STAGES

_COLUMNS_EXAMINED = 50


def open_log(source: object, options: ReadOptions) -> Log:
    _check(options)
    resources = ExitStack()
    try:
        return _open(source, options, resources)
    except BaseException:
        resources.close()
        raise


def _open(source: object, options: ReadOptions, resources: ExitStack) -> Log:
    sources: list[str] = []
    files: list[File] = []
    empty: list[File] = []
    if frame := frame_table(source):
        tables = [frame]
    else:
        sources = _paths(source)
        files = find_files(sources, resources)
        tables, empty = open_tables(files, options, resources)
    name = _name(sources, tables)
    # A part with no rows cannot be misread, whatever columns it lacks.
    tables = [table for table in tables if table.rows != 0] or tables
    parts = Parts(tables, named_columns(options))
    stored = describe(tables) if any(table.ingested is not None for table in tables) else None
    sample = Sample(parts)
    plan = _plan(parts, sample, stored, options, name)
    ledger = Ledger(name, options, plan, sources, files, [table.name for table in tables], resources, sample, [parts])
    ledger.notes = list(dict.fromkeys(note for table in tables for note in table.notes))
    if empty:
        names = listed((os.path.basename(file.name) for file in empty), 5)
        ledger.notes.append(Note("empty-files", f"Passed over {counted(len(empty), 'empty file')}: {names}."))
    if hidden := [path for source in sources for path in passed_over(source)]:
        message = (
            f"The pattern also fits {counted(len(hidden), 'file')} with a name or folder that starts with '_', such "
            f"as {printable(hidden[0])}. Those were passed over; to read them, write the '_' in the pattern."
        )
        ledger.notes.append(Note("hidden-files", message))
    ledger.from_counts = "impressions" in plan.roles
    ledger.applied = {"where": [list(pair) for pair in options.where]}
    ledger.applied["reward_range"] = list(options.reward_range) if options.reward_range else None
    ledger.applied |= applied_once(options)
    if stored:
        _restore(ledger, stored)
    raw: RawRows = parts
    try:
        _examine_unused(ledger)
        for stage in STAGES:
            raw = stage(raw, ledger)
    except POLARS_ERRORS as error:
        raise LogError(
            f"{name}: a value cannot be converted ({reason(error)}). Store the columns as plain numbers, text or times."
        ) from error
    valid = SourceRows(ledger, raw)
    rows: Rows = expand(valid, ledger) if "impressions" in plan.roles else valid
    return RowsLog(rows, ledger)


def _examine_unused(ledger: Ledger) -> None:
    """A count table's other columns are examined whole, and a stream's rows are not yet impressions."""
    plan, sample = ledger.plan, ledger.sample
    unused = [] if "impressions" in plan.roles or plan.joined else unused_columns(plan)[:_COLUMNS_EXAMINED]
    evidence = Evidence(sample.frame([*plan.columns, *unused] if unused else []), unused, plan)
    ledger.notes += unused_notes(plan, ledger.options, sample, evidence)
    ledger.copied_id = evidence.copied_id


def _check(options: ReadOptions) -> None:
    for name, option in declared(ReadOptions).items():
        if (value := getattr(options, name)) is not None:
            checked(name, option, value, LogError)
    if options.encoding is not None:
        try:
            "a".encode(options.encoding)
            codecs.getincrementaldecoder(options.encoding)
        except (LookupError, ValueError) as error:
            raise LogError(
                f"--encoding {quoted(options.encoding)} is not a text encoding. Use a name such as cp1251 or gbk."
            ) from error


def _paths(source: object) -> list[str]:
    items: Sequence[Any] = source if isinstance(source, list | tuple) else [source]
    if not items:
        raise LogError("No log was given. Give a file, a folder or a glob.")
    for item in items:
        if not isinstance(item, str | os.PathLike):
            raise LogError(
                f"Cannot read a log from {type(item).__name__}. "
                "Give a path, a list of paths, or one polars, pandas or Arrow table."
            )
    return [os.fsdecode(item) for item in items]


def _name(sources: Sequence[str], tables: Sequence[RawTable]) -> str:
    if len(sources) > 1 and len(tables) > 1:
        return f"{tables[0].name} and {counted(len(tables) - 1, 'more file')}"
    return tables[0].name if len(tables) == 1 else printable(sources[0])


def _plan(parts: Parts, sample: Sample, stored: Description | None, options: ReadOptions, name: str) -> ColumnPlan:
    first = parts.tables[0]
    if stored:
        plan = plan_ingested(stored, parts.columns, options, name)
    elif first.roles:
        plan = plan_fixed(first.roles, parts.columns, options, name)
    else:
        named = {key(column) for column in named_columns(options)}
        columns = [column for column in parts.columns if column not in parts.incidental or key(column) in named]
        plan = _plan_table(columns, sample, options, name)
    if not stored:
        _refuse_idle_options(plan, options, name)
    plan.watched = [column for column in plan.watched if parts.everywhere(column)]
    if "date" in plan.roles and not parts.everywhere(plan.roles["date"]):
        del plan.roles["date"]
    plan.given = [(kind, find_column(column, parts.columns, name, f"given:{kind}=")) for kind, column in options.given]
    optional = {plan.roles.get(role): f", or pass {flag(role)} none" for role in OPTIONAL}
    parts.require({column: "" for _, column in plan.given})
    parts.require({c: optional.get(c, "") for c in (*plan.roles.values(), *plan.context.values(), *plan.where)})
    return plan


def _plan_table(columns: list[str], sample: Sample, options: ReadOptions, name: str) -> ColumnPlan:
    events = find_events(columns, options, name, sample)
    if events is None and options.click_log is None:
        return plan_columns(columns, options, name, sample)
    for option in ("reward", "reward_range", "impressions", "clicks"):
        if getattr(options, option) is not None:
            raise LogError(f"{name}: clicks that are separate rows give the rewards themselves. Drop {flag(option)}.")
    if options.click_log and key(options.fraud_label or "") not in map(key, columns):
        options = replace(options, fraud_label=None)  # the click log's
    chosen = [(flag(role), getattr(options, role)) for role in ROLES]
    chosen += [*(("--context", c) for c in options.context), *(("--where", c) for c, _ in options.where)]
    for option, column in chosen:
        if events and column and key(column) == key(events.name):
            raise LogError(
                f"{name}: column {quoted(events.name)} tells impressions from clicks, so it cannot also be given as "
                f"{option}. Drop that, or name another column with --event."
            )
    plan = plan_columns([c for c in columns if not events or c != events.name], options, name, sample, joined=True)
    plan.joined = columns
    return plan


def _refuse_idle_options(plan: ColumnPlan, options: ReadOptions, name: str) -> None:
    counts = "impressions" in plan.roles
    uses = (
        (("cumulative", "min_share"), counts, "a table of counts (--impressions and --clicks)"),
        (("event", "click_log", "window"), plan.joined, "a table of events (--event or --click-log)"),
        (("id",), plan.free_columns and not counts, "a table that has a column of impressions' ids"),
    )
    for names, applies, use in uses:
        for option in names:
            if getattr(options, option) and not applies and (option, options.id) != ("id", "none"):
                raise LogError(f"{name}: {flag(option)} is for {use}, which this log is not. Drop it.")


def _restore(ledger: Ledger, stored: Description) -> None:
    """Take over what was known when the log was ingested."""
    ledger.logging, ledger.from_counts, ledger.skipped = stored.logging, stored.from_counts, dict(stored.skipped)
    ledger.applied = stored.applied
    selected = bool(ledger.plan.where) or "by" in ledger.plan.roles
    ledger.notes += [Note(code, message) for code, message in stored.notes]
    if "by" in stored.columns and not selected:
        column = printable(stored.columns["by"])
        message = (
            f"This log was ingested with --by {column}, and its groups are now replayed as one. "
            f"Pass --by {column} to keep them apart."
        )
        ledger.notes.append(Note("pooled-groups", message))
