"""What the field's own formats share. Each yields events; here they become tables.

Whether a cost means a click, and what tells one action from another, can be settled only from the whole log. So it is
parsed once when it is opened, and the tables read the events back from a spool.
"""

import math
from collections import Counter
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass

import numpy as np
import polars as pl

from adapters import limits
from adapters.columns.labels import pool_text
from adapters.columns.sparse import sparse_text
from adapters.contract import Note
from adapters.errors import LogError, counted
from adapters.formats.costs import Costs
from adapters.formats.identity import Description, Identities
from adapters.formats.table import Chunk, Fault, RawTable, cut_short, text_frame
from adapters.options import ReadOptions
from adapters.sources import text
from adapters.sources.files import File
from adapters.spool import Spool

_FLUSH_EVENTS = 1 << 15
_FLUSH_CHARACTERS = 8 << 20
_OTHER_KINDS = {
    "ccb": "a multi-slot (CCB) log",
    "slates": "a multi-slot (slates) log",
    "ca": "a log of continuous actions",
}


@dataclass(slots=True)
class Event:
    line: int
    shown: str
    outcome: str
    """The cost or the click, as written."""
    probability: str
    offered: Sequence[str] = ()
    """Every action on offer, where the format says."""
    time: str | None = None
    features: Sequence[tuple[str, float]] = ()
    descriptions: Sequence[Description] = ()
    """One for each action, where `offered` are mere positions."""
    note: Note | None = None
    """A guess that was made in reading it."""
    kept: float = 1.0
    """The chance that the logger had of keeping it."""


@dataclass(frozen=True)
class LeftOut:
    """Something that the format itself says is not a row."""

    why: str


class Lines:
    """A file's lines with their numbers."""

    def __init__(self, file: File, encoding: str | None) -> None:
        self._file, self._encoding = file, encoding
        self.name = file.name
        self.unterminated: int | None = None
        """The number of the last line, if it has no line end. Set before that line is given."""

    def head(self) -> list[str]:
        return text.sample(self._file, self._encoding)

    def __iter__(self) -> Iterator[tuple[int, str]]:
        for block in text.blocks(self._file, self._encoding):
            self.unterminated = block.unterminated_line
            yield from enumerate(block.lines(), block.first_line)


Item = Event | Fault | LeftOut
Parser = Callable[[Lines, bool], Iterator[Item]]
"""Takes the lines, and whether features are wanted."""


def number(written: str) -> float:
    """NaN for anything but a finite number."""
    try:
        value = float(written)
    except ValueError:
        return math.nan
    return value if math.isfinite(value) and "_" not in written else math.nan


def event_tables(
    parse: Parser, files: Sequence[File], options: ReadOptions, resources: ExitStack, *, costs: bool
) -> list[RawTable]:
    log = _Survey(options, Costs(options.reward_range) if costs else None)
    resources.callback(log.spool.close)
    for index, file in enumerate(files):
        lines = Lines(file, options.encoding)
        log.read(index, file.name, _without_cut_pool(parse(lines, options.own_context), lines))
        file.check_unchanged()
    log.settle()
    return [_EventTable(file.name, index, log) for index, file in enumerate(files)]


def _without_cut_pool(items: Iterator[Item], lines: Lines) -> Iterator[Item]:
    """A cut through the last event's list of actions leaves a valid event with the wrong pool."""
    before: Event | None = None
    held: Event | None = None
    for item in items:
        if held:
            yield held
            before, held = held, None
        if isinstance(item, Event):
            held = item
        else:
            yield item
    if held and before and held.offered and lines.unterminated:
        names, earlier = ([d[-1] for d in event.descriptions] or event.offered for event in (held, before))
        clipped = names[-1] not in earlier and any(name.startswith(names[-1]) for name in earlier)
        if len(names) < len(earlier) or clipped:
            evidence = "it has no line end, and its actions stop short of the row before's (if whole, add the line end)"
            yield cut_short(lines.unterminated, evidence)
            return
    if held:
        yield held


def not_one_action(name: str, line: int, kind: str) -> LogError:
    return LogError(
        f"{name}, row {line}: this is {_OTHER_KINDS[kind]}, and a replay needs one action shown in each event. "
        "Write one row for each action shown, with its probability, as CSV; give slots a column, and pass --by for it."
    )


