"""Unused columns of few values, such as a device or a country, whose values travel with the rows as numbers."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import suppress

import numpy as np
import polars as pl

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

    def described(self) -> list[SegmentColumn]:
        """First those whose numbers the rows have, in the same order."""
        values = {name: () if name in self._left_out else own.names for name, own in self._values.items()}
        names = dict.fromkeys([*self._columns, *self._left_out])
        return [SegmentColumn(n, values.get(n, ()), self._left_out.get(n), n in self._by_arm) for n in names]

    def numbered(self, raw: pl.DataFrame) -> dict[str, pl.Series]:
        """A column that has been left out is all 0."""
        return {f"{SEGMENT}{place}": self._numbers(name, raw) for place, name in enumerate(self._columns)}

    def _numbers(self, name: str, raw: pl.DataFrame) -> pl.Series:
        if name not in self._left_out and self._columns[name] in raw.columns:
            values = raw[self._columns[name]]
            try:
                values = values.cast(pl.UInt8).cat.to(_FLAG) if values.dtype == pl.Boolean else values
                return pl.Series(self._lookups[name](values))
            except LogError:
                self._left_out[name] = "many-values"
            except POLARS_ERRORS:
                self._left_out[name] = "unreadable"
        return pl.Series(np.zeros(raw.height, np.int8))

    def chunks(self, raw: RawRows, columns: Sequence[str], labels: Collection[str] | None) -> Chunks:
        """A pass over the `columns` and these. After a fault it goes on without these, which may have caused it.

        With `labels` None, no column is read as a dictionary.
        """
        added = {name: own for name, own in self._columns.items() if own not in columns and name not in self._left_out}
        done = -1
        with suppress(*[LogError] * bool(added)):
            all_labels = () if labels is None else {*labels, *added.values()}
            for table, chunk in raw.chunks([*columns, *added.values()], all_labels):
                if any(fault.column in added.values() for fault in chunk.faults):
                    break
                yield table, chunk
                done = max([done, *_places(table, [*chunk.lines[-1:], *(fault.line for fault in chunk.faults)])])
            else:
                return
        self._left_out |= dict.fromkeys(added, "unreadable")
        yield from _after(raw.chunks(columns, labels or ()), done)


def _places(table: int, lines: Sequence[int]) -> list[int]:
    return [(table << ORIGIN_SHIFT) + int(line) for line in lines]


def _after(chunks: Chunks, done: int) -> Iterator[tuple[int, Chunk]]:
    for table, chunk in chunks:
        last = done - (table << ORIGIN_SHIFT)
        faults = [fault for fault in chunk.faults if fault.line > last]
        yield table, Chunk(chunk.frame, chunk.start, faults).keep(chunk.lines > last)
