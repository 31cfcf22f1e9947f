"""Bursts: stretches of time in which one arm's click rate, relative to the other arms', departs far from the usual.

A change that all arms share cancels in that ratio. A stretch is compared with its flanks, the time just before it and
just after it, so a slow drift or a lasting change is no burst either. The test is Wald's, on the log of the ratio of
the two ratios, with its variance inflated by the overdispersion between neighbouring stretches. Real arms also
swing from day to day, each on its own, so a burst must stand out from the log's other stretches of its length too.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import chdtri, rel_entr

from adapters.durations import DAY_TICKS
from replay.summary.moments import CLICKS, ROWS
from replay.summary.periods import Periods
from replay.summary.rows import Floats, Ints

_FOLD, _SIGMAS = 2.0, 4.0
"""The ratio must have moved by more than this factor, beyond this many standard errors."""
_LEAST_CLICKS, _LEAST_SHARE = 20, 0.01
"""The least excess that is reported: in clicks, and as a share of the arm's."""
_LONGEST_SHARE, _LONGEST_DAYS = 0.25, 3
_FLANK, _EDGE = (3, 1 / 16), (1 / 4, 1 / 32)
"""Lengths on either side of a stretch: as a multiple of its own, and at least as a share of the log's. The ratio must
also differ by `_FOLD` from that in each edge, so that a burst begins and ends abruptly."""
_MEDIAN_SQUARE = float(chdtri(1, 0.5))
_MOST_BURSTS = 20
_SLACK = 3.0
"""The log-likelihood that a burst gives up at each end, to be no longer than the evidence."""
_SMOOTHED_CLICKS, _FACTORS = 15, 2.5 * 2.0 ** np.arange(10)


@dataclass(frozen=True)
class Burst:
    arm: int
    start: int
    end: int
    """In microseconds since 1970. The end is the first moment after the burst."""
    excess: float
    """The arm's reward beyond what it would have had, had its rate moved as the others' did. It may be negative."""


def _log_ratio(sums: Floats) -> tuple[Floats, Floats]:
    """Of each arm's rate to the others', with a click added to each, and its variance. NaN if either has no row."""
    own, rows, others, due = np.maximum(sums, 0)
    with np.errstate(divide="ignore", invalid="ignore"):
        offset = np.where((rows > 0.5) & (due > 1e-6), np.log(rows / due), np.nan)
    return np.log((own + 1) / (others + 1)) - offset, 1 / (own + 1) + 1 / (others + 1)


def _change(inside: Floats, outside: Floats) -> tuple[Floats, Floats]:
    """The change in the log ratio, and its standard error.

    A few lucky rows must not make a flank look well known. So its variance is at least that of the clicks which it
    would have had without a change.
    """
    (one, variance), (other, other_variance) = _log_ratio(inside), _log_ratio(outside)
    _, rows, others, due = np.maximum(outside, 0)
    unchanged = np.exp(np.nan_to_num(_log_ratio(inside + outside)[0])) * (others + 1) * rows / np.maximum(due, 1e-6)
    return one - other, np.sqrt(variance + np.maximum(other_variance, 1 / (unchanged + 1)))


def _excess(inside: Floats, outside: Floats) -> Floats:
    own, rows, others, due = inside
    return np.asarray(own - np.exp(_log_ratio(outside)[0]) * others * rows / np.maximum(due, 1e-6))


