"""Which arms were on offer at each row."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from adapters import Batch
from replay.errors import Refusal
from replay.summary.adjusted import AdjustedLog
from replay.summary.appearances import GAP
from replay.summary.first_pass import FirstPass
from replay.summary.moments import W
from replay.summary.rows import Floats, Ints
from replay.summary.scan import Scan
from replay.summary.users.partition import unit_keys

_MISSED_ROWS = 25
"""An arm was off offer during a gap in which this many of its rows were due. Chance does that once in e^25 rows."""
_MOST_POOL_ENTRIES = 20_000_000


@dataclass(frozen=True)
class Pools:
    """Each distinct pool. Where the log does not name them by row, `ends` and `ids` cut it into stretches."""

    members: Sequence[Ints]
    ends: Ints | None = None
    ids: Ints | None = None

    @cached_property
    def sizes(self) -> Ints:
        return np.array([len(arms) for arms in self.members], np.int64)

    @cached_property
    def starts(self) -> Ints:
        return np.concatenate([[0], np.cumsum(self.sizes)])

    @cached_property
    def flat(self) -> Ints:
        return np.concatenate(self.members)

    def reduce(self, how: np.ufunc, by_arm: Floats) -> Floats:
        """For each pool, the sum, minimum or maximum over its arms."""
        return np.asarray(how.reduceat(by_arm[self.flat], self.starts[:-1]))

    def credit(self, by_pool: Floats, arms: int) -> Floats:
        """For each arm, the sum over the pools that hold it."""
        return np.asarray(np.bincount(self.flat, np.repeat(by_pool, self.sizes), arms), np.float64)

    def segments(self, batch: Batch, first: int) -> tuple[Ints, Ints]:
        """Where each stretch of one pool ends in the batch that starts at row `first`, and its pool."""
        count = len(batch.arm)
        if self.ends is None or self.ids is None:
            assert batch.pool is not None
            ends = np.append(np.flatnonzero(batch.pool[1:] != batch.pool[:-1]) + 1, count)
            return ends, batch.pool[ends - 1].astype(np.int64)
        inside = slice(np.searchsorted(self.ends, first, "right"), np.searchsorted(self.ends, first + count) + 1)
        return np.minimum(self.ends[inside] - first, count), self.ids[inside]


class _Absence(NamedTuple):
    arm: int
    start: int
    end: int
    by_chance: float
    """The most independent rows that could pass without the arm."""


def _absences(scan: Scan, equal_split: bool) -> Iterator[_Absence]:
    """Each gap too long for chance: before, between or after the arm's rows."""
    arms, count, between = scan.appearances.arms, scan.count, scan.appearances.gaps()
    density = np.where(
        count >= 10, (count - 1) / np.maximum(arms["end"] - 1 - arms["first"], 1), equal_split / len(arms)
    )
    if scan.totals.has_propensity:
        density = np.minimum(np.where(count >= 10, density, 1), count / np.maximum(scan.by_arm[:, W], 1e-300))
    leading, trailing = np.zeros((2, len(arms)), GAP)
    leading["arm"] = trailing["arm"] = np.arange(len(arms))
    leading["end"], leading["p"] = arms["first"], arms["first_p"]
    trailing["start"], trailing["end"], trailing["p"] = arms["end"], scan.rows, arms["last_p"]
    gaps = np.concatenate([leading, trailing, between[count[between["arm"]] >= 10]])
    due = -np.log1p(-np.minimum(density[gaps["arm"]], np.minimum(gaps["p"], 0.5)))
    for place in np.flatnonzero((gaps["end"] - gaps["start"]) * due > _MISSED_ROWS):
        arm, start, end, _ = gaps[place].tolist()
        yield _Absence(arm, start, end, _MISSED_ROWS / due[place])


def _among_many_users(absences: Iterable[_Absence], log: AdjustedLog) -> Iterator[_Absence]:
    """Those in which enough different users went without the arm. One user's long visit takes no arm off offer."""
    waiting, first = [(absence, np.empty(0, np.uint64)) for absence in absences], 0
    for batch in log.batches() if waiting else ():
        assert batch.user is not None
        keys, end, undecided = unit_keys(batch.user, first), first + len(batch.arm), []
        for absence, seen in waiting:
            if absence.start < end:
                seen = np.union1d(seen, keys[max(absence.start - first, 0) : absence.end - first])
            if len(seen) > absence.by_chance:
                yield absence
            elif absence.end > end:
                undecided.append((absence, seen))
        waiting, first = undecided, end
        if not waiting:
            break


def infer_pools(first: FirstPass, *, equal_split: bool) -> Pools:
    """Take the pools from each arm's first and last row, and its long pauses."""
    log, scan, index = first.log, first.scan, first.index
    changes: dict[int, list[tuple[int, bool]]] = {0: []}
    absences = _absences(scan, equal_split)
    for arm, start, end, _ in sorted(_among_many_users(absences, first.source) if first.assignment else absences):
        changes.setdefault(start, []).append((index[arm], False))
        changes.setdefault(end, []).append((index[arm], True))
    starts = sorted(row for row in changes if row < scan.rows)
    if len(starts) * len(index) > _MOST_POOL_ENTRIES:
        raise Refusal(
            f"{log.name}: its {len(index):,} arms come and go {len(starts):,} times, too often to follow. "
            "Check --arm, or replay a shorter period with --where."
        )
    on_offer, known, ids = np.ones(len(index), bool), dict[bytes, int](), []
    for row in starts:
        for arm, present in changes[row]:
            on_offer[arm] = present
        ids.append(known.setdefault(on_offer.tobytes(), len(known)))
    members = [np.flatnonzero(np.frombuffer(mask, bool)) for mask in known]
    return Pools(members, np.array([*starts[1:], scan.rows]), np.array(ids))
