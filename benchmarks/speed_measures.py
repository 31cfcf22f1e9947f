"""What the speed benchmark measures."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

from benchmarks.speed_logs import Kind, Log
from benchmarks.speed_peers import rows_a_second
from benchmarks.speed_process import Cost, apart, once, timed

SAMPLE = Path(__file__).resolve().parent.parent / "sample_logs" / "ads.parquet"
MILLION = 1_000_000
RUNS = 32
PEER_SECONDS = 1.5
ONE_RUN = ("-p", "ucb1", "--runs", 1)
CONTEXT = ("--context", "x*")
SCAN = "import sys, polars\nfor batch in polars.scan_{}(sys.argv[1]).collect_batches(): pass"
"""Every column is decoded into frames, and nothing is done with them."""
GROUP_BY = """import sys, polars as pl
sums = pl.len(), pl.col("click").sum(), pl.col("propensity").min()
pl.scan_{}(sys.argv[1]).group_by("arm").agg(*sums).collect(engine="streaming")"""
"""The least that any analysis of a log does."""
REQUIRED = {
    "aae-known-c": ":c=100",
    "barbar-known-gap": ":gap=0.01",
    "barbar-known-best": ":best=0.05",
    "fixed": ":arm=0",
}
"""Values for the parameters that have no default."""
_FEWEST_ROWS = 20_000


@dataclass(frozen=True)
class Measure:
    what: str
    ours: str
    against: str = ""
    ratio: float | None = None


@dataclass(frozen=True)
class Bench:
    folder: Path
    scale: float

    def log(self, rows: float, arms: int = 20, features: int = 0, kind: Kind = "parquet") -> Log:
        return Log(self.folder, max(round(rows * self.scale), _FEWEST_ROWS), arms, features, kind)

    def warm(self, command: str, like: Log, *options: object) -> None:
        """Fill the compile cache, on a short log of the same kind."""
        once("-m", "replay", command, replace(like, rows=_FEWEST_ROWS).path, *options)

    def peer(self, name: str, log: Log) -> float:
        return apart(rows_a_second, name, log.path, log.arms, PEER_SECONDS * min(1, 10 * self.scale))


def _replay(*arguments: object) -> Cost:
    return timed("-m", "replay", *arguments)


def _amount(number: float) -> str:
    rounded = float(f"{number:.3g}")
    return f"{rounded / MILLION:,g}M" if rounded >= MILLION else f"{rounded:,.0f}"


def _time(seconds: float) -> str:
    return f"{seconds:.{2 if seconds < 10 else 1}f} s"


def _times(what: str, ours: Cost, name: str, other: Cost) -> Measure:
    return Measure(what, _time(ours.seconds), f"{name}: {_time(other.seconds)}", ours.seconds / other.seconds)


def _speeds(what: str, ours: float, name: str, other: float) -> Measure:
    return Measure(what, f"{_amount(ours)}/s", f"{name}: {_amount(other)}/s", ours / other)


def _peak(what: str, cost: Cost) -> Measure:
    return Measure(f"Memory, {what}", f"{cost.megabytes:,.0f} MB")


def sweep(policy: str, bench: Bench) -> Iterator[Measure]:
    log, options = bench.log(20 * MILLION), ("-p", policy, "--runs", RUNS, "--jobs", 1)
    bench.warm("run", log, *options)
    speed = log.rows * RUNS / _replay("run", log.path, *options).seconds
    yield _speeds(f"`{policy}` sweep", speed, "River", bench.peer(f"River {policy}", log))
    for name in ("Vowpal Wabbit", "coba") if policy == "epsilon-greedy" else ():
        yield _speeds(f"`{policy}` sweep", speed, name, bench.peer(name, log))


def linucb(bench: Bench) -> Iterator[Measure]:
    log, options = bench.log(MILLION, arms=10, features=10), ("-p", "linucb", *CONTEXT, "--jobs", 1, "--runs", 1)
    bench.warm("run", log, *options)
    speed = log.rows / _replay("run", log.path, *options).seconds
    for name in ("Vowpal Wabbit", "coba"):
        yield _speeds(f"`linucb`, {_amount(log.rows)} rows", speed, name, bench.peer(name, log))


def jobs(bench: Bench) -> Iterator[Measure]:
    log = bench.log(MILLION)
    bench.warm("fraud", log, "--runs", 2)
    one, two = (_replay("fraud", log.path, "--jobs", count) for count in (1, 2))
    yield _times(f"`fraud`, {_amount(log.rows)} rows", two, "one thread", one)


def _beside_polars(bench: Bench, rows: int, kind: Kind, name: str) -> tuple[list[Measure], Cost]:
    log = bench.log(rows, kind=kind)
    bench.warm("run", log, *ONE_RUN)
    what, ours = f"{_amount(log.rows)} {name} rows", _replay("run", log.path, *ONE_RUN)
    return [
        _times(what, ours, f"polars {yardstick}", timed("-c", code.format(kind.partition(".")[0]), log.path))
        for yardstick, code in (("`group_by`", GROUP_BY), ("scan", SCAN))
    ], ours


def scan(bench: Bench) -> Iterator[Measure]:
    yield from _beside_polars(bench, 100 * MILLION, "parquet", "Parquet")[0]


def csv(bench: Bench) -> Iterator[Measure]:
    plain, cost = _beside_polars(bench, 20 * MILLION, "csv", "CSV")
    packed, packed_cost = _beside_polars(bench, 20 * MILLION, "csv.gz", "gzipped")
    yield from (*plain, packed[0], _peak("either", max(cost, packed_cost, key=lambda found: found.megabytes)))


def memory(bench: Bench) -> Iterator[Measure]:
    short, long = bench.log(20 * MILLION), bench.log(200 * MILLION)
    bench.warm("run", short, *ONE_RUN)
    less, more = (once("-m", "replay", "run", log.path, *ONE_RUN) for log in (short, long))
    against = f"{_amount(short.rows)}: {less.megabytes:,.0f} MB"
    yield replace(_peak(f"{_amount(long.rows)} rows", more), against=against, ratio=more.megabytes / less.megabytes)


def allocate(bench: Bench) -> Iterator[Measure]:
    short, long, policy = bench.log(20 * MILLION), bench.log(100 * MILLION), ("-p", "thompson:screen=1.5")
    bench.warm("allocate", short, *policy)
    bench.warm("inspect", short)
    less, ours = once("-m", "replay", "allocate", short.path, *policy), _replay("allocate", long.path, *policy)
    yield _times(f"`allocate`, {_amount(long.rows)} rows", ours, "`inspect`", _replay("inspect", long.path))
    against = f"{_amount(short.rows)}: {less.megabytes:,.0f} MB"
    yield replace(_peak("`allocate`", ours), against=against, ratio=ours.megabytes / less.megabytes)


def row_group(bench: Bench) -> Iterator[Measure]:
    log = bench.log(60 * MILLION, kind="one-group.parquet")
    bench.warm("run", log, *ONE_RUN)
    yield _peak(f"a {_amount(log.rows)} row group", once("-m", "replay", "run", log.path, *ONE_RUN))


def _policies(contextual: bool) -> list[str]:
    """`given` is left out: it needs a column of its own, and looks at no arm but the row's."""
    from replay.policies import POLICIES

    names = [name for name, policy in POLICIES.items() if policy.contextual == contextual and name != "given"]
    return [name + REQUIRED.get(name, "") for name in names]


