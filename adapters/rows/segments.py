"""Unused columns of few values, such as a device or a country, whose values travel with the rows as numbers."""

from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress

import numpy as np
import polars as pl
from numpy.typing import NDArray

from adapters import limits
from adapters.columns.groups import BLANK_NAME
from adapters.columns.labels import Lookup, Names
from adapters.contract import LeftOut, SegmentColumn
from adapters.errors import LogError
from adapters.formats.table import POLARS_ERRORS, Chunk
from adapters.rows.raw import ORIGIN_SHIFT, Chunks, RawRows

SEGMENT = "segment."
"""With a number after it, the decoded column of a segment."""
_FLAG = pl.Enum(["false", "true"])


class Segments:
    """Nobody asked for these columns, so nothing in them stops a log. A column with a fault is left out instead."""

    def __init__(
        self, columns: Mapping[str, str], left_out: Mapping[str, LeftOut], by_arm: Collection[str] = ()
    ) -> None:
        """`columns` goes from the user's name to the column. Those `by_arm` are known to depend on the arm."""
        self._columns, self._left_out, self._by_arm = columns, dict(left_out), by_arm
        self._values = {name: Names(limits.SEGMENT_VALUES, "", name, blank=BLANK_NAME) for name in columns}
        self._lookups = {name: Lookup(values.number, np.int8) for name, values in self._values.items()}
        self._known: dict[str, dict[str, int]] = {name: {} for name in columns}
        """The numbers of the texts that have come in dictionaries."""

    def described(self) -> list[SegmentColumn]:
        """First those whose numbers the rows have, in the same order."""
        values = {name: () if name in self._left_out else own.names for name, own in self._values.items()}
        names = dict.fromkeys([*self._columns, *self._left_out])
        return [SegmentColumn(n, values.get(n, ()), self._left_out.get(n), n in self._by_arm) for n in names]

    def numbered(self, chunk: Chunk) -> dict[str, pl.Series]:
        """A column that has been left out is all 0."""
        return {f"{SEGMENT}{place}": pl.Series(self._numbers(name, chunk)) for place, name in enumerate(self._columns)}

    def _numbers(self, name: str, chunk: Chunk) -> NDArray[np.int8]:
        column = self._columns[name]
        if name not in self._left_out and (values := chunk.frame.get_column(column, default=None)) is not None:
            try:
                if column in chunk.dictionaries:
                    return self._of_indices(name, values, chunk.dictionaries[column])
                values = values.cast(pl.UInt8).cat.to(_FLAG) if values.dtype == pl.Boolean else values
                return self._lookups[name](values)
            except LogError:
                self._left_out[name] = "many-values"
            except POLARS_ERRORS:
                self._left_out[name] = "unreadable"
        return np.zeros(chunk.frame.height, np.int8)

    def _of_indices(self, name: str, indices: pl.Series, dictionary: pl.Series) -> NDArray[np.int8]:
        """A text of the dictionary that no row has is not numbered, and so does not count towards the limit."""
        texts, known = dictionary.to_list(), self._known[name]
        if indices.has_nulls():
            indices, texts = indices.fill_null(len(texts)), [*texts, ""]
        if not known.keys() >= set(texts):
            used = pl.Series([texts[index] for index in indices.unique()], dtype=pl.String)
            known.update(zip(used, self._lookups[name](used).tolist(), strict=True))
        return np.array([known.get(text, 0) for text in texts], np.int8).take(indices.to_numpy(), mode="clip")

    def chunks(self, raw: RawRows, columns: Sequence[str], labels: Collection[str] | None) -> Chunks:
        """A pass over the `columns` and these. After a fault it goes on without these, which may have caused it.

        With `labels` None, no column is read as a dictionary.
        """
        added = {name: own for name, own in self._columns.items() if own not in columns and name not in self._left_out}
        done = -1
        with suppress(*[LogError] * bool(added)):
            all_labels = () if labels is None else {*labels, *added.values()}
            for table, chunk in raw.chunks([*columns, *added.values()], all_labels, added.values()):
                if any(fault.column in added.values() for fault in chunk.faults):
                    break
                yield table, chunk
                for line in (*chunk.lines[-1:], *(fault.line for fault in chunk.faults)):
                    done = max(done, (table << ORIGIN_SHIFT) + int(line))
            else:
                return
        self._left_out |= dict.fromkeys(added, "unreadable")
        yield from _after(raw.chunks(columns, labels or ()), done)


def _after(chunks: Chunks, done: int) -> Chunks:
    """The rows and faults that come after this origin."""
    for table, chunk in chunks:
        last = done - (table << ORIGIN_SHIFT)
        faults = [fault for fault in chunk.faults if fault.line > last]
        yield table, Chunk(chunk.frame, chunk.start, faults).keep(chunk.lines > last)
