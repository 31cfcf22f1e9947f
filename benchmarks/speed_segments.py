"""What the search for segments costs: synthetic logs with 20 unused columns, with the search and without it.

python -m benchmarks.speed_segments
"""

import tempfile
from pathlib import Path
from statistics import median

from benchmarks import pages
from benchmarks.speed_process import apart, once

SIZES = (2, 3, 5, 12, 30) * 4
LOGS = {
    "300,000 Parquet rows": (300_000, "parquet", False),
    "The same, and the winner differs": (300_000, "parquet", True),
    "300,000 CSV rows": (300_000, "csv", False),
    "3 million Parquet rows": (3_000_000, "parquet", False),
    "3 million CSV rows": (3_000_000, "csv", False),
    "12 million Parquet rows": (12_000_000, "parquet", False),
    "3 million Parquet rows without user ids": (3_000_000, "parquet", False, "user_id"),
    "12 million Parquet rows without user ids": (12_000_000, "parquet", False, "user_id"),
}
COMMANDS = {"`pick`": ("pick", "--horizon", "30d", "--update-every", "1d"), "`inspect`": ("inspect",)}
PROGRAM = "from adapters import limits; from replay.cli import main; {}; main()"
WITH_AND_WITHOUT = PROGRAM.format("pass"), PROGRAM.format("limits.SEGMENT_COLUMNS = 0")
TRIES = 7


def write(path: Path, rows: int, differs: bool, *dropped: str) -> None:
    """Two weeks of four arms, to users who return. The winner may differ by the third column."""
    import numpy as np
    import polars as pl

    rng, rates = np.random.default_rng(0), np.array([0.030, 0.036, 0.028, 0.025])
    user, arm, luck = rng.integers(rows // 3, size=rows), rng.integers(4, size=rows), rng.random(rows)
    values = [rng.integers(size, size=rows // 3)[user] for size in SIZES]
    log = pl.select(
        *(pl.format("value {}", pl.Series(own)).alias(f"column_{place}") for place, own in enumerate(values)),
        timestamp=pl.Series(1_767_225_600 + np.arange(rows) * 14 * 86_400 // rows),
        user_id=pl.Series(user),
        arm=pl.Series(arm),
        click=pl.Series(luck < rates[arm] * (1 + differs * (arm == values[2] % 4))),
    ).drop(dropped)
    log.write_csv(path) if path.suffix == ".csv" else log.write_parquet(path)


def ratio(*arguments: object) -> float:
    """The two programs take turns, so that a slow spell of the machine falls on both."""
    pairs = [[once("-c", program, *arguments).seconds for program in WITH_AND_WITHOUT] for _ in range(TRIES)]
    return median(more / less for more, less in pairs)


def main() -> None:
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        for name, (size, suffix, *kind) in LOGS.items():
            apart(write, log := Path(folder, f"log.{suffix}"), size, *kind)
            rows.append([name, *(f"{ratio(*words, log):.2f}" for words in COMMANDS.values())])
    pages.rewrite("speed.md", "segments", pages.markdown_table(["Log", *COMMANDS], rows))


if __name__ == "__main__":
    main()
