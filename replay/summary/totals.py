"""The counts and extremes of a log's rows, and how each row compares with the next."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from replay.kernels.jit import compiled
from replay.summary.parts import Accumulator, Part
from replay.summary.rows import Keys, read_only
from replay.summary.times import Times

_NO_USERS = read_only(np.empty(0, np.uint64))


class Neighbours(NamedTuple):
    """Pairs of consecutive rows, and in how many the arm changes, the reward rises and the reward falls."""

    pairs: int = 0
    arm_changes: int = 0
    rises: int = 0
    falls: int = 0


NO_PAIRS = Neighbours()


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


@dataclass
class Totals(Accumulator):
    rows: int = 0
    rewarded: int = 0
    """Rows with a real reward above 0."""
    top_reward: float = 0.0
    """The highest real one."""
    lowest: float = math.inf
    highest: float = -math.inf
    """Of the rewards, flagged ones included."""
    has_propensity: bool = False
    propensity_sum: float = 0.0
    least_p: tuple[float, int] = (math.inf, 0)
    """The smallest propensity, and the first row that has it."""
    most_p: float = 0.0
    has_pools: bool = False
    has_flags: bool = False
    flagged_rows: int = 0
    flagged_clicks: int = 0
    user_checksum: int = 0
    neighbours: Neighbours = NO_PAIRS
    one_user: Neighbours = NO_PAIRS
    """Those neighbours that have the same user."""
    ends: tuple[_Row, ...] = ()
    """The first row and the last."""
    times: Times | None = None

    def add(self, part: Part) -> None:
        self.merge(_totals_of(part))

    def merge(self, later: "Totals") -> None:
        if not later.rows:
            return
        if self.rows:
            before, after = self.ends[1], later.ends[0]
            across = Neighbours(1, after.arm != before.arm, after.reward > before.reward, after.reward < before.reward)
            self.neighbours = _added(self.neighbours, across)
            if before.user == after.user != 0:
                self.one_user = _added(self.one_user, across)
        self.rows += later.rows
        self.rewarded += later.rewarded
        self.top_reward = max(self.top_reward, later.top_reward)
        self.lowest, self.highest = min(self.lowest, later.lowest), max(self.highest, later.highest)
        self.has_propensity, self.has_pools, self.has_flags = later.has_propensity, later.has_pools, later.has_flags
        self.propensity_sum += later.propensity_sum
        self.least_p, self.most_p = min(self.least_p, later.least_p), max(self.most_p, later.most_p)
        self.flagged_rows += later.flagged_rows
        self.flagged_clicks += later.flagged_clicks
        self.user_checksum = (self.user_checksum + later.user_checksum) % 2**64
        self.neighbours = _added(self.neighbours, later.neighbours)
        self.one_user = _added(self.one_user, later.one_user)
        self.ends = (self.ends or later.ends)[0], later.ends[1]
        self.times = self.times.then(later.times) if self.times and later.times else later.times


def _totals_of(part: Part) -> Totals:
    batch, rows = part.batch, part.rows
    user, p, flagged = _NO_USERS if batch.user is None else read_only(batch.user), rows.propensity, batch.flagged
    highest = float(batch.reward.max())
    return Totals(
        rows=len(rows.arm),
        rewarded=int(np.count_nonzero(rows.reward > 0)),
        top_reward=highest if flagged is None else float(rows.reward.max()),
        lowest=float(batch.reward.min()),
        highest=highest,
        has_propensity=batch.propensity is not None,
        propensity_sum=float(p.sum() if rows.varied else p[0] * len(rows.arm)),
        least_p=(float(p[least := int(p.argmin())]), rows.first + least),
        most_p=float(p.max()),
        has_pools=batch.pool is not None,
        has_flags=flagged is not None,
        flagged_rows=0 if flagged is None else int(np.count_nonzero(flagged)),
        flagged_clicks=0 if flagged is None else int(np.count_nonzero(batch.reward[flagged])),
        user_checksum=int(user.sum()),
        neighbours=Neighbours(*_compare_neighbours(rows.arm, rows.reward, _NO_USERS)),
        one_user=Neighbours(*_compare_neighbours(rows.arm, rows.reward, user)) if len(user) else NO_PAIRS,
        ends=tuple(_Row(int(rows.arm[i]), float(rows.reward[i]), int(user[i]) if len(user) else 0) for i in (0, -1)),
        times=part.times,
    )


def _added(*parts: Neighbours) -> Neighbours:
    return Neighbours(*map(sum, zip(*parts, strict=True)))
