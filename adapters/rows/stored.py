"""Rows that are kept in a spool: a whole log in a new order, or one group of a log."""

from collections.abc import Iterable, Iterator

import numpy as np
import polars as pl

from adapters.rows.base import Extras, Rows, gathered, is_wanted
from adapters.spool import Spool

_SCATTER_ROWS = 1 << 21


class StoredRows(Rows):
    """The rows in one bucket of a spool."""

    def __init__(self, parent: Rows, spool: Spool, bucket: int = 0) -> None:
        super().__init__(parent)
        self._spool, self._bucket, self.count = spool, bucket, spool.rows[bucket]

    def frames(self, extras: Extras) -> Iterator[pl.DataFrame]:
        return self._spool.read(self._bucket, lambda column: is_wanted(column, extras))


class GroupRows(StoredRows):
    """One group, with its own arms and pools numbered afresh."""

    def __init__(self, parent: Rows, spool: Spool, group: int) -> None:
        super().__init__(parent, spool, group)
        used = {"arm": set[int](), "pool": set[int]()}
        for frame in spool.read(group, lambda column: column in used):
            for column in frame:
                used[column.name].update(np.unique(column.to_numpy()).tolist())
        pools = sorted(used["pool"])
        arms = sorted(used["arm"].union(*(parent.pools[pool] for pool in pools)))
        self._kept = {"arm": np.array(arms), "pool": np.array(pools)}
        number = {arm: index for index, arm in enumerate(arms)}
        self.arms = [parent.arms[arm] for arm in arms]
        self.pools = [tuple(number[arm] for arm in parent.pools[pool]) for pool in pools]

    def frames(self, extras: Extras) -> Iterator[pl.DataFrame]:
        for frame in super().frames(extras):
            columns = frame.to_dict()
            for name, kept in self._kept.items():
                if name in columns:
                    columns[name] = pl.Series(np.searchsorted(kept, columns[name].to_numpy()).astype(np.int32))
            yield pl.DataFrame(columns)


def split(frames: Iterable[pl.DataFrame], parent: Rows) -> dict[int, Rows]:
    spool = parent.plan.log.spool()
    for frame in gathered(frames, _SCATTER_ROWS):
        spool.scatter(frame, frame["group"])
    return {group: GroupRows(parent, spool, group) for group in spool.rows}
