"""The valid rows of a log's tables, in the order in which they are stored."""

from collections.abc import Iterator
from contextlib import suppress

import polars as pl

from adapters.account import WHERE, Notes, bad_rows, without_arm
from adapters.columns.selection import Selection, by_position_notes
from adapters.contract import Note, Step
from adapters.errors import EmptyLog, LogError, listed, reason
from adapters.formats.table import POLARS_ERRORS, guess_notes
from adapters.plan import Plan
from adapters.rows.base import EVERYTHING, Extras, Rows, gathered, is_wanted
from adapters.rows.decoder import Decoder
from adapters.rows.raw import ORIGIN_SHIFT, RawRows, read_ahead
from adapters.rows.skipping import BadRows
from adapters.spool import Spool

SHORTCUT_ROWS = 1 << 21
_SHORTCUT_BYTES_A_ROW = 4
_SPOOLED_ROWS = 1 << 17
"""Frames are joined to this many rows before they go to the temporary file, since each write has a fixed cost."""


class SourceRows(Rows):
    """The first pass checks every column in use. Text is parsed only then; later passes read a spool.

    Parquet is read again, unless it is long and the columns that every pass needs pack into a few bytes a row.
    """

    def __init__(self, raw: RawRows, plan: Plan, notes: Notes) -> None:
        self._raw, self.plan, self.notes = raw, plan, notes
        self._decoder = decoder = Decoder(raw, plan)
        self.arms, self.pools = decoder.arms.names, decoder.pools.pools
        self.positions, self.groups = decoder.positions.names, decoder.groups.names
        self.count = None if plan.where else raw.count
        self._spool: Spool | None = None
        self._shortcut: Spool | None = None
        self._checked = self._had_bad_rows = False

    def frames(self, extras: Extras) -> Iterator[pl.DataFrame]:
        self.plan.check_unchanged()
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
                yield from self._read(extras, Selection(self.plan.where), BadRows())
        except LogError:
            self.plan.check_unchanged()
            raise
        self.plan.check_unchanged()

    def once(self) -> Iterator[pl.DataFrame]:
        """Every column of every row, for a reader that keeps them itself."""
        if self._checked:
            yield from self.frames(EVERYTHING)
        else:
            yield from self._first_pass(EVERYTHING, keep=False)
            self.plan.check_unchanged()

    def settle(self) -> None:
        """Make the labels final."""
        if not self._checked:
            for _ in self.frames(frozenset()):
                pass

    def origin(self, index: int) -> int:
        if self._checked and self.count == self._raw.count and index >= 0:
            remaining = index
            for number, table in enumerate(self.plan.log.tables):
                if remaining < (table.rows or 0):
                    return (number << ORIGIN_SHIFT) + remaining + 1
                remaining -= table.rows or 0
        return super().origin(index)

    def _first_pass(self, extras: Extras, *, keep: bool) -> Iterator[pl.DataFrame]:
        log, selection, bad = self.plan.log, Selection(self.plan.where, self.plan.watched), BadRows()
        spool = log.spool() if keep and self._raw.count is None else None
        long = keep and log.files and (self._raw.count or 0) >= SHORTCUT_ROWS
        shortcut = log.spool() if long else None
        extras = EVERYTHING if spool else extras | (EVERYTHING - {"origin", "segments"})
        count, frames = 0, self._read(extras, selection, bad)
        for frame in gathered(frames, _SPOOLED_ROWS) if spool else frames:
            count += frame.height
            if spool:
                spool.write(frame)
            if shortcut:
                shortcut = _extended(shortcut, frame, count)
            yield frame
        if not count:
            raise self._why_empty(selection, bad)
        self._decoder.check_trusted()
        if not self._checked:
            self._checked, self._had_bad_rows, self.count = True, bool(bad.causes), count
            self._spool, self._shortcut = spool, shortcut
            self.notes = [*self.notes, *self._own_notes(selection, bad)]

    def _own_notes(self, selection: Selection, bad: BadRows) -> Notes:
        plan = self.plan
        said = [*selection.notes(), *guess_notes(plan.log.tables), *self._decoder.notes()]
        said += by_position_notes(plan.shown.get("by", ""), self.groups)
        if bias := bad.bias():
            said.append(Note("biased-skipping", f"Leaving out the bad rows biases the rates, since {bias}."))
        said = [note for note in said if note not in self.notes]  # an ingested log has brought some along
        armless = without_arm(bad.armless, **bad.armless_counts)
        if plan.labels is not None:  # tidying a count table has counted what --where drops
            return [*said, *armless, *bad_rows(bad.causes, bad.impressions, bad.clicks)]
        return [*said, Step("where", WHERE, selection.dropped), *armless, *bad_rows(bad.causes)]

    def _read(self, extras: Extras, selection: Selection, bad: BadRows) -> Iterator[pl.DataFrame]:
        plan, (decoded, labels) = self.plan, self._decoder.columns(extras)
        columns = list(dict.fromkeys([*decoded, *selection.columns]))
        # The limits bound a dictionary only if every row is numbered.
        coded = None if plan.where else labels
        segments = plan.segments if "segments" in extras else None
        chunks = segments.chunks(self._raw, columns, coded) if segments else self._raw.chunks(columns, coded or ())
        for table, chunk in chunks:
            try:
                kept = chunk.keep(selection.mask(chunk.frame)) if plan.where else chunk
                selection.watch(kept.frame)
                if not kept.frame.height and not kept.faults:
                    continue
                frame = self._decoder.decode(table, kept, extras, bad)
            except POLARS_ERRORS as error:
                raise LogError(
                    f"{plan.log.tables[table].name}: a value in one of the columns {listed(columns)} cannot be "
                    f"converted ({reason(error)}). Store those columns as plain numbers, text or times."
                ) from error
            if frame.height:
                yield frame

    def _why_empty(self, selection: Selection, bad: BadRows) -> LogError:
        name, skipped = self.plan.log.name, bad.causes
        if bad.armless and not skipped:
            return EmptyLog(f"{name}: every row has a placeholder for its arm ({listed(bad.armless, 3)}). Check --arm.")
        if skipped:
            causes = ", ".join(f"{cause}: {count:,}" for cause, count in sorted(skipped.items()))
            return LogError(
                f"{name}: every row was left out ({causes}). Drop --skip-bad-rows to see the first and its fix."
            )
        if why := selection.why_empty():
            return EmptyLog(f"{name}: {why}")
        left_out = "".join(dict.fromkeys(f" {table.left_out}" for table in self.plan.log.tables if table.left_out))
        error = LogError if left_out else EmptyLog
        return error(f"{name}: the log has no rows.{left_out} Check the export that wrote it.")


def _extended(shortcut: Spool, frame: pl.DataFrame, rows: int) -> Spool | None:
    """The shortcut with this frame in it, or None once it is too large or the disk is full."""
    with suppress(LogError):
        shortcut.write(pl.DataFrame([column for column in frame if is_wanted(column.name, frozenset())]))
        if shortcut.file.size <= _SHORTCUT_BYTES_A_ROW * rows:
            return shortcut
    shortcut.close()
    return None
