"""The description that an ingested log carries, and how options apply to such a log."""

import json
from collections import Counter
from collections.abc import Sequence
from dataclasses import asdict, astuple, dataclass, replace
from typing import Any

from adapters.account import Notes, Skipped
from adapters.columns.context import OWN, PREFIX
from adapters.columns.groups import split_by
from adapters.columns.names import find_column, flag, key, named
from adapters.columns.roles import context_columns, given_roles, is_switched_off
from adapters.columns.selection import comparable_list
from adapters.contract import Note
from adapters.errors import LogError, listed, printable, quoted
from adapters.formats.table import RawTable
from adapters.inputs import Input
from adapters.options import STORED, ReadOptions
from adapters.plan import Plan

FORMAT = 3
_ADDED_IN_3 = {"source", "trusted", "position", "page"}
"""A log with none of these roles is written in format 2, which earlier versions read."""

SHUFFLES = {
    "random": Note("shuffled", "The rows were shuffled when the log was ingested, so any change over time is hidden."),
    "time-then-random": Note(
        "shuffled-ties", "Rows with the same time came in streaks, and were shuffled when the log was ingested."
    ),
}
"""What the stored rows no longer show."""

_APPLIED_ONCE = ("cumulative", "min_share", "event", "id", "click_log", "window")
"""Options that act on raw rows, and so may only be repeated for an ingested log."""

_SOME_USERS = Note(
    "unused-user",
    "Only some of these logs were ingested with their users, so each row is taken for another user. That makes the "
    "intervals too narrow if users return. Ingest the original logs again.",
)

_FOUND_UNASKED = ("user", "source", "trusted", "page")
"""Roles that only some of the logs read together may have, and whose columns may also be context."""

_AGAIN = "Ingest the original log again"


@dataclass(frozen=True)
class Description:
    columns: dict[str, str]
    """Role to the column that filled it in the original log."""
    logging: str | None
    from_counts: bool
    applied: dict[str, Any]
    notes: list[tuple[str, str]]
    skipped: dict[str, int]

    def to_json(self) -> str:
        return json.dumps({"format": FORMAT if _ADDED_IN_3 & self.columns.keys() else 2, **asdict(self)})


def applied_now(options: ReadOptions) -> dict[str, Any]:
    """The options that change a log's rows, as a description holds them."""
    reward_range = list(options.reward_range) if options.reward_range else None
    return {"where": [list(pair) for pair in options.where], "reward_range": reward_range} | _applied_once(options)


def _applied_once(options: ReadOptions) -> dict[str, Any]:
    """Without the click log's path, so that logs ingested day by day are alike."""
    return {name: name == "click_log" or value for name in _APPLIED_ONCE if (value := getattr(options, name))}


def _describe(tables: Sequence[RawTable]) -> Description:
    """One description for all the tables, which must have been ingested alike."""
    each = [_parse(table) for table in tables]
    if len({"user" in description.columns for description in each}) > 1:
        each = [replace(_without("user", one), notes=[*one.notes, astuple(_SOME_USERS)]) for one in each]
    for role in ("source", "trusted"):
        if not all(role in description.columns for description in each):
            each = [_without(role, description) for description in each]
    first = replace(each[0], notes=[], skipped={})
    for table, description in zip(tables, each, strict=True):
        if replace(description, notes=[], skipped={}) != first:
            raise LogError(
                f"{table.name}: this log was ingested with other options than {tables[0].name}. "
                "Ingest the original logs together."
            )
    notes = list(dict.fromkeys(note for description in each for note in description.notes))
    skipped = sum((Counter(description.skipped) for description in each), Counter())
    return replace(first, notes=notes, skipped=dict(skipped))


def _without(role: str, description: Description) -> Description:
    return replace(description, columns={other: name for other, name in description.columns.items() if other != role})


def _parse(table: RawTable) -> Description:
    if table.ingested is None:
        raise LogError(f"{table.name}: this file is not ingested, but others given with it are. Give one kind only.")
    try:
        stored = json.loads(table.ingested)
        if stored["format"] > FORMAT:
            raise LogError(
                f"{table.name}: this log was ingested in format {stored['format']}, and this version reads up to "
                f"format {FORMAT}. Upgrade barbar-replay, or ingest the original log again."
            )
        if not {"arm", "reward"} <= set(table.columns) or "arm" not in stored["columns"]:
            raise KeyError("arm")
        if stored["format"] == 1 and "time" in stored["columns"] and "time" not in table.columns:
            stored["notes"].append(astuple(SHUFFLES["random"]))  # the only trace of a shuffle in that format
        return Description(
            columns={str(role): str(name) for role, name in stored["columns"].items()},
            logging=stored["logging"],
            from_counts=bool(stored["from_counts"]),
            applied=dict(stored["applied"]),
            notes=[(str(code), str(message)) for code, message in stored["notes"]],
            skipped={str(cause): int(count) for cause, count in stored["skipped"].items()},
        )
    except LogError:
        raise
    except (ValueError, KeyError, TypeError, AttributeError) as error:
        raise LogError(f"{table.name}: this ingested log has been damaged or edited. {_AGAIN}.") from error


