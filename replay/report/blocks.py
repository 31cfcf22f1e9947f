"""The pieces that a report is laid out in. Every string in them is plain text, never markup."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from adapters import Note
from replay.records.entries import Entry

TableCell = str | tuple[str, ...]
"""One line, or several."""
_REMARKS = {"barbar-uniform", "empty-files", "nothing-to-explain", "outside-guarantee", "reordered"}
"""Warnings that do not bear on reading the verdict."""


@dataclass(frozen=True)
class Text:
    text: str
    strong: bool = False


@dataclass(frozen=True)
class Table:
    title: str
    header: Sequence[TableCell]
    rows: Sequence[Sequence[TableCell]]
    note: str = ""
    words: tuple[int, ...] = (0,)
    """The columns that hold words; the others hold numbers."""


@dataclass(frozen=True)
class Line:
    name: str
    x: Sequence[float]
    y: Sequence[float]
    low: Sequence[float] | None = None
    high: Sequence[float] | None = None
    marked: Sequence[int] = ()
    """The places of the points that the chart's `mark` applies to."""

    @staticmethod
    def of(name: str, x: Sequence[float], y: Sequence[float | None], *band: Sequence[float | None]) -> "Line":
        """With a band only if all of it is known."""
        low, high = [None if None in end else [value or 0.0 for value in end] for end in band]
        return Line(name, x, [value or 0.0 for value in y], low, high)


@dataclass(frozen=True)
class Chart:
    title: str
    x_label: str
    y_label: str
    lines: list[Line]
    ticks: dict[float, str] | None = None
    """Where the x values are places and not amounts: their labels."""
    note: str = ""
    log: str = ""
    """The axes with a logarithmic scale."""
    mark: str = ""
    rule: tuple[str, float, str] | None = None
    """A line across the chart: its axis, its value there, and what it stands for."""


@dataclass(frozen=True)
class PullChart:
    """Each entry's share of pulls over time. Only a page draws it."""

    title: str
    entries: Sequence[Entry]
    best_arm: str
    arms: int
    live: bool


@dataclass(frozen=True)
class Finding:
    sentences: list[str]
    doubts: list[Note]
    """The warnings that a page repeats beside them."""
    rows: Sequence[tuple[str, str]] = ()
    """Labelled lines under the sentences."""

    @staticmethod
    def of(sentences: Iterable[str], warnings: Iterable[Note], rows: Sequence[tuple[str, str]] = ()) -> "Finding":
        return Finding(list(sentences), [note for note in warnings if note.code not in _REMARKS], rows)


@dataclass(frozen=True)
class Folded:
    """Detail that only a page has room for, behind its title."""

    title: str
    parts: Sequence[Table]


Block = Text | Table | Chart | PullChart | Finding | Folded
