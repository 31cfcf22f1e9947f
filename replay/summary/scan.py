"""One compiled sweep over a log's rows. Sums run in row order, so they do not depend on the batches."""

import math
import zlib
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from adapters import Batch, Log
from adapters.ahead import read_ahead
from adapters.durations import DAY
from replay.kernels.jit import helper, kernel
from replay.kernels.protocol import from_offset
from replay.kernels.structs import FLOAT, FLOATS, FLOATS32, INT, INTS, INTS16, Fields, Struct, Structs, void
from replay.progress import Advance
from replay.summary.adjusted import NARROW

PERIODS = 32
"""Sums are kept for at most this many stretches of rows, whose length doubles as the log goes on."""
W, WW, WR, WWR, WWRR, CLICKS = range(6)
"""Sums of the weight w = 1 / propensity and the reward r: w, w^2, w r, w^2 r, w^2 r^2, and r."""
MOMENTS = 6
_LONG = 2_000_000
"""Rows from which it pays to check the next batch while this one is swept."""
_TICK_EVERY = 61
_DATES = range(10**14, 10**16)
"""Microseconds from 1973 to 2286. Other times only order the rows."""
_MOST_GAPS = 50_000
_LONG_GAP = 8
"""A wait this many times an arm's usual one is looked into, and one of twice that is put on record."""

SCAN = Struct(
    arm=INTS16,
    reward=FLOATS32,
    propensity=FLOATS,
    accept_rate=FLOAT,
    arms=INT,
    rows=INT,
    shift=INT,  # a period has 2^shift rows
    sums=FLOATS,  # by arm, period and moment
    count=INTS,
    first=INTS,
    last=INTS,
    long_wait=INTS,
    first_p=FLOATS,
    last_p=FLOATS,
    excess=FLOATS,  # by arm, the sum of accept_rate / p - 1 over rows with p under the accept rate
    clipped=INT,
    least_p=FLOAT,
    least_p_row=INT,
    most_p=FLOAT,
    constant_rows=INT,  # the leading rows that all have one propensity ...
    constant_p=FLOAT,
    sum_p=FLOAT,  # ... and the sum over the others
    previous_arm=INT,
    previous_reward=FLOAT,
    arm_changes=INT,
    rises=INT,
    falls=INT,
    rewarded=INT,
    gap_count=INT,
    gaps=FLOATS,  # arm, first row, end row, and the smaller propensity at the two ends
)
_BY_ARM = {"sums": PERIODS * MOMENTS} | dict.fromkeys(
    ("count", "first", "last", "long_wait", "first_p", "last_p", "excess"), 1
)


@helper
def _merge_periods(s: Fields) -> None:
    s.shift += 1
    for arm in range(s.arms):
        sums = from_offset(s.sums, arm * PERIODS * MOMENTS)
        for period in range(PERIODS):
            for moment in range(MOMENTS):
                early = 2 * period * MOMENTS + moment
                sums[period * MOMENTS + moment] = sums[early] + sums[early + MOMENTS] if 2 * period < PERIODS else 0.0


@helper
def _note_gap(s: Fields, arm: int, row: int, p: float) -> None:
    count = s.count[arm]
    if count == 0:
        s.first[arm], s.first_p[arm] = row, p
    elif count >= 8:
        s.long_wait[arm] = _LONG_GAP * (s.last[arm] - s.first[arm]) // (count - 1)
        if row - s.last[arm] >= 2 * s.long_wait[arm] and s.gap_count < _MOST_GAPS:
            gap = from_offset(s.gaps, 4 * s.gap_count)
            gap[0], gap[1], gap[2], gap[3] = arm, s.last[arm] + 1, row, min(p, s.last_p[arm])
            s.gap_count += 1


