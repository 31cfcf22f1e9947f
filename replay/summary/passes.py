"""The passes that lead from a log to its summaries: as it stands, and without its suspects and labelled rows."""

from collections.abc import Callable
from contextlib import closing, suppress
from dataclasses import replace
from functools import partial
from typing import NamedTuple

from adapters import Log
from adapters.contract import Cells
from replay.errors import Refusal
from replay.options import Options
from replay.progress import Advance
from replay.summary import cells
from replay.summary.adjusted import AdjustedLog
from replay.summary.audit import audit
from replay.summary.build import Summary, of_whole_table, summarise
from replay.summary.cleaning import clean
from replay.summary.drift import about_drift
from replay.summary.first_pass import FirstPass, first_pass
from replay.summary.head_start import HeadStart
from replay.summary.rates import about_weighting
from replay.summary.settling import settle

_MARGIN = 1.1
"""A sample for `--rounds` is this much larger than it seems to need."""


class Summarised(NamedTuple):
    log: AdjustedLog
    """As it is to be replayed."""
    summary: Summary


_Both = tuple[Summarised, Summarised | None]


def summarise_log(log: Log, options: Options, advance: Advance, *, to_store: bool = False) -> _Both:
    """Summarise the log as it stands and, if it has suspects or labelled rows, the rest of it too.

    Raises LogError for a log that cannot be replayed. One that is summarised `to_store` keeps all its rows, and its
    users' sessions, which a replay would shuffle.
    """
    table = None if to_store else cells.of_huge_table(log)
    with closing(HeadStart(options.seed)) as segments:
        summarised = partial(_summarise, log, options, advance, segments)
        logged, cleaned = _of_table(partial(summarised, table), options) if table else summarised(to_store=to_store)
        return (logged, _with_counts(cleaned, segments)) if cleaned else (_with_counts(logged, segments), None)


def _with_counts(found: Summarised, segments: HeadStart) -> Summarised:
    log, summary = found
    if summary.pages or not log.as_read.segments:
        return found
    return Summarised(log, replace(summary, segments=segments.counts(log, summary)))


def _of_table(from_sample: Callable[[int], _Both], options: Options) -> _Both:
    found = from_sample(cells.SAMPLE)
    rounds = min(each.summary.sample.rounds.count for each in found if each and each.summary.sample)
    if (wanted := options.rounds or 0) > rounds:
        return from_sample(round(_MARGIN * cells.SAMPLE * wanted / max(rounds, 1)))
    return found


def _summarise(
    log: Log,
    options: Options,
    advance: Advance,
    segments: HeadStart,
    table: Cells | None = None,
    size: int = 0,
    *,
    to_store: bool = False,
) -> _Both:
    """Of a `table`, only a sample of this `size` is turned into rows. The audit sees all of it."""
    read = partial(first_pass, accept_rate=options.accept_rate, advance=advance, jobs=options.threads)
    first, changes = settle(log.sampled(size) if table else log, read, shuffle=options.shuffle)
    segments.sum_users(first)
    suspects = audit(cells.whole_table(first, table) if table else first)
    cleaning, rest = clean(first, suspects, read, table)
    if rest:
        segments.sum_users(rest)
    if options.flag_suspects and suspects.found:
        times = tuple((burst.start, burst.end) for burst in suspects.bursts)
        first = read(first.source.adjusted(suspects=replace(suspects.ids, times=times)))
    declared = options.logging or log.logging

    def summarised(found: FirstPass, logging: str | None = declared) -> Summarised:
        found, summary = summarise(found, read, logging, options, to_store=to_store)
        summary = replace(
            summary, audit=suspects, cleaning=cleaning, notes=(*found.log.notes, *changes, *summary.notes)
        )
        if table:
            sample = replace(summary, reading=replace(summary.reading, sample_of=size))
            summary = of_whole_table(sample, cells.whole_table(found, table))
        is_explained = summary.pages or summary.reading.thinned  # their reports say how they are weighted
        notes = (
            *summary.notes,
            *about_drift(summary.drift, summary.reading.units, log.reward_range),
            *(() if is_explained else about_weighting(summary.rates)),
        )
        return Summarised(found.source, replace(summary, notes=notes))

    # Bots that flood an arm upset the split, and so may leaving rows out. One of the two logs must bear it out.
    try:
        logged = summarised(first)
    except Refusal:
        with suppress(Refusal):
            if rest and (cleaned := summarised(rest)):
                return summarised(first, "fixed"), cleaned
        raise
    for logging in (declared, "fixed"):
        with suppress(Refusal):
            return logged, summarised(rest, logging) if rest else None
    return logged, None
