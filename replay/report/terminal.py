"""Reports for a terminal or a pipe."""

import io
import math
from collections.abc import Iterable
from dataclasses import replace
from functools import cache

from rich import box
from rich.cells import cell_len
from rich.console import Console, RenderableType
from rich.table import Table as RichTable
from rich.text import Text as RichText

from adapters.errors import printable
from replay import words
from replay.records.findings import Findings, Grouped, Study
from replay.report import cautions, layout
from replay.report.blocks import Block, Chart, Command, Finding, Line, Table, TableCell, Text

WIDEST = 100
_LETTERS = {"A": "cyan", "B": "yellow", "C": "magenta", "D": "green"}
"""More lines than these would hide one another."""
_SCREEN = {"pick": 32, "fraud": 60}
"""The lines that an answer may take, warnings included."""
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
    widths = [max(len(line) for cell in cells for line in _plain(cell).plain.split("\n")) for cells in columns]
    room = width + 2 - sum(widths[1:]) - 2 * len(widths)
    grid = RichTable(
        box=None if table.is_plain else _RULED,
        show_edge=False,
        pad_edge=False,
        padding=(0, 2 if table.is_plain else 1, 0, 0),
        header_style="bold" if table.is_plain else "none",
    )
    for column, name in enumerate(table.header):
        grid.add_column(_plain(name), justify="left" if column in table.words else "right", overflow="fold")
    for row in table.rows:
        grid.add_row(_plain(_broken(row[0]) if len(row[0]) > room else row[0]), *map(_plain, row[1:]))
    if table.title:
        yield _plain(table.title, "" if table.is_plain else "bold")
    yield grid
    if table.note:
        yield _plain(table.note, "" if table.is_plain else "dim")


def _round_ticks(low: float, high: float) -> dict[float, str]:
    """About five round numbers."""
    rough = (high - low) / 5
    power = 10 ** math.floor(math.log10(rough))
    step = next(power * factor for factor in (1, 2, 5, 10) if power * factor >= rough)
    return {k * step: f"{k * step:,.10g}" for k in range(math.ceil(low / step), math.floor(high / step) + 1)}


def _distinct(lines: list[Line]) -> list[Line]:
    """Lines that would cover one another become one, under all their names."""
    near = max(abs(y) for line in lines for y in line.y) / _CHART_HEIGHT / 2
    alike: list[list[Line]] = []
    for line in lines:
        same = (g for g in alike if all(abs(a - b) <= near for a, b in zip(g[0].y, line.y, strict=False)))
        if group := next(same, None):
            group.append(line)
        else:
            alike.append([line])
    return [replace(group[0], name=", ".join(line.name for line in group)) for group in alike]


def _chart(chart: Chart, width: int) -> Iterable[RenderableType]:
    """Lines are drawn in letters, so that they stay apart without colour. Of many, some from best to worst are."""
    import plotext

    chart = replace(chart, lines=_distinct(chart.lines))
    last = len(chart.lines) - 1
    places = sorted({round(k * last / (len(_LETTERS) - 1)) for k in range(len(_LETTERS))})
    lines = {letter: chart.lines[place] for letter, place in zip(_LETTERS, places, strict=False)}
    heights = [y for line in lines.values() for y in line.y]
    x, low, high = chart.lines[0].x, min(heights), max(*heights, min(heights) + 1)
    figure = plotext.figure
    figure.clear()
    plotext.terminal.limit(False, False)
    figure.plot_size(width, _CHART_HEIGHT)
    for letter, line in reversed(lines.items()):
        figure.draw(figure.signal(line.x, line.y, marker=letter).lines())
    for axis, ticks in (("x", chart.ticks or _round_ticks(0, max(x[-1], 5))), ("y", _round_ticks(low, high))):
        figure.ruler(axis).ticks(list(ticks), list(ticks.values()))
    figure.ruler("y").lim(low, high)
    canvas = RichText(figure.build().string(True).rstrip(), no_wrap=True)
    legend = RichText()
    for letter, line in lines.items():
        canvas.highlight_regex(f"{letter}+", _LETTERS[letter])
        legend.append(letter, _LETTERS[letter]).append(f"={printable(line.name)}  ")
    if len(chart.lines) > len(lines):
        legend.append(f"({len(chart.lines) - len(lines)} more not drawn)")
    yield _plain(f"{chart.title}, by {chart.x_label}", "bold")
    yield canvas
    yield legend


def _hanging(rows: Iterable[tuple[str, str]], indent: int) -> RichTable:
    """Labels, each with text that wraps beside it."""
    grid = RichTable.grid(padding=(0, 0, 0, indent or 1), pad_edge=bool(indent))
    grid.add_column(no_wrap=True)
    grid.add_column(overflow="fold")
    for label, text in rows:
        grid.add_row(_plain(label, "dim" if indent else "bold yellow"), _plain(text))
    return grid


def _pieces(word: str, width: int) -> list[str]:
    """A word cut into quoted pieces that fit, which a shell joins again."""
    pieces = [""]
    for letter in word:
        if pieces[-1] and cell_len(words.shell_word(pieces[-1] + letter)) > width:
            pieces.append("")
        pieces[-1] += letter
    return list(map(words.shell_word, pieces))