@helper
def _add_rows(s: Fields, start: int, end: int, varied: bool) -> None:
    """Rows of one period. Unless their propensities are `varied`, all have the smallest one seen so far."""
    arms, rewards, propensities, offset, p = s.arm, s.reward, s.propensity, s.rows - start, s.least_p
    count, last, long_wait, last_p, w = s.count, s.last, s.long_wait, s.last_p, 1.0 / s.least_p
    period = from_offset(s.sums, (s.rows >> s.shift) * MOMENTS)
    for i in range(start, end):
        arm, r = int(arms[i]), float(rewards[i])
        if varied:
            p = propensities[i]
            w = 1.0 / p
            s.sum_p += p
            s.most_p = max(s.most_p, p)
            if p < s.least_p:
                s.least_p, s.least_p_row = p, offset + i
            if p < s.accept_rate:
                s.clipped += 1
                s.excess[arm] += s.accept_rate * w - 1.0
        sums = from_offset(period, arm * PERIODS * MOMENTS)
        sums[W] += w
        sums[WW] += w * w
        if r > 0.0:
            sums[WR] += w * r
            sums[WWR] += w * w * r
            sums[WWRR] += w * w * r * r
            sums[CLICKS] += r
        if offset + i - last[arm] >= long_wait[arm]:
            _note_gap(s, arm, offset + i, p)
        count[arm] += 1
        last[arm], last_p[arm] = offset + i, p
    s.rows += end - start


@helper
def _count_changes(s: Fields, rows: int) -> None:
    arms, rewards = s.arm, s.reward
    if s.rows:
        s.arm_changes += arms[0] != s.previous_arm
        s.rises += rewards[0] > s.previous_reward
        s.falls += rewards[0] < s.previous_reward
    changes, rises, falls, rewarded = 0, 0, 0, int(rewards[0] > 0)
    for i in range(1, rows):
        changes += arms[i] != arms[i - 1]
        rises += rewards[i] > rewards[i - 1]
        falls += rewards[i] < rewards[i - 1]
        rewarded += rewards[i] > 0
    s.arm_changes, s.rises, s.falls = s.arm_changes + changes, s.rises + rises, s.falls + falls
    s.rewarded, s.previous_arm, s.previous_reward = s.rewarded + rewarded, arms[rows - 1], rewards[rows - 1]


@kernel(void(SCAN.type, INT, INT))
def _scan_rows(s: Fields, rows: int, constant_rows: int) -> None:
    """The first `constant_rows` rows have the one propensity that every row before them had."""
    _count_changes(s, rows)
    start = 0
    while start < rows:
        if s.rows >> s.shift == PERIODS:
            _merge_periods(s)
        end = min(
            constant_rows if start < constant_rows else rows, start + (((s.rows >> s.shift) + 1) << s.shift) - s.rows
        )
        if start < constant_rows:
            _add_rows(s, start, end, False)
            s.constant_rows += end - start
        else:
            _add_rows(s, start, end, True)
        start = end


