"""Impressions that a log holds more than once, as when exports overlap or a join met two clicks."""

from collections.abc import Iterator

import numpy as np
import polars as pl

from adapters.columns.labels import on_distinct
from adapters.columns.names import IMPRESSION_IDS, find_column, key, named, typed
from adapters.columns.numbers import to_numbers
from adapters.contract import Note, Step
from adapters.errors import counted, quoted
from adapters.plan import Plan, Staged
from adapters.rows.keyed import Marks, by_key, hashed
from adapters.rows.raw import RawRows, origins

IDS_HELD = 1 << 20
_SHARED_IDS = 0.01
"""Of the repeated ids, those that may lie on unlike rows while the column still passes for an impression's id."""
_MOST_COPIES = 4
"""Of a repeated id, on average, where no time shows that its rows are one impression. More make it a category."""


def drop_repeats(raw: RawRows, plan: Plan) -> Staged[RawRows]:
    """With --id, rows with one id and arm are one impression. With an id that was found, only rows that are alike.

    The rows of a ranked list share their page's id, so there an impression is an id in one position.
    """
    given, sample = plan.options.id, plan.log.sample
    if not plan.free_columns or plan.joins_events or key(given or "") == "none":
        return raw, plan, []
    if given is not None:
        column = find_column(given, sample.columns, plan.log.name, "--id")
    else:
        usual = [column for column in named(IMPRESSION_IDS, sample.columns) if column in plan.free_columns]
        column = next(iter(sample(usual)), plan.copied_id or "")
        if not column or not _any_repeats(raw, [column, *_slot(plan)]):
            return raw, plan, []
    marks, dropped, kept, repeated, shared = Marks(), 0, 0, 0, 0
    for records in by_key(_records(raw, column, marks, plan)):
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
    step = Step("repeated-impressions", f"repeated impressions, by {quoted(column)}", dropped)
    return marks.unmarked(raw) if dropped else raw, plan, [*_notes(column, dropped, kept), step]


def _slot(plan: Plan) -> list[str]:
    return [plan.roles["position"]] if "position" in plan.roles else []


def _any_repeats(raw: RawRows, columns: list[str]) -> bool:
    """This reads the ids alone, and stops at the first chunk if that has a repeat.

    In a long log it looks only among a share of the ids, chosen by hash so that a pair is in it whole or not at all.
    """
    held, limit = np.empty(0, np.uint64), 2**64 - 1
    for number, (_, chunk) in enumerate(raw.chunks(columns)):
        keys = chunk.frame.select(columns).drop_nulls().hash_rows().to_numpy()
        held = np.concatenate([held, keys[keys <= limit]])
        if (number == 0 or len(held) > IDS_HELD) and _has_pair(held):
            return True
        while len(held) > IDS_HELD:
            limit //= 2
            held = held[held <= limit]
    return _has_pair(held)


def _has_pair(keys: np.typing.NDArray[np.uint64]) -> bool:
    keys.sort()
    return bool((keys[1:] == keys[:-1]).any())


def _records(raw: RawRows, column: str, marks: Marks, plan: Plan) -> Iterator[pl.DataFrame]:
    arm, reward = plan.roles["arm"], plan.roles["reward"]
    rest = [other for other in dict.fromkeys(plan.columns) if other not in (arm, reward)]
    for table, chunk in raw.chunks([column, arm, reward, *rest]):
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
        for slot in _slot(plan):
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
