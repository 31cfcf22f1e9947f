"""Impressions that a log holds more than once, as when exports overlap or a join met two clicks."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import polars as pl

from adapters.ahead import read_ahead
from adapters.columns.labels import on_distinct
from adapters.columns.names import IMPRESSION_IDS, key, typed
from adapters.columns.numbers import to_numbers
from adapters.columns.roles import find_column
from adapters.contract import Note
from adapters.errors import counted, quoted
from adapters.rows.base import Ledger, RawRows
from adapters.rows.keyed import Marks, Unmarked, by_key, hashed, origins

IDS_HELD = 1 << 20
_SHARED_IDS = 0.01
"""Of the repeated ids, those that may lie on unlike rows while the column still passes for an impression's id."""
_MOST_COPIES = 4
"""Of a repeated id, on average, where no time shows that its rows are one impression. More make it a category."""


def drop_repeats(raw: RawRows, ledger: Ledger) -> RawRows:
    """With --id, rows with one id and arm are one impression. With an id that was found, only rows that are alike.

    The rows of a ranked list share their page's id, so there an impression is an id in one position.
    """
    plan, given = ledger.plan, ledger.options.id
    if not plan.free_columns or plan.joined or "impressions" in plan.roles or key(given or "") == "none":
        return raw
    if given is not None:
        column = find_column(given, ledger.sample.columns, ledger.name, "--id")
    else:
        usual = [c for name in IMPRESSION_IDS for c in ledger.sample.columns if key(c) == key(name)]
        column = next(iter(ledger.sample([c for c in usual if c in plan.free_columns])), ledger.copied_id or "")
        if not column or not _any_repeats(raw, [column, *_slot(ledger)]):
            return raw
    marks, dropped, kept, repeated, shared = Marks(), 0, 0, 0, 0
    for records in by_key(_records(raw, column, marks, ledger)):
        records = records.filter(pl.col("key").is_duplicated()).sort("reward", descending=True, maintain_order=True)
        again = ~pl.struct("key", "arm").is_first_distinct()
        records = records.with_columns(again=again, alike=pl.col("rest").n_unique().over("key") == 1)
        repeats = records.filter("again") if given else records.filter("again", "alike")
        marks.set(repeats["origin"], 1)
        dropped += repeats.height
        kept += records.filter("again").height - repeats.height
        repeated += records["key"].n_unique()
        shared += records.filter(~pl.col("alike"))["key"].n_unique()
    timed = key(plan.shown.get("time", "date")) != "date"
    crowded = not timed and dropped > _MOST_COPIES * repeated
    if given is None and (crowded or shared > max(1, _SHARED_IDS * repeated)):
        dropped, kept = 0, dropped + kept
    ledger.notes += _notes(column, dropped, kept)
    ledger.take_off("repeated-impressions", f"repeated impressions, by {quoted(column)}", dropped)
    return Unmarked(raw, marks) if dropped else raw


def _slot(ledger: Ledger) -> list[str]:
    return [column for role, column in ledger.plan.roles.items() if role == "position"]


def _any_repeats(raw: RawRows, columns: list[str]) -> bool:
    """In a long log, only among a share of the ids, chosen by hash so that a pair is in it whole or not at all."""
    held, limit = np.empty(0, np.uint64), 2**64 - 1
    for _, chunk in read_ahead(raw.chunks(columns)):
        keys = chunk.frame.select(columns).drop_nulls().hash_rows().to_numpy()
        held = np.concatenate([held, keys[keys <= limit]])
        while len(held) > IDS_HELD:
            if _has_pair(held):
                return True
            limit //= 2
            held = held[held <= limit]
    return _has_pair(held)


def _has_pair(keys: np.typing.NDArray[np.uint64]) -> bool:
    keys.sort()
    return bool((keys[1:] == keys[:-1]).any())


def _records(raw: RawRows, column: str, marks: Marks, ledger: Ledger) -> Iterator[pl.DataFrame]:
    plan = ledger.plan
    arm, reward = plan.roles["arm"], plan.roles["reward"]
    rest = [other for other in dict.fromkeys(plan.columns) if other not in (arm, reward)]
    for table, chunk in read_ahead(raw.chunks(list(dict.fromkeys([column, arm, reward, *rest])))):
        marks.cover(table, chunk)
        frame = chunk.frame
        texts = [on_distinct(frame[name], lambda values: hashed(values, labels=True)) for name in (arm, *rest)]
        records = {
            "key": hashed(frame[column]),
            "arm": texts[0],
            "rest": pl.DataFrame({str(k): text for k, text in enumerate(texts)}).hash_rows(),
            "reward": to_numbers(frame[reward]).fill_nan(None).fill_null(-np.inf).cast(pl.Float32),
            "origin": origins(table, chunk),
        }
        for slot in _slot(ledger):
            records["key"] = records["key"] * (texts[1 + rest.index(slot)] | 1)
        yield pl.DataFrame(records).filter(pl.col("key") != 0)


def _notes(column: str, dropped: int, kept: int) -> list[Note]:
    notes = []
    if dropped:
        message = (
            f"Left out {counted(dropped, 'row')} with the {quoted(column)} and the arm of another row. Each such "
            "impression counts once, with its highest reward. To keep every row, pass --id none."
        )
        notes.append(Note("repeated-impressions", message))
    if kept:
        message = (
            f"Kept {counted(kept, 'row')} with the {quoted(column)} and the arm of another row. That id lies "
            f"on many rows, or on rows that differ. If they are the same impression, pass --id {typed(column)}; "
            "if not, --id none."
        )
        notes.append(Note("repeated-rows", message))
    return notes
