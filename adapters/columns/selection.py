"""Keeping the rows that --where names, and noticing columns that should have been selected on."""

from collections.abc import Mapping, Sequence
from functools import partial

import numpy as np
import polars as pl
from numpy.typing import NDArray

from adapters.columns.labels import as_text, on_distinct
from adapters.columns.names import EXPERIMENTS, POSITIONS, RANDOMISED, key, typed
from adapters.contract import Note
from adapters.errors import listed, printable, quoted

_EXAMPLES = 12


def comparable(values: pl.Series) -> pl.Series:
    """Labels, but with 1, 1.0 and TRUE alike, since exports turn one into another. 007 is still not 7."""
    text = as_text(values).str.replace(r"^(-?\d+)\.0+$", "$1")
    return text.str.replace("(?i)^true$", "1").str.replace("(?i)^false$", "0")


def comparable_list(values: Sequence[str]) -> list[str]:
    return comparable(pl.Series(values, dtype=pl.String)).to_list()


def _examples(seen: Sequence[str], values: pl.Series) -> list[str]:
    """The first few distinct values in sorted order, so the same however the rows are split."""
    return sorted({*seen, *values.unique().sort()[:_EXAMPLES]})[:_EXAMPLES]


class Selection:
    """One pass's selecting. Values given for one column are alternatives; different columns must all match."""

    def __init__(self, where: Mapping[str, Sequence[str]], watched: Sequence[str] = ()) -> None:
        self._where = where
        self._wanted = {column: comparable_list(values) for column, values in where.items()}
        self._found: dict[str, set[str]] = {column: set() for column in where}
        self._watched = watched
        self.columns, self.dropped = [*where, *watched], 0
        self._seen: dict[str, list[str]] = {column: [] for column in self.columns}

    def mask(self, frame: pl.DataFrame) -> NDArray[np.bool_]:
        keep = np.ones(frame.height, np.bool_)
        for column in self._where:
            keep &= on_distinct(frame[column], partial(self._matches, column)).to_numpy()
        self.dropped += frame.height - int(keep.sum()) if self._where else 0
        return keep

    def _matches(self, column: str, values: pl.Series) -> pl.Series:
        labels = comparable(values)
        wanted = labels.is_in(self._wanted[column])
        self._found[column].update(labels.filter(wanted).unique())
        if not self._found[column]:
            self._seen[column] = _examples(self._seen[column], as_text(values))
        return wanted

    def watch(self, kept: pl.DataFrame) -> None:
        for column in self._watched:
            if column in kept.columns:
                self._seen[column] = _examples(self._seen[column], comparable(kept[column].unique()))

    def why_empty(self) -> str | None:
        for column, values in self._where.items():
            if self._seen[column] and not self._found[column]:
                return (
                    f"no row has {listed(values)} in column {quoted(column)}, whose values include "
                    f"{listed(self._seen[column])}. Check --where."
                )
        return "no row meets all of the --where conditions at once. Drop one." if any(self._found.values()) else None

    def notes(self) -> list[Note]:
        notes = []
        for column, values in self._where.items():
            absent = [
                v for v, label in zip(values, self._wanted[column], strict=True) if label not in self._found[column]
            ]
            if absent:
                notes.append(Note("unmatched-where", f"No row has {listed(absent)} in column {quoted(column)}."))
        for column in self._watched:
            values = [value for value in self._seen[column] if value]
            name = printable(column.strip().lower())
            if len(values) > 1 and key(column) == key(RANDOMISED):
                message = (
                    f"Column '{name}' shows that only some rows had their arm chosen at random, and the others bias "
                    f"a replay. Keep the randomised rows with --where {name}=1."
                )
                notes.append(Note("partly-randomised", message))
            elif len(values) > 1 and key(column) in map(key, EXPERIMENTS):
                message = (
                    f"Rows from several experiments are pooled (column {quoted(column)} holds {listed(values, 5)}). If "
                    f"their splits differ, that can reverse the ranking. Keep them apart with --by {typed(column)}."
                )
                notes.append(Note("pooled-experiments", message))
            elif len(values) > 1:
                message = (
                    f"Rows from several positions are pooled (column '{name}' holds {listed(values, 5)}), though each "
                    f"position has its own click rate. Keep one with --where {name}="
                    f"{'1' if '1' in values else printable(values[0])}, or, if a page has one slot, pass --by {name}."
                )
                notes += [Note("pooled-positions", message), _ranked_list(column)]
        return notes


def _ranked_list(column: str) -> Note:
    message = (
        f"This looks like a log of ranked lists: pass --position {typed(column)}. Without it, the best arm is shown in "
        "every slot at once, which no page can do, so the gains are too high. Ignore this if each page has one slot."
    )
    return Note("ranked-list", message)


def by_position_notes(column: str, groups: Sequence[str]) -> list[Note]:
    """For the column of --by: each slot on its own would also get the best arm."""
    return [_ranked_list(column)] if key(column) in map(key, POSITIONS) and len(groups) > 1 else []
