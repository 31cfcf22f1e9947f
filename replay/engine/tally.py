"""What the runs of a cell counted."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True)
class Tally:
    """Arrays with one entry for each run, named as in `layout.Counters`; `twin_...` have one for each twin run."""

    counts: dict[str, NDArray[Any]]

    def __getitem__(self, name: str) -> NDArray[Any]:
        return self.counts[name]

    def per_round(self, name: str) -> NDArray[np.float64]:
        """Each run's count over the rounds that it played."""
        rounds = np.maximum(self["round"], 1)
        return np.asarray((self[name].T / rounds).T, np.float64)

    @staticmethod
    def join(parts: Sequence["Tally"]) -> "Tally":
        """The tallies of consecutive runs, as one."""
        if len(parts) == 1:
            return parts[0]
        return Tally({name: np.concatenate([part[name] for part in parts]) for name in parts[0].counts})