def plan_ingested(source: Input, options: ReadOptions) -> tuple[Plan, Notes]:
    """The plan, and the notes made when the log was ingested. Options may use the original names or the stored ones."""
    stored, columns, log = _describe(source.tables), source.parts.columns, source.name
    original, roles = stored.columns, _roles(stored, columns, options, log)
    _refuse_changes(stored, options, log)
    shown = {role: name for role, name in original.items() if role in roles or role in ("impressions", "clicks")}
    context = {column.removeprefix(PREFIX): column for column in columns if column.startswith(PREFIX)}
    selectable = {column: column for column in columns if column not in (*context.values(), "pool", OWN)}
    selectable |= {original[role]: column for role, column in roles.items() if role in original} | context
    if "group" in columns and "by" in original:
        selectable[original["by"]] = "group"
    typed_by = [] if options.by is None else split_by(options.by, list(selectable))
    if by := list(dict.fromkeys(_kept(name, list(selectable), log, "--by") for name in typed_by)):
        shown["by"], roles["by"] = ",".join(by), selectable[by[0]]
    where = _new_where(stored, options, selectable, log)
    if options.context:
        others = {role: name for role, name in original.items() if role not in _FOUND_UNASKED or name not in context}
        names = [*context, *(name for role, name in original.items() if role != "by" and name not in context)]
        wanted = context_columns(options.context, names, others, log)
        context = {name: context[_kept(name, list(context), log, "--context")] for name in wanted}
    else:
        context = dict(sorted(context.items())) if options.own_context else {}
    if options.own_context and OWN in columns:
        roles["features"] = OWN
    notes = [Note(code, message) for code, message in stored.notes]
    if "by" in original and not where and "by" not in roles:
        column = printable(original["by"])
        message = (
            f"This log was ingested with --by {column}, and its groups are now replayed as one. "
            f"Pass --by {column} to keep them apart."
        )
        notes.append(Note("pooled-groups", message))
    plan = Plan(source, options, roles, shown, where, [selectable[name] for name in by], context)
    plan = replace(plan, logging=stored.logging, from_counts=stored.from_counts, applied=stored.applied)
    plan = replace(plan, stored_groups=[name for name, column in selectable.items() if column == "group"][-1:])
    return plan, [Skipped(stored.skipped), *notes]


def _roles(stored: Description, columns: Sequence[str], options: ReadOptions, log: str) -> dict[str, str]:
    """The stored column of each role. An option may switch a role off, and cannot give it another column."""
    original = stored.columns
    roles = {role: column for role, column in (STORED | {"pool": "pool"}).items() if column in columns and role != "by"}
    roles = {role: column for role, column in roles.items() if role in original or role not in _FOUND_UNASKED}
    for role, name in given_roles(replace(options, by=None)).items():
        if is_switched_off(role, name, [original.get(role, "")]):
            roles.pop(role, None)
        elif key(name) not in {key(known) for known in (original.get(role), roles.get(role)) if known}:
            if role == "trusted":
                raise LogError(
                    f"{log}: column {quoted(name)}, given as trusted=, was not kept when this log was ingested. "
                    f"{_AGAIN} with that column renamed to 'trusted', and write trusted=trusted."
                )
            was = f"{flag(role)} {quoted(original[role])}" if role in original else f"no {flag(role)}"
            raise LogError(f"{log}: this log was ingested with {was}. Drop {flag(role)}, or {_AGAIN.lower()} with it.")
    return roles


def _refuse_changes(description: Description, options: ReadOptions, log: str) -> None:
    """Options may repeat what ingesting did, and no more."""
    for name, value in _applied_once(options).items():
        if value not in (description.applied.get(name), "none"):
            raise LogError(f"{log}: {flag(name)} cannot change an ingested log. Drop it, or {_AGAIN.lower()} with it.")
    if options.reward_range and list(options.reward_range) != description.applied.get("reward_range"):
        raise LogError(f"{log}: the rewards of an ingested log already lie in [0, 1]. Drop --reward-range.")


def _kept(name: str, kept: Sequence[str], log: str, option: str) -> str:
    if not named([name], kept):
        raise LogError(
            f"{log}: column {quoted(name)}, given as {option}, was not kept when this log was ingested "
            f"(it has {listed(kept) or 'none'}). {_AGAIN} with {option}."
        )
    return find_column(name, kept, log, option)


def _new_where(
    description: Description, options: ReadOptions, selectable: dict[str, str], log: str
) -> dict[str, list[str]]:
    """The conditions that ingesting did not already apply."""
    done = _where_by_key(description.applied.get("where", ()))
    asked = _where_by_key(options.where)
    where: dict[str, list[str]] = {}
    for name, value in options.where:
        if asked[key(name)] != done.get(key(name)):
            where.setdefault(selectable[_kept(name, list(selectable), log, "--where")], []).append(str(value))
    return where


def _where_by_key(conditions: Sequence[Sequence[str]]) -> dict[str, set[str]]:
    values: dict[str, set[str]] = {}
    for name, value in conditions:
        values.setdefault(key(name), set()).update(comparable_list([str(value)]))
    return values