class _Survey:
    """Every event of a log, and what is learned from them all."""

    def __init__(self, options: ReadOptions, costs: Costs | None) -> None:
        self.spool = Spool()
        self.costs = costs
        self.notes: list[Note] = []
        self.roles = {"arm": "action", "reward": "cost" if costs else "click", "propensity": "probability"}
        self.left_out = ""
        self.naming = ""
        """The suffix of the spooled columns that name the actions."""
        self.all_actions: set[str] = set()
        self._skip_bad_rows = options.skip_bad_rows
        self._identities = Identities()
        self._left_out: Counter[str] = Counter()
        self._guesses: Counter[Note] = Counter()
        self._events = self._timed = self._pooled = self._thinned = 0
        self._last_pool: tuple[Sequence[str], str | None] = ((), None)
        self._stopped = False

    def read(self, part: int, name: str, items: Iterator[Item]) -> None:
        rows: list[dict[str, str | None]] = []
        lines: list[int] = []
        size = 0
        for item in () if self._stopped else items:
            if isinstance(item, LeftOut):
                self._left_out[item.why] += 1
                continue
            if isinstance(item, Event) and self.costs:
                item = self.costs.observe(item.outcome, number(item.outcome), name, item.line) or item
            row: dict[str, str | None]
            row = self._row(item) if isinstance(item, Event) else {"cause": item.cause, "message": item.message}
            rows.append(row)
            lines.append(item.line)
            size += sum(len(value) for value in row.values() if value)
            if len(rows) >= _FLUSH_EVENTS or size >= _FLUSH_CHARACTERS:
                self._flush(part, rows, lines)
                rows, lines, size = [], [], 0
            if isinstance(item, Fault) and not self._skip_bad_rows:
                self._stopped = True
                break
        self._flush(part, rows, lines)

    def _row(self, event: Event) -> dict[str, str | None]:
        self._events += 1
        if event.note:
            self._guesses[event.note] += 1
        self._thinned += event.kept < 1
        self._timed += event.time is not None
        self._pooled += bool(event.offered)
        if len(self.all_actions) <= limits.ARMS:
            self.all_actions.update(event.offered or [event.shown])
        return {
            "action": event.shown,
            "pool": self._pool(event.offered),
            self.roles["reward"]: event.outcome,
            "probability": event.probability,
            "weight": repr(1 / event.kept) if event.kept < 1 else "1",
            "timestamp": event.time,
            "features": sparse_text(event.features),
        } | self._identities.observe(event.shown, event.offered, event.descriptions)

    def _pool(self, offered: Sequence[str]) -> str | None:
        if offered != self._last_pool[0]:
            self._last_pool = offered, pool_text(offered) if offered else None
        return self._last_pool[1]

    def _flush(self, part: int, rows: Sequence[dict[str, str | None]], lines: Sequence[int]) -> None:
        if rows:
            names = {"cause", "message"}.union(*rows)
            frame = text_frame({name: [row.get(name) for row in rows] for name in names})
            self.spool.write(frame.hstack([pl.Series("line", lines, pl.Int64)]), part)

    def settle(self) -> None:
        self.naming, notes = self._identities.settle()
        self.notes += [*(self.costs.settle() if self.costs else ()), *notes]
        for note, count in self._guesses.items():
            self.notes.append(Note(note.code, f"In {counted(count, 'event')}, {note.message}"))
        if self._thinned:
            self.roles["weight"] = "weight"
            message = (
                f"The logger dropped events at random: {self._thinned:,} of {self._events:,} have a pdrop. "
                "An event's weight is 1 / (1 - pdrop)."
            )
            self.notes.append(Note("dropped-events", message))
        self.roles["features"] = "features"
        if self._pooled:
            self.roles["pool"] = "pool"
        if self._timed and self._timed == self._events:
            self.roles["time"] = "timestamp"
        elif self._timed:
            message = f"Only {self._timed:,} of {self._events:,} events have a time, so the order of the files is kept."
            self.notes.append(Note("partial-times", message))
        if self._left_out:
            causes = ", ".join(f"{why}: {count:,}" for why, count in sorted(self._left_out.items()))
            records = counted(self._left_out.total(), "record")
            self.left_out = f"Left out {records} that cannot be learned from ({causes})."
            self.notes.append(Note("left-out-events", self.left_out))


class _EventTable(RawTable):
    def __init__(self, name: str, part: int, log: _Survey) -> None:
        self._part, self._log = part, log
        self.name, self.left_out = name, log.left_out
        self.roles, self.notes, self.columns = log.roles, log.notes, list(log.roles.values())

    def chunks(self, columns: Sequence[str], labels: Collection[str] = ()) -> Iterator[Chunk]:
        log = self._log
        for frame in log.spool.read(self._part):
            bad = frame.filter(pl.col("cause").is_not_null()).select("line", "cause", "message")
            events = frame.filter(pl.col("cause").is_null())
            values = {name: self._column(events, name) for name in columns}
            yield Chunk(pl.DataFrame(values), events["line"].to_numpy(), [Fault(*row) for row in bad.iter_rows()])

    def _column(self, events: pl.DataFrame, name: str) -> pl.Series:
        log = self._log
        if events.is_empty():
            return pl.Series(dtype=pl.String)
        if name == "cost" and log.costs:
            return pl.Series(log.costs.rewards(np.array([float(cost) for cost in events[name]])))
        if name == "action":
            return events[name + log.naming]
        if name == "pool":
            # Vowpal Wabbit offers every action on a line that lists none.
            return events[name + log.naming].fill_null(pool_text(list(log.all_actions)))
        return events[name]
