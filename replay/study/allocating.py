"""`allocate`: from a live log and one policy to the next period's traffic split."""

import math
from collections.abc import Collection, Mapping, Sequence
from contextlib import closing
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from msgspec import UNSET, structs

import adapters
from adapters import Log, Note
from adapters.atomic import check_output, real_path
from adapters.errors import EmptyLog
from adapters.natural import natural
from replay.allocation import gain, groups, learning, pages, plans, reading, remarks
from replay.allocation.flagd import Flag
from replay.allocation.history import History
from replay.allocation.learning import Learned
from replay.allocation.offer import LastDays, named_arms
from replay.allocation.reading import LiveLog
from replay.allocation.tally import Tally
from replay.allocation.targeting import Splits
from replay.errors import UsageError
from replay.options import Options
from replay.policies.rule import Floats
from replay.policies.spec import PolicySpec, parse_policies
from replay.progress import Progress
from replay.records.allocation import Allocation, SetAside, whole_units
from replay.records.base import number, rounded
from replay.records.findings import Allocated, GroupSplit
from replay.records.log import Arm, LogSummary
from replay.runs.request import Request, header_of, paths_of
from replay.study.audit import about_one_visit_ids, about_suspects, one_visit_lead
from replay.study.preparing import check_suspects
from replay.summary import order
from replay.summary.adjusted import Units
from replay.summary.first_pass import FirstPass
from replay.summary.times import iso_time


def _the_policy(options: Options) -> PolicySpec:
    policies = parse_policies(options.policies)
    if len(policies) != 1:
        raise UsageError("allocate runs one policy. Name it with -p, as in -p thompson; `replay pick` advises one.")
    (policy,) = policies
    if why := policy.why_no_split:
        raise UsageError(why)
    return policy


def _flag(source: Any, options: Options) -> Flag | None:
    """Whatever can be known to stand in the way of --units, --by or --flagd is refused before the work."""
    if options.position and (options.units or options.flagd):
        raise UsageError("--units and --flagd split one slot's traffic, and --position fills pages. Use the pages.")
    if options.position and options.by:
        raise UsageError("allocate cannot take both --by and --position. Run it for each group, with --where.")
    if not options.flagd:
        return None
    flag = Flag.of(options.flagd)
    check_output(flag.file, paths_of(source) + paths_of(options.click_log))
    if flag.path in map(real_path, options.out):
        raise UsageError("--out and --flagd name the same file. Save the result elsewhere.")
    return flag


