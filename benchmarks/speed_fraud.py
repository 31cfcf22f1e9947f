"""What leaving suspects out costs `pick` in time, and whether its memory stays flat, on synthetic logs.

python -m benchmarks.speed_fraud
"""

import tempfile
from pathlib import Path

from benchmarks.speed_process import apart, once

SIZES = (3_000_000, 30_000_000)
_PART = 1_000_000
_MOST_GROWTH = 1.25


def write(folder: Path, rows: int, bot_share: float) -> None:
    """Ids and addresses are text. Half the bots keep their ids, and half their addresses."""
    import numpy as np
    import polars as pl

    rng, rates, size = np.random.default_rng(0), np.array([0.030, 0.035, 0.028, 0.025]), min(rows, _PART)
    for first in range(0, rows, size):
        row, arm, user = first + np.arange(size), rng.integers(4, size=size), rng.integers(rows // 3, size=size)
        is_bot, keeps_id = rng.random(size) < bot_share, row % 2 == 0
        address = np.where(is_bot, np.where(keeps_id, rows + row, row % 30), 100 + user) + (11 << 24)
        octets = [pl.lit(pl.Series(address >> shift & 255)) for shift in (24, 16, 8, 0)]
        pl.select(
            timestamp=pl.Series(1_767_225_600 + row * 14 * 86_400 // rows),
            arm=pl.Series(arm),
            click=pl.Series(rng.random(size) < np.where(is_bot, 0.8 * (arm == 2), rates[arm])),
            user_id=pl.format("u{}", pl.Series(np.where(is_bot, np.where(keeps_id, -1 - row % 60, rows + row), user))),
            ip=pl.format("{}.{}.{}.{}", *octets),
        ).write_parquet(folder / f"{first:012}.parquet")


def main() -> None:
    found = {}
    for rows, bot_share in [(100_000, 0.016), *((rows, share) for rows in SIZES for share in (0, 0.016))]:
        with tempfile.TemporaryDirectory() as folder:  # the first log compiles the kernels
            apart(write, Path(folder), rows, bot_share)
            found[rows, bool(bot_share)] = once("-m", "replay", "pick", folder, "--update-every", "1d")
    for rows in SIZES:
        bots, honest = found[rows, True], found[rows, False]
        times = f"{bots.seconds:.1f} s with suspects and {honest.seconds:.1f} s without"
        print(f"{rows:,} rows: {times}, a ratio of {bots.seconds / honest.seconds:.2f}; {bots.megabytes:.0f} MB.")
    if (growth := found[SIZES[1], True].megabytes / found[SIZES[0], True].megabytes) > _MOST_GROWTH:
        raise SystemExit(f"Memory grew by {growth:.2f} times.")


if __name__ == "__main__":
    main()
