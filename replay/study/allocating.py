"""`allocate`: from a live log and one policy to the next period's traffic split."""

from collections.abc import Sequence
from contextlib import closing
from typing import Any

import numpy as np

import adapters
from adapters import Log, Note
from adapters.durations import DAY, Duration
from adapters.errors import EmptyLog, counted
from adapters.natural import natural
from replay.allocation import gain, learning, pages, plans, remarks
from replay.allocation.history import History
from replay.allocation.offer import LastDays
from replay.allocation.tally import Cadence, Tally, no_dates
from replay.errors import UsageError
from replay.options import Options
from replay.policies.rule import Floats
from replay.policies.spec import PolicySpec, parse_policies
from replay.progress import Progress
from replay.records.allocation import Allocation, SetAside
from replay.records.base import number
from replay.records.findings import Allocated, Header
from replay.records.log import Arm, LogSummary
from replay.runs.request import Request, header_of
from replay.study.audit import about_findings
from replay.summary import cells, order
from replay.summary.adjusted import AdjustedLog
from replay.summary.audit import audit
from replay.summary.first_pass import FirstPass
from replay.summary.scan import Scan, scan
from replay.summary.times import iso_time


def _the_policy(options: Options) -> PolicySpec:
    policies = parse_policies(options.policies)
    if len(policies) != 1:
        raise UsageError("allocate runs one policy. Name it with -p, as in -p thompson; `replay pick` advises one.")
    (policy,) = policies
    if why := policy.why_no_split:
        raise UsageError(why)
    return policy


def _cadence(options: Options) -> Cadence:
    every = options.update_every or Duration("1d", DAY)
    if isinstance(every, Duration):
        return Cadence(every.text, max(round(every.seconds * 1e6), 1), by_clock=True)
    return Cadence(counted(every, "row"), every, by_clock=False)


def _offer(options: Options, known: Sequence[str]) -> list[str]:
    """By name. A comma parts two arms, unless the log has an arm of that whole name."""
    typed = {name for item in options.offer for name in ([item] if item in known else map(str.strip, item.split(",")))}
    if "" in typed:
        raise UsageError("--offer holds an empty name. Write it as --offer ARM,ARM,...")
    return sorted(typed or known, key=natural)


def _read(log: Log, policy: PolicySpec, options: Options, progress: Progress) -> tuple[Tally, FirstPass]:
    """One pass serves the policy and the audit. Rows are sorted only if their order bears on what is learned."""
    if "weight" in log.columns:
        raise UsageError(
            f"{log.name} has weights in column {log.columns['weight']!r}, and allocate needs every impression. Give "
            "the whole log, or a table of counts. If the column means something else, pass --weight none."
        )
    tally = Tally(log, _cadence(options), policy.filters, options.traffic)
    if table := cells.of_huge_table(log):
        tally.add_table(table)
        sample = log.sampled(1)  # a row for each of the table's is enough to find its times and pages
        first = FirstPass(AdjustedLog(sample), scan(sample, sample.batches(time=True), Scan()))
        return tally, cells.whole_table(first, table)
    advance = progress("Reading the log", log.rows_hint)
    found = scan(log, tally.counted_batches(), Scan(), advance)
    if tally.cadence.by_clock and found.times and not found.times.are_dates:
        raise no_dates(log, tally.cadence.text)
    if found.times and not found.times.in_order and tally.depends_on_order:
        advance = progress("Sorting", found.rows)
        tally = Tally(log.reordered("time"), _cadence(options), policy.filters, options.traffic)
        for batch in tally.counted_batches():
            advance(len(batch.arm))
    return tally, FirstPass(AdjustedLog(log), found)


def _audit(first: FirstPass) -> list[Note]:
    notes = list(first.log.notes)
    is_table = "impressions" in first.log.columns  # whose order is synthetic
    if not (first.scan.times or is_table) and (column := order.sorted_by(first.scan, first.scan.totals.one_user)):
        message = f"The rows come in long runs of one {column}. If they were sorted, name their times with --time."
        notes.append(Note("streaks", message))
    advice = "`replay inspect` lists them. The policy learns from them too, unless a defence ignores them."
    return [*notes, *about_findings(audit(first), first.arms, advice)]


