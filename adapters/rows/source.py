"""The valid rows of a log's tables, in the order in which they are stored."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from contextlib import suppress

import polars as pl

from adapters.ahead import read_ahead
from adapters.columns.selection import Selection, by_position_notes
from adapters.contract import Note
from adapters.errors import EmptyLog, LogError, listed, reason
from adapters.formats.table import POLARS_ERRORS, guess_notes
from adapters.rows.base import EVERYTHING, ORIGIN_SHIFT, WHERE, Extras, Ledger, RawRows, Rows, is_wanted
from adapters.rows.decoder import Decoder
from adapters.rows.skipping import Skipped
from adapters.spool import Spool

SHORTCUT_ROWS = 1 << 21
_SHORTCUT_BYTES_A_ROW = 4


class SourceRows(Rows):
    """The first pass checks every column in use. Text is parsed only then; later passes read a spool.

    Parquet is read again, unless it is long and the columns that every pass needs pack into a few bytes a row.
    """

    def __init__(self, ledger: Ledger, raw: RawRows) -> None:
        self._ledger, self._raw = ledger, raw
        self._decoder = Decoder(ledger, raw)
        self.arms, self.pools = self._decoder.arms.names, self._decoder.pools.pools
        self._stored_rows = raw.rows
        self.count = None if ledger.plan.where else self._stored_rows
        self._spool: Spool | None = None
        self._shortcut: Spool | None = None
        self._checked = self._had_bad_rows = False

    def frames(self, extras: Extras) -> Iterator[pl.DataFrame]:
        self._ledger.check_unchanged()
        try:
            if not self._checked:
                yield from self._first_pass(extras, keep=True)
            elif self._spool:
                yield from self._spool.read(wanted=lambda column: is_wanted(column, extras))
            elif self._shortcut and not extras:
                yield from read_ahead(self._shortcut.read())
            else:
                # A row may have been left out for its time alone.
                extras |= {"time"} if self._had_bad_rows else set()
                yield from self._read(extras, Selection(self._ledger.plan.where, ()), [], Skipped())
        except LogError:
            self._ledger.check_unchanged()
            raise
        self._ledger.check_unchanged()

    def once(self) -> Iterator[pl.DataFrame]:
        """Every column of every row, for a reader that keeps them itself."""
        if self._checked:
            yield from self.frames(EVERYTHING)
        else:
            yield from self._first_pass(EVERYTHING, keep=False)
            self._ledger.check_unchanged()

    def settle(self) -> None:
        if not self._checked:
            for _ in self.frames(frozenset()):
                pass

    def origin(self, index: int) -> int:
        if self._checked and self.count == self._stored_rows and index >= 0:
            remaining = index
            for number, table in enumerate(self._raw.tables):
                if remaining < (table.rows or 0):
                    return (number << ORIGIN_SHIFT) + remaining + 1
                remaining -= table.rows or 0
        return super().origin(index)

    def _first_pass(self, extras: Extras, *, keep: bool) -> Iterator[pl.DataFrame]:
        ledger = self._ledger
        selection = Selection(ledger.plan.where, ledger.plan.watched)
        skipped = Skipped()
        spool = ledger.spool() if keep and self._stored_rows is None else None
        long = keep and ledger.files and (self._stored_rows or 0) >= SHORTCUT_ROWS
        shortcut = ledger.spool() if long else None
        extras = EVERYTHING if spool else extras | (EVERYTHING - {"origin"})
        count = 0
        for frame in self._read(extras, selection, ledger.plan.watched, skipped):
            count += frame.height
            if spool:
                spool.write(frame)
            if shortcut:
                shortcut = _extended(shortcut, frame, count)
            yield frame
        if not count:
            raise self._why_empty(selection, skipped.causes)
        self._decoder.check_trusted()
        if not self._checked:
            self._checked, self._had_bad_rows, self._spool, self.count = True, bool(skipped.causes), spool, count
            self._shortcut = shortcut
            notes = [*selection.notes(), *guess_notes(self._raw.tables), *self._decoder.notes()]
            notes += by_position_notes(ledger.plan.shown.get("by", ""), ledger.groups)
            if bias := skipped.bias():
                notes.append(Note("biased-skipping", f"Leaving out the bad rows biases the rates, since {bias}."))
            ledger.notes += [note for note in notes if note not in ledger.notes]
            if ledger.labels is None:  # a count table is accounted for with its counts
                ledger.take_off("where", WHERE, selection.dropped)
                ledger.take_bad_rows(skipped.causes)
            ledger.skipped = dict(sorted((skipped.causes + Counter(ledger.skipped)).items()))

    def _read(
        self, extras: Extras, selection: Selection, watched: list[str], skipped: Skipped
    ) -> Iterator[pl.DataFrame]:
        plan = self._ledger.plan
        roles = self._decoder.roles(extras)
        context = list(plan.context.values()) if "context" in extras else []
        columns = list(dict.fromkeys([*roles.values(), *context, *(c for _, c in plan.given), *plan.where, *watched]))
        # The limits bound a dictionary only if every row is numbered.
        labels = set() if plan.where else {roles[role] for role in ("arm", "pool", "by", "position") if role in roles}
        for table, chunk in read_ahead(self._raw.chunks(columns, labels)):
            try:
                kept = chunk.keep(selection.mask(chunk.frame)) if plan.where else chunk
                selection.watch(kept.frame)
                if not kept.frame.height and not kept.faults:
                    continue
                frame = self._decoder.decode(table, kept, extras, skipped)
            except POLARS_ERRORS as error:
                raise LogError(
                    f"{self._ledger.tables[table]}: a value in one of the columns {listed(columns)} cannot be "
                    f"converted ({reason(error)}). Store those columns as plain numbers, text or times."
                ) from error
            if frame.height:
                yield frame

    def _why_empty(self, selection: Selection, skipped: Counter[str]) -> LogError:
        name = self._ledger.name
        if skipped:
            causes = ", ".join(f"{cause}: {count:,}" for cause, count in sorted(skipped.items()))
            return LogError(
                f"{name}: every row was left out ({causes}). Drop --skip-bad-rows to see the first and its fix."
            )
        if why := selection.why_empty():
            return LogError(f"{name}: {why}")
        left_out = "".join(dict.fromkeys(f" {table.left_out}" for table in self._raw.tables if table.left_out))
        error = LogError if left_out else EmptyLog
        return error(f"{name}: the log has no rows.{left_out} Check the export that wrote it.")


def _extended(shortcut: Spool, frame: pl.DataFrame, rows: int) -> Spool | None:
    """The shortcut with this frame in it, or None once it is too large or the disk is full."""
    with suppress(LogError):
        shortcut.write(pl.DataFrame([column for column in frame if is_wanted(column.name, frozenset())]))
        if shortcut.size <= _SHORTCUT_BYTES_A_ROW * rows:
            return shortcut
    shortcut.close()
    return None
