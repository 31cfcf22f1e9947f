"""A look at the first rows of a log, for choices that the names of its columns do not settle."""

from collections.abc import Sequence
from contextlib import suppress

import polars as pl

from adapters.errors import LogError
from adapters.rows.parts import Parts

_ROWS, _CELLS, _TABLES = 200_000, 1 << 20, 8
"""Further chunks are read until there are so many rows or values, or so many tables have been opened."""


class Sample:
    """Reads nothing until it is asked, and never fails: a fault in the file is for the first pass to report."""

    def __init__(self, parts: Parts) -> None:
        self._parts = parts
        self._columns: dict[str, pl.Series | None] = {}

    @property
    def columns(self) -> list[str]:
        """Those that every table has."""
        return [column for column in self._parts.columns if self._parts.everywhere(column)]

    def __call__(self, columns: Sequence[str]) -> dict[str, pl.Series]:
        """Of these columns, those that every table has once and that hold one value a row."""
        new = [column for column in dict.fromkeys(columns) if column not in self._columns]
        self._columns |= dict.fromkeys(new)
        new = [column for column in new if self._parts.everywhere(column)]
        if new:
            self._read(new)
        return {column: values for column in columns if (values := self._columns[column]) is not None}

    def frame(self, columns: Sequence[str]) -> pl.DataFrame:
        """The same, cut to the rows that all of them reach."""
        found = self(columns)
        height = min(map(len, found.values()), default=0)
        return pl.DataFrame({column: values.head(height) for column, values in found.items()})

    def _read(self, columns: Sequence[str]) -> None:
        frames: list[pl.DataFrame] = []
        wanted = min(_ROWS, _CELLS // len(columns))
        with suppress(LogError):
            self._parts.require(dict.fromkeys(columns, ""))
            for table, chunk in self._parts.chunks(columns):
                if chunk.frame.height and frames and chunk.frame.schema != frames[0].schema:
                    break
                frames += [chunk.frame] if chunk.frame.height else []
                if frames and (sum(map(len, frames)) >= wanted or table + 1 >= _TABLES):
                    break
            else:
                if not frames:
                    return
        if frames:
            self._columns |= pl.concat(frames).head(_ROWS).to_dict()
        elif len(columns) > 1:  # one that cannot be read hides the others
            self._read(columns[: len(columns) // 2])
            self._read(columns[len(columns) // 2 :])
