"""The pieces that a report is laid out in. Every string in them is plain text, never markup."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass

from adapters import Note
from replay.records.base import Range
from replay.records.entries import Entry

COLOURS = 4
"""The policies that have a colour of their own on a page."""
SUSPECT = "(suspect rows)"
"""Takes a policy's place in a chart, for a series that includes those rows."""
LEADER = "(the arm to show)"
"""Likewise, for the bars that stand out among arms."""
TableCell = str | tuple[str, ...]
"""One line, or several."""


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
    is_plain: bool = False
    """A terminal sets it as part of the prose: without a rule, and with its note in full strength."""


Row = dict[TableCell, TableCell]
"""A row's cells, each under its column's heading."""


def table(title: str, rows: Sequence[Row], note: str = "", words: tuple[int, ...] = (0,)) -> Iterator[Table]:
    """A table with the columns that its rows declare. Without rows there is none."""
    if rows:
        yield Table(title, list(rows[0]), [list(row.values()) for row in rows], note, words)


@dataclass(frozen=True)
class Command:
    """To be pasted into a shell."""

    label: str
    words: Sequence[str]


@dataclass(frozen=True)
class Bar:
    length: float
    text: str
    low: float | None = None
    high: float | None = None
    policy: str | None = None
    """It has that policy's colour."""


@dataclass(frozen=True)
class Bars:
    """Named groups, each with a bar for each series. Only a page draws them."""

    title: str
    series: Sequence[tuple[str, str]]
    """Each with its policy and its name."""
    groups: Sequence[tuple[str, Sequence[Bar]]]
    note: str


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
    def of(name: str, x: Sequence[float], heights: Iterable[Range], scale: float) -> "Line":
        """It starts from the origin, and has a band only if all of that is known."""
        y, *band = zip(*((each.mean, each.low, each.high) for each in (Range(0, 0, 0), *heights)), strict=True)
        low, high = [None if None in end else [scale * value for value in end] for end in band]
        return Line(name, [0, *x], [scale * (value or 0) for value in y], low, high)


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
    on_one_axes: bool = False
    """For a page alone, which otherwise gives each line a panel of its own."""


@dataclass(frozen=True)
class PullChart:
    """Each entry's share of pulls over time. Only a page draws it."""

    title: str
    entries: Sequence[Entry]
    best_arm: str
    arms: int
    live: bool


@dataclass(frozen=True)
class ShareChart:
    """The arms' shares of the traffic over time, stacked. Only a page draws it."""

    title: str
    arms: Sequence[str]
    edges: Sequence[float]
    """Where each period begins, and where the last ends."""
    panels: Mapping[str, Sequence[Sequence[float]]]
    """Under each panel's name, the shares by arm and period."""
    marked: float
    note: str


Rows = Iterator[tuple[str, str]]


@dataclass(frozen=True)
class Finding:
    sentence: str
    doubts: list[Note]
    """The warnings that a page repeats beside them."""
    rows: Sequence[tuple[str, str]] = ()
    """Labelled lines under the sentence."""
    label: str = ""
    """Names a part of an answer. Its sentence then tells the reader what to do, and stands out."""


@dataclass(frozen=True)
class Folded:
    """What a page keeps behind a title."""

    title: str
    parts: Sequence["Block"]


Block = Text | Table | Command | Bars | Chart | PullChart | ShareChart | Finding | Folded
