"""A look at the first rows of a log, for choices that the names of its columns do not settle."""

from __future__ import annotations

from collections.abc import Sequence

import polars as pl

from adapters.errors import LogError
from adapters.rows.parts import Parts

_ROWS = 200_000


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
        if new and not self._read(new) and len(new) > 1:
            for column in new:
                self._read([column])
        return {column: values for column in columns if (values := self._columns[column]) is not None}

    def _read(self, columns: Sequence[str]) -> bool:
        try:
            self._parts.require(dict.fromkeys(columns, ""))
            frame = next((chunk.frame for _, chunk in self._parts.chunks(columns) if chunk.frame.height), None)
        except LogError:
            return False
        if frame is not None:
            self._columns |= frame.head(_ROWS).to_dict()
        return True