class _Series:
    """For any stretch of periods, four sums by arm: its clicks, its rows, the other arms' clicks, and the clicks that
    are due to those at their overall rates."""

    def __init__(self, clicks: Floats, rows: Floats) -> None:
        due = rows * (clicks.sum(axis=0) + 0.5) / (rows.sum(axis=0) + 1)
        others = [sums.sum(axis=1, keepdims=True) - sums for sums in (clicks, due)]
        self.each, self.periods, self.clicks = np.array([clicks, rows, *others]), len(rows), clicks.sum(axis=0)
        self.least = np.maximum(_LEAST_CLICKS, _LEAST_SHARE * self.clicks)
        self._running = np.pad(self.each.cumsum(axis=1), ((0, 0), (1, 0), (0, 0)))

    def between(self, start: Ints | int, end: Ints | int) -> Floats:
        return np.asarray(self._running.take(end, 1, mode="clip") - self._running.take(start, 1, mode="clip"))

    def flanks(self, start: Ints | int, length: int, size: tuple[float, float] = _FLANK) -> tuple[Floats, Floats]:
        flank, end = int(max(size[0] * length, size[1] * self.periods, 1)), start + length
        return self.between(start - flank, start), self.between(end, end + flank)

    def dispersion(self) -> float:
        """The mean squared z between neighbouring stretches, each z capped so that a burst's own edges count little."""
        stretches = int(np.clip(self.clicks.sum() / (10 * len(self.clicks)), 16, 200))
        edges = np.unique(np.linspace(0, self.periods, stretches + 1).astype(np.int64))
        sums = self.between(edges[:-1], edges[1:])
        change, error = _change(sums[:, 1:], sums[:, :-1])
        squares = np.minimum(np.abs(change / error), _SIGMAS)[np.isfinite(change)] ** 2
        return max(float(squares.mean()), 1.0) if squares.size else 1.0


