"""A table of impressions and clicks, expanded into rows in a seeded random order."""

from __future__ import annotations

import zlib
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np
import polars as pl
from numpy.typing import NDArray

from adapters.account import CountRowsKept, Notes
from adapters.columns.context import PREFIX
from adapters.columns.labels import PoolIndex
from adapters.columns.numbers import to_numbers
from adapters.contract import Note
from adapters.counts.table import IMPRESSIONS, PERIOD, labels_of, period_of, row_keys
from adapters.errors import EmptyLog, LogError, quoted
from adapters.plan import Plan, Staged
from adapters.rows.base import Extras, Rows, is_wanted, random_stream
from adapters.rows.segments import SEGMENT, Segments

BLOCK_ROWS = 1 << 17
"""Part of what a seed means: another size gives another order."""
_MOST_DRAWN_FROM = 10**9
"""NumPy draws without replacement from fewer impressions than this. From more, it makes no difference."""


def note_synthetic_order(table: pl.DataFrame, plan: Plan) -> Staged[pl.DataFrame]:
    within = " within each period" if "time" in table.columns else ""
    message = (
        f"The log is a table of counts, so the order of its rows is synthetic: impressions are shuffled{within} with "
        "the seed, and any real drift or bursts there are lost."
    )
    if "propensity" not in table.columns:
        message += (
            f" Each arm's share of the impressions{within} is trusted as its chance of random assignment; that is "
            "wrong if the platform chose arms by user, or shifted traffic in between."
        )
    return table, plan, [Note("synthetic-order", message)]


def expand(table: pl.DataFrame, decoded: Rows, segments: Segments | None, notes: Notes) -> CountRows:
    """The rows of a table that has been through every stage."""
    cells = _cells(table.drop("name", *labels_of(table)), decoded)
    rows = CountRows(decoded, cells, decoded.arms, [*notes, CountRowsKept(table.height)])
    rows.plan = replace(decoded.plan, segments=segments)
    return rows


def _ranks(names: Sequence[str]) -> pl.Series:
    return pl.Series(names, dtype=pl.String).rank("ordinal")


def _cells(table: pl.DataFrame, decoded: Rows) -> pl.DataFrame:
    """Each row as two cells, its clicks and the rest, in an order that owes nothing to the table's own."""
    if "propensity" not in table.columns:
        period = period_of(table)
        shares = table.select(arm=IMPRESSIONS.sum().over(*period, "arm"), total=IMPRESSIONS.sum().over(period))
        table = table.with_columns(propensity=pl.Series(shares["arm"].to_numpy() / shares["total"].to_numpy()))
    labels = {"group": decoded.groups, "position": decoded.positions}
    keys = [
        _ranks(labels[name]).gather(table[name]) if name in labels else table[name]
        for name in PERIOD
        if name in table.columns
    ]
    keys += [_ranks(decoded.arms).gather(table["arm"]), *table.select("impressions", "clicks", "propensity")]
    for column in table:
        if column.name == "flagged" or column.name.startswith(PREFIX):
            keys += [to_numbers(column, words=False).cast(pl.Float32).fill_nan(None), column]
    keys += [table[name] for name in row_keys(table)]
    keys += [column for column in table if column.name.startswith(SEGMENT)]
    table = table.sort([pl.lit(key) for key in keys])
    sizes = np.column_stack([table["clicks"].to_numpy(), (table["impressions"] - table["clicks"]).to_numpy()])
    cells = table.drop("impressions", "clicks")[np.arange(table.height).repeat(2)]
    reward = np.tile(np.array([1, 0], np.float32), table.height)
    return cells.hstack([pl.Series("reward", reward), pl.Series("size", sizes.ravel())])


