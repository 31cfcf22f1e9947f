"""The first pass, as the options ask for it."""

from adapters import Log, Note
from replay.options import Options
from replay.profile.build import Profile, profile_log
from replay.profile.scan import scan
from replay.progress import Progress


def prepare(log: Log, options: Options, progress: Progress) -> tuple[Log, Profile]:
    advance = progress("Reading the log", log.rows_hint)
    return profile_log(
        log, logging=options.logging, accept_rate=options.accept_rate, shuffle=options.shuffle, advance=advance
    )


def put_in_time_order(log: Log, options: Options, progress: Progress) -> tuple[Log, list[Note]]:
    """Read every row and order them, without asking whether they can be replayed as one log."""
    found, notes = scan(log, None, progress("Reading the log", log.rows_hint)), list(log.notes)
    if options.shuffle or not found.in_time_order:
        log = log.reordered("random" if options.shuffle else "time")
        scan(log, None, progress("Sorting", found.rows))
    return log, notes
