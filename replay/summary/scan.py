"""All that one pass over a log's rows adds up. The scans of consecutive parts of a log merge into that of the whole."""

import copy
import zlib
from collections import deque
from collections.abc import Generator, Iterable
from concurrent.futures import Future
from contextlib import closing
from typing import Self, TypeVar

import numpy as np

from adapters import Batch, Log
from replay import stopping
from replay.progress import Advance, unwatched
from replay.summary.appearances import Appearances
from replay.summary.clipped import ClippedSums
from replay.summary.competition import PageSample
from replay.summary.flagged import FlaggedSums
from replay.summary.moments import ROWS
from replay.summary.parts import Accumulator, Cutter, Part
from replay.summary.periods import ClockPeriods, RowPeriods
from replay.summary.positions import PositionSums
from replay.summary.rows import Floats
from replay.summary.times import Times
from replay.summary.totals import Totals
from replay.summary.trusted import TrustedSums
from replay.summary.users.partition import COARSE_PERIODS, Partition
from replay.summary.users.sample import VisitSample

Sums = TypeVar("Sums", bound=Accumulator)

_MOST_THREADS = 4
"""One thread decodes the rows, and cannot feed more than these. Each holds a part in memory."""


class BasicScan(Accumulator):
    """The few sums that count a log's rows and tell it from another log. Every attribute is an `Accumulator`.

    Arrays by arm are in the log's own order of arms.
    """

    def __init__(self) -> None:
        self.totals = Totals()
        self.by_row = RowPeriods()

    def add(self, part: Part) -> None:
        for sums in vars(self).values():
            sums.add(part)

    def merge(self, later: Self) -> None:
        for name, sums in vars(self).items():
            sums.merge(getattr(later, name))

    def for_later_rows(self) -> Self:
        later = copy.copy(self)
        for name, sums in vars(self).items():
            setattr(later, name, sums.for_later_rows())
        return later

    @property
    def rows(self) -> int:
        return self.totals.rows

    @property
    def times(self) -> Times | None:
        return self.totals.times

    @property
    def by_arm(self) -> Floats:
        """By arm and moment."""
        return np.asarray(self.by_row.sums.sum(axis=0))

    @property
    def coarse(self) -> Floats:
        """By arm, coarse period and moment. Those are the periods that a user's rows can be told apart by."""
        return self.by_row.joined(self.by_row.starts // self.coarse_width, COARSE_PERIODS).transpose(1, 0, 2)

    @property
    def coarse_width(self) -> int:
        return max(8, (1 << (self.rows - 1).bit_length()) // COARSE_PERIODS)

    @property
    def count(self) -> Floats:
        """Rows by arm."""
        return self.by_arm[:, ROWS]

    @property
    def fingerprint(self) -> int:
        """Differs, all but surely, between two different logs."""
        return zlib.crc32(self.coarse.astype(np.float32).tobytes(), self.totals.user_checksum >> 32)


class Scan(BasicScan):
    """All the sums that a summary is made from. A new kind of sum takes one line here."""

    def __init__(self, accept_rate: float | None = None) -> None:
        super().__init__()
        self.by_time = ClockPeriods()
        self.appearances = Appearances()
        self.clipped = ClippedSums(accept_rate)
        self.trusted = TrustedSums()
        self.flagged = FlaggedSums()
        self.by_user = Partition("user")
        self.by_source = Partition("source")
        self.visits = VisitSample()
        self.by_position = PositionSums()
        self.pages = PageSample()


def _filled(sums: Sums, part: Part) -> Sums:
    sums.add(part)
    return sums


def scanning(log: Log, batches: Iterable[Batch], whole: Sums, jobs: int = 1) -> Generator[Batch, None, None]:
    """Pass on a log's batches while other threads add them up. `whole` is complete when the batches end.

    Parts are cut at fixed rows and merged in order, so that not even the rounding depends on `jobs`.
    """
    cutter, threads = Cutter(log), min(max(jobs - 1, 1), _MOST_THREADS)
    begun: deque[Future[Sums]] = deque()
    with stopping.ThreadPool(threads, "replay-scan") as pool:
        for batch in batches:
            begun.extend(pool.submit(_filled, whole.for_later_rows(), part) for part in cutter.whole_parts(batch))
            while begun and (len(begun) > threads or begun[0].done()):
                whole.merge(stopping.result_of(begun.popleft()))
            yield batch
        for later in begun:
            whole.merge(stopping.result_of(later))
    for part in cutter.rest():  # all of a short log, which needs no thread
        whole.add(part)


def scan(log: Log, batches: Iterable[Batch], whole: Sums, advance: Advance = unwatched, jobs: int = 1) -> Sums:
    """Add up one pass of a log's batches in `whole`, and return that."""
    with closing(scanning(log, batches, whole, jobs)) as scanned:
        for batch in scanned:
            advance(len(batch.arm))
    return whole
