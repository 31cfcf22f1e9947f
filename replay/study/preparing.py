"""The first pass, as the options ask for it."""

from dataclasses import replace

from adapters import Log, Note
from replay.errors import UsageError
from replay.options import Options
from replay.progress import Progress
from replay.study.audit import about_suspects
from replay.summary.adjusted import AdjustedLog
from replay.summary.build import Summary, summarise_log
from replay.summary.scan import scan
from replay.summary.totals import Totals


def prepare(log: Log, options: Options, progress: Progress, *, to_store: bool = False) -> tuple[AdjustedLog, Summary]:
    if options.flag_suspects and not {"user", "source", "time"} & log.columns.keys():
        raise UsageError(
            f"--flag-suspects needs the users, sources or times of {log.name}. Name a column with --user, --source or "
            "--time."
        )
    advance = progress("Reading the log", log.rows_hint)
    ordered, summary = summarise_log(log, options, advance, to_store=to_store)
    suspects = about_suspects(summary.audit, summary.rates.arms, flag_suspects=options.flag_suspects)
    return ordered, replace(summary, notes=(*summary.notes, *suspects))


def put_in_time_order(log: Log, options: Options, progress: Progress) -> tuple[Log, list[Note]]:
    """Read every row and order them, without asking whether they can be replayed as one log."""
    times = scan(log, log.batches(time=True), Totals(), progress("Reading the log", log.rows_hint)).times
    notes = list(log.notes)
    if options.shuffle or (times and not times.in_order):
        progress("Sorting", None)
        log = log.reordered("random" if options.shuffle else "time")
    return log, notes
