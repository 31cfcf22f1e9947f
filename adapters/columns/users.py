"""Users' ids: kept as they are stored, and given to the engine as 64-bit keys."""

from __future__ import annotations

import numpy as np
import polars as pl
from numpy.typing import NDArray

from adapters.columns.labels import as_text


def stored_ids(values: pl.Series, *, whole_numbers: bool) -> pl.Series:
    """The decoded column: Int64 where every table stores such numbers, else text. A blank is null."""
    return values.cast(pl.Int64) if whole_numbers else as_text(values).replace("", None)


def keys(ids: pl.Series) -> NDArray[np.uint64]:
    """One key for each id, however it is stored; 0 for a blank."""
    return np.where(ids.is_null().to_numpy(), np.uint64(0), ids.cast(pl.String).hash().to_numpy() | np.uint64(1))
