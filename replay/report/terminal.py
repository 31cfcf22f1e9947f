"""Reports for a terminal or a pipe."""

import io
import math
import re
from collections.abc import Iterable, Sequence
from dataclasses import replace

from rich import box
from rich.console import Console, RenderableType
from rich.table import Table as RichTable
from rich.text import Text as RichText

from adapters.errors import printable
from replay.records.findings import Findings, Grouped
from replay.report import layout, words
from replay.report.blocks import Block, Chart, Finding, Table, TableCell, Text

WIDEST = 100
_LETTERS = "ABCDEFGHIJKL"
_COLOURS = ("cyan", "yellow", "magenta", "green", "blue", "red")
_CHART_HEIGHT = 15
_RULED = box.Box("    \n    \n -- \n    \n    \n    \n    \n    \n", ascii=True)


def _plain(text: TableCell, style: str = "") -> RichText:
    return RichText("\n".join(map(printable, [text] if isinstance(text, str) else text)), style=style)


def _broken(cell: TableCell) -> TableCell:
    """`name:parameters` on two lines, which reads better than a break at any letter."""
    name, colon, rest = cell.partition(":") if isinstance(cell, str) and " " not in cell else ("", "", "")
    return (name + colon, " " + rest) if rest else cell


def _table(table: Table, width: int) -> Iterable[RenderableType]:
    columns = zip(table.header, *table.rows, strict=True)
    crowded = (
        sum(2 + max(len(line) for cell in cells for line in _plain(cell).plain.split("\n")) for cells in columns)
        > width + 2
    )
    grid = RichTable(box=_RULED, show_edge=False, pad_edge=False, padding=(0, 1, 0, 0), header_style="none")
    for column, name in enumerate(table.header):
        grid.add_column(_plain(name), justify="left" if column in table.words else "right", overflow="fold")
    for row in table.rows:
        grid.add_row(_plain(_broken(row[0]) if crowded else row[0]), *map(_plain, row[1:]))
    yield _plain(table.title, "bold")
    yield grid
    if table.note:
        yield _plain(table.note, "dim")


def _round_ticks(low: float, high: float) -> dict[float, str]:
    """About five round numbers."""
    rough = (high - low) / 5
    power = 10 ** math.floor(math.log10(rough))
    step = next(power * factor for factor in (1, 2, 5, 10) if power * factor >= rough)
    return {k * step: f"{k * step:,.10g}" for k in range(math.ceil(low / step), math.floor(high / step) + 1)}


def _powers(low: float, high: float, most: int) -> dict[float, str]:
    """For an axis that holds logarithms."""
    powers = range(math.ceil(low), math.floor(high) + 1)
    return {power: words.short(10**power) for power in powers[:: -(-len(powers) // most) or 1]}


def _logarithms(chart: Chart) -> Chart:
    """Values under 1 are drawn at 1."""

    def on(axis: str, values: Sequence[float]) -> Sequence[float]:
        return [math.log10(max(value, 1)) for value in values] if axis in chart.log else values

    return replace(chart, lines=[replace(line, x=on("x", line.x), y=on("y", line.y)) for line in chart.lines])


def _chart(chart: Chart, width: int) -> Iterable[RenderableType]:
    """Lines are drawn in letters, so that they stay apart without colour."""
    import plotext

    chart = _logarithms(chart)
    lines = dict(zip(_LETTERS, chart.lines, strict=False))
    heights = [y for line in lines.values() for y in line.y]
    x, low, high = chart.lines[0].x, min(heights), max(*heights, min(heights) + 1)
    figure = plotext.figure
    figure.clear()
    plotext.terminal.limit(False, False)
    figure.plot_size(width, _CHART_HEIGHT)
    for letter, line in reversed(lines.items()):
        figure.draw(figure.signal(line.x, line.y, marker=letter).lines())
    for axis, ticks in (
        ("x", _powers(x[0], x[-1], 10) if "x" in chart.log else chart.ticks or _round_ticks(0, max(x[-1], 5))),
        ("y", _powers(low, high, 6) if "y" in chart.log else _round_ticks(low, high)),
    ):
        figure.ruler(axis).ticks(list(ticks), list(ticks.values()))
    figure.ruler("y").lim(low, high)
    canvas = RichText(figure.build().string(True).rstrip(), no_wrap=True)
    legend = RichText()
    for place, (letter, line) in enumerate(lines.items()):
        colour = _COLOURS[place % len(_COLOURS)]
        canvas.highlight_regex(f"{letter}+", colour)
        legend.append(letter, colour).append(f"={printable(line.name)}  ")
    if len(chart.lines) > len(lines):
        legend.append(f"({len(chart.lines) - len(lines)} more not drawn)")
    yield _plain(f"{chart.title}, by {chart.x_label}", "bold")
    yield canvas
    yield legend


def _finding(finding: Finding) -> Iterable[RenderableType]:
    yield from (_plain(sentence, "bold" if finding.rows else "") for sentence in finding.sentences)
    if finding.rows:
        codes = ", ".join(dict.fromkeys(note.code for note in finding.doubts))
        grid = RichTable.grid(padding=(0, 0, 0, 2), pad_edge=True)
        grid.add_column(no_wrap=True)
        grid.add_column(overflow="fold")
        for label, text in [
            *finding.rows,
            *([("Before you act", f"Read the warnings at the end: {codes}.")] if codes else []),
        ]:
            grid.add_row(_plain(label, "dim"), _plain(text))
        yield grid


def _drawn(block: Block, width: int) -> Iterable[RenderableType]:
    if isinstance(block, Text):
        yield _plain(block.text, "bold" if block.strong else "")
    elif isinstance(block, Finding):
        yield from _finding(block)
    elif isinstance(block, Table):
        yield from _table(block, width)
    elif isinstance(block, Chart) and len(block.lines[0].x) > 2:
        yield from _chart(block, width)


def show(blocks: Iterable[Block], warnings: list[str], console: Console) -> str:
    """The blocks and warnings as this console would draw them, without trailing spaces."""
    with console.capture() as captured:
        for block in blocks:
            if drawn := list(_drawn(block, console.width)):
                console.print(*drawn, "", sep="\n")
        if warnings:
            console.print(RichText("Warnings", "bold yellow"))
            grid = RichTable.grid(padding=(0, 1))
            grid.add_column()
            grid.add_column(overflow="fold")
            for message in warnings:
                grid.add_row("!", _plain(message))
            console.print(grid)
    return re.sub(r" +\n", "\n", captured.get()).rstrip("\n") + "\n"


def stdout_console() -> Console:
    """80 columns in a pipe, the terminal's width otherwise."""
    probe = Console()
    return Console(width=max(40, min(probe.width, WIDEST)) if probe.is_terminal else 80, highlight=False)


def to_text(data: Findings, console: Console | None = None, *, details: bool = False) -> str:
    plain = Console(file=io.StringIO(), width=80, color_system=None, force_jupyter=False)
    console, blocks, warnings = console or plain, layout.brief(data), [note.message for note in data.warnings]
    if isinstance(data, Grouped) and warnings:  # the summary should be what is left on the screen
        return show([], warnings, console) + "\n" + show(blocks, [], console)
    return show(blocks, warnings, console)
