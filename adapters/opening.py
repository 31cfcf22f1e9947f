"""From a source and options to a log: open the tables, plan their columns, and take the rows through the stages."""

import codecs
from contextlib import ExitStack, suppress
from dataclasses import replace

from adapters import stages
from adapters.account import TOO_YOUNG, Notes, skipped_rows
from adapters.columns.names import find_column, flag
from adapters.columns.roles import OPTIONAL, plan_fixed, plan_table
from adapters.contract import Log
from adapters.declare import checked, declared
from adapters.errors import LogError, quoted, reason
from adapters.formats.ingested import applied_now, plan_ingested
from adapters.formats.table import POLARS_ERRORS
from adapters.inputs import Input, Source, find_source, open_input
from adapters.log import RowsLog
from adapters.options import ReadOptions
from adapters.plan import Plan
from adapters.rows.base import Rows
from adapters.rows.source import SourceRows


def open_log(source: object, options: ReadOptions) -> Log:
    _check(options)
    with ExitStack() as on_failure:
        resources = on_failure.enter_context(ExitStack())
        rows = (_rows_so_far if options.ongoing else _rows)(find_source(source, resources), options, resources)
        on_failure.pop_all()
    return RowsLog(rows)


def _rows(source: Source, options: ReadOptions, resources: ExitStack) -> Rows:
    log = open_input(source, options, resources)
    try:
        plan, notes = _plan(log, options)
        notes = [*log.notes, *notes, *(plan.click_log.unfinished if plan.click_log else ())]
        return stages.read(_in_every_table(plan), notes)
    except POLARS_ERRORS as error:
        raise LogError(
            f"{log.name}: a value cannot be converted ({reason(error)}). "
            "Store the columns as plain numbers, text or times."
        ) from error


def _rows_so_far(source: Source, options: ReadOptions, resources: ExitStack) -> Rows:
    """Many whole files lack the last line end, so such a line is left out only if the log has fewer faults then."""

    def checked_rows(*, whole_lines: bool) -> tuple[int, Rows]:
        rows = _rows(source, replace(options, whole_lines=whole_lines), resources)
        if isinstance(rows, SourceRows):
            rows.settle()
        return sum(count for cause, count in skipped_rows(rows.notes).items() if cause != TOO_YOUNG), rows

    in_whole_lines = sum(file.size for file in source.so_far(whole_lines=True))
    if in_whole_lines == sum(file.size for file in source.files) and not options.click_log:
        return _rows(source, options, resources)
    try:
        faults, rows = checked_rows(whole_lines=False)
    except LogError:
        return _rows(source, replace(options, whole_lines=True), resources)
    with suppress(LogError):
        if faults and (without := checked_rows(whole_lines=True))[0] < faults:
            return without[1]
    return rows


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


def _plan(log: Input, options: ReadOptions) -> tuple[Plan, Notes]:
    if any(table.ingested is not None for table in log.tables):
        return plan_ingested(log, options)
    plan = plan_fixed(log, options) if log.tables[0].roles else plan_table(log, options)
    _refuse_idle_options(plan)
    return replace(plan, from_counts=plan.is_count_table, applied=applied_now(options)), []


def _refuse_idle_options(plan: Plan) -> None:
    counts, options = plan.is_count_table, plan.options
    uses = (
        (("cumulative", "min_share"), counts, "a table of counts (--impressions and --clicks)"),
        (("event", "click_log", "window"), plan.joins_events, "a table of events (--event or --click-log)"),
        (("id",), plan.free_columns and not counts, "a table that has a column of impressions' ids"),
    )
    for names, applies, use in uses:
        for option in names:
            if getattr(options, option) and not applies and (option, options.id) != ("id", "none"):
                raise LogError(f"{plan.log.name}: {flag(option)} is for {use}, which this log is not. Drop it.")


def _in_every_table(plan: Plan) -> Plan:
    """The plan with the columns of `given` policies. A table that lacks a column which it needs is refused."""
    parts, name = plan.log.parts, plan.log.name
    given = [(kind, find_column(column, parts.columns, name, f"given:{kind}=")) for kind, column in plan.options.given]
    roles = {role: column for role, column in plan.roles.items() if role != "date" or parts.everywhere(column)}
    optional = {roles.get(role): f", or pass {flag(role)} none" for role in OPTIONAL}
    parts.require({column: "" for _, column in given})
    parts.require({c: optional.get(c, "") for c in (*roles.values(), *plan.by, *plan.context.values(), *plan.where)})
    return replace(plan, roles=roles, given=given, watched=[c for c in plan.watched if parts.everywhere(c)])
