"""The `log` part of a result, and the whole result of `replay inspect`."""

import math
from dataclasses import replace

import numpy as np
from msgspec import UNSET, structs

from adapters import Log, LogError, Note
from replay.engine.world import LoggedArms, World
from replay.records.base import number, rounded
from replay.records.findings import Header, Inspection
from replay.records.log import Arm, Checks, Extremes, FlaggedRows, Ledger, LogSummary, Position, RatesOverTime
from replay.stats.estimate import Z, wilson
from replay.study.audit import about_one_visit_ids, describe_bursts, describe_sources, describe_users
from replay.study.cautions import about_too_few
from replay.summary import cells
from replay.summary.adjusted import AdjustedLog, Adjustment, Units
from replay.summary.audit import audit
from replay.summary.calendar import calendar_of
from replay.summary.clock import clock_of
from replay.summary.first_pass import FirstPass
from replay.summary.moments import CLICKS
from replay.summary.ranked import Pages
from replay.summary.rates import ArmRates, measure_rates
from replay.summary.scan import Scan, scan
from replay.summary.strays import find_strays
from replay.summary.times import Times, iso_time

_POWER_80 = 0.8416


def _arm(rates: ArmRates, units: Units, arm: int, clicks: float) -> Arm:
    name, rows = rates.arms[arm], round(rates.rows[arm])
    if rows == 0:
        return Arm(name, rows, number(clicks))
    rate, trials = float(rates.rate[arm]), float(rates.trials[arm])
    # Wilson's interval allows for few clicks by itself, so the summary's allowance for them is taken out again.
    padded = rates.variance[arm]
    bounds = wilson(rate, Z * math.sqrt(min(padded, max(padded - trials**-2, rate * (1 - rate) / trials))), trials)
    return Arm(name, rows, number(clicks), *(number(units.level(x)) for x in (rate, bounds.low, bounds.high)))


def describe(world: World) -> LogSummary:
    if not isinstance(world, LoggedArms):
        known = zip(world.setting.arms, world.rates.tolist(), strict=True)
        arms = [Arm(name, rate=rate, low=rate, high=rate) for name, rate in known]
        return LogSummary(live=True, best_arm=world.setting.arms[world.best], arms=arms)
    summary, reading, units = world.summary, world.summary.reading, world.summary.reading.units
    rates = _as_appeal(summary.rates, summary.pages) if summary.pages else summary.rates
    clicks = units.total(rates.clicks, rates.rows)
    described = LogSummary(
        rows=reading.rows,
        clicks=number(clicks.sum()),
        accept_rate=number(summary.rounds.accept_rate),
        logging=summary.sampling.kind,
        skipped_rows=reading.skipped_rows,
        pools=len(summary.pools.members),
        best_arm=rates.arms[world.best],
        arms=[_arm(rates, units, arm, clicked) for arm, clicked in enumerate(clicks.tolist())],
        flagged=FlaggedRows(*reading.flagged) if reading.flagged else UNSET,
        features=list(reading.features) or UNSET,
        reward_range=list(reading.reward_range) if reading.reward_range else None,
        users=describe_users(
            summary.users,
            summary.rates,
            summary.audit,
            reading.adjustment,
            arms_change=summary.pools.change,
            best_by_user=summary.sampling.best_by_user,
        ),
        sources=describe_sources(summary.audit, rates.arms, units),
        bursts=describe_bursts(summary.audit, rates.arms, units.scale),
        thinned=reading.thinned,
        days=summary.clock.days and rounded(summary.clock.days),
    )
    return _with_positions(described, summary.pages, world) if summary.pages else described


def _ledger(
    log: Log, counted: LogSummary, flagged_clicks: int, times: Times | None, days: float | None = None
) -> Ledger:
    """`days` is how long the rows took to come, where the summary knows better than the times."""
    account, impressions = log.account, counted.rows or 0
    weighted = round(impressions * account.mean_weight) if account.mean_weight else None
    dated = times if times and times.are_dates else None
    days = days or (dated.days if dated else None)
    return Ledger(
        rows_in_file=account.rows,
        impressions_in_file=account.impressions,
        clicks_in_file=account.clicks,
        steps=list(account.steps),
        rows_kept=impressions if account.rows_kept is None else account.rows_kept,
        impressions=impressions,
        clicks=(counted.clicks or 0) + flagged_clicks,
        flagged_clicks=flagged_clicks,
        weighted_impressions=weighted,
        first_time=iso_time(dated.earliest) if dated else None,
        last_time=iso_time(dated.latest) if dated else None,
        impressions_a_day=number((weighted or impressions) / days) if days else None,
    )


