"""Whether memory stays flat when every row of a synthetic log has a source of its own.

python -m benchmarks.speed_sources
"""

import tempfile
from pathlib import Path

from benchmarks.speed_process import apart, once

SIZES = (4_000_000, 16_000_000)
_MOST_GROWTH = 1.25


def _write(folder: Path, rows: int) -> None:
    import polars as pl

    from replay.simulate import Synthetic

    for part, frame in enumerate(Synthetic((0.02, 0.03, 0.05), rows).frames()):
        frame.with_columns(ip=pl.format(f"{part}.{{}}", pl.int_range(pl.len()))).write_parquet(
            folder / f"{part:03}.parquet"
        )


def main() -> None:
    peaks = []
    for rows in (10_000, *SIZES):  # the first compiles the kernels
        with tempfile.TemporaryDirectory() as folder:
            apart(_write, Path(folder), rows)
            peaks.append(once("-m", "replay", "inspect", folder).megabytes)
    growth = peaks[2] / peaks[1]
    print(f"{SIZES[0]:,} and {SIZES[1]:,} sources: {peaks[1]:.0f} and {peaks[2]:.0f} MB, a ratio of {growth:.2f}.")
    if growth > _MOST_GROWTH:
        raise SystemExit(f"Memory grew by more than {_MOST_GROWTH} times.")


if __name__ == "__main__":
    main()