class CountRows(Rows):
    def __init__(self, parent: Rows, cells: pl.DataFrame, names: Sequence[str], notes: Notes) -> None:
        super().__init__(parent)
        self._cells, self._names, self.notes = cells, names, notes
        columns = cells.to_dict()
        self._sizes = columns.pop("size").to_numpy()
        self.count = int(self._sizes.sum())
        used, arm = np.unique(columns["arm"].to_numpy(), return_inverse=True)
        self.arms = [names[index] for index in used]
        changes = np.zeros(max(cells.height - 1, 0), np.bool_)
        for name in {"time", "group"} & columns.keys():
            changes |= np.diff(columns[name].to_numpy()) != 0
        edges = [0, *(np.flatnonzero(changes) + 1).tolist(), cells.height]
        self._periods = list(pairwise(edges)) if cells.height else []
        pools = PoolIndex(self.plan.log.name)
        pool = np.array([pools.add(arm[start:end].tolist()) for start, end in self._periods], np.int32)
        self.pools = pools.pools
        columns["arm"] = pl.Series(arm.astype(np.int32))
        columns["pool"] = pl.Series(pool.repeat([end - start for start, end in self._periods]))
        self._columns = columns

    def split(self) -> dict[int, Rows]:
        """A group with no impressions is kept, to be refused when it is read."""
        parts = self._cells.partition_by("group", as_dict=True)
        cells = (parts.get((group,), self._cells.clear()) for group in range(len(self.groups)))
        return {group: CountRows(self, own, self._names, self.notes) for group, own in enumerate(cells)}

    def cells(self) -> tuple[pl.DataFrame, NDArray[np.int64]]:
        """Those that hold impressions, and how many each holds."""
        self._refuse_unusable()
        return pl.DataFrame(self._columns).filter(self._sizes > 0), self._sizes[self._sizes > 0].astype(np.int64)

    def sampled(self, rows: int) -> CountRows:
        """Draw the same share of each table row's impressions, rounded up, and correct the propensities for that."""
        clicks, others = self._sizes.reshape(-1, 2).T.astype(np.int64)
        shown, random = clicks + others, random_stream(self.plan.options.seed, "sample")
        kept = np.ceil(shown * min(rows / shown.sum(), 1)).astype(np.int64)
        drawn = random.binomial(kept, clicks / shown)
        exact = shown < _MOST_DRAWN_FROM
        drawn[exact] = random.hypergeometric(clicks[exact], others[exact], kept[exact])
        starts, ends = np.array(self._periods).T // 2
        of_period = (np.add.reduceat(kept, starts) / np.add.reduceat(shown, starts)).repeat(ends - starts)
        propensity = np.minimum(self._cells["propensity"].to_numpy() * (kept / shown / of_period).repeat(2), 1)
        cells = self._cells.with_columns(size=np.column_stack([drawn, kept - drawn]).ravel(), propensity=propensity)
        return CountRows(self, cells, self._names, self.notes)

    def frames(self, extras: Extras) -> Iterator[pl.DataFrame]:
        self._refuse_unusable()
        cells = pl.DataFrame({name: values for name, values in self._columns.items() if is_wanted(name, extras)})
        held: list[NDArray[np.intp]] = []
        rows = 0
        for block in self._blocks():
            held.append(block)
            rows += len(block)
            if rows >= BLOCK_ROWS // 2:
                yield cells[np.concatenate(held).astype(np.uint32)]
                held, rows = [], 0
        if rows:
            yield cells[np.concatenate(held).astype(np.uint32)]

    def _refuse_unusable(self) -> None:
        name, shown = self.plan.log.name, self.plan.shown
        if not self.count:
            raise EmptyLog(f"{name}: there are no impressions: column {quoted(shown['impressions'])} is all zeros.")
        if "time" in shown and len(self.arms) > 1 and max(map(len, self.pools)) == 1:
            raise LogError(
                f"{name}: no two arms share a value of column {quoted(shown['time'])}, so no period compares arms. "
                "If the arms did run side by side, pass --time none."
            )

    def _blocks(self) -> Iterator[NDArray[np.intp]]:
        """Cell indices. Dealing each impression to a random block and shuffling every block is a uniform shuffle."""
        earlier: dict[int, int] = {}
        for start, end in self._periods:
            group = self._columns["group"][start] if "group" in self._columns else 0
            earlier[group] = earlier.get(group, -1) + 1
            left = self._sizes[start:end].copy()
            # From the counts and not the group's name, so that --by and --where give one order.
            fingerprint = zlib.crc32(left.astype("<i8").tobytes())
            random = random_stream(self.plan.options.seed, "counts", earlier[group], fingerprint)
            for blocks_left in range(-(-int(left.sum()) // BLOCK_ROWS), 0, -1):
                dealt = random.binomial(left, 1 / blocks_left) if blocks_left > 1 else left
                block = np.arange(start, end).repeat(dealt)
                random.shuffle(block)
                left = left - dealt
                yield block
