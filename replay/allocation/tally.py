"""A log's sums by update period and arm: of its real rows, and of those that the policy hears of."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from adapters import Batch, Log, limits
from adapters.contract import Cells
from adapters.durations import DAY_TICKS
from replay.errors import UsageError
from replay.kernels.jit import compiled
from replay.policies.defences.base import Filters
from replay.summary.cells import cut_evenly, stretches
from replay.summary.rows import Floats, Ints, Table, read_only
from replay.summary.times import Times
from replay.summary.visits import VisitCounter

_SUMS = ("logged", "rows", "clicks", "squares", "heard", "heard_clicks", "heard_squares")
_LOWS, _HIGHS = ("least_p", "lowest", "earliest"), ("most_p", "highest", "latest")
CELL = np.dtype([(name, np.float64) for name in (*_SUMS, *_LOWS, *_HIGHS)])
"""`logged` counts every row, and `rows` the unflagged ones. Then the extremes of propensity, reward and time."""
_BLANK = np.array((0,) * len(_SUMS) + (np.inf,) * len(_LOWS) + (-np.inf,) * len(_HIGHS), CELL)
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
    period: Ints,
    arm: NDArray[np.int16],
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
            heard = n * (1.0 - status[i])
            cell.rows += n
            cell.heard += heard
            cell.lowest, cell.highest = min(cell.lowest, r), max(cell.highest, r)
            if r > 0.0:
                cell.clicks += n * r
                cell.squares += n * r * r
                cell.heard_clicks += heard * r
                cell.heard_squares += heard * r * r


def _impressions(marked: NDArray[np.bool_], count: Ints) -> int:
    return int(count @ marked if len(count) else np.count_nonzero(marked))


def by_page(cells: Table) -> Table:
    """Pool the sums by period, arm and slot over the slots, so that they count pages and not rows."""
    pooled = np.empty(cells.shape[:2], CELL)
    for names, join in ((_SUMS, np.mean), (_LOWS, np.min), (_HIGHS, np.max)):
        for name in names:
            pooled[name] = join(cells[name], axis=2)
    return pooled


def no_dates(log: Log, cadence: str) -> UsageError:
    cause = "some of its times are not dates" if "time" in log.columns else "it has no time column"
    return UsageError(
        f"{log.name} cannot be cut into periods of {cadence}: {cause}. Name a column of dates with --time, or give "
        "the period in rows, such as --update-every 10000."
    )


class Tally:
    """The sums of one pass over a log. Unlike a scan's, they need the rows in turn, since filters count visits.

    Periods of clock time are counted from midnight UTC of the day that the first batch begins with.
    """

    def __init__(self, log: Log, cadence: Cadence, filters: Filters, rows_a_day: float | None) -> None:
        self.log, self.cadence, self._filters, self._rows_a_day = log, cadence, filters, rows_a_day
        self.cells: Table = np.zeros((0, 0), CELL)
        """By period and arm, in the log's own order of arms. For ranked lists, by period and arm x slots + position."""
        self.slots = max(len(log.positions), 1)
        self.start = self.rows = 0
        """Where the first period begins, as a time or a row."""
        self.dated = False
        self.ignored = dict.fromkeys((each.name for each in filters), 0)

    def counted_batches(self) -> Iterator[Batch]:
        """Make the one pass, and hand on each batch once it is added."""
        for batch in self.log.batches(time=True):
            if not self.rows:
                self._begin(batch)
            time = batch.time if self.cadence.by_clock else None
            visit = np.arange(self.rows, self.rows + len(batch.arm)) // self.slots if time is None else time
            self._add(batch, self._place(visit), np.empty(0, np.int64))
            self.rows += len(batch.arm)
            yield batch

    def add_table(self, table: Cells) -> None:
        """Take a table of counts in place of the pass. Periods of rows get even shares of the table's own periods."""
        self._begin(table.batch)
        self.rows, length = int(table.count.sum()), self.cadence.length * self.slots
        if self.cadence.by_clock and table.batch.time is not None:
            self._add(table.batch, self._place(table.batch.time), table.count)
            return
        group, begins = stretches(table, length)
        self._place(np.array([(self.rows - 1) // self.slots]))
        self._add(table.batch, group, table.count)
        by_group, starts = self.cells[: len(begins) - 1], np.arange(0, self.rows, length)
        first, last = (np.searchsorted(begins[1:-1], row, "right") for row in (starts, starts + length - 1))
        self.cells = by_group[first]
        for names, join in ((_LOWS, np.minimum), (_HIGHS, np.maximum)):
            for name in names:
                self.cells[name] = join(by_group[name][first], by_group[name][last])
        for name in _SUMS:
            self.cells[name] = cut_evenly(by_group[name], begins, length)

    def _add(self, batch: Batch, period: Ints, count: Ints) -> None:
        time = batch.time if self.dated and batch.time is not None else np.empty(0, np.int64)
        arm = batch.arm if batch.position is None else batch.arm * np.int16(self.slots) + batch.position
        propensity = np.empty(0) if batch.propensity is None else batch.propensity
        columns: tuple[Any, ...] = period, arm, batch.reward, self._status(batch, count), propensity, time, count
        _add_rows(self.cells, *map(read_only, columns))

    @property
    def depends_on_order(self) -> bool:
        counts_users = "user" in self.log.columns and any(each.counts_users for each in self._filters)
        return counts_users or not self.cadence.by_clock or DAY_TICKS % self.cadence.length != 0

    def _begin(self, batch: Batch) -> None:
        times = None if batch.time is None else Times.of(batch.time, 0)
        self.dated = bool(times and times.are_dates)
        self._visits = VisitCounter(self._rows_a_day, dated=self.dated, slots=self.slots)
        if self.cadence.by_clock and times and self.dated:
            self.start = times.earliest - times.earliest % DAY_TICKS % self.cadence.length
        elif self.cadence.by_clock and self._rows_a_day:
            rows = max(round(self.cadence.length / DAY_TICKS * self._rows_a_day), 1)
            self.cadence = Cadence(self.cadence.text, rows, by_clock=False)
        elif self.cadence.by_clock:
            raise no_dates(self.log, self.cadence.text)

    def _place(self, position: Ints) -> Ints:
        """Each row's period, in a table that is made to hold it."""
        period = (position - self.start) // self.cadence.length
        before = max(-int(period.min()), 0)
        shape = before + max(int(period.max()) + 1, len(self.cells)), len(self.log.arms) * self.slots
        if shape[0] * shape[1] > limits.PERIOD_CELLS:
            raise UsageError(
                f"{self.log.name} spans {shape[0]:,} periods of {self.cadence.text} or more, which is too many for "
                f"{shape[1]:,} arms. Give a longer --update-every, or remove any rows with a stray time."
            )
        if shape != self.cells.shape:
            earlier, self.cells = self.cells, np.full(shape, _BLANK)
            self.cells[before : before + len(earlier), : earlier.shape[1]] = earlier
            self.start -= before * self.cadence.length
        return period + before if before else period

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