def _split(shares: Mapping[str, float], policy: PolicySpec, options: Options) -> Allocation:
    """The shares in whole units, with none on offer under the floor."""
    total, arms = options.units or 10**plans.DIGITS, sum(share > 0 for share in shares.values())
    assert abs(sum(shares.values()) - 1) < 1e-3, f"the policy's shares sum to {sum(shares.values())}"
    least = math.ceil((floor := policy.defences.get("floor", 0)) * total - 1e-6)
    if least * arms > total and (options.units or floor * arms > 1 + 1e-9):
        whole, fix = (f" in whole units of 1/{total:,}", ", or more --units") if options.units else ("", "")
        raise UsageError(f"floor={floor:g} for each of {arms:,} arms is over 100%{whole}. Give a lower floor{fix}.")
    units = dict(zip(shares, whole_units(shares.values(), total, min(least, total // arms)), strict=True))
    found = Allocation(policy=policy.text, weights={arm: count / total for arm, count in units.items()})
    return structs.replace(found, units=units) if options.units or options.flagd else found


def _audit(live: LiveLog) -> list[Note]:
    first, notes = live.first, list(live.first.log.notes)
    is_table = "impressions" in first.log.columns  # whose order is synthetic
    if not (first.scan.times or is_table) and (column := order.sorted_by(first.scan, first.scan.totals.one_user)):
        message = f"The rows come in long runs of one {column}. If they were sorted, name their times with --time."
        notes.append(Note("streaks", message))
    advice = "`replay inspect` lists them." + " --flag-suspects keeps them from the policy." * (not live.cleaning)
    return [*notes, *about_suspects(live.audit, first.arms, live.cleaning, advice)]


def _about_one_visit_ids(real: FirstPass, shares: Mapping[str, float], policy: PolicySpec) -> list[Note]:
    """Where the arm that gets the most traffic, or the one that those ids favour, leads only among them."""
    place = {name: arm for arm, name in enumerate(real.arms)}
    by_share = [place[name] for name in sorted(shares, key=lambda name: -shares[name]) if name in place]
    if not (by_share and (found := one_visit_lead(real.users, real.arms, by_share, Units()))):
        return []
    advice = f"That arm gets {shares[found.arm]:.0%} of the traffic."
    if "per_user" in policy.defences:
        advice += " per_user= adds to their weight, since it ignores only returning users' visits."
    return about_one_visit_ids(found, advice)


def _design_effect(first: FirstPass, history: History) -> Floats | float:
    if not first.noise:
        return 1.0
    by_name = dict(zip(first.arms, first.noise.design_effect, strict=True))
    return np.array([max(by_name.get(arm, 1), 1) for arm in history.arms])


def _describe(tally: Tally, group: str | None = None) -> LogSummary:
    log = tally.log
    parts = slice(None) if group is None else [log.group_names.index(group)]
    rows, clicks = (
        tally.cells[name].reshape(-1, len(log.arms), tally.parts)[:, :, parts].sum(axis=0).sum(axis=1).tolist()
        for name in ("logged", "clicks")
    )
    arms = [Arm(name, round(n), number(c)) for name, n, c in zip(log.arms, rows, clicks, strict=True) if n]
    return LogSummary(
        rows=round(sum(rows)),
        clicks=number(sum(clicks)),
        skipped_rows=sum(log.skipped.values()),
        arms=sorted(arms, key=lambda arm: natural(arm.name)),
        reward_range=list(log.reward_range) if log.reward_range else None,
    )


def _shares(history: History, learned: Learned) -> dict[str, float]:
    return {history.arms[arm]: float(learned.weights[:, arm].mean()) for arm in np.flatnonzero(learned.offered)}


def _allocation(live: LiveLog, history: History, learned: Learned, arms: Sequence[str], request: Request) -> Allocation:
    """Of the whole log or of one group, over these arms."""
    shares, times = _shares(history, learned), live.first.scan.times
    gained = gain.of_all_slots(history, learned.offered, list(learned.set_aside), _design_effect(live.real, history))
    allocation = structs.replace(
        _split({arm: shares.get(arm, 0.0) for arm in arms}, request.policies[0], request.options),
        set_aside=[
            SetAside(period + 1, history.begins(period), round(history.logged[period] * len(history.slots)), reason)
            for period, reason in learned.set_aside.items()
        ],
        gain=gained.clicks,
        floor_for_gain=gained.floor,
        periods=len(history.cells),
        update_every=history.cadence.text,
        until=iso_time(times.latest) if history.times and times else None,
    )
    return pages.with_pages(allocation, learned.weights, history)


def _of_log(log: Log, request: Request, variants: Collection[str], progress: Progress) -> Allocated:
    options, (policy,) = request.options, request.policies
    check_suspects(log, options)
    live = reading.read(log, policy.filters, options, progress)
    tally, first = live.tally, live.first
    named, last_days = named_arms(options.offer, {*log.arms, *variants}), LastDays(first, tally.slots)
    history = History.of(tally, named, set(last_days.strays) - set(named))
    if log.positions:
        pages.refuse_unrankable(log, len(history.slots), policy, named or log.arms)
    offer = set(named or last_days.shown)
    offered = np.array([arm in offer for arm in history.arms])
    notes = [*_audit(live), *live.about_times, *remarks.about_periods(history), *remarks.about_offer(history, named)]
    notes += pages.check(first.scan.pages, tally)
    progress("Learning", None)
    if options.by:
        learned, in_groups = groups.learn(policy, history, offered, options)
    else:
        learned, in_groups = learning.learn(policy, history, offered, options), {}
    allocate_to = partial(_allocation, live, arms=named or first.arms, request=request)
    allocation = structs.replace(allocate_to(history, learned), ignored=tally.ignored)
    shares = _shares(history, learned)
    notes += remarks.about_untested_split(learned)
    notes += () if named else last_days.warnings(shares)
    notes += _about_one_visit_ids(live.real, shares, policy)
    notes += remarks.about_unknown_arms(policy, history, learned)
    notes += remarks.about_policy(policy, history, log)
    notes += remarks.about_unplanned(policy, history, learned)
    notes += remarks.about_cap(history, learned.offered)
    notes += remarks.about_screen(history, learned)
    notes += remarks.about_groups(policy, in_groups)
    found = Allocated(header=request.header, log=_describe(tally), allocation=allocation, warnings=notes)
    if not options.by:
        return found
    splits = [
        GroupSplit(name, _describe(tally, name), allocate_to(each.history, each.learned), rounded(each.own_weight))
        for name, each in in_groups.items()
    ]
    total = gain.of_all_groups([each.allocation.gain for each in splits], [each.log.rows or 0 for each in splits])
    allocation = structs.replace(allocation, gain=total, floor_for_gain=None)
    return structs.replace(found, allocation=allocation, by=log.columns["by"].split(","), groups=splits)


def _at_launch(request: Request, variants: Collection[str], why: EmptyLog) -> Allocated:
    options, (policy,) = request.options, request.policies
    if not (offer := named_arms(options.offer, variants)):
        raise EmptyLog(f"{why} To start a deployment, name its arms with --offer.") from None
    allocation = _split(dict.fromkeys(offer, 1 / len(offer)), policy, options)
    allocation = structs.replace(allocation, update_every=reading.cadence_of(options).text)
    return Allocated(
        header=request.header,
        log=LogSummary(rows=0, clicks=0.0, arms=[]),
        allocation=pages.with_first_pages(allocation) if options.position else allocation,
        warnings=[Note("empty-log", f"There is nothing to learn from yet, so the split is equal. ({why})")],
        by=[name.strip() for name in options.by.split(",")] if options.by else UNSET,
        groups=[] if options.by else UNSET,
    )


def allocate(source: Any, options: Options, progress: Progress) -> Allocated:
    """The result alone. `publish` then writes its flag."""
    request = Request(header_of("allocate", source, options), options, [_the_policy(options)])
    if source is None:
        raise UsageError("Name the deployment's log. Before it has rows, give an empty file and --offer ARM,ARM,...")
    variants = flag.variants() if (flag := _flag(source, options)) else []
    try:
        with closing(adapters.open_log(source, replace(request.reading, ongoing=True))) as log:
            found = _of_log(log, request, variants, progress)
    except EmptyLog as why:
        found = _at_launch(request, variants, why)
    return structs.replace(found, warnings=[*found.warnings, *flag.warnings(_splits(found))]) if flag else found


def _splits(found: Allocated) -> Splits:
    by_group = {each.group: each.allocation.units or {} for each in found.groups or ()}
    return Splits(found.allocation.units or {}, found.by or (), by_group)


def publish(found: Allocated, options: Options) -> None:
    """The last step, so that a command which fails has moved no traffic."""
    if options.flagd:
        Flag.of(options.flagd).write(_splits(found))
