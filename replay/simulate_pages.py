"""Synthetic logs of ranked lists."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import polars as pl

from replay import streams
from replay.errors import UsageError
from replay.simulate import Synthetic

_CELLS = 1 << 22
"""Pages times items, in one frame."""


@dataclass(frozen=True)
class SyntheticPages(Synthetic):
    """A row is clicked at its item's rate times its slot's effect. With a `skew`, a ranker wrote the log: it shows the
    first items in their order, except on a share 1 / skew of the pages, which are random."""

    effects: tuple[float, ...] = (1.0,)

    def __post_init__(self) -> None:
        if self.users or self.segments > 1:
            raise UsageError("--effects cannot go with --users or --segments. Leave one of them out.")
        if (slots := len(self.effects)) > len(self.rates):
            raise UsageError(f"--effects names {slots} slots, and --rates has too few items to fill them. Add some.")
        if self.rows % slots:
            whole = self.rows + -self.rows % slots
            raise UsageError(f"--rows {self.rows:,} makes no whole number of pages of {slots} slots. Give {whole}.")

    def frames(self) -> Iterator[pl.DataFrame]:
        rng, items, slots = streams.generator(self.seed, "simulate pages"), len(self.rates), len(self.effects)
        pages, step = self.rows // slots, max(_CELLS // items, 1)
        propensity = 1 / self.skew / items + (1 - 1 / self.skew) * np.eye(items, slots)
        for first in range(0, pages, step):
            page = np.arange(first, min(first + step, pages))
            shown = np.argsort(rng.random((len(page), items)))[:, :slots].astype(np.int32)
            shown[rng.random(len(page)) * self.skew >= 1] = range(slots)
            arm, slot = shown.ravel(), np.tile(np.arange(slots, dtype=np.int32), len(page))
            yield pl.DataFrame(
                {
                    "timestamp": self._times(page.repeat(slots) * slots),
                    "page_id": page.repeat(slots) + 1,
                    "position": slot + 1,
                    "arm": pl.Series(self.names).gather(arm) if self.names else arm,
                    "click": (rng.random(len(arm)) < np.outer(self.rates, self.effects)[arm, slot]).astype(np.int8),
                    "propensity": propensity[arm, slot],
                }
            )
