"""A live log's two passes. The first finds its bounds and serves the audit, and the second sums it by period.

Labelled rows or flagged suspects add a pass between the two, for the bounds and the users of the other rows.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from adapters import Log, LogError, Note
from adapters.durations import DAY, DAY_TICKS, Duration
from adapters.errors import counted
from replay.allocation.bounds import Extremes
from replay.allocation.tally import Cadence, Tally
from replay.errors import UsageError
from replay.options import Options
from replay.policies.defences.base import Filters
from replay.progress import Progress
from replay.summary import cells
from replay.summary.adjusted import AdjustedLog, Adjustment
from replay.summary.audit import Audit, audit
from replay.summary.calendar import STRAY_ROWS
from replay.summary.cleaning import Cleaning, clean
from replay.summary.first_pass import FirstPass
from replay.summary.positions import refuse_many_pairs
from replay.summary.scan import Scan, scan
from replay.summary.strays import find_strays

_LONGEST_PAUSE = 7
"""A deployment may resume after so many days, and its newest rows are then no strays."""


def cadence_of(options: Options) -> Cadence:
    every = options.update_every or Duration("1d", DAY)
    if isinstance(every, Duration):
        return Cadence(every.text, max(round(every.seconds * 1e6), 1), by_clock=True)
    return Cadence(counted(every, "row"), every, by_clock=False)


def _in_rows(log: Log, cadence: Cadence, rows_a_day: float | None) -> Cadence:
    """The cadence for a log without dates."""
    if not cadence.by_clock:
        return cadence
    if rows_a_day:
        return Cadence(cadence.text, max(round(cadence.length / DAY_TICKS * rows_a_day), 1), by_clock=False)
    cause = "some of its times are not dates" if "time" in log.columns else "it has no time column"
    raise UsageError(
        f"{log.name} cannot be cut into periods of {cadence.text}: {cause}. Name a column of dates with --time, or "
        "give the period in rows, such as --update-every 10000."
    )


def _first_pass(source: AdjustedLog, progress: Progress) -> tuple[FirstPass, Extremes]:
    log = source.as_read
    extremes, advance = Extremes(log), progress("Reading the log", log.rows_hint)
    batches = extremes.watching(source.batches(time=True, to_audit=True))
    return FirstPass(source, scan(log, batches, Scan(), advance)), extremes


class LiveLog(NamedTuple):
    tally: Tally
    first: FirstPass
    real: FirstPass
    """The pass over all rows, and over those that are neither labelled nor, with --flag-suspects, suspect."""
    audit: Audit
    cleaning: Cleaning | None
    about_times: list[Note]


def read(log: Log, filters: Filters, options: Options, progress: Progress) -> LiveLog:
    """Rows are sorted only if their order bears on what is learned."""
    if "weight" in log.columns:
        raise UsageError(
            f"{log.name} has weights in column {log.columns['weight']!r}, and allocate needs every impression. Give "
            "the whole log, or a table of counts. If the column means something else, pass --weight none."
        )
    table = cells.of_huge_table(log)
    source = AdjustedLog(log.sampled(1) if table else log)  # a row for each of the table's finds its times and pages
    first, extremes = _first_pass(source, progress)
    if log.positions:
        refuse_many_pairs(log)
    bulk, notes = find_strays(first.log, first.scan.times, _LONGEST_PAUSE)
    if bulk:
        first, extremes = _first_pass(source.adjusted(times=bulk), progress)
    sample, passes = first, [extremes]

    def read_again(source: AdjustedLog) -> FirstPass:
        found, bounds = _first_pass(source, progress)
        if not found.scan.rows:
            raise LogError(f"{log.name} has no other rows.")
        passes.append(bounds)
        return found

    if table:
        first = cells.whole_table(first, table)
        if (time := first.source.adjustment.of_batch(table.batch).time) is not None:
            extremes.add_times(np.repeat(time, np.minimum(table.count - 1, STRAY_ROWS)))
    suspects = audit(first)
    cleaning, rest = clean(sample, suspects if options.flag_suspects else Audit(), read_again, table)
    marks = replace(rest.source.adjustment, cleans=False) if rest else Adjustment()
    marks = replace(marks, suspects=cleaning.suspects) if cleaning else marks
    rows, found, cadence, times = first.scan.rows, first.scan.times, cadence_of(options), None
    if found and found.are_dates:
        earliest, latest = extremes.span(rows)
        times = replace(found, earliest=earliest, latest=latest)
    else:
        cadence = _in_rows(log, cadence, options.traffic)
    tally = Tally(log, rows, times, cadence, passes[-1].amounts, filters, options.traffic)
    if table:
        tally.add_table(marks.of_cells(table))
    else:
        ordered = log.reordered("time") if found and not found.in_order and tally.depends_on_order else log
        batches = AdjustedLog(ordered, marks).batches(time=True, labelled=True)
        tally.add_rows(batches, progress("Summing by period", rows))
    if cleaning:  # a labelled click is among them, though its view counts
        tally.ignored["flagged"] = cleaning.rows + cleaning.burst_rows
    real = cells.whole_table(rest, table) if rest and table else rest or first
    return LiveLog(tally, first, real, suspects, cleaning if options.flag_suspects else None, list(notes))
