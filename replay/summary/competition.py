"""Do the items on a page compete for its click? This needs an id that ties a page's rows.

    z = sum((click - m) x) / sqrt(sum(m x^2))

Here m is a row's fitted rate, and x is the sum of the fitted rates of the page's other rows, less its mean over the
rows with that item in that slot. If strong neighbours take clicks away, z is negative.
"""

import numpy as np
import polars as pl
from numpy.typing import NDArray

from adapters import Log, Note
from adapters.errors import quoted
from replay.errors import Refusal
from replay.summary.parts import Accumulator, Part
from replay.summary.rows import Floats, Ints

_MOST_ROWS = 1_000_000
_CRITICAL = -1.96


class PageSample(Accumulator):
    """All the rows of a share of the pages, chosen by their keys so that memory is bounded."""

    def __init__(self, limit: int = 2**64 - 1) -> None:
        self._frames: list[pl.DataFrame] = []
        self._limit = limit

    def for_later_rows(self) -> "PageSample":
        return PageSample(self._limit)

    def add(self, part: Part) -> None:
        batch, rows = part.batch, part.rows
        if batch.page is not None and batch.position is not None:
            kept = np.flatnonzero((batch.page > 0) & (batch.page <= self._limit))
            columns = batch.page[kept], rows.arm[kept], batch.position[kept], rows.reward[kept], rows.first + kept
            self._keep([pl.DataFrame(dict(zip(("page", "arm", "position", "reward", "row"), columns, strict=True)))])

    def merge(self, later: "PageSample") -> None:
        self._limit = min(self._limit, later._limit)
        self._keep(later._frames)

    def _keep(self, frames: list[pl.DataFrame]) -> None:
        """The limit ends as the highest that leaves few enough rows, wherever the log was cut."""
        self._frames += frames
        while self._frames:
            self._frames = [pl.concat(self._frames).filter(pl.col("page") <= self._limit)]
            if self._frames[0].height <= _MOST_ROWS:
                return
            self._limit //= 2

    def check(self, log: Log, slot_of: NDArray[np.integer], fitted: Floats) -> list[Note]:
        """Warn if items compete. `fitted` holds the rates by item and slot, with the items in the log's own order."""
        if not self._frames or (rows := pl.concat(self._frames).sort("page", "arm", "row")).is_empty():
            return []
        key, arm, slot = rows["page"].to_numpy(), rows["arm"].to_numpy(), slot_of[rows["position"].to_numpy()]
        page, column = np.cumsum(np.append(False, key[1:] != key[:-1])), quoted(log.columns["page"])
        places = np.sort(page * fitted.shape[1] + slot)
        crowded = np.zeros(page[-1] + 1, bool)
        crowded[places[1:][places[1:] == places[:-1]] // fitted.shape[1]] = True
        usable = ~crowded[page] & (np.bincount(page)[page] > 1)
        if len(twice := np.flatnonzero(usable[1:] & (page[1:] == page[:-1]) & (arm[1:] == arm[:-1]))):
            again = twice[rows["row"].to_numpy()[twice + 1].argmin()] + 1
            raise Refusal(
                f"{log.locate(rows['row'][int(again)])}: item {quoted(log.arms[arm[again]])} is shown twice on one "
                f"page, by column {column}, and a ranked list shows each item once. Check --arm, or remove such pages. "
                "If that column does not tell pages apart, pass --page none."
            )
        notes = []
        if usable.mean() < 0.5:
            message = (
                f"Column {column} does not tie the rows of a page: most of its ids have one row, or several in one "
                "slot. So this log can hardly show whether items compete. Name a page view's id with --page."
            )
            notes.append(Note("unusable-page", message))
        cell = arm.astype(np.int64) * fitted.shape[1] + slot
        if (z := _score(page[usable], cell[usable], rows["reward"].to_numpy()[usable], fitted.ravel())) < _CRITICAL:
            message = (
                f"Items compete for a page's click, so the gain is overstated. An item is clicked less beside strong "
                f"ones (z = {z:.1f}), while the results assume that its neighbours do not matter."
            )
            notes.append(Note("items-compete", message))
        return notes


def _score(page: Ints, cell: Ints, reward: Floats, fitted: Floats) -> float:
    rate = fitted[cell]
    others = np.bincount(page, rate)[page] - rate
    others -= (np.bincount(cell, others) / np.maximum(np.bincount(cell), 1))[cell]
    size = float(reward @ reward / reward.sum()) if reward.any() else 1.0  # 1 for clicks
    variance = size * float(rate @ others**2)
    return float((reward - rate) @ others) / variance**0.5 if variance > 1e-12 else 0.0
