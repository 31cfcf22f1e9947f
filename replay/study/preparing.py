"""The first pass, as the options ask for it."""

from dataclasses import replace

from adapters import Log, Note
from replay.errors import UsageError
from replay.options import Options
from replay.progress import Progress
from replay.study.audit import about_suspects
from replay.summary.passes import Summarised, summarise_log
from replay.summary.scan import scan
from replay.summary.totals import Totals


def check_suspects(log: Log, options: Options) -> None:
    """Refuse the options about suspects where the log can have none."""
    if options.flag_suspects and not {"user", "source", "time"} & log.columns.keys():
        raise UsageError(
            f"--flag-suspects needs the users, sources or times of {log.name}. Name a column with --user, --source or "
            "--time."
        )
    if options.blocklist and not {"user", "source"} & log.columns.keys():
        raise UsageError(
            f"--blocklist needs the users or sources of {log.name}. Name a column with --user or --source."
        )


def _noted(found: Summarised, options: Options) -> Summarised:
    summary, advice = found.summary, "`replay fraud` says what they did, and `replay inspect` lists them."
    left_out = summary.cleaning if summary.reading.adjustment.cleans else None
    notes = about_suspects(summary.audit, summary.rates.arms, left_out, advice)
    if options.flag_suspects:
        kept = [note for note in notes if note.code == "bursts" and left_out and left_out.bursts_kept]
        notes = kept if notes else [Note("no-suspects", "--flag-suspects found no suspect user, source or burst.")]
    return Summarised(found.log, replace(summary, notes=(*summary.notes, *notes)))


def prepare(
    log: Log, options: Options, progress: Progress, *, to_store: bool = False
) -> tuple[Summarised, Summarised | None]:
    """The log as it stands, and without any suspects and labelled rows."""
    check_suspects(log, options)
    logged, cleaned = summarise_log(log, options, progress("Reading the log", log.rows_hint), to_store=to_store)
    return _noted(logged, options), cleaned and _noted(cleaned, options)


def put_in_time_order(log: Log, options: Options, progress: Progress) -> tuple[Log, list[Note]]:
    """Read every row and order them, without asking whether they can be replayed as one log."""
    times = scan(log, log.batches(time=True), Totals(), progress("Reading the log", log.rows_hint)).times
    notes = list(log.notes)
    if options.shuffle or (times and not times.in_order):
        progress("Sorting", None)
        log = log.reordered("random" if options.shuffle else "time")
    return log, notes
