"""The first pass, as the options ask for it."""

from dataclasses import replace

from adapters import Log, Note
from replay.errors import UsageError
from replay.options import Options
from replay.progress import Progress
from replay.study.audit import about_suspects
from replay.summary.adjusted import as_read
from replay.summary.build import Summary, summarise_log
from replay.summary.ranked import by_page
from replay.summary.scan import scan


def prepare(log: Log, options: Options, progress: Progress, *, to_store: bool = False) -> tuple[Log, Summary]:
    """A log that is prepared `to_store` keeps its times and its rewards as they were read."""
    if options.flag_suspects and not {"user", "source", "time"} & log.columns.keys():
        raise UsageError(
            f"--flag-suspects needs the users, sources or times of {log.name}. Name a column with --user, --source or "
            "--time."
        )
    log, summary = summarise_log(
        log,
        logging=options.logging,
        accept_rate=options.accept_rate,
        shuffle=options.shuffle,
        advance=progress("Reading the log", log.rows_hint),
        flag_suspects=options.flag_suspects,
        break_up_sessions=not to_store,
        rows_a_day=options.traffic,
        jobs=options.threads,
    )
    summary = by_page(log, summary, options.logging, options.accept_rate)
    summary = replace(summary, notes=(*summary.notes, *about_suspects(summary, flag_suspects=options.flag_suspects)))
    return as_read(log) if to_store else log, summary


def put_in_time_order(log: Log, options: Options, progress: Progress) -> tuple[Log, list[Note]]:
    """Read every row and order them, without asking whether they can be replayed as one log."""
    found, notes = scan(log, None, progress("Reading the log", log.rows_hint)), list(log.notes)
    if options.shuffle or (found.times and not found.times.in_order):
        log = log.reordered("random" if options.shuffle else "time")
        scan(log, None, progress("Sorting", found.rows))
    return log, notes
