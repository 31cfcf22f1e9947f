"""A batch of rows in the one form that the compiled loops take, so that each is compiled once."""

from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from adapters import Batch

Bools = NDArray[np.bool_]
Ints = NDArray[np.int64]
Floats = NDArray[np.float64]
Keys = NDArray[np.uint64]
Table = NDArray[Any]
"""An array of records with named fields."""
Array = TypeVar("Array", bound=NDArray[Any])


def read_only(array: Array) -> Array:
    """Numba compiles a function again for a writable array, and a batch's arrays may be either."""
    view = array.view()
    view.flags.writeable = False
    return view


def real_rewards(batch: Batch) -> NDArray[np.float32]:
    """With 0 for each flagged row."""
    return batch.reward if batch.flagged is None else np.where(batch.flagged, np.float32(0), batch.reward)


class Rows(NamedTuple):
    first: int
    """The number of the first row in the whole log."""
    arm: NDArray[np.int16]
    reward: NDArray[np.float32]
    propensity: Floats
    """One for each row if they are `varied`, and otherwise one for all, which is 1 if none is logged."""
    varied: bool

    @staticmethod
    def of(batch: Batch, first: int) -> "Rows":
        propensity = np.ones(1) if batch.propensity is None else batch.propensity
        varied = bool(np.any(propensity != propensity[0]))
        arrays = batch.arm, real_rewards(batch), propensity if varied else propensity[:1].copy()
        return Rows(first, read_only(arrays[0]), read_only(arrays[1]), read_only(arrays[2]), varied)

    def at(self, places: NDArray[np.intp]) -> "Rows":
        """Only these rows."""
        propensity = read_only(self.propensity[places]) if self.varied and len(places) else self.propensity
        return Rows(self.first, read_only(self.arm[places]), read_only(self.reward[places]), propensity, self.varied)

    @property
    def end(self) -> int:
        return self.first + len(self.arm)

    @property
    def propensities(self) -> Floats:
        """One for each row."""
        return np.broadcast_to(self.propensity, len(self.arm))
