"""How long ordinary questions take, as multiples of the time to import polars, pyarrow and numba.

python -m benchmarks.speed_questions
"""

import tempfile
from pathlib import Path

from benchmarks import pages
from benchmarks.speed_process import apart, once, timed

SAMPLES = pages.DOCS.parent / "sample_logs"
DAILY = ("--horizon", "30d", "--update-every", "1d")
ROWS, DAYS = 400_000, 14


def _write_test(path: Path, arms: int) -> None:
    """A synthetic test with an equal split, rates from 3% to 6%, and three columns that change nothing."""
    import numpy as np
    import polars as pl

    rng = np.random.default_rng(arms)
    arm, seconds = rng.integers(arms, size=ROWS), np.arange(ROWS) * DAYS * 86_400 // ROWS
    clicks = rng.binomial(1, np.linspace(0.03, 0.06, arms)[arm])
    labels = {name: rng.integers(values, size=ROWS) for name, values in (("shop", 30), ("device", 3), ("region", 5))}
    frame = pl.DataFrame({"timestamp": 1_767_225_600 + seconds, "arm": arm, "click": clicks, **labels})
    frame.with_columns(pl.format(name + "-{}", name).alias(name) for name in labels).write_parquet(path)


def _write_campaign(path: Path) -> None:
    import numpy as np

    from benchmarks.campaigns import Campaign, report

    campaign, rng = Campaign(at_once=30, a_day=10_000_000), np.random.default_rng(0)
    report(*campaign.served(campaign.rates(90, rng), rng)).write_csv(path)


def questions(folder: Path) -> dict[str, tuple[object, ...]]:
    visits, ads = ("pick", SAMPLES / "visits.parquet", *DAILY), folder / "ads.csv"
    tests = {arms: folder / f"{arms}-arms.parquet" for arms in (4, 200, 2000)}
    apart(_write_campaign, ads)
    for arms, path in tests.items():
        apart(_write_test, path, arms)
    return {
        "`pick` on `visits.parquet`": visits,
        "The same with `-o report.html`": (*visits, "-o", folder / "report.html"),
        "The same with `--format json`": (*visits, "--format", "json"),
        "`pick` on a 90-day ad report": ("pick", ads, *DAILY),
        "`allocate` on that report": ("allocate", ads, "-p", "thompson"),
        "`pick`, 200 arms": ("pick", tests[200], *DAILY),
        "`pick`, 2,000 arms": ("pick", tests[2000], *DAILY),
        "`pick`, hourly for 120 days": ("pick", tests[4], "--horizon", "120d", "--update-every", "1h"),
        "`pick --by`, 30 groups": ("pick", tests[4], "--by", "shop", *DAILY),
        "`pick --context`": ("pick", tests[4], "--context", "device,region", *DAILY),
        "`pick --position` on `pages.parquet`": ("pick", SAMPLES / "pages.parquet", "--position", "position"),
        "`run`, a defended policy": ("run", SAMPLES / "ads.parquet", "-p", "thompson:half_life=500,floor=0.02"),
    }


def main() -> None:
    imports = timed("-c", "import polars, pyarrow, numba").seconds
    with tempfile.TemporaryDirectory() as folder:
        asked, costs = questions(Path(folder)), {}
        first = next(iter(asked.values()))
        costs["The first `pick`, with compiling"] = once("-m", "replay", *first, NUMBA_CACHE_DIR=f"{folder}/cache")
        for name, words in asked.items():
            once("-m", "replay", *words)
            costs[name] = timed("-m", "replay", *words)
    rows = [[name, f"{cost.seconds / imports:.0f}", f"{cost.megabytes:,.0f}"] for name, cost in costs.items()]
    table = pages.markdown_table(["Question", f"Times the imports ({imports:.2f} s)", "MB"], rows)
    pages.rewrite("speed.md", "questions", table)


if __name__ == "__main__":
    main()
