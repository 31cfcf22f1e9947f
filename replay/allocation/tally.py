"""A log's sums by update period and arm: of its real rows, and of those that the policy hears of."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from adapters import Batch, Log, limits
from adapters.contract import Cells
from adapters.durations import DAY_TICKS
from replay.allocation.bounds import Amounts
from replay.errors import UsageError
from replay.kernels.jit import compiled
from replay.policies.defences.base import Filters
from replay.progress import Advance
from replay.summary.adjusted import Adjustment
from replay.summary.cells import cut_evenly, stretches
from replay.summary.rows import Floats, Ints, Table, read_only
from replay.summary.times import Times
from replay.summary.visits import VisitCounter

HEARD = ("heard", "heard_clicks", "heard_squares", "heard_size")
"""The sums of the rows that the policy learns from."""
_SUMS = ("logged", "rows", "clicks", "squares", "size", *HEARD, "excess")
_LOWS, _HIGHS = ("least_p", "lowest", "earliest"), ("most_p", "highest", "latest", "top")
CELL = np.dtype([(name, np.float64) for name in (*_SUMS, *_LOWS, *_HIGHS)])
"""`logged` counts every row, and `rows` the unflagged ones, whose rewards make `clicks` and `squares`. The other sums
are of capped amounts, of their sizes, and of the `excess` over the cap. Then the extremes of propensity, amount and
time, and the `top` reward."""
BLANK = np.array((0,) * len(_SUMS) + (np.inf,) * len(_LOWS) + (-np.inf,) * len(_HIGHS), CELL)
_IGNORED, _FLAGGED = 1, 2


@dataclass(frozen=True)
class Cadence:
    """The length of a period: in microseconds if it goes `by_clock`, and otherwise in rows."""

    text: str
    length: int
    by_clock: bool


@compiled
def _add_rows(
    cells: Table,
    zero: float,
    caps: Floats,
    period: Ints,
    arm: NDArray[np.int32],
    reward: NDArray[np.float32],
    status: NDArray[np.uint8],
    propensity: Floats,
    time: Ints,
    count: Ints,
) -> None:
    """The propensities and the times may be empty. So may the counts, and each row then stands for one."""
    for i in range(len(arm)):
        cell, r = cells[period[i], arm[i]], np.float64(reward[i])
        n = np.float64(count[i]) if len(count) else 1.0
        cell.logged += n
        if len(time):
            cell.earliest, cell.latest = min(cell.earliest, time[i]), max(cell.latest, time[i])
        if len(propensity):
            cell.least_p, cell.most_p = min(cell.least_p, propensity[i]), max(cell.most_p, propensity[i])
        if status[i] != _FLAGGED:
            heard, amount = n * (1.0 - status[i]), min(max(r - zero, -caps[arm[i]]), caps[arm[i]])
            cell.rows += n
            cell.heard += heard
            cell.lowest, cell.highest = min(cell.lowest, amount), max(cell.highest, amount)
            cell.top = max(cell.top, r)
            if r > 0.0 or zero != 0.0:
                cell.clicks += n * r
                cell.squares += n * r * r
                cell.size += n * abs(amount)
                cell.heard_clicks += heard * amount
                cell.heard_squares += heard * amount * amount
                cell.heard_size += heard * abs(amount)
                cell.excess += heard * (r - zero - amount)


def _impressions(marked: NDArray[np.bool_], count: Ints) -> int:
    return int(count @ marked if len(count) else np.count_nonzero(marked))


def pooled(cells: Table, how: Callable[..., Any]) -> Table:
    """Pool the cells over their last axis: by the sum over groups, or by the mean over slots, which counts pages."""
    found = np.empty(cells.shape[:2], CELL)
    for names, join in ((_SUMS, how), (_LOWS, np.min), (_HIGHS, np.max)):
        for name in names:
            found[name] = join(cells[name], axis=2)
    return found


class Tally:
    """The sums of one pass over a log. Unlike a scan's, they need the rows in turn, since filters count visits.

    Periods of clock time are counted from midnight UTC of the first day. Rows outside the `times` count at their ends.
    """

    def __init__(
        self,
        log: Log,
        rows: int,
        times: Times | None,
        cadence: Cadence,
        amounts: Amounts,
        filters: Filters,
        rows_a_day: float | None,
    ) -> None:
        self.log, self.times, self.cadence, self.amounts, self._filters = log, times, cadence, amounts, filters
        self.slots, self._rows = max(len(log.positions), 1), rows
        self.parts = max(len(log.group_names), self.slots)
        """The positions or the groups, each of which has its own cells. A log has at most one of the two."""
        self.start, last = 0, (rows - 1) // self.slots
        """Where the first period begins, as a time or a row."""
        if cadence.by_clock and times:
            self.start, last = times.earliest - times.earliest % DAY_TICKS % cadence.length, times.latest
        shape = (last - self.start) // cadence.length + 1, len(log.arms) * self.parts
        if shape[0] * shape[1] > limits.PERIOD_CELLS:
            size = f"{len(log.arms):,} arms in {self.parts:,} groups" if log.group_names else f"{shape[1]:,} arms"
            raise UsageError(
                f"{log.name} spans {shape[0]:,} periods of {cadence.text}, which is too many for {size}. "
                "Give a longer --update-every, or remove any rows with a stray time."
            )
        self.cells: Table = np.full(shape, BLANK)
        """By period and arm, in the log's own order of arms. With parts, by period and arm x parts + part."""
        self.ignored = dict.fromkeys((each.name for each in filters), 0)
        self._visits = VisitCounter(rows_a_day, dated=bool(times), slots=self.slots)

    @property
    def depends_on_order(self) -> bool:
        counts_users = "user" in self.log.columns and any(each.counts_users for each in self._filters)
        return counts_users or not self.cadence.by_clock

    def add_rows(self, batches: Iterable[Batch], advance: Advance) -> None:
        added = 0
        for batch in map(self._within_times, batches):
            time, rows = batch.time if self.cadence.by_clock else None, len(batch.arm)
            visit = np.arange(added, added + rows) // self.slots if time is None else time
            self._add(batch, (visit - self.start) // self.cadence.length, np.empty(0, np.int64))
            added += rows
            advance(rows)

    def add_table(self, table: Cells) -> None:
        """Take a table of counts in place of the pass. Periods of rows get even shares of the table's own periods."""
        table, length = replace(table, batch=self._within_times(table.batch)), self.cadence.length * self.slots
        if self.cadence.by_clock and table.batch.time is not None:
            self._add(table.batch, (table.batch.time - self.start) // self.cadence.length, table.count)
            return
        group, begins = stretches(table, length)
        self._add(table.batch, group, table.count)
        by_group, starts = self.cells[: len(begins) - 1], np.arange(0, self._rows, length)
        first, last = (np.searchsorted(begins[1:-1], row, "right") for row in (starts, starts + length - 1))
        self.cells = by_group[first]
        for names, join in ((_LOWS, np.minimum), (_HIGHS, np.maximum)):
            for name in names:
                self.cells[name] = join(by_group[name][first], by_group[name][last])
        for name in _SUMS:
            self.cells[name] = cut_evenly(by_group[name], begins, length)

    def _within_times(self, batch: Batch) -> Batch:
        return Adjustment(times=(self.times.earliest, self.times.latest)).of_batch(batch) if self.times else batch

    def _add(self, batch: Batch, period: Ints, count: Ints) -> None:
        time = batch.time if self.times and batch.time is not None else np.empty(0, np.int64)
        part = batch.position if batch.group is None else batch.group
        arm = batch.arm.astype(np.int32) * self.parts + (0 if part is None else part)
        propensity = np.empty(0) if batch.propensity is None else batch.propensity
        columns: tuple[Any, ...] = period, arm, batch.reward, self._status(batch, count), propensity, time, count
        _add_rows(self.cells, self.amounts.zero, self.amounts.caps.repeat(self.parts), *map(read_only, columns))

    def _status(self, batch: Batch, count: Ints) -> NDArray[np.uint8]:
        """By row: 0 if the policy learns from it, else whether it was flagged or a defence ignored it."""
        status = np.zeros(len(batch.arm), np.uint8)
        if batch.flagged is not None:
            status[batch.flagged] = _FLAGGED
            self.ignored["flagged"] = self.ignored.get("flagged", 0) + _impressions(batch.flagged, count)
        if self._filters:
            self._visits.advance(batch)
        for each in self._filters:
            ignored = ~each.heard(self._visits) & (status == 0)
            status += ignored * np.uint8(_IGNORED)
            self.ignored[each.name] += _impressions(ignored, count)
        return status
