"""The counts and extremes of some consecutive rows. `then` gives those of two such parts together."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from adapters import Batch
from adapters.durations import DAY
from replay.kernels.jit import compiled
from replay.summary.rows import Ints, Keys, Rows, read_only

DATES = range(10**14, 10**16)
"""Microseconds from 1973 to 2286. Other times only order the rows."""
_SAMPLED_BITS = 10
_NO_USERS = read_only(np.empty(0, np.uint64))


class Neighbours(NamedTuple):
    """Pairs of consecutive rows, and in how many the arm changes, the reward rises and the reward falls."""

    pairs: int = 0
    arm_changes: int = 0
    rises: int = 0
    falls: int = 0


class _Row(NamedTuple):
    arm: int
    reward: float
    user: int


@compiled
def _compare_neighbours(arm: NDArray[np.int16], reward: NDArray[np.float32], user: Keys) -> tuple[int, int, int, int]:
    """Counts all pairs if `user` is empty, and otherwise those with one user."""
    pairs = changes = rises = falls = 0
    next_arm, next_reward, next_user = arm[1:], reward[1:], user[1:]  # slices let the compiler use SIMD
    for i in range(len(next_arm) if len(user) == 0 else 0):
        pairs += 1
        changes += next_arm[i] != arm[i]
        rises += next_reward[i] > reward[i]
        falls += next_reward[i] < reward[i]
    for i in range(len(next_user)):
        if user[i] == next_user[i] and user[i] != 0:
            pairs += 1
            changes += next_arm[i] != arm[i]
            rises += next_reward[i] > reward[i]
            falls += next_reward[i] < reward[i]
    return pairs, changes, rises, falls


@compiled
def _compare_times(time: Ints) -> tuple[bool, bool, int]:
    """Whether they are in order, whether two in a row are equal, and the greatest common divisor of their steps."""
    backward, ties, tick, per_tick, later = 0, 0, 0, 0.0, time[1:]
    for i in range(len(later)):
        backward += later[i] < time[i]
        ties += later[i] == time[i]
    for i in range(len(later)):
        step = abs(later[i] - time[i])
        if step != tick and int(step * per_tick + 0.5) * tick != step:  # a test of divisibility without division
            tick = math.gcd(tick, step)
            per_tick = 1.0 / tick
            if tick == 1:
                break
    return backward == 0, ties > 0, tick


@dataclass(frozen=True)
class Times:
    first: int
    last: int
    earliest: int
    latest: int
    in_order: bool
    tied: bool
    tick: int
    """Their resolution: every two times differ by a multiple of it."""
    sample: tuple[tuple[int, int], ...]
    """The number and the time of up to a thousand evenly spaced rows."""
    end: int
    """The number of the row after the last."""

    @staticmethod
    def of(time: Ints, start: int) -> "Times":
        (in_order, tied, tick), first, last = _compare_times(read_only(time)), int(time[0]), int(time[-1])
        earliest, latest = (first, last) if in_order else (int(time.min()), int(time.max()))
        end = start + len(time)
        rows = range(start + -start % _stride(end), end, _stride(end))
        sample = tuple(zip(rows, time[rows.start - start :: rows.step].tolist(), strict=True))
        return Times(first, last, earliest, latest, in_order, tied, tick, sample, end)

    def then(self, later: "Times") -> "Times":
        return Times(
            self.first,
            later.last,
            min(self.earliest, later.earliest),
            max(self.latest, later.latest),
            in_order=self.in_order and later.in_order and self.last <= later.first,
            tied=self.tied or later.tied or self.last == later.first,
            tick=math.gcd(self.tick, later.tick, later.first - self.last),
            sample=(*_thinned(self, later.end), *later.sample),
            end=later.end,
        )

    @property
    def are_dates(self) -> bool:
        return self.earliest in DATES and self.latest in DATES

    @property
    def days(self) -> float | None:
        """How long the log ran, if it has real times. A log of whole days includes its last."""
        span = self.latest - self.earliest
        return (span + self.tick * self.tied) / (DAY * 1e6) if span and self.are_dates else None


@dataclass(frozen=True)
class Totals:
    rows: int
    rewarded: int
    """Rows with a real reward above 0."""
    top_reward: float
    """The highest real one."""
    lowest: float
    highest: float
    """Of the rewards, flagged ones included."""
    propensity_sum: float
    least_p: tuple[float, int]
    """The smallest propensity, and the first row that has it."""
    most_p: float
    flagged_rows: int
    flagged_clicks: int
    user_checksum: int
    neighbours: Neighbours
    one_user: Neighbours
    """Those neighbours that have the same user."""
    ends: tuple[_Row, _Row]
    times: Times | None

    @staticmethod
    def of(batch: Batch, rows: Rows) -> "Totals":
        user, p, flagged = _NO_USERS if batch.user is None else read_only(batch.user), rows.propensity, batch.flagged
        first, last = (_Row(int(rows.arm[i]), float(rows.reward[i]), int(user[i]) if len(user) else 0) for i in (0, -1))
        highest = float(batch.reward.max())
        return Totals(
            rows=len(rows.arm),
            rewarded=int(np.count_nonzero(rows.reward > 0)),
            top_reward=highest if flagged is None else float(rows.reward.max()),
            lowest=float(batch.reward.min()),
            highest=highest,
            propensity_sum=float(p.sum() if rows.varied else p[0] * len(rows.arm)),
            least_p=(float(p[least := int(p.argmin())]), rows.first + least),
            most_p=float(p.max()),
            flagged_rows=0 if flagged is None else int(np.count_nonzero(flagged)),
            flagged_clicks=0 if flagged is None else int(np.count_nonzero(batch.reward[flagged])),
            user_checksum=int(user.sum()),
            neighbours=Neighbours(*_compare_neighbours(rows.arm, rows.reward, _NO_USERS)),
            one_user=Neighbours(*_compare_neighbours(rows.arm, rows.reward, user)) if len(user) else Neighbours(),
            ends=(first, last),
            times=None if batch.time is None else Times.of(batch.time, rows.first),
        )

    def then(self, later: "Totals") -> "Totals":
        before, after = self.ends[1], later.ends[0]
        across = Neighbours(1, after.arm != before.arm, after.reward > before.reward, after.reward < before.reward)
        one_user = across if before.user == after.user != 0 else Neighbours()
        return Totals(
            rows=self.rows + later.rows,
            rewarded=self.rewarded + later.rewarded,
            top_reward=max(self.top_reward, later.top_reward),
            lowest=min(self.lowest, later.lowest),
            highest=max(self.highest, later.highest),
            propensity_sum=self.propensity_sum + later.propensity_sum,
            least_p=min(self.least_p, later.least_p),
            most_p=max(self.most_p, later.most_p),
            flagged_rows=self.flagged_rows + later.flagged_rows,
            flagged_clicks=self.flagged_clicks + later.flagged_clicks,
            user_checksum=(self.user_checksum + later.user_checksum) % 2**64,
            neighbours=_added(self.neighbours, across, later.neighbours),
            one_user=_added(self.one_user, one_user, later.one_user),
            ends=(self.ends[0], later.ends[1]),
            times=self.times and later.times and self.times.then(later.times),
        )


def _stride(rows: int) -> int:
    return 1 << max(rows.bit_length() - _SAMPLED_BITS, 0)


def _thinned(times: Times, rows: int) -> Sequence[tuple[int, int]]:
    stride = _stride(rows)
    return times.sample if stride == _stride(times.end) else [pair for pair in times.sample if pair[0] % stride == 0]


def _added(*parts: Neighbours) -> Neighbours:
    return Neighbours(*map(sum, zip(*parts, strict=True)))
