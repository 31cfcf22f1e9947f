"""What ranking costs in time and memory, on one synthetic log that is read with and without --position.

    python -m benchmarks.speed_ranked                # 12 million rows; rewrites the table in docs/ranking.md
    python -m benchmarks.speed_ranked --rows 3e6 --print

Times are CPU seconds of whole processes, so that their ratio holds on a busy machine too.
"""

import argparse
import tempfile
from pathlib import Path

from benchmarks.pages import markdown_table, rewrite
from benchmarks.ranked_truth import APPEAL
from benchmarks.speed_users import cost

COMMANDS = (("inspect",), ("run", "-p", "thompson"), ("pick",))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--rows", type=float, default=1.2e7)
    parser.add_argument("--print", action="store_true", help="leave the docs alone")
    given, rows = parser.parse_args(), []
    with tempfile.TemporaryDirectory() as folder:
        log = Path(folder, "log.parquet")
        simulate = "simulate", "-o", log, "--rates", ",".join(map(str, APPEAL)), "--effects", "1,0.6,0.35", "--rows"
        cost(*simulate, 9000)
        for ranked in ((), ("--position", "position")):
            cost("run", log, "--project", 1000, *ranked)  # compiles the kernels
        cost(*simulate, int(given.rows) // 3 * 3)
        for command in COMMANDS:
            (plain, _), (ranking, peak) = cost(*command, log), cost(*command, log, "--position", "position")
            rows.append([f"`{' '.join(command)}`", f"{ranking:.1f}/{plain:.1f} = {ranking / plain:.1f}", f"{peak:.0f}"])
            print(*rows[-1], flush=True)
    if not given.print:
        header = [f"On {given.rows:,.0f} rows", "CPU seconds, with/without `--position`", "Peak MB"]
        rewrite("ranking.md", "speed", markdown_table(header, rows))


if __name__ == "__main__":
    main()
