"""Peak memory of joining synthetic impressions and clicks, checked against the counts that were written.

python -m benchmarks.events [EVENTS]
"""

import json
import sys
import tempfile
from pathlib import Path

from benchmarks.pages import markdown_table
from benchmarks.speed_process import apart, once

RATE, ARMS, USERS = 0.04, 5, 10_000_000
_PART = 1_000_000


def write(folder: Path, events: int) -> tuple[int, int]:
    """One stream, and the same as two tables. Each click follows its impression. Gives the number of each."""
    import numpy as np
    import polars as pl

    random, shown, clicked = np.random.default_rng(0), 0, 0
    for name in ("stream", "shown", "clicks"):
        (folder / name).mkdir()
    while shown + clicked < events:
        rows = min(_PART, events)
        number = pl.Series(np.arange(shown, shown + rows))
        impressions = pl.DataFrame(
            {
                "timestamp": (1_772_409_600_000_000 + 10_000 * number).cast(pl.Datetime("us")),
                "impression_id": "imp-" + number.hash().cast(pl.String),
                "user_id": random.integers(USERS, size=rows),
                "variant": "ad-" + pl.Series(random.integers(ARMS, size=rows)).cast(pl.String),
            }
        )
        clicks = impressions.filter(random.random(rows) < RATE)
        clicks = clicks.with_columns(pl.col("timestamp") + pl.duration(milliseconds=5))
        both = [impressions.with_columns(event=pl.lit("impression")), clicks.with_columns(event=pl.lit("click"))]
        pl.concat(both).sort("timestamp").write_parquet(folder / "stream" / f"{shown}.parquet")
        impressions.write_parquet(folder / "shown" / f"{shown}.parquet")
        clicks.select("timestamp", "impression_id").write_csv(folder / "clicks" / f"{shown}.csv")
        shown, clicked = shown + rows, clicked + clicks.height
    return shown, clicked


def main(events: int = 50_000_000) -> None:
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        truth = apart(write, folder, events)
        joins = {
            "One stream, by id": [folder / "stream"],
            "One stream, by user and arm": [folder / "stream", "--id", "none"],
            "Two tables, by id, with a window": [folder / "shown", "--click-log", folder / "clicks", "--window", "1h"],
        }
        rows = []
        for name, arguments in joins.items():
            cost = once("-m", "replay", "inspect", *arguments, "--out", folder / "result.json")
            log = json.loads((folder / "result.json").read_text())["log"]
            if (log["rows"], log["clicks"]) != truth:
                raise SystemExit(f"{name}: read {log['rows']:,} impressions and {log['clicks']:,} clicks, not {truth}.")
            rows.append([name, f"{sum(truth):,}", f"{cost.megabytes:,.0f}", f"{cost.seconds:.0f}"])
    print(markdown_table(["`replay inspect`", "events", "peak MB", "seconds"], rows))


if __name__ == "__main__":
    main(*(int(float(argument)) for argument in sys.argv[1:]))
