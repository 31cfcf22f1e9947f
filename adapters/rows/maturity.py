"""How long clicks take to come, and from what age an impression can be judged.

A click with delay d is seen only on impressions at least d old when the log ends. If those are a share s of its arm's
impressions, it stands for 1 / s clicks, of which 1 / s - 1 are still to come (Horvitz and Thompson's weights).
"""

from dataclasses import dataclass

import numpy as np
import polars as pl
from numpy.typing import NDArray

PROMPT = 600 * 10**6
"""Microseconds. A click that comes sooner counts as having no delay."""
COVERED = 0.95
"""The share of each arm's clicks that an impression is given the time to get."""
_LEAST_SHARE = 0.05
"""Bounds a click's weight."""
_NEGLIGIBLE = 0.01
"""Of an arm's clicks."""
_SIGMAS = 1.5
"""So that it takes three slow clicks to show that more are to come."""
_SURELY_SOME = 30
"""Expected clicks, of which chance does not leave fewer than three."""


@dataclass(frozen=True)
class Maturity:
    end: int
    """When the log stopped seeing clicks."""
    wait: int
    """The delay within which `COVERED` of the slowest arm's clicks come."""
    arm: str | None
    """That arm. None if it takes all arms together to show the delay."""
    missing: float
    """The share of its clicks that are still to come."""
    cutoff: int
    """Later impressions are left out. It keeps at least half of them."""

    @property
    def enough(self) -> bool:
        """Whether every impression that is kept has had its time."""
        return self.cutoff <= self.end - self.wait


def estimate(shown: pl.DataFrame, clicks: pl.DataFrame) -> Maturity | None:
    """From samples of the impressions (arm, time) and of the clicked ones (arm, time, delay).

    None if no arm is shown to lack 1% of its clicks.
    """
    if not shown.height or not (clicks["delay"] > 0).any():
        return None
    times = np.sort(shown["time"].to_numpy())
    end = max(_last(times), _last((clicks["time"] + clicks["delay"]).to_numpy(), int(times[len(times) // 100])))
    clicks = clicks.filter(pl.col("time") + pl.col("delay") <= end)
    by_arm = shown.partition_by("arm", as_dict=True)
    found = [
        (*delay, arm[0])
        for arm, own in clicks.partition_by("arm", as_dict=True).items()
        if arm in by_arm and (delay := _delay(end - by_arm[arm]["time"].to_numpy(), own["delay"].to_numpy()))
    ]
    if not found and (pooled := _delay(end - times, clicks["delay"].to_numpy())):
        found = [(*pooled, None)]
    if not found:
        return None
    wait, missing, arm = max(found, key=lambda entry: entry[:2])
    return Maturity(end, wait, arm, missing, max(end - wait, int(times[(len(times) - 1) // 2])))


def silent_arms(shown: pl.DataFrame, clicks: pl.DataFrame) -> list[str]:
    """Arms whose clicks may all come after the log's end: they have no prompt one, and too few to show a delay.

    The median arm's rate says how many an arm should have.
    """
    own = clicks.group_by("arm").agg(clicks=pl.len(), prompt=(pl.col("delay") <= 0).sum())
    arms = shown.group_by("arm").len().join(own, "arm", "left").fill_null(0)
    expected = pl.col("len") * (pl.col("clicks") / pl.col("len")).quantile(0.5, "higher")
    return sorted(arms.filter(pl.col("clicks") < 3, pl.col("prompt") == 0, expected >= _SURELY_SOME)["arm"])


def _last(times: NDArray[np.int64], start: int | None = None) -> int:
    """The latest, but for strays that lie further beyond the bulk than the bulk is long."""
    low, high = np.quantile(times, [0.01, 0.99], method="nearest").tolist()
    return int(times[times <= 2 * high - (low if start is None else min(low, start))].max())


def _delay(ages: NDArray[np.int64], delays: NDArray[np.int64]) -> tuple[int, float] | None:
    """The time to wait and the share of clicks still to come, if that share matters."""
    delays = np.sort(delays)
    old_enough = 1 - np.searchsorted(np.sort(ages.clip(0)), delays) / len(ages)
    to_come = 1 / np.maximum(old_enough, _LEAST_SHARE) - 1
    total = np.cumsum(to_come + 1)
    if to_come.sum() <= max(_NEGLIGIBLE * len(delays), _SIGMAS * np.linalg.norm(to_come)):
        return None
    wait = int(delays[np.searchsorted(total, COVERED * total[-1])])
    return (wait, float(to_come.sum() / total[-1])) if wait else None
