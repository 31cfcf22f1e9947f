"""The Python interface."""

from pathlib import Path
from typing import Any, Literal, Unpack

from adapters.atomic import check_output, real_path
from replay import stopping
from replay.errors import UsageError
from replay.options import OPTIONS, Keywords, Options
from replay.progress import Progress, silent
from replay.records.findings import Allocated, Findings, Inspection
from replay.result import Result

Command = Literal["run", "fraud", "pick", "inspect", "allocate"]


def run(log: Any = None, **options: Unpack[Keywords]) -> Result:
    """The regret report: how many real clicks each policy would have earned.

    `log` is a path, a list of paths, or a polars, pandas or Arrow table. The keywords are the command line's options.
    Raises `LogError` for a log that cannot be used and `UsageError` for a wrong call; both are `ValueError`s.
    """
    return _result("run", log, options)


def fraud(log: Any = None, **options: Unpack[Keywords]) -> Result:
    """The fraud-sensitivity report: each policy against a sweep of attack budgets. Arguments as for `run`."""
    return _result("fraud", log, options)


def pick(log: Any = None, **options: Unpack[Keywords]) -> Result:
    """What to do with these arms, and which policy to run in the next test. Arguments as for `run`."""
    return _result("pick", log, options)


def inspect(log: Any, **options: Unpack[Keywords]) -> Result:
    """What is in a log, whether it can be replayed, and what in it looks like fraud. Arguments as for `run`."""
    return _result("inspect", log, options)


def wants_details(options: Options) -> bool:
    """The epochs are among the details."""
    return options.details or options.explain


def allocate(log: Any, **options: Unpack[Keywords]) -> Result:
    """Each arm's share of the next period, from a live deployment's log and one policy. Arguments as for `run`.

    The split is in the result's `weights`.
    """
    return _result("allocate", log, options)


def _result(command: Command, log: Any, keywords: Keywords) -> Result:
    options = Options.of(keywords)
    return Result(perform(command, log, options), details=wants_details(options))


def perform(
    command: Command, log: Any, options: Options, progress: Progress = silent, *, whole: bool = True
) -> Findings:
    """Do a command, and save its result to each `out`. A bad `out` is refused before the work.

    A result that need not be `whole` has only the parts that the screen of `pick` shows, or its page if it is saved.
    """
    from replay import report
    from replay.runs.request import paths_of
    from replay.study import commands, evaluate, shown

    for name in options.foreign_to(command):
        if command == "allocate" or len(OPTIONS[name].commands) == 1:  # the others pass over one another's
            raise UsageError(f"replay.{command} does not take {name}=. Leave it out.")
    for out in options.out:
        report.check_target(Path(out), paths_of(log) + paths_of(options.click_log))
    if options.blocklist:
        check_output(Path(options.blocklist), paths_of(log) + paths_of(options.click_log))
        if real_path(options.blocklist) in map(real_path, options.out):
            raise UsageError("--out and --blocklist name the same file. Give each its own.")
    data: Findings
    with stopping.watching():
        if command == "inspect":
            data = commands.inspect(log, options, progress)
        elif command == "allocate":
            from replay.study import allocating

            data = allocating.allocate(log, options, progress)
        else:
            ask = evaluate.whole if whole else shown.for_the_page if options.out else shown.for_the_screen
            data = commands.study(command, log, options, progress, ask)
    for out in options.out:
        report.save(data, Path(out), details=wants_details(options))
    if options.blocklist and isinstance(data, Inspection):
        report.save_blocklist(data.log, Path(options.blocklist))
    if isinstance(data, Allocated):
        allocating.publish(data, options)
    return data
