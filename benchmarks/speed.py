"""How fast is it, beside other tools and beside the bare cost of reading the log?

    pip install ".[bench]"
    python -m benchmarks.speed                  # all of it; rewrites the table in docs/speed.md
    python -m benchmarks.speed --only scan csv  # rewrites those rows, and keeps the others
    python -m benchmarks.speed --targets        # likewise for the measures that have a goal
    python -m benchmarks.speed --cpu --scale 0.1 --dir logs

This tool is timed as a whole process with a warm compile cache. The logs are synthetic. Keep the machine idle.
"""

import argparse
import compileall
import os
import platform
import re
import tempfile
import time
from contextlib import nullcontext
from importlib import metadata
from pathlib import Path

from benchmarks.pages import DOCS, markdown_table, rewrite, table_rows
from benchmarks.speed_measures import MEASURES, TARGETS, Bench, Measure
from benchmarks.speed_process import BY_CPU

HEADER = ("Measure", "This tool", "Against", "Ratio")
PACKAGES = ("numba", "polars")
PEERS = ("river", "vowpalwabbit", "coba")


def cells(measure: Measure) -> tuple[str, ...]:
    ratio = "" if measure.ratio is None else f"{measure.ratio:,.{1 if measure.ratio < 100 else 0}f}"
    return measure.what, measure.ours, measure.against, ratio


def merged(old: list[tuple[str, ...]], new: list[tuple[str, ...]]) -> list[tuple[str, ...]]:
    """A new row takes the place of the old one with the same measure and the same thing to stand against."""
    rows = list({(row[0], row[2].partition(":")[0]): row for row in (*old, *new)}.values())
    measures = [row[0] for row in rows]
    return sorted(rows, key=lambda row: measures.index(row[0]))


def machine() -> str:
    try:
        versions = ", ".join(f"{name} {metadata.version(name)}" for name in PACKAGES + PEERS)
    except metadata.PackageNotFoundError as error:
        raise SystemExit(f'{error.name} is not installed. Run: pip install ".[bench]"') from None
    info = Path("/proc/cpuinfo")
    model = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    memory = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES") / 2**30
    return (
        f"On {cores} cores of {model[1] if model else 'a processor'} ({platform.machine()}), "
        f"{memory:.0f} GiB, {platform.system()}, Python {platform.python_version()}, {versions}."
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--only", nargs="+", choices=MEASURES, metavar="NAME", help=f"of: {', '.join(MEASURES)}")
    parser.add_argument("--targets", action="store_const", dest="only", const=TARGETS, help=", ".join(TARGETS))
    parser.add_argument("--scale", type=float, default=1.0, help="multiply the logs' rows by this")
    parser.add_argument("--dir", type=Path, help="keep the logs here, and reuse them (default: a temporary folder)")
    parser.add_argument("--cpu", action="store_true", help="take CPU time, not elapsed time: for a busy machine")
    parser.add_argument("--print", action="store_true", help="leave the docs alone, as --cpu and --scale also do")
    given = parser.parse_args()
    if not 0 < given.scale < float("inf"):
        parser.error("--scale must be above 0")
    for package in ("adapters", "replay"):  # as an install does; a checkout may hold no bytecode
        compileall.compile_dir(DOCS.parent / package, quiet=1)
    if given.cpu:
        os.environ[BY_CPU] = "1"
    footer, rows = machine(), []
    with nullcontext(given.dir) if given.dir else tempfile.TemporaryDirectory(prefix="replay-speed-") as folder:
        Path(folder).mkdir(parents=True, exist_ok=True)
        for name in given.only or MEASURES:
            start = time.monotonic()
            found = [cells(measure) for measure in MEASURES[name](Bench(Path(folder), given.scale))]
            print(f"{name}, in {time.monotonic() - start:.0f} s:", *map(" | ".join, found), sep="\n    ", flush=True)
            rows += found
    if not (given.print or given.cpu or given.scale != 1):
        rows = merged(table_rows("speed.md", "speed"), rows) if given.only else rows
        rewrite("speed.md", "speed", f"{markdown_table(HEADER, rows)}\n\n{footer}")


if __name__ == "__main__":
    main()
