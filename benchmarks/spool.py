"""Does the spool's own packing beat Arrow's?

    python -m benchmarks.spool

Each way writes the same synthetic decoded rows to a temporary file once, and reads them back once. The figures are the
least CPU time of five tries, and the size of the file.
"""

import io
import tempfile
import time
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
import polars as pl
import pyarrow as pa

from adapters.spool import Spool
from benchmarks.pages import markdown_table

FRAMES, ROWS, TRIES = 8, 1 << 19, 5
Way = Callable[[Sequence[pl.DataFrame]], int]
"""Writes and reads the frames, and gives the bytes that they took."""


def frames(*, uniform: bool) -> list[pl.DataFrame]:
    rng, chances = np.random.default_rng(0), np.arange(1, 21) / 210
    arms = [rng.choice(20, ROWS, p=None if uniform else chances).astype(np.int16) for _ in range(FRAMES)]
    return [
        pl.DataFrame(
            {
                "arm": arm,
                "reward": (rng.random(ROWS) < 0.03).astype(np.float32),
                "propensity": np.full(ROWS, 0.05) if uniform else chances[arm],
            }
        )
        for arm in arms
    ]


def own(given: Sequence[pl.DataFrame]) -> int:
    spool = Spool()
    for frame in given:
        spool.write(frame)
    assert sum(frame.height for frame in spool.read()) == FRAMES * ROWS
    spool.close()
    return spool.file.size


def arrow(codec: str | None, given: Sequence[pl.DataFrame]) -> int:
    options = pa.ipc.IpcWriteOptions(compression=codec, use_threads=False)
    with tempfile.TemporaryFile() as file:
        with pa.ipc.new_stream(file, given[0].to_arrow().schema, options=options) as writer:
            for frame in given:
                writer.write_table(frame.to_arrow())
        file.seek(0)
        assert sum(pl.DataFrame(batch).height for batch in pa.ipc.open_stream(file)) == FRAMES * ROWS
        return file.seek(0, io.SEEK_END)


def measure(way: Way, given: Sequence[pl.DataFrame]) -> tuple[float, int]:
    tries = []
    for _ in range(TRIES):
        start, size = time.process_time(), way(given)
        tries.append((time.process_time() - start, size))
    return min(tries)


def main() -> None:
    ways: dict[str, Way] = {"the spool": own}
    ways |= {f"Arrow IPC, {codec or 'uncompressed'}": partial(arrow, codec) for codec in (None, "lz4", "zstd")}
    rows = []
    for logging in ("uniform", "skewed"):
        given = frames(uniform=logging == "uniform")
        found = {name: measure(way, given) for name, way in ways.items()}
        for name, (seconds, size) in found.items():
            rows.append((logging, name, f"{seconds / found['the spool'][0]:.1f}", f"{size / FRAMES / ROWS:.1f}"))
    print(markdown_table(("Logging", "Packing", "CPU time, over the spool's", "Bytes a row"), rows))


if __name__ == "__main__":
    main()
