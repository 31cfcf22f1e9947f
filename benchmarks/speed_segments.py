"""What the search for segments costs: synthetic logs with 20 unused columns, against the same logs without them.

python -m benchmarks.speed_segments
"""

import tempfile
from pathlib import Path

from benchmarks import pages
from benchmarks.speed_process import apart, timed

SIZES = (2, 3, 5, 12, 30) * 4
LOGS = {
    "300,000 Parquet rows": (300_000, "parquet", False),
    "The same, and the winner differs": (300_000, "parquet", True),
    "300,000 CSV rows": (300_000, "csv", False),
    "3 million Parquet rows": (3_000_000, "parquet", False),
    "3 million CSV rows": (3_000_000, "csv", False),
}
COMMANDS = {"`pick`": ("pick", "--horizon", "30d", "--update-every", "1d"), "`inspect`": ("inspect",)}


def write(path: Path, rows: int, differs: bool, sizes: tuple[int, ...]) -> None:
    """Two weeks of four arms, to users who return. The winner may differ by the third column."""
    import numpy as np
    import polars as pl

    rng, rates = np.random.default_rng(0), np.array([0.030, 0.036, 0.028, 0.025])
    user, arm, luck = rng.integers(rows // 3, size=rows), rng.integers(4, size=rows), rng.random(rows)
    values = [rng.integers(size, size=rows // 3)[user] for size in SIZES]
    log = pl.select(
        *(pl.format("value {}", pl.Series(values[place])).alias(f"column_{place}") for place in range(len(sizes))),
        timestamp=pl.Series(1_767_225_600 + np.arange(rows) * 14 * 86_400 // rows),
        user_id=pl.Series(user),
        arm=pl.Series(arm),
        click=pl.Series(luck < rates[arm] * (1 + differs * (arm == values[2] % 4))),
    )
    log.write_csv(path) if path.suffix == ".csv" else log.write_parquet(path)


def main() -> None:
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        for name, (size, suffix, differs) in LOGS.items():
            wide, narrow = (Path(folder, f"{stem}.{suffix}") for stem in ("wide", "narrow"))
            apart(write, wide, size, differs, SIZES)
            apart(write, narrow, size, differs, ())
            costs = ([timed("-m", "replay", *words, log) for log in (wide, narrow)] for words in COMMANDS.values())
            rows.append([name, *(f"{more.seconds / less.seconds:.2f}" for more, less in costs)])
    pages.rewrite("speed.md", "segments", pages.markdown_table(["Log", *COMMANDS], rows))


if __name__ == "__main__":
    main()
