"""The highest-scoring items of a stream, in bounded memory."""

from typing import Any

import numpy as np
from numpy.typing import NDArray


class Shortlist:
    """Holds the `size` best at least, of those that score above 0."""

    def __init__(self, size: int) -> None:
        self._size = size
        self._items: list[NDArray[Any]] = []
        self._scores: list[NDArray[Any]] = []
        self.bar = 0.0
        """A score that is not above this cannot enter."""

    def add(self, items: NDArray[Any], scores: NDArray[Any]) -> None:
        self._items.append(items[scores > self.bar])
        self._scores.append(scores[scores > self.bar])
        if sum(map(len, self._scores)) > 2 * self._size:
            scores = np.concatenate(self._scores)
            best = np.argsort(-scores, kind="stable")[: self._size]
            self._items, self._scores, self.bar = [self.items[best]], [scores[best]], float(scores[best[-1]])

    @property
    def items(self) -> NDArray[Any]:
        return np.concatenate(self._items)