@dataclass
class Scan:
    """The sweep's results. Arrays by arm are in the log's own order of arms."""

    state: Structs
    has_propensity: bool = False
    has_pools: bool = False
    has_flags: bool = False
    flagged_rows: int = 0
    flagged_clicks: int = 0
    times: tuple[int, int] | None = None
    """The first and the last."""
    earliest: int = 2**63 - 1
    latest: int = -(2**63)
    tick: int = 0
    """The times' resolution, from a sample of them."""
    in_time_order: bool = True
    tied_times: bool = False
    rescaled: bool = False
    lowest: float = 1.0
    highest: float = 0.0
    """Of the rewards, flagged ones included. Unless they were `rescaled`, followed only while they lie close."""
    user_checksum: int = 0

    def number(self, name: str) -> Any:
        return self.state[name][0].item()

    @property
    def rows(self) -> int:
        return int(self.number("rows"))

    @property
    def propensity_sum(self) -> float:
        return float(self.number("constant_rows") * self.number("constant_p") + self.number("sum_p"))

    @property
    def sums(self) -> NDArray[np.float64]:
        """By arm, period and moment."""
        return self.state["sums"].reshape(-1, PERIODS, MOMENTS)

    @property
    def fingerprint(self) -> int:
        """Differs, all but surely, between two different logs."""
        return zlib.crc32(self.sums.tobytes(), self.user_checksum >> 32)

    @property
    def days(self) -> float | None:
        """How long the log ran, if it has real times. A log of whole days includes its last."""
        if self.earliest not in _DATES or self.latest not in _DATES or self.earliest == self.latest:
            return None
        span = self.latest - self.earliest
        return (span + math.gcd(self.tick, span) * self.tied_times) / (DAY * 1e6)

    @property
    def gaps(self) -> NDArray[np.float64]:
        return self.state["gaps"].reshape(-1, 4)[: self.number("gap_count")]

    def add(self, batch: Batch, arms: int) -> None:
        state = self.state
        if arms > self.number("arms"):
            for name, width in _BY_ARM.items():
                state[name] = np.pad(state[name], (0, (arms - self.number("arms")) * width))
            state["arms"] = arms
        state["arm"], state["reward"] = batch.arm, real_rewards(batch)
        self.has_pools, self.has_flags = batch.pool is not None, batch.flagged is not None
        constant_rows = len(batch.arm) if batch.propensity is None else self._take_propensities(batch.propensity)
        _scan_rows(state.address(), len(batch.arm), constant_rows)
        if self.rescaled or self.highest - self.lowest <= NARROW:
            self.lowest = min(self.lowest, float(batch.reward.min()))
            self.highest = max(self.highest, float(batch.reward.max()))
        if batch.user is not None:
            self.user_checksum = (self.user_checksum + int(batch.user.sum())) % 2**64
        if batch.flagged is not None:
            self.flagged_rows += int(np.count_nonzero(batch.flagged))
            self.flagged_clicks += int(np.count_nonzero(batch.reward[batch.flagged]))
        if batch.time is not None:
            self._add_times(batch.time)

    def _take_propensities(self, propensity: NDArray[np.float64]) -> int:
        """Gives the number of leading rows that can take the short path, which most uniform logs never leave."""
        state = self.state
        if not self.has_propensity:
            state["constant_p"] = state["least_p"] = state["most_p"] = propensity[0]
        self.has_propensity, state["propensity"], usual = True, propensity, self.number("constant_p")
        if self.number("constant_rows") < self.rows or usual < self.number("accept_rate"):
            return 0
        differs = propensity != usual
        return int(differs.argmax()) if differs.any() else len(propensity)

    def _add_times(self, time: NDArray[np.int64]) -> None:
        first, previous = self.times or (int(time[0]), int(time[0]) - 1)
        self.times = (first, int(time[-1]))
        self.in_time_order = self.in_time_order and previous <= time[0] and not np.any(time[1:] < time[:-1])
        low, high = (time[0], time[-1]) if self.in_time_order else (time.min(), time.max())
        self.earliest, self.latest = min(self.earliest, int(low)), max(self.latest, int(high))
        sample = time[(len(time) - self.rows) % _TICK_EVERY :: _TICK_EVERY]
        self.tick = int(np.gcd.reduce(sample - first, initial=self.tick))
        self.tied_times = self.tied_times or previous == time[0] or bool(np.any(time[1:] == time[:-1]))


def real_rewards(batch: Batch) -> NDArray[np.float32]:
    return batch.reward if batch.flagged is None else np.where(batch.flagged, np.float32(0), batch.reward)


def scan(log: Log, accept_rate: float | None, advance: Advance, also: Callable[[Batch], None] | None = None) -> Scan:
    """`also` is given each batch."""
    start = {"least_p": 1, "accept_rate": accept_rate or 0, "shift": 3}
    arrays = {name: np.zeros(0) for name in _BY_ARM}
    found = Scan(Structs(SCAN, start | arrays | {"gaps": np.empty(4 * _MOST_GAPS)}), rescaled=bool(log.reward_range))
    batches = log.batches(time=True)
    for batch in batches if (log.rows_hint or _LONG) < _LONG else read_ahead(batches):
        found.add(batch, len(log.arms))
        if also:
            also(batch)
        advance(len(batch.arm))
    return found
