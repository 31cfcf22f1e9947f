"""What counting users costs in time and memory, on one long synthetic log with and without its user column.

    python -m benchmarks.speed_users                # 100 million rows; rewrites the table in docs/logs.md
    python -m benchmarks.speed_users --rows 1e7 --print
    python -m benchmarks.speed_users --inspect      # prints the rows of `inspect` alone

Times are CPU seconds of whole processes, so that their ratio holds on a busy machine too.
"""

import argparse
import resource
import tempfile
from pathlib import Path

from benchmarks.pages import markdown_table, rewrite
from benchmarks.speed_process import apart, once

ROWS_A_USER = 5
RATES = (0.02, 0.025, 0.03, 0.035, 0.05)
COMMANDS = (("inspect",), ("run", "-p", "thompson"))


def _write(path: Path, rows: int, text_ids: bool) -> None:
    import polars as pl
    import pyarrow.parquet as pq

    from replay.simulate import Synthetic

    number = pl.col("user_id").str.slice(1).cast(pl.Int64)
    frames = Synthetic(RATES, rows, users=rows // ROWS_A_USER).frames()
    tables = ((frame if text_ids else frame.with_columns(number)).to_arrow() for frame in frames)
    first = next(tables)
    encodings = {
        "use_dictionary": ["arm", "click", "propensity"],
        "column_encoding": {"timestamp": "DELTA_BINARY_PACKED"},
    }
    with pq.ParquetWriter(path, first.schema, compression="zstd", **encodings) as writer:
        writer.write_table(first)
        for table in tables:
            writer.write_table(table)


def cost(*arguments: object) -> tuple[float, float]:
    """CPU seconds and peak megabytes."""
    before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    peak = once("-m", "replay", *arguments).megabytes
    return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before, peak


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--rows", type=float, default=1e8)
    parser.add_argument("--print", action="store_true", help="leave the docs alone")
    parser.add_argument("--inspect", action="store_true", help="measure inspect alone, and leave the docs alone")
    given, rows = parser.parse_args(), []
    commands = COMMANDS[:1] if given.inspect else COMMANDS
    with tempfile.TemporaryDirectory() as folder:
        log = Path(folder, "log.parquet")
        apart(_write, log, 10_000, False)
        for command in commands:
            cost(*command, log)  # compiles the kernels
        for text_ids in (False, True):
            apart(_write, log, int(given.rows), text_ids)
            for command in commands:
                (plain, _), (counted, peak) = cost(*command, log, "--user", "none"), cost(*command, log)
                times = f"{counted:.1f}/{plain:.1f} = {counted / plain:.1f}"
                rows.append([f"`{' '.join(command)}`", "text" if text_ids else "integer", times, f"{peak:.0f}"])
                print(*rows[-1], flush=True)
    if not (given.print or given.inspect):
        rewrite("logs.md", "speed", markdown_table(["Command", "Ids", "CPU seconds, with/without", "Peak MB"], rows))


if __name__ == "__main__":
    main()
