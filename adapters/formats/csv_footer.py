"""Finding the remarks that a report prints below its table."""

import csv
import re
from collections import deque
from collections.abc import Iterator, Sequence

from adapters.formats.csv_layout import Layout, tidy
from adapters.formats.csv_quoting import records
from adapters.sources.text import Block

_LONGEST_FOOTER = 20
_TAIL_LINES = 100
_TAIL_BYTES = 32 << 20
_PROSE = re.compile(r"[^\W\d_]{2}.*\s\S|\S\s.*[^\W\d_]{2}|[^\W\d_]{2}.*\u3002")


def with_whole_tail(blocks: Iterator[Block]) -> Iterator[tuple[Block, bool]]:
    """Each block with whether it is the last. The last one is long enough to hold any footer and rows above it."""
    held: deque[Block] = deque()
    for block in blocks:
        held.append(block)
        while len(held) > 1 and (
            block.first_line + block.line_count - held[1].first_line >= _TAIL_LINES
            or sum(len(one.data) for one in held) > _TAIL_BYTES
        ):
            yield held.popleft(), False
    if held:
        yield Block(b"".join(block.data for block in held), held[0].first_line), True


def cut_footer(block: Block, layout: Layout) -> tuple[Block, list[tuple[int, str]]]:
    """The last block without its footer, and the footer's lines with their numbers."""
    pieces = block.data.removesuffix(b"\n").rsplit(b"\n", _TAIL_LINES)
    lines = [piece.decode() for piece in pieces[-_TAIL_LINES:]]
    try:
        rows: list[list[str]] = [next(records([line], layout.separator), []) for line in lines]
    except csv.Error:
        return block, []
    start = _footer_start(rows, layout.width, terminated=not block.unterminated)
    # An odd quotation mark means that these lines may be the inside of a field.
    if start is None or any(line.count('"') % 2 for line in lines[start - 1 :]):
        return block, []
    number = block.first_line + block.line_count - len(lines)
    footer = [(number + i, layout.separator.join(tidy(rows[i]))) for i in range(start, len(rows)) if tidy(rows[i])]
    return Block(b"\n".join([*pieces[: start - len(lines)], b""]), block.first_line), footer


def _footer_start(rows: Sequence[Sequence[str]], width: int, *, terminated: bool) -> int | None:
    """A footer is unlike the table's rows, and is either set off by an empty line or plainly a remark.

    A damaged last row is neither, or it starts as the rows above it do.
    """
    cells = [list(filter(None, tidy(row))) for row in rows]
    whole = [i for i, row in enumerate(rows) if len(row) == width and len(cells[i]) > 1]
    if not whole:
        return None
    starts = {_shape(cells[i][0]) for i in whole}
    below = [i for i in range(whole[-1] + 1, len(rows)) if cells[i]]
    double_spaced = len(whole) > 1 and not cells[whole[-1] - 1]

    def is_like_a_row(i: int) -> bool:
        first = _shape(cells[i][0])
        return any(start.startswith(first) for start in starts) if len(cells[i]) == 1 else first in starts - {""}

    def is_remark(i: int) -> bool:
        text = ", ".join(cells[i])
        if not _PROSE.search(cells[i][-1][:200]) and not text.startswith(("#", "\u00a9")):
            return False
        if (i > whole[-1] + 1 and not cells[i - 1] and not double_spaced) or text.endswith((".", ")", "\u3002")):
            return True
        return len(cells[i]) == 1 and len(rows[i]) != width and terminated

    for position, i in enumerate(below):
        set_off = not cells[i - 1] and not double_spaced and len(rows[i]) != width and len(cells[i]) > 1
        rest = below[position:]
        if len(rest) <= _LONGEST_FOOTER and (set_off or is_remark(i)) and not any(map(is_like_a_row, rest)):
            return (below[position - 1] if position else whole[-1]) + 1
    return None


def _shape(text: str) -> str:
    """The same for any two dates, times or numbers that are written alike."""
    return re.sub(r"\d+", "0", text)