def inspection(header: Header, log: Log, world: LoggedArms, described: LogSummary) -> Inspection:
    summary = world.summary
    reading, rates, sampling, clock = summary.reading, summary.rates, summary.sampling, summary.clock
    typical = float(np.median(rates.own_variance)) * (reading.units.scale * world.slots.first_effect) ** 2
    order = reading.reorderings[-1] if reading.reorderings else "as-logged" if clock.times else "no-time"
    agree = None if sampling.kind == "fixed" else sampling.agrees
    notes = [*about_one_visit_ids(described.one_visit_lead), *summary.notes, *about_too_few(world)]
    checks = Checks(
        replayable=world.setting.rounds > 0,
        columns=log.columns,
        propensities=Extremes(*sampling.propensities) if sampling.propensities else None,
        propensities_agree=agree,
        order=order,
        drift=RatesOverTime(summary.drift.found, [number(reading.units.level(rate)) for rate in summary.drift.rates]),
        detectable_difference=number((Z + _POWER_80) * math.sqrt(2 * typical)) if rates.clicks.any() else None,
        ledger=_ledger(log, described, reading.flagged[1] if reading.flagged else 0, clock.times, clock.days),
    )
    return Inspection(header=header, log=described, rounds=world.setting.rounds, inspection=checks, warnings=notes)


def refused_inspection(header: Header, log: Log, refusal: LogError) -> Inspection:
    """What can still be said of a log that reads well but cannot be replayed: its counts, its suspects, and why not."""
    table = cells.of_huge_table(log)
    rows = log.sampled(cells.SAMPLE) if table else log

    def counted(source: AdjustedLog) -> FirstPass:
        found = FirstPass(source, scan(rows, source.batches(time=True, to_audit=True), Scan()))
        return cells.whole_table(found, table) if table else found

    first = counted(AdjustedLog(rows))
    bulk, about_times = find_strays(rows, first.scan.times)
    if bulk:
        first = counted(first.source.adjusted(times=bulk))
    found, clicks = first.scan, first.scan.by_arm[:, CLICKS]
    counts = sorted(zip(log.arms, found.count.round().astype(int).tolist(), clicks.tolist(), strict=True))
    suspects, rates = audit(first), measure_rates(first, calendar_of(clock_of(first)))
    described = LogSummary(
        rows=found.rows,
        clicks=number(clicks.sum()),
        skipped_rows=sum(log.skipped.values()),
        arms=[Arm(name, rows, number(clicked)) for name, rows, clicked in counts],
        users=describe_users(first.users, rates, suspects, Adjustment(), arms_change=True),
        sources=describe_sources(suspects, first.arms, Units()),
    )
    checks = Checks(False, log.columns, ledger=_ledger(log, described, found.totals.flagged_clicks, found.times))
    notes = [*log.notes, *about_times, Note("not-replayable", str(refusal))]
    return Inspection(header=header, log=described, rounds=None, inspection=checks, warnings=notes)


def _as_appeal(rates: ArmRates, pages: Pages) -> ArmRates:
    """With each item's rate in the first position, in place of its mean over the slots."""
    fit, slots = pages.fit, pages.slots
    more = fit.error_against(np.eye(slots.count)[slots.listed[0]]) - fit.error_against(slots.shares)
    variance, effect = rates.variance + rates.rate**2 * more, slots.first_effect
    rate = np.minimum(rates.rate * effect, 1)
    return replace(rates, rate=rate, variance=variance * effect**2, trials=rates.trials / effect)


def _with_positions(log: LogSummary, pages: Pages, world: World) -> LogSummary:
    shares, listed = pages.slots.shares, pages.slots.listed
    effect, width = shares / shares[listed[0]], np.exp(np.minimum(Z * pages.fit.log_ratio_sd(listed[0]), 20))
    positions = [
        Position(pages.names[slot], *map(rounded, effect[slot] * width[slot] ** np.array([0, -1, 1])))
        for slot in listed
    ]
    ranking = list(dict.fromkeys([*world.on_offer(0, 1), *world.ranking]))
    return structs.replace(log, positions=positions, best_page=[world.setting.arms[ranking[slot]] for slot in listed])
