"""Whether a table of counts costs time by its cells: one synthetic campaign with 1e6 impressions, and with 3e9.

python -m benchmarks.speed_tables
"""

import tempfile
from pathlib import Path

from benchmarks import pages
from benchmarks.speed_process import apart, timed

DAYS, SMALL, HUGE = 56, 1_000_000, 3_000_000_000
DAILY = ("--horizon", "30d", "--update-every", "1d")
VISITS = pages.DOCS.parent / "sample_logs" / "visits.parquet"


def _write(path: Path, impressions: int) -> None:
    import numpy as np

    from benchmarks.campaigns import Campaign, report

    campaign, rng = Campaign(at_once=8, a_day=impressions // DAYS), np.random.default_rng(0)
    report(*campaign.served(campaign.rates(DAYS, rng), rng)).write_csv(path)


def main() -> None:
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        small, huge = Path(folder, "small.csv"), Path(folder, "huge.csv")
        apart(_write, small, SMALL)
        apart(_write, huge, HUGE)
        for name, words, other, against in (
            ("`inspect`", ("inspect",), small, "1e6 impressions"),
            ("`allocate`", ("allocate", "-p", "thompson:prior=0.4,half_life=7d"), small, "1e6 impressions"),
            ("`pick`", ("pick", *DAILY), VISITS, "`visits.parquet`"),
            ("`pick --format json`", ("pick", *DAILY, "--format", "json"), VISITS, "`visits.parquet`"),
        ):
            ours, theirs = (timed("-m", "replay", *words, log) for log in (huge, other))
            rows.append(
                [name, against, f"{ours.seconds / theirs.seconds:.2f}", f"{ours.megabytes / theirs.megabytes:.2f}"]
            )
    pages.rewrite("speed.md", "tables", pages.markdown_table(["On 3e9 impressions", "Against", "Time", "Memory"], rows))


if __name__ == "__main__":
    main()