def _command(command: Command, width: int) -> RichText:
    """Broken with backslashes, so that it can still be pasted. A word is cut only if it fits on no line."""
    lines = [" "]
    for place, word in enumerate(command.words):
        first, *more = _pieces(word, width - 4)
        value = command.words[place + 1 : place + 2] if word.startswith("-") else []
        if cell_len(f"{lines[-1]} {words.shell([word, *value])} \\") > width and lines[-1].strip():
            lines[-1:] = [f"{lines[-1]} \\", " "]
        lines[-1] += f" {first}"
        for piece in more:
            lines[-1:] = [f"{lines[-1]}\\", piece]
    return _plain((f"{command.label}:", *lines))


def _drawn(block: Block, width: int) -> Iterable[RenderableType]:
    if isinstance(block, Text):
        yield _plain(block.text, "bold" if block.strong else "")
    elif isinstance(block, Finding):
        yield _plain(f"{block.label}: {block.sentence}", "bold") if block.label else _plain(block.sentence)
        yield from [_hanging(block.rows, 2)] if block.rows else []
    elif isinstance(block, Table):
        yield from _table(block, width)
    elif isinstance(block, Command):
        yield _command(block, width)
    elif isinstance(block, Chart) and len(block.lines[0].x) > 2 and not (block.log or block.on_one_axes):
        yield from _chart(block, width)


def _printed(parts: Iterable[RenderableType], console: Console) -> list[str]:
    """As lines, without trailing spaces."""
    with console.capture() as captured:
        for part in parts:
            console.print(part)
    return [line.rstrip(" ") for line in captured.get().split("\n")[:-1]]


def _paragraphs(blocks: Iterable[Block], console: Console) -> list[list[str]]:
    return [_printed(_drawn(block, console.width), console) for block in blocks]


def _joined(paragraphs: Iterable[list[str]], most_lines: float = math.inf) -> str:
    """Separate the paragraphs by blank lines, and leave out the last of those if the text would be too long."""
    kept = ["\n".join(lines) + "\n" for lines in paragraphs if lines]
    excess = sum(text.count("\n") + 1 for text in kept) - 1 - most_lines
    return "".join("\n" * (0 < place < len(kept) - excess) + text for place, text in enumerate(kept))


def show(blocks: Iterable[Block], warnings: list[str], console: Console) -> str:
    """The blocks and warnings as this console would draw them."""
    listed = RichText("Warnings", "bold yellow"), _hanging((("!", message) for message in warnings), 0)
    return _joined([*_paragraphs(blocks, console), _printed(listed if warnings else [], console)])


def _shorter(blocks: list[Block]) -> tuple[list[Block], list[Block]]:
    """Without the note of the table that is set as prose, and then without that table."""
    plain = [block for block in blocks if isinstance(block, Table) and block.is_plain]
    bare = [replace(block, note="") if isinstance(block, Table) and block in plain else block for block in blocks]
    return bare, [block for block in blocks if block not in plain]


def _screen(data: Findings, console: Console) -> str:
    """The answer with as many warnings as fit.

    For the first two, blank lines give way, and then the note on the threats. Their table is the last to go.
    """
    blocks, most = layout.brief(data, details=False), _SCREEN[data.header.command]
    doubts = [note for block in blocks if isinstance(block, Finding) for note in block.doubts]
    warnings = doubts if isinstance(data, Study) and data.by_period else data.warnings  # the rest are about other parts
    versions = blocks, *_shorter(blocks)
    body = cache(lambda version: _paragraphs(versions[version], console))
    step = [line for lines in _paragraphs(layout.closing(data), console) for line in lines]
    for count in range(len(doubts), -1, -1):
        shown = [("!", cautions.gist(note)) for note in doubts[:count]]
        last = step + _printed([_plain(cautions.pointer(warnings, doubts, count))], console)
        end = [_printed([_hanging(shown, 0)] if shown else [], console), last]
        for version in range(1 if count > 2 else 2 if count else 3):
            if (text := _joined([*body(version), *end], most if count <= 2 else math.inf)).count("\n") <= most:
                return text
    return text


def stdout_console() -> Console:
    """80 columns in a pipe, the terminal's width otherwise."""
    probe = Console()
    return Console(width=max(40, min(probe.width, WIDEST)) if probe.is_terminal else 80, highlight=False)


def to_text(data: Findings, console: Console | None = None, *, details: bool = False) -> str:
    plain = Console(file=io.StringIO(), width=80, color_system=None, force_jupyter=False)
    console, warnings = console or plain, [note.message for note in data.warnings]
    if layout.is_short(data, details=details):
        return _screen(data, console)
    blocks = layout.brief(data, details=True)
    if isinstance(data, Grouped) and warnings:  # the summary should be what is left on the screen
        return show([], warnings, console) + "\n" + show(blocks, [], console)
    closing = show(layout.closing(data), [], console)
    return show(blocks, warnings, console) + "\n" * bool(closing) + closing
