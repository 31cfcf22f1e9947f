"""How often the audit finds a farm or a raid, and how often it accuses an honest log.

python -m benchmarks.calibration_audit
"""

import polars as pl

from adapters import ReadOptions, open_log
from benchmarks.pages import markdown_table, rewrite
from benchmarks.threats import FARM, HOUR, RAID_HOURS, Traffic
from replay.progress import unwatched
from replay.summary.adjusted import AdjustedLog
from replay.summary.audit import Audit, audit
from replay.summary.first_pass import first_pass

SEEDS = range(1000, 1050)
"""Each gives a log of both families of shapes. The audit was developed on seeds under 100."""


def audited(frame: pl.DataFrame) -> Audit:
    return audit(first_pass(AdjustedLog(open_log(frame, ReadOptions())), None, unwatched))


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


def measure(traffic: Traffic) -> dict[str, bool]:
    clean = audited(traffic.clean())
    return {
        "Clean, any accusation": clean.found,
        "Clean, of a source or a burst": bool(clean.sources or clean.bursts),
        "Farm with 16% of the clicks found": finds_farm(traffic),
        "Raid with 16% of the clicks found": finds_raid(traffic, 0.16),
        "Raid with 5% of the clicks found": finds_raid(traffic, 0.05),
        "Suppressing farm with 9% of the rows found": finds_farm(traffic, promote=False),
        "Suppressing raid with 9% of the rows found": finds_raid(traffic, 0.09, promote=False),
    }


def main() -> None:
    families = [pl.DataFrame(measure(draw(seed)) for seed in SEEDS) for draw in (Traffic.drawn, Traffic.drawn_held_out)]
    families.append(pl.concat(families))
    rows = [[name, *(f"{found[name].sum()}/{len(found)}" for found in families)] for name in families[0].columns]
    print(table := markdown_table(["Logs", "Shapes developed on", "Other shapes", "All"], rows))
    rewrite("attacks.md", "audit", table)


if __name__ == "__main__":
    main()
