"""All that one pass over a log's rows adds up. The scans of consecutive parts of a log merge into that of the whole."""

import zlib
from collections import deque
from collections.abc import Generator, Iterable
from concurrent.futures import Future
from contextlib import closing

import numpy as np

from adapters import Batch, Log
from replay import stopping
from replay.progress import Advance
from replay.summary import parts
from replay.summary.appearances import Appearances
from replay.summary.periods import MOMENTS, ROWS, Periods
from replay.summary.rows import Floats, Rows
from replay.summary.totals import DATES, Times, Totals
from replay.summary.trusted import TrustedSums
from replay.summary.users.partition import COARSE_PERIODS, Partition
from replay.summary.users.sample import VisitSample

_MOST_THREADS = 4
"""One thread decodes the rows, and cannot feed more than these. Each holds a part in memory."""


class Scan:
    """Arrays by arm are in the log's own order of arms, which the parts of a log must share.

    A part's scan starts at the number of its `first` row. Users and sources are followed only if asked for.
    """

    def __init__(
        self, accept_rate: float | None = None, *, by_user: bool = False, by_source: bool = False, first: int = 0
    ) -> None:
        self._accept_rate, self._first = accept_rate or 0.0, first
        self._totals: Totals | None = None
        self.has_propensity = self.has_pools = self.has_flags = False
        self.by_row, self.by_time, self.appearances = Periods.of_rows(), Periods.of_clock_time(), Appearances()
        self.clipped = np.zeros((2, 0))
        """By arm, over the rows with a propensity p under the accept rate: their count, and the sum of rate / p - 1."""
        self.partition = Partition() if by_user else None
        self.visits = VisitSample() if by_user else None
        self.by_source = Partition() if by_source else None
        self.trusted = TrustedSums()

    def for_rows_from(self, first: int, first_time: int | None) -> "Scan":
        """An empty scan for a later part, which is spared the detail that merging it into this one would discard.

        `first_time` is that of the log's first row. How much has been merged so far changes no result.
        """
        later = Scan(self._accept_rate, first=first)
        later.by_row.origin, later.appearances = self._first, self.appearances.for_later_rows()
        later.by_time.origin = first_time if first_time is not None and first_time in DATES else None
        later.partition = self.partition and self.partition.for_later_rows()
        later.visits = self.visits and self.visits.for_later_rows()
        later.by_source = self.by_source and self.by_source.for_later_rows()
        return later

    def add(self, batch: Batch, arms: int) -> None:
        rows = Rows.of(batch, self._first + self.rows)
        self.has_propensity = batch.propensity is not None
        self.has_pools, self.has_flags = batch.pool is not None, batch.flagged is not None
        self._add_totals(totals := Totals.of(batch, rows))
        self.by_row.add_by_row(rows, arms)
        self.appearances.add(rows, arms)
        if batch.time is not None and totals.times and totals.times.are_dates:
            self.by_time.add_by_time(rows, arms, batch.time, totals.times.earliest, totals.times.latest)
        excess = self._accept_rate / rows.propensities - 1 if totals.least_p[0] < self._accept_rate else np.zeros(0)
        under = np.flatnonzero(excess > 0)
        self._add_clipped(np.array([np.bincount(rows.arm[under], terms, arms) for terms in (None, excess[under])]))
        self.trusted.add(batch, rows, arms)
        if self.partition and self.visits and batch.user is not None:
            self.partition.add(rows, batch.user)
            self.visits.add(batch, rows.first)
        if self.by_source and batch.source is not None:
            self.by_source.add(rows, batch.source)

    def merge(self, later: "Scan") -> None:
        """Take over the scan of the rows that follow these."""
        assert later._first == self._first + self.rows
        if not later.rows:
            return
        self.has_propensity, self.has_pools, self.has_flags = later.has_propensity, later.has_pools, later.has_flags
        self._add_totals(later.totals)
        self._add_clipped(later.clipped)
        self.by_row.merge(later.by_row)
        self.by_time.merge(later.by_time)
        self.appearances.merge(later.appearances)
        self.trusted.merge(later.trusted)
        if self.partition and later.partition and self.visits and later.visits:
            self.partition.merge(later.partition)
            self.visits.merge(later.visits)
        if self.by_source and later.by_source:
            self.by_source.merge(later.by_source)

    def _add_totals(self, later: Totals) -> None:
        self._totals = self._totals.then(later) if self._totals else later

    def _add_clipped(self, clipped: Floats) -> None:
        before, self.clipped = self.clipped, np.zeros((2, max(self.clipped.shape[1], clipped.shape[1])))
        for part in (before, clipped):
            self.clipped[:, : part.shape[1]] += part

    @property
    def rows(self) -> int:
        return self._totals.rows if self._totals else 0

    @property
    def totals(self) -> Totals:
        assert self._totals, "there are no rows"
        return self._totals

    @property
    def times(self) -> Times | None:
        return self._totals.times if self._totals else None

    @property
    def by_arm(self) -> Floats:
        """By arm and moment."""
        return np.asarray(self.by_row.sums.sum(axis=0))

    @property
    def coarse(self) -> Floats:
        """By arm, coarse period and moment. Those are the periods that a user's rows can be told apart by."""
        sums = self.by_row.sums
        joined = np.zeros((COARSE_PERIODS, sums.shape[1], MOMENTS))
        np.add.at(joined, self.by_row.starts // self.coarse_width, sums)
        return joined.transpose(1, 0, 2)

    @property
    def coarse_width(self) -> int:
        return max(8, (1 << (self._first + self.rows - 1).bit_length()) // COARSE_PERIODS)

    @property
    def count(self) -> Floats:
        """Rows by arm."""
        return self.by_arm[:, ROWS]

    @property
    def fingerprint(self) -> int:
        """Differs, all but surely, between two different logs."""
        return zlib.crc32(self.coarse.astype(np.float32).tobytes(), self.totals.user_checksum >> 32 if self.rows else 0)


def _filled(part: Scan, rows: Batch, arms: int) -> Scan:
    part.add(rows, arms)
    return part


def scanning(log: Log, whole: Scan, batches: Iterable[Batch], jobs: int = 1) -> Generator[Batch, None, None]:
    """Pass on a log's batches while other threads add them up. `whole` is complete when the batches end.

    Parts are cut at fixed rows and merged in order, so that not even the rounding depends on `jobs`.
    """
    cutter, threads, first, first_time = parts.Cutter(), min(max(jobs - 1, 1), _MOST_THREADS), 0, None
    begun: deque[Future[Scan]] = deque()
    with stopping.ThreadPool(threads, "replay-scan") as pool:
        for batch in batches:
            if first_time is None and batch.time is not None:
                first_time = int(batch.time[0])
            for rows in cutter.whole_parts(batch):
                begun.append(pool.submit(_filled, whole.for_rows_from(first, first_time), rows, len(log.arms)))
                first += len(rows.arm)
            while begun and (len(begun) > threads or begun[0].done()):
                whole.merge(stopping.result_of(begun.popleft()))
            yield batch
        for part in begun:
            whole.merge(stopping.result_of(part))
    for rows in cutter.rest():  # all of a short log, which needs no thread
        whole.add(rows, len(log.arms))


def scan(
    log: Log,
    accept_rate: float | None,
    advance: Advance,
    *,
    by_user: bool = False,
    by_source: bool = False,
    jobs: int = 1,
) -> Scan:
    whole = Scan(accept_rate, by_user=by_user, by_source=by_source)
    with closing(scanning(log, whole, log.batches(time=True), jobs)) as batches:
        for batch in batches:
            advance(len(batch.arm))
    return whole
