"""The fast way through a block of CSV in which every line is one full row. Any other block gives None."""

from collections.abc import Sequence

import numpy as np
import polars as pl
import pyarrow as pa

from adapters.formats.arrow import from_arrow
from adapters.formats.table import POLARS_ERRORS
from adapters.sources.text import Block


def split(block: Block, separator: str, width: int, wanted: Sequence[int], *, quoted: bool) -> list[pl.Series] | None:
    """The wanted columns, as text. polars is the faster, but checks a row's width only if it reads every column."""
    if quoted or block.unterminated or width > 2 * len(wanted):
        columns = _by_pyarrow(block, separator, width, wanted, quoted)
    else:
        columns = _by_polars(block, separator, width, wanted)
    return columns if columns and len(columns[0]) == block.line_count else None


def may_hold_other_lines(column: pl.Series) -> bool:
    """Whether some row may be an empty one, or the header again."""
    if (column >= "!").all() and (column < min(column.name, "\ufeff")).all():  # as in any column of numbers or times
        return False
    values = column.str.strip_chars(" \t\ufeff")
    return bool((values == "").any() or (values == column.name).any())


def _by_polars(block: Block, separator: str, width: int, wanted: Sequence[int]) -> list[pl.Series] | None:
    # polars refuses a long row but pads a short one, which the count of separators shows.
    if np.count_nonzero(np.frombuffer(block.data, np.uint8) == ord(separator)) != block.line_count * (width - 1):
        return None
    try:
        frame = pl.read_csv(
            block.data,
            has_header=False,
            separator=separator,
            quote_char=None,
            schema={str(index): pl.String for index in range(width)},
            empty_string_is_null=False,
            truncate_ragged_lines=False,
        )
    except (OSError, *POLARS_ERRORS):  # OSError: it takes text that starts with x^ for compressed data
        return None
    return [frame.to_series(index) for index in wanted]


def _by_pyarrow(
    block: Block, separator: str, width: int, wanted: Sequence[int], quoted: bool
) -> list[pl.Series] | None:
    from pyarrow import csv

    names = [str(index) for index in wanted]
    try:
        table = csv.read_csv(
            pa.BufferReader(block.data),
            csv.ReadOptions(
                use_threads=False, block_size=len(block.data) + 1, column_names=list(map(str, range(width)))
            ),
            csv.ParseOptions(
                delimiter=separator, quote_char=quoted and '"', newlines_in_values=quoted, ignore_empty_lines=False
            ),
            # A block is already known to be UTF-8.
            csv.ConvertOptions(check_utf8=False, column_types=dict.fromkeys(names, pa.string()), include_columns=names),
        )
    except pa.ArrowException:
        return None
    return from_arrow(names, table.columns).get_columns()
