"""A log's batches, cut again at fixed row numbers."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from adapters import Batch

ROWS = 1 << 19
"""In every part but the last. Most batches from Parquet hold whole parts, which then need no copy."""


class Cutter:
    """Gives back the rows that it is given, in parts of `ROWS`, without the chances of `given` policies."""

    def __init__(self) -> None:
        self._pieces: list[dict[str, Any]] = []
        self._held = 0

    def whole_parts(self, batch: Batch) -> Iterator[Batch]:
        """Those that this batch completes."""
        columns, start = {name: column for name, column in vars(batch).items() if isinstance(column, np.ndarray)}, 0
        while start < len(batch.arm):
            end = min(start + ROWS - self._held, len(batch.arm))
            self._pieces.append({name: column[start:end] for name, column in columns.items()})
            self._held, start = self._held + end - start, end
            if self._held == ROWS:
                yield from self.rest()

    def rest(self) -> Iterator[Batch]:
        """The rows that are held, if there are any."""
        if self._pieces:
            columns = self._pieces[0]
            if len(self._pieces) > 1:
                columns = {name: np.concatenate([piece[name] for piece in self._pieces]) for name in columns}
            self._pieces, self._held = [], 0
            yield Batch(**columns)
