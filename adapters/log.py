"""The `Log` of the contract, over any stream of valid rows."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import fields
from functools import partial
from itertools import chain
from typing import Any, Literal

import numpy as np
import polars as pl

from adapters import limits
from adapters.account import TOO_YOUNG, account_of, for_the_user, skipped_rows
from adapters.columns import users
from adapters.columns.addresses import AddressSurvey, networks
from adapters.columns.context import Context
from adapters.contract import Account, Batch, Cells, Log, Note, Order, SegmentColumn, Thinning
from adapters.counts.expand import CountRows
from adapters.errors import LogError, counted, printable
from adapters.options import ROLES
from adapters.rows import sorting, stored
from adapters.rows.base import EVERYTHING, GIVEN, ON_DEMAND, Extras, Rows, gathered, is_wanted
from adapters.rows.decoder import too_many_arms
from adapters.rows.segments import SEGMENT
from adapters.rows.source import SourceRows
from adapters.rows.weights import Weights, fit_weights
from adapters.spool import Spool

_BATCH_ROWS = 1 << 20
_LARGE_BATCH = 1 << 19
_CONTEXT_CELLS = 1 << 23
_ID_EVERY = 31
_IDS = ("user", "source")
_LABELS = frozenset({"group", "segments"})
_KEYS = [name for name, role in ROLES.items() if role.kind == "id"]


def _ids(frame: pl.DataFrame, role: str) -> pl.Series:
    """Rows keep a source as it was written, so that an ingested log does too."""
    return networks(frame[role]) if role == "source" else frame[role]


def _arrays(frame: pl.DataFrame, extras: Extras) -> dict[str, Any]:
    """The fields of a batch that are plain columns of a frame."""
    names = (field.name for field in fields(Batch) if is_wanted(field.name, extras) and field.name in frame.columns)
    arrays: dict[str, Any] = {n: users.keys(_ids(frame, n)) if n in _KEYS else frame[n].to_numpy() for n in names}
    segments = (column.to_numpy() for column in frame if column.name.startswith(SEGMENT) and "segments" in extras)
    return arrays | {"arm": arrays["arm"].astype("int16", copy=False), "segments": tuple(segments)}


class RowsLog:
    def __init__(self, rows: Rows, group: str | None = None) -> None:
        self.rows, self.plan, self._group = rows, rows.plan, group
        plan, ends = rows.plan, rows.plan.applied.get("reward_range")
        self.name = plan.log.name + ("" if group is None else f" ({printable(plan.shown['by'])}={printable(group)})")
        self.logging, self.cumulative = plan.logging, bool(plan.applied.get("cumulative"))
        self.reward_range = (ends[0], ends[1]) if isinstance(ends, list) else None
        self.arms, self.positions, self.group_names = rows.arms, rows.positions, rows.groups
        self.orders: tuple[Order, ...] = ()
        """The reorderings that led to it."""
        self._table = rows if isinstance(rows, CountRows) else None
        """The whole table of counts, even where the rows are a sample of it or were reordered."""
        self._context: Context | None = None
        """Set by the first finished pass."""
        self._ids: Spool | None = None
        """From the first pass, the ids of each row with a reward and of every `_ID_EVERY`th other row."""
        self._addresses = AddressSurvey()
        self._groups: list[tuple[str, Log]] | None = None
        self._weights: Weights | None = None
        self._weighed = "weight" not in self.plan.roles

    @property
    def columns(self) -> dict[str, str]:
        return dict(self.plan.shown)

    @property
    def rows_hint(self) -> int | None:
        return self.rows.count

    @property
    def pools(self) -> Sequence[tuple[int, ...]]:
        return () if self._hides_pools() else self.rows.pools

    @property
    def features(self) -> Sequence[str]:
        return self._context.features if self._context else ()

    @property
    def segments(self) -> Sequence[SegmentColumn]:
        return self.plan.segments.described() if self.plan.segments else ()

    @property
    def thinning(self) -> Thinning | None:
        return self._weights.thinning if self._weights else None

    @property
    def notes(self) -> Sequence[Note]:
        notes = [*for_the_user(self.rows.notes), *(self._context.notes() if self._context else ())]
        notes += self._weights.notes if self._weights else ()
        notes += self._addresses.notes(self.plan.shown.get("source", ""))
        if skipped := {cause: count for cause, count in self.skipped.items() if cause != TOO_YOUNG}:
            causes = ", ".join(f"{cause}: {count:,}" for cause, count in skipped.items())
            whole = "" if self._group is None else " of the whole log"
            message = (
                f"Left out {counted(sum(skipped.values()), 'bad row')}{whole} ({causes}). "
                "If such rows are not spread evenly over arms and rewards, the rates are biased."
            )
            notes.append(Note("skipped-rows", message))
        return notes

    @property
    def skipped(self) -> dict[str, int]:
        return skipped_rows(self.rows.notes)

    @property
    def account(self) -> Account:
        rows = sum(source.parts.rows_read for source in self.plan.inputs)
        return account_of(self.rows.notes, rows, self._weights.mean if self._weights else None)

    def _hides_pools(self) -> bool:
        """A count table has pools only if they differ between its periods."""
        if not self.plan.from_counts:
            return False
        if isinstance(self.rows, SourceRows):
            if "pool" not in self.plan.roles or not self.plan.where:
                return False
            self.rows.settle()
        return len(self.rows.pools) <= 1

    def frames(self, extras: Extras, rows: int) -> Iterator[pl.DataFrame]:
        """One pass in frames of at most so many rows. The first to finish fits the context."""
        plan = self.plan
        fitting = None if self._context else Context(list(plan.context), "features" in plan.roles, self.name)
        extras |= {"context", "source"} if fitting else set()
        hides_pools = self._hides_pools()
        for frame in gathered(self.rows.frames(extras), min(rows, _LARGE_BATCH)):
            if len(self.arms) > limits.ARMS:
                pooled = "by" in plan.roles and self._group is None
                hint = " The limit holds for all groups together when they are read as one log, as in ingesting."
                raise LogError(too_many_arms(self.name, plan, limits.ARMS) + (hint if pooled else ""))
            if fitting:
                fitting.fit(frame)
                self._keep_ids(frame)
            if hides_pools and "pool" in frame.columns:
                # `drop` runs a query, which slows a pass over many small groups by a third.
                frame = frame.clone()
                frame.drop_in_place("pool")
            # Equal slices, so that a frame just over the size leaves no sliver.
            size = -(-frame.height // -(-frame.height // rows))
            for start in range(0, frame.height, size):
                yield frame.slice(start, size)
        if self._group is None and not isinstance(self.rows, SourceRows):  # which check their own files
            plan.check_unchanged()
        if fitting:
            fitting.finish()
            self._context = fitting

    def batches(
        self, *, time: bool = False, context: bool = False, to_audit: bool = True, labelled: bool = False
    ) -> Iterator[Batch]:
        if context:
            self._finish_a_pass()
        self._weigh()
        encoder = self._context if context and self.features else None
        rows = self.plan.options.batch_rows or _BATCH_ROWS
        if encoder:
            rows = min(rows, _CONTEXT_CELLS // len(self.features))
        with_times = ON_DEMAND if to_audit else frozenset({"time"})
        extras = (with_times if time else frozenset()) | ({"context"} if encoder else set())
        extras |= _LABELS if labelled else set()
        for frame in self.frames(extras, rows):
            arrays = _arrays(frame, extras)
            if self._weights:
                arrays["propensity"] = self._weights.propensities(frame)
            scored = tuple(frame[f"{GIVEN}{k}"].to_numpy() for k in range(len(self.plan.given)))
            yield Batch(**arrays, context=encoder.encode(frame) if encoder else None, given=scored)

    def _weigh(self) -> None:
        """Propensities need the mean weight, so it takes a pass of its own."""
        if not self._weighed:
            plan, frames = self.plan, partial(self.frames, frozenset({"time"}), _LARGE_BATCH)
            logging = plan.options.split or plan.logging
            self._weights = fit_weights(frames, self.arms, logging, plan.shown["weight"], self.name)
            self._weighed = True

    def _finish_a_pass(self) -> None:
        if self._context is None:
            for _ in self.frames(frozenset(), _LARGE_BATCH):
                pass

    def _keep_ids(self, frame: pl.DataFrame) -> None:
        if ids := [name for name in _IDS if name in frame.columns]:
            kept = frame["reward"].to_numpy() > 0
            kept[::_ID_EVERY] = True
            self._ids = self._ids or self.plan.log.spool()
            self._ids.write(sample := pl.DataFrame([frame[name].gather(np.flatnonzero(kept)) for name in ids]))
            if "source" in ids:
                self._addresses.add(sample["source"])

    def user_names(self, keys: Collection[int], role: Literal["user", "source"] = "user") -> dict[int, str]:
        names: dict[int, str] = {}
        every_row = self.frames(frozenset({"source"}), _LARGE_BATCH)
        for frame in chain(self._ids.read() if self._ids else (), every_row) if keys else ():
            found = pl.DataFrame({"key": users.keys(ids := _ids(frame, role)), "id": ids})
            found = found.filter(pl.col("key").is_in(pl.Series(list(keys), dtype=pl.UInt64).implode())).unique("key")
            names |= {key: str(name) for key, name in found.iter_rows()}
            if len(names) == len(keys):
                break
        return names

    def locate(self, index: int) -> str:
        return self.plan.log.place(self.rows.origin(int(index)))

    def reordered(self, order: Order) -> Log:
        if order != "random" and "time" not in self.plan.roles:
            raise LogError(f"{self.name}: there is no time column to sort by. Name one with --time, or pass --shuffle.")
        self._finish_a_pass()
        log = RowsLog(sorting.sort(self.rows, order), self._group)
        log._context, log.orders = self._context, (*self.orders, order)
        log._weights, log._weighed = self._weights, self._weighed
        log._ids, log._addresses, log._table = self._ids, self._addresses, self._table
        return log

    def cells(self) -> Cells | None:
        if not self._table:
            return None
        frame, count = self._table.cells()
        return Cells(Batch(**_arrays(frame, ON_DEMAND | _LABELS)), count)

    def sampled(self, rows: int) -> Log:
        assert isinstance(self.rows, CountRows)
        log = RowsLog(self.rows.sampled(rows), self._group)
        log._table = self._table
        return log

    def groups(self) -> Sequence[tuple[str, Log]]:
        if "by" not in self.plan.roles:
            raise LogError(f"{self.name}: there is no column to split the log by. Name one with --by.")
        if self._groups is None:
            if isinstance(self.rows, CountRows):
                parts = self.rows.split()
            else:
                frames = self.rows.once() if isinstance(self.rows, SourceRows) else self.rows.frames(EVERYTHING)
                parts = stored.split(frames, self.rows)
            named = {self.rows.groups[group]: rows for group, rows in parts.items()}
            self._groups = [(name, RowsLog(named[name], name)) for name in sorted(named)]
        return self._groups

    def close(self) -> None:
        """A group shares its files with the other groups, so closing one leaves them be."""
        if self._group is None:
            self.plan.log.resources.close()