def arms(bench: Bench) -> Iterator[Measure]:
    """A contextual policy scores every arm at every row, so it is judged apart and on fewer rows."""
    for contextual, rows, runs in ((False, 4 * MILLION, 8), (True, MILLION / 5, 1)):
        few, many = (bench.log(rows, count, features=2 * contextual) for count in (100, 1000))
        policies, options = (
            apart(_policies, contextual),
            ("--runs", runs, "--jobs", 1, *(CONTEXT if contextual else ())),
        )
        bench.warm("run", few, *options, *(f"--policy={policy}" for policy in policies))
        found = []
        for policy in policies:
            less, more = (once("-m", "replay", "run", log.path, "-p", policy, *options) for log in (few, many))
            print(f"    {policy}: {_time(more.seconds)} against {_time(less.seconds)}", flush=True)
            found.append(_times(f"1,000 arms{', context' * contextual}", more, "100", less))
        yield max(found, key=lambda measure: measure.ratio or 0)


def _part(name: str, arms: int) -> tuple[float, float]:
    from benchmarks import speed_parts

    return getattr(speed_parts, name)(arms)


def parts(_bench: Bench) -> Iterator[Measure]:
    for name, what in (("gamma", "40 Gamma draws"), ("argmax", "Argmax of 20")):
        for arms in (6, 50, 20):
            ours, theirs = apart(_part, name, arms)
            print(f"    {name}, {arms} arms: {ours:.1f} ns against {theirs:.1f}", flush=True)
        yield Measure(what, f"{ours:.0f} ns", f"numba: {theirs:.0f} ns", ours / theirs)


def start_up(_bench: Bench) -> Iterator[Measure]:
    yield _times("`--help`", _replay("--help"), "importing typer", timed("-c", "import typer"))
    once("-m", "replay", "run", SAMPLE, "-p", "ucb1")
    ours, imports = _replay("run", SAMPLE, "-p", "ucb1"), timed("-c", "import polars, pyarrow, scipy.special")
    yield _times("Sample: `run -p ucb1`", ours, "imports", imports)


def defaults(bench: Bench) -> Iterator[Measure]:
    """The sample log cannot shrink, so a small scale caps its rounds."""
    cap = f" --rounds {max(round(50_000 * bench.scale), 100)}" if bench.scale < 1 else ""
    for command in ("run", "fraud", "pick", "fraud --worst-case"):
        once("-m", "replay", *command.split(), SAMPLE, "--rounds", 100, "--runs", 2)
        yield Measure(f"Sample: `{command}{cap}`", _time(_replay(*(command + cap).split(), SAMPLE).seconds))


MEASURES: dict[str, Callable[[Bench], Iterator[Measure]]] = {
    **{policy: partial(sweep, policy) for policy in ("ucb1", "thompson", "epsilon-greedy")},
    **{
        measure.__name__.replace("_", "-"): measure
        for measure in (
            linucb,
            scan,
            csv,
            memory,
            allocate,
            row_group,
            arms,
            jobs,
            parts,
            start_up,
            defaults,
        )
    },
}
TARGETS = ("ucb1", "thompson", "epsilon-greedy", "linucb", "scan", "csv", "memory")
"""The measures for which a goal has been set."""
