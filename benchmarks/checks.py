"""What the checks of unused columns and stray times add to `inspect`, in CPU time and memory, on a synthetic log.

python -m benchmarks.checks [ROWS]
"""

import resource
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

from benchmarks.pages import markdown_table
from benchmarks.speed_process import apart

_PART = 1_000_000


def write(folder: Path, rows: int) -> None:
    """With five unused columns: two ids, a flag, a count and a category."""
    import numpy as np
    import polars as pl

    random = np.random.default_rng(0)
    for start in range(0, rows, _PART):
        number = pl.Series(np.arange(start, start + _PART))
        columns = {
            "timestamp": (1_772_409_600_000_000 + 10_000 * number).cast(pl.Datetime("us")),
            "arm": random.integers(5, size=_PART),
            "click": random.random(_PART) < 0.04,
            "event_id": "e" + number.cast(pl.String),
            "item": random.integers(50_000, size=_PART),
            "mobile": random.random(_PART) < 0.4,
            "width": random.integers(300, 2000, size=_PART),
            "country": pl.Series(["de", "fr", "us"]).gather(random.integers(3, size=_PART)),
        }
        pl.DataFrame(columns).write_parquet(folder / f"{start:012}.parquet", compression="snappy")


def measure(folder: Path) -> tuple[float, float, float]:
    """The checks' seconds, those of all of `inspect` without its start-up, and the peak in MB."""
    import replay
    from adapters import stages
    from replay.summary import settling

    replay.inspect(min(folder.iterdir()))
    spent = []

    def timed(function: Callable[..., Any]) -> Callable[..., Any]:
        def call(*arguments: Any) -> Any:
            start, result = time.process_time(), function(*arguments)
            spent.append(time.process_time() - start)
            return result

        return call

    stages.RAW_IMPRESSIONS = [timed(s) if s is stages.examine_unused else s for s in stages.RAW_IMPRESSIONS]
    settling.find_strays = timed(settling.find_strays)
    start = time.process_time()
    replay.inspect(folder)
    return sum(spent), time.process_time() - start, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


def main(rows: int = 100_000_000) -> None:
    with tempfile.TemporaryDirectory() as scratch:
        apart(write, Path(scratch), rows)
        checks, whole, peak = apart(measure, Path(scratch))
    found = [f"{rows:,}", f"{checks:.2f}", f"{whole:.2f}", f"{checks / (whole - checks):.1%}", f"{peak:,.0f}"]
    print(markdown_table(["rows", "checks, s", "`inspect`, s", "added", "peak MB"], [found]))


if __name__ == "__main__":
    main(*(int(float(argument)) for argument in sys.argv[1:]))
