"""The notes that the stages of reading make, and the account of a log's rows that they add up to."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from adapters.contract import Account, Note, Step
from adapters.errors import counted, listed

TOO_YOUNG = "too young to judge"
"""The one cause of skipped rows that is no fault of theirs."""
WHERE = "rows outside --where"


class Skipped(NamedTuple):
    causes: Mapping[str, int]


class CountsInFile(NamedTuple):
    """The sums of a count table's columns, totals and all."""

    impressions: int
    clicks: int


class CountRowsKept(NamedTuple):
    rows: int


Entry = Note | Step | Skipped | CountsInFile | CountRowsKept
Notes = Sequence[Entry]
"""A `Note` is for the user. Whatever drops or merges rows says so in a `Step`, which may be of no rows."""


def bad_rows(causes: Mapping[str, int], *counts: int) -> Notes:
    """The notes for bad rows that were left out, with their impressions and clicks in a count table."""
    reason = f"bad rows ({', '.join(sorted(causes))})"
    return [Skipped(causes), Step("skipped-rows", reason, sum(causes.values()), *counts)]


def without_arm(labels: Mapping[str, int], impressions: int | None = None, clicks: int | None = None) -> Notes:
    """The notes for rows that were left out for these placeholders."""
    rows, sums = sum(labels.values()), "" if impressions is None else f" ({impressions:,} impressions)"
    message = f"Left out {counted(rows, 'row')}{sums} with no arm, or several, labelled {listed(sorted(labels), 3)}."
    return [Note("no-arm", message), Step("no-arm", "rows with no arm", rows, impressions, clicks)] if rows else []


def for_the_user(notes: Notes) -> list[Note]:
    return [note for note in notes if isinstance(note, Note)]


def skipped_rows(notes: Notes) -> dict[str, int]:
    causes = sum((Counter(note.causes) for note in notes if isinstance(note, Skipped)), Counter[str]())
    return dict(sorted(causes.items()))


def account_of(notes: Notes, rows: int, mean_weight: float | None) -> Account:
    impressions, clicks = next((note for note in notes if isinstance(note, CountsInFile)), (None, None))
    steps = tuple(note for note in notes if isinstance(note, Step) and (note.rows or note.impressions or note.clicks))
    kept = next((note.rows for note in notes if isinstance(note, CountRowsKept)), None)
    return Account(rows, impressions, clicks, steps, kept, mean_weight)
