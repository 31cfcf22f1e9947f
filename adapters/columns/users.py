"""Users' ids: kept as they are stored, and given to the engine as 64-bit keys."""

import numpy as np
import polars as pl
from numpy.typing import NDArray

from adapters.columns.labels import as_text

_PIECE = 1 << 14
"""Keys are mixed this many at a time, which stay in the processor's cache."""


def _is_plain(ids: pl.Series) -> bool:
    """Text with nothing to trim or compose, as nearly all ids are. Finding that out is far quicker than doing it."""
    if ids.dtype != pl.String or not ids.str.len_bytes().min():
        return False
    array = ids.rechunk().to_arrow(compat_level=pl.CompatLevel.oldest())
    _, offsets, text = array.buffers()
    start, end = np.frombuffer(offsets, np.int64)[[array.offset, array.offset + len(array)]]
    return bool(np.frombuffer(text, np.int8)[start:end].min() > ord(" "))  # a byte beyond ASCII counts as negative


def stored_ids(values: pl.Series, *, whole_numbers: bool) -> pl.Series:
    """The decoded column: Int64 where every table stores such numbers, else text. A blank is null."""
    if whole_numbers:
        return values.cast(pl.Int64)
    return values if _is_plain(values) else as_text(values).replace("", None)


def mixed(numbers: NDArray[np.int64]) -> NDArray[np.uint64]:
    """An odd, well-mixed key for each number (the finaliser of SplitMix64)."""
    found = numbers.view(np.uint64) + np.uint64(0x9E3779B97F4A7C15)
    for start in range(0, len(found), _PIECE):
        piece = found[start : start + _PIECE]
        piece ^= piece >> np.uint64(30)
        piece *= np.uint64(0xBF58476D1CE4E5B9)
        piece ^= piece >> np.uint64(27)
        piece *= np.uint64(0x94D049BB133111EB)
        piece |= np.uint64(1)
    return found


def _text_keys(ids: pl.Series) -> NDArray[np.uint64]:
    """Text that spells a whole number in the one usual way has that number's key: "7" does, "007" does not."""
    hashed = mixed(ids.hash().to_numpy().view(np.int64))
    if (ids >= ":").all():  # none starts with a digit or a sign, which is quicker to find than that none is a number
        return hashed
    numbers = ids.cast(pl.Int64, strict=False)
    if numbers.null_count() == len(ids):
        return hashed
    is_number = (numbers.cast(pl.String) == ids).fill_null(False).to_numpy()
    return np.where(is_number, mixed(numbers.fill_null(0).to_numpy()), hashed)


def keys(ids: pl.Series) -> NDArray[np.uint64]:
    """One key for each id, however it is stored; 0 for a blank."""
    found = (
        mixed((ids.fill_null(0) if ids.has_nulls() else ids).to_numpy())
        if ids.dtype == pl.Int64
        else _text_keys(ids.cast(pl.String))
    )
    if ids.has_nulls():
        found[ids.is_null().to_numpy()] = 0
    return found
