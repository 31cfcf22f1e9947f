"""The commands as functions: options in, a result's records out."""

from collections.abc import Iterator
from contextlib import AbstractContextManager, closing, contextmanager, nullcontext
from dataclasses import replace
from pathlib import Path
from typing import Any

from msgspec import structs

import adapters
from adapters import Log, LogError, Note, ReadOptions
from adapters.errors import OpenChoice
from replay.decision import segments
from replay.errors import Refusal, UsageError
from replay.options import Options
from replay.progress import Progress, silent
from replay.records.findings import Grouped, Inspection, Study
from replay.runs.deployment import resolve
from replay.runs.prepared import Workers, log_world, of_live_arms, of_log
from replay.runs.request import Command, Request, header_of, parse_request
from replay.study import cluster, describe, groups, preparing
from replay.study.evaluate import Ask, whole
from replay.study.fraud import describe_with_fraud
from replay.study.trial import with_every_choice


@contextmanager
def _opened(source: Any, reading: ReadOptions, options: Options) -> Iterator[Log]:
    if source is None or (isinstance(source, list | tuple) and not source):
        raise UsageError("Name a log to read. To try policies without one, use --live 0.05,0.03 --rounds 10000.")
    try:
        with closing(adapters.open_log(source, reading)) as log:
            yield log
    except OpenChoice as choice:
        check = preparing.prepare if options.by is None else preparing.put_in_time_order
        raise with_every_choice(choice, source, reading, lambda log: check(log, options, silent)) from None


def _workers(request: Request, source: Any) -> AbstractContextManager[Workers]:
    if request.options.scheduler is None:
        return nullcontext(Workers(request.options.threads))
    return cluster.connect(request, source)


def study(
    command: Command, source: Any, options: Options, progress: Progress = silent, ask: Ask = whole
) -> Study | Grouped:
    """`ask` says which parts of a study to compute, for the log or for each of its groups."""
    request = parse_request(command, source, options)
    if options.live is not None and source is not None:
        raise UsageError("--live takes the place of a log. Give one or the other.")
    with _workers(request, source) as workers:
        if options.live is not None:
            return ask(of_live_arms(request, workers), progress)
        with _opened(source, request.reading, options) as log:
            if options.by is None:
                return ask(of_log(*preparing.prepare(log, options, progress), request, workers), progress)
            progress("Reading the log", None)
            if not (parts := log.groups()):
                raise LogError(f"{log.name} has no rows to replay.")
            advance = progress("Replaying groups", len(parts))
            if isinstance(workers, cluster.Cluster):
                return groups.summarise(workers.study_groups(len(parts), ask, advance), request)
            studied = groups.study_groups(parts, len(parts), request, ask, options.threads, advance)
            return groups.summarise(studied, request)


def inspect(source: Any, options: Options, progress: Progress = silent) -> Inspection:
    header = header_of("inspect", source, options)
    with _opened(source, replace(options.reading(), segments=True), options) as log:
        try:
            logged, cleaned = preparing.prepare(log, options, progress)
        except Refusal as refusal:
            return describe.refused_inspection(header, log, refusal)
        world, real = log_world(logged.summary), (cleaned or logged).summary
        deployment = resolve(Options(), real.rounds, real.clock.days)
        described = describe_with_fraud(world, cleaned and log_world(real), deployment)
        found = segments.find(*(cleaned or logged), may_have_bots=bool(described.one_visit_lead))
        described = structs.replace(described, segments=found)
        return describe.inspection(header, logged.log.as_read, world, described)


def ingest(source: Any, options: Options, out: Path, progress: Progress = silent) -> tuple[int, list[Note]]:
    """Check a log as a replay would, and write it in replay order. Gives the rows written and what was noticed."""
    with _opened(source, options.reading(own_context=True), options) as log:
        if options.by is None:
            ordered, summary = preparing.prepare(log, options, progress, to_store=True)[0]
            log, notes = ordered.as_read, list(summary.notes)
        else:  # groups are judged one by one when they are replayed
            log, notes = preparing.put_in_time_order(log, options, progress)
        progress("Writing", None)
        return adapters.write_ingested(log, out, logging=options.logging or log.logging), notes
