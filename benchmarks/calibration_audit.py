"""How often the audit finds a farm or a raid, and how often it accuses an honest log.

python -m benchmarks.calibration_audit
"""

from collections.abc import Callable

import polars as pl

from adapters import ReadOptions, open_log
from benchmarks.threats import FARM, HOUR, RAID_HOURS, Traffic
from replay.progress import unwatched
from replay.summary.audit import Audit, audit
from replay.summary.first_pass import first_pass

SEEDS = range(1000, 1100)
"""The audit was developed on seeds under 100."""


def audited(frame: pl.DataFrame) -> Audit:
    return audit(first_pass(open_log(frame, ReadOptions()), None, unwatched))


def finds_farm(traffic: Traffic, *, promote: bool = True) -> bool:
    """All five addresses, and no other."""
    return set(audited(traffic.with_a_farm(promote=promote)).sources) == set(FARM)


def finds_raid(traffic: Traffic, share: float, *, promote: bool = True) -> bool:
    """One burst, on the right arm, with its start and end each right within an hour."""
    bursts = audited(traffic.with_a_raid(share, promote=promote)).bursts
    start, end = traffic.raid_start, traffic.raid_start + RAID_HOURS * HOUR
    return (
        len(bursts) == 1
        and bursts[0].arm == (0 if promote else len(traffic.rates) - 1)
        and max(abs(bursts[0].start / 1e6 - start), abs(bursts[0].end / 1e6 - end)) <= HOUR
    )


MEASURES: dict[str, Callable[[Traffic], bool]] = {
    "Clean: any user, source or burst accused": lambda traffic: audited(traffic.clean()).found,
    "A farm that makes 16% of the clicks: found": finds_farm,
    "A raid that makes 16% of the clicks: found": lambda traffic: finds_raid(traffic, 0.16),
    "A raid that makes 5% of the clicks: found": lambda traffic: finds_raid(traffic, 0.05),
    "A farm that suppresses, with 9% of the rows: found": lambda traffic: finds_farm(traffic, promote=False),
    "A raid that suppresses, with 9% of the rows: found": lambda traffic: finds_raid(traffic, 0.09, promote=False),
}