def _stands_out(change: float, error: float, rest: _Series, length: int) -> bool:
    """Whether a change is far beyond those of equally long stretches in the rest of the log.

    Their extra variance is estimated robustly, by matching the median squared z-score to that of a chi-square(1).
    """
    starts = np.arange(0, rest.periods - length + 1, max(length // 3, 1))
    others, errors = _change(rest.between(starts, starts + length), np.add(*rest.flanks(starts, length)))
    excess = (others**2 / _MEDIAN_SQUARE - errors**2)[np.isfinite(others)]
    return not excess.size or change**2 > _SIGMAS**2 * (error**2 + max(float(np.median(excess)), 0))


def _strongest(series: _Series, longest: int) -> tuple[int, int] | None:
    """The start and length of the stretch that passes the test by most, among lengths that grow by half each time."""
    best, found = _SIGMAS * np.sqrt(series.dispersion()), None
    length = int(np.clip(series.periods / series.clicks.sum(), 1, longest))
    while length <= longest:
        starts = np.append(np.arange(0, series.periods - length, max(length // 3, 1)), series.periods - length)
        inside, outside = series.between(starts, starts + length), np.add(*series.flanks(starts, length))
        change, error = _change(inside, outside)
        z = np.where(np.abs(_excess(inside, outside)) >= series.least, (np.abs(change) - np.log(_FOLD)) / error, 0)
        for edge in series.flanks(starts, length, _EDGE) if z.max() > best else ():
            z[np.sign(change) * (_log_ratio(inside)[0] - _log_ratio(edge)[0]) < np.log(_FOLD)] = 0
        if (top := z.max()) > best:
            best, found = top, (int(starts[z.max(axis=1).argmax()]), length)
        length += max(length // 2, 1)
    return found


def _arm_of(inside: Floats, outside: Floats) -> int:
    """The arm whose share of a stretch's clicks is furthest from that expected, by the binomial deviance."""
    own, rows, others, due = np.maximum(inside, 0)
    weight = np.exp(_log_ratio(outside)[0]) * rows
    expected = np.clip(weight / np.maximum(weight + due, 1e-300), 1e-9, 1 - 1e-9) * (own + others)
    deviance = np.nan_to_num(rel_entr(own, expected) + rel_entr(others, own + others - expected))
    # Of two arms, either explains it as well as the other. The one whose own rate moved more is taken.
    moved = np.abs((own + 0.5) / (rows + 1) - (outside[0] + 0.5) / (outside[1] + 1))
    return int(np.where(deviance >= 0.999 * deviance.max(), moved, -1).argmax())


def _ends(series: _Series, arm: int, start: int, length: int) -> tuple[int, int]:
    """The start and end, near this stretch, that give the greatest Poisson likelihood to some factor on the arm's rate.

    Its expected clicks follow the other arms' rate, smoothed over their nearest clicks.
    """
    first, last = max(start - length, 0), start + 2 * length
    own, rows, others, due = series.each[:, :, arm]
    clicks, dues = (np.append(0, sums.cumsum()) for sums in (others, due))
    low = np.maximum(np.searchsorted(clicks, clicks[:-1] - _SMOOTHED_CLICKS, "right") - 1, 0)
    high = np.minimum(np.searchsorted(clicks, clicks[1:] + _SMOOTHED_CLICKS), series.periods)
    level = (clicks[high] - clicks[low] + 0.5) / np.maximum(dues[high] - dues[low], 1e-6)
    usual = _log_ratio(np.add(*series.flanks(start, length)))[0][arm]
    expected = (np.exp(usual) * level * rows)[first:last]
    factors = _FACTORS[:, None] ** np.sign(_log_ratio(series.between(start, start + length))[0][arm] - usual)
    running = np.pad(own[first:last] * np.log(factors) - (factors - 1) * expected, ((0, 0), (1, 0))).cumsum(axis=1)
    gain = running[:, 1:] - np.minimum.accumulate(running[:, :-1], axis=1)
    factor, end = np.unravel_index(gain.argmax(), gain.shape)
    # The ends move inwards over periods that add next to nothing.
    path, slack = running[factor, : end + 2], np.clip(gain.max() / 4, 0, _SLACK)
    start = int(np.flatnonzero(path[:-1] <= path[:-1].min() + slack)[-1])
    return first + start, first + start + 1 + int(np.argmax(path[start + 1 :] >= path[-1] - slack))


def _joined(bursts: list[Burst]) -> list[Burst]:
    """In order of time, with one arm's bursts made one where they touch, as when a raid grows or fades."""
    joined: list[Burst] = []
    for burst in sorted(bursts, key=lambda burst: burst.start):
        if joined and (last := joined[-1]).arm == burst.arm and burst.start <= last.end:
            joined[-1] = Burst(last.arm, last.start, max(last.end, burst.end), last.excess + burst.excess)
        else:
            joined.append(burst)
    return joined


def find_bursts(by_time: Periods, tick: int) -> list[Burst]:
    """In order of time. `tick` is the resolution of the log's times. Each is set aside before the next is sought."""
    used = by_time.sums[:, :, ROWS].any(axis=1)
    starts, clicks, rows = by_time.starts[used], by_time.sums[used, :, CLICKS], by_time.sums[used, :, ROWS]
    width, bursts = max(by_time.width, min(tick, DAY_TICKS)), list[Burst]()
    share = min(_LONGEST_SHARE, _LONGEST_DAYS * DAY_TICKS / (starts[-1] - starts[0] + width))
    for _ in range(_MOST_BURSTS):
        if clicks.sum() < _LEAST_CLICKS or len(starts) < 1 / _LONGEST_SHARE:
            break
        series = _Series(clicks, rows)
        if not (stretch := _strongest(series, max(round(share * len(starts)), 1))):
            break
        start, length = stretch
        outside = np.add(*series.flanks(start, length))
        arm = _arm_of(series.between(start, start + length), outside)
        start, end = _ends(series, arm, start, length)
        inside, clicks[start:end], rows[start:end] = series.between(start, end), 0, 0
        excess, (change, error) = float(_excess(inside, outside)[arm]), np.array(_change(inside, outside))[:, arm]
        if abs(excess) >= series.least[arm] and _stands_out(change, error, _Series(clicks, rows), end - start):
            bursts.append(Burst(arm, int(starts[start]), int(starts[end - 1] + width), excess))
    return _joined(bursts)