def _design_effect(first: FirstPass, history: History) -> Floats | float:
    if not first.noise:
        return 1.0
    by_name = dict(zip(first.arms, first.noise.design_effect, strict=True))
    return np.array([max(by_name.get(arm, 1), 1) for arm in history.arms])


def _describe(history: History, log: Log) -> LogSummary:
    rows, clicks = (
        np.sum([slot.cells[name].sum(axis=0) for slot in history.slots], axis=0).tolist()
        for name in ("logged", "clicks")
    )
    arms = [Arm(name, round(n), number(c)) for name, n, c in zip(history.arms, rows, clicks, strict=True) if n]
    return LogSummary(
        rows=round(sum(rows)),
        clicks=number(sum(clicks)),
        skipped_rows=sum(log.skipped.values()),
        arms=sorted(arms, key=lambda arm: natural(arm.name)),
        reward_range=list(log.reward_range) if log.reward_range else None,
    )


def _of_log(header: Header, log: Log, policy: PolicySpec, options: Options, progress: Progress) -> Allocated:
    pages.find_positions(log)
    if log.positions:
        pages.refuse_unrankable(log, policy, _offer(options, log.arms))
    tally, first = _read(log, policy, options, progress)
    offer = _offer(options, log.arms)
    history = History.of(tally, first.scan.times if tally.dated else None, offer)
    last_days = None if options.offer else LastDays(first, history.arms, tally.slots)
    offered = last_days.shown if last_days else np.array([arm in offer for arm in history.arms])
    places = [history.arms.index(arm) for arm in offer]
    notes = [*_audit(first), *remarks.about_periods(history), *remarks.about_offer(history, offer)]
    notes += pages.check(first.scan.pages, tally)
    progress("Learning", None)
    learned = learning.learn(policy, history, offered, options, test_split=True)
    if not history.has_propensities and learned.off_plan > max(learned.judged / 2, 1):  # one may be a raid at launch
        notes.append(remarks.untested_split(learned))
        learned = learning.learn(policy, history, offered, options, test_split=False)
    gained = gain.of_all_slots(history, learned.offered, list(learned.set_aside), _design_effect(first, history))
    allocation = Allocation(
        policy=policy.text,
        weights=dict(zip(offer, plans.rounded(learned.weights.mean(axis=0)[places]), strict=True)),
        ignored=tally.ignored,
        set_aside=[
            SetAside(period + 1, history.begins(period), round(history.logged[period] * tally.slots), reason)
            for period, reason in learned.set_aside.items()
        ],
        gain=gained.clicks,
        floor_for_gain=gained.floor,
        periods=len(history.cells),
        update_every=history.cadence.text,
        until=iso_time(history.times.latest) if history.times else None,
    )
    allocation = pages.with_pages(allocation, learned.weights, history, offer)
    notes += last_days.warnings(learned.offered, learned.weights.mean(axis=0)) if last_days else ()
    notes += remarks.about_unknown_arms(policy, history, learned)
    notes += remarks.about_policy(policy, history, log, learned)
    return Allocated(header=header, log=_describe(history, log), allocation=allocation, warnings=notes)


def allocate(source: Any, options: Options, progress: Progress) -> Allocated:
    request = Request(header_of("allocate", source, options), options, [policy := _the_policy(options)])
    if source is None:
        raise UsageError("Name the deployment's log. Before it has rows, give an empty file and --offer ARM,ARM,...")
    try:
        with closing(adapters.open_log(source, request.reading)) as log:
            return _of_log(request.header, log, policy, options, progress)
    except EmptyLog as error:
        if not options.offer:
            raise EmptyLog(f"{error} To start a deployment, name its arms with --offer.") from None
    offer, empty = _offer(options, ()), Note("empty-log", "The log has no rows yet, so the split is equal.")
    weights = dict(zip(offer, plans.rounded(np.full(len(offer), 1 / len(offer))), strict=True))
    allocation = Allocation(policy=policy.text, weights=weights, update_every=_cadence(options).text)
    no_rows = LogSummary(rows=0, clicks=0.0, arms=[])
    return Allocated(header=request.header, log=no_rows, allocation=allocation, warnings=[empty])
