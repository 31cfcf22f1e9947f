"""The tables that a join of events reads, each turned into records for matching."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np
import polars as pl

from adapters.columns import numbers
from adapters.columns.event_kinds import EventColumn
from adapters.columns.labels import as_text, is_blank, on_distinct, text_counts
from adapters.columns.selection import comparable
from adapters.columns.times import Times
from adapters.durations import DATES
from adapters.errors import LogError, quoted
from adapters.formats.table import Chunk, Fault
from adapters.inputs import Input
from adapters.options import ReadOptions
from adapters.rows.keyed import Marks, hashed
from adapters.rows.late import Dates
from adapters.rows.raw import RawRows, origins

_MOST_KINDS = 1000
_MINUTE = 60_000_000


def scope_keys(frame: pl.DataFrame, columns: Sequence[str]) -> pl.Series:
    """A key for each row's values in these columns, or 0 if any is blank."""
    keys, named = np.zeros(frame.height, np.uint32), np.full(frame.height, bool(columns))
    for column in columns:
        own = on_distinct(frame[column], lambda values: hashed(comparable(values))).to_numpy()
        keys, named = keys * np.uint32(31) + (own >> np.uint64(32)).astype(np.uint32), named & (own != 0)
    return pl.Series((keys | np.uint32(1)) * named)


@dataclass
class EventTable:
    """A stream of events, or a table of impressions or of clicks alone."""

    log: Input
    raw: RawRows
    columns: dict[str, str]
    """For "key", and where it has them "arm", "time", "fraud_label", "reward" and "clicked_at".

    A time that the join itself does not need is under "moment". It only gives the clicks' delays, and may be faulty.
    """
    events: EventColumn | None
    impressions: bool
    clicks: bool
    scope: Sequence[str] = ()
    """The columns that name a row's experiment."""
    seen: Counter[str] = field(default_factory=Counter)
    """Rows for each value of the event column."""
    keyless_clicks: int = 0
    unclicked: int = 0
    """Rows of a click log that say there was no click, as a left join leaves them."""
    skipped: Counter[str] = field(default_factory=Counter)
    dated: bool = True
    exact_times: bool = False

    def survey(self) -> None:
        """Settle what the event column's values mean. That column alone is cheap to read."""
        if self.events is None:
            return
        for _, chunk in self.raw.chunks([self.events.name], [self.events.name]):
            self.seen += text_counts(chunk.frame[self.events.name])
            if len(self.seen) > _MOST_KINDS:
                raise LogError(
                    f"{self.log.name}: column {quoted(self.events.name)} holds more than {_MOST_KINDS:,} kinds of "
                    "event, the limit. Name the column that tells impressions from clicks with --event."
                )
        self.events.check(self.seen, self.log.name, impressions=self.impressions, clicks=self.clicks)

    def meanings(self) -> tuple[list[str], list[str]]:
        shown, clicked = self.events.meanings(self.seen) if self.events else ([], [])
        return shown if self.impressions else [], clicked if self.clicks else []

    def records(self, options: ReadOptions, marks: Marks) -> Iterator[pl.DataFrame]:
        kinds = [self.events.name] if self.events else []
        source = f"{self.log.name}: column {quoted(self.columns.get('time'))}"
        times = Times(source, options.date_order, lambda: self.raw.column(self.columns["time"]))
        dates = Dates(self.raw, self.columns["moment"], options.date_order) if "moment" in self.columns else None
        for table, chunk in self.raw.chunks([*kinds, *self.columns.values(), *self.scope], kinds):
            if self.impressions:
                marks.cover(table, chunk)
            shown, click = self.kinds(chunk.frame)
            self.unclicked += 0 if self.events else int((~(shown | click)).sum())
            if not (wanted := shown | click).all():
                chunk, click = chunk.keep(wanted.to_numpy()), click.filter(wanted)
            records, faults = self._records(table, chunk, click, times, dates)
            if faults and not options.skip_bad_rows:
                raise LogError(f"{self.log.tables[table].name}, row {faults[0].line}: {faults[0].message}")
            self.skipped.update(fault.cause for fault in faults)
            keyless = records["key"] == 0
            self.keyless_clicks += int((keyless & records["click"]).sum())
            if keyless.any():  # such an impression stands alone: real keys are odd
                alone = pl.col("origin").cast(pl.UInt64) * 2
                records = records.with_columns(key=pl.when(keyless).then(alone).otherwise("key"))
                records = records.filter(~(keyless & records["click"]))
            yield records

    def kinds(self, frame: pl.DataFrame) -> tuple[pl.Series, pl.Series]:
        """Which rows are impressions, and which clicks."""
        if self.events:
            values, (shown, clicked) = frame[self.events.name], self.meanings()
            codes = dict.fromkeys(shown, 1) | dict.fromkeys(clicked, 2)
            kind = on_distinct(values, lambda own: as_text(own).replace_strict(codes, default=0, return_dtype=pl.Int8))
            return kind == 1, kind == 2
        shown_rows = pl.repeat(self.impressions, frame.height, eager=True)
        if "reward" in self.columns:
            values = frame[self.columns["reward"]]
            return shown_rows, (numbers.to_numbers(values) != 0).fill_null(True) & ~on_distinct(values, is_blank)
        if "clicked_at" in self.columns:
            return shown_rows, ~is_blank(frame[self.columns["clicked_at"]])
        return shown_rows, ~shown_rows

    def _records(
        self, table: int, chunk: Chunk, click: pl.Series, times: Times, dates: Dates | None
    ) -> tuple[pl.DataFrame, list[Fault]]:
        """With the faults of clicks. Those of an impression are for the decoder to report."""
        own = {role: chunk.frame[column] for role, column in self.columns.items()}
        records = pl.DataFrame({"key": hashed(own["key"]), "origin": origins(table, chunk), "click": click})
        records = records.with_columns(arm=pl.lit(0, pl.UInt32), time=pl.lit(0, pl.Int64), flagged=False)
        records = records.with_columns(scope=scope_keys(chunk.frame, self.scope))
        faults, keep = list(chunk.faults), np.ones(records.height, np.bool_)
        if not records.height:
            return records, faults
        if dates:
            records = records.with_columns(time=dates(own["moment"]))
        if "arm" in own:
            arm = on_distinct(own["arm"], lambda arms: hashed(arms, labels=True))
            records = records.with_columns(arm=arm.cast(pl.UInt32, wrap_numerical=True))
        for role, name, read in (("time", "time", times.read), ("fraud_label", "flagged", numbers.flags)):
            if role not in own:
                continue
            values, problem = read(own[role])
            records = records.with_columns(values.alias(name))
            if problem and (bad := np.flatnonzero(problem.mask & click.to_numpy() & keep).tolist()):
                # Only the first fault is ever shown, so the rest borrow its message.
                holds = f"column {quoted(self.columns[role])} holds {quoted(own[role][bad[0]] or '')}"
                message = f"{holds}, {problem.explain(bad[0])}"
                faults += [Fault(line, problem.cause, message) for line in chunk.lines[bad].tolist()]
                keep[bad] = False
        self.dated &= bool((records["time"] >= DATES.start).all())
        self.exact_times = self.exact_times or bool((records["time"] % _MINUTE != 0).any())
        return records if keep.all() else records.filter(keep), faults
