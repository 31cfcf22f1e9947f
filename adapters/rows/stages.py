"""What happens to raw rows before they are decoded.

A stage takes raw rows and gives raw rows, so it can join columns, tables or rows while the decoder's checks and
messages still apply to what comes out.
"""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import replace
from typing import Protocol

from adapters.columns.times import with_date
from adapters.formats.table import Chunk, RawTable
from adapters.rows.base import Ledger


class RawRows(Protocol):
    """A log's rows as they are stored, under the log's own column names."""

    tables: Sequence[RawTable]
    rows: int | None
    """Known only where the rows are cheap to read again, and each table's are numbered from 1 with no gaps."""

    def numeric(self, column: str) -> bool: ...

    def chunks(self, columns: Sequence[str], labels: Collection[str] = ()) -> Iterator[tuple[int, Chunk]]:
        """Each chunk with the index of its table."""


class _Dated:
    """A time of day, joined to the date in another column."""

    def __init__(self, raw: RawRows, time: str, date: str) -> None:
        self.tables, self.rows = raw.tables, raw.rows
        self._raw, self._time, self._date = raw, time, date
        self.column = f"{date} + {time}"

    def numeric(self, column: str) -> bool:
        return self._raw.numeric(column)

    def chunks(self, columns: Sequence[str], labels: Collection[str] = ()) -> Iterator[tuple[int, Chunk]]:
        if self.column not in columns:
            yield from self._raw.chunks(columns, labels)
            return
        stored = [column for column in dict.fromkeys([*columns, self._time, self._date]) if column != self.column]
        for table, chunk in self._raw.chunks(stored, labels):
            time = with_date(chunk.frame[self._time], chunk.frame[self._date])
            yield table, replace(chunk, frame=chunk.frame.with_columns(time.alias(self.column)))


def _join_dates(raw: RawRows, ledger: Ledger) -> RawRows:
    roles = ledger.plan.roles
    if "date" not in roles:
        return raw
    dated = _Dated(raw, roles["time"], roles.pop("date"))
    roles["time"] = dated.column
    return dated


STAGES: Sequence[Callable[[RawRows, Ledger], RawRows]] = (_join_dates,)
"""In order. Each gives back its input where the plan does not call for it."""
