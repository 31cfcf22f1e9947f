"""The `log` part of a result, and the whole result of `replay inspect`."""

import math

import numpy as np
from msgspec import UNSET

from adapters import Log, LogError, Note
from adapters.errors import counted
from replay.engine.plan import World
from replay.progress import unwatched
from replay.records.findings import Header, Inspection
from replay.records.log import Arm, Checks, Extremes, FlaggedRows, LogSummary, RatesOverTime
from replay.runs.values import number
from replay.stats.estimate import Floats, Z, wilson
from replay.study.audit import describe_bursts, describe_sources, describe_users
from replay.study.ledger import ledger_of
from replay.study.positions import as_appeal, with_positions
from replay.summary.adjusted import Adjustment
from replay.summary.build import Summary
from replay.summary.periods import CLICKS
from replay.summary.scan import scan
from replay.summary.strays import find_strays

_CLICKS_A_RUN, _CLICKS_AN_ARM = 20, 3
"""With fewer, the normal approximation behind every comparison fails."""
_USERS, _USERS_AN_ARM = 20, 5
"""The same for users: in all, and for each arm where they keep one."""
_POWER_80 = 0.8416


def _clicks(summary: Summary) -> Floats:
    """By arm."""
    return summary.units.offset * summary.counts.rows + summary.units.scale * summary.clicks


def _arm(summary: Summary, arm: int, clicks: float) -> Arm:
    name, rows = summary.arms[arm], int(summary.counts.rows[arm])
    if rows == 0:
        return Arm(name, rows, number(clicks))
    rate, trials = float(summary.rate[arm]), float(summary.trials[arm])
    # Wilson's interval allows for few clicks by itself, so the summary's allowance for them is taken out again.
    padded = summary.rate_variance[arm]
    bounds = wilson(rate, Z * math.sqrt(min(padded, max(padded - trials**-2, rate * (1 - rate) / trials))), trials)
    return Arm(name, rows, number(clicks), *(number(summary.units.level(x)) for x in (rate, bounds.low, bounds.high)))


def describe_log(summary: Summary, world: World) -> LogSummary:
    rated = as_appeal(summary)
    described = LogSummary(
        rows=summary.rows,
        clicks=number(_clicks(summary).sum()),
        accept_rate=number(summary.accept_rate),
        logging=summary.sampling.kind,
        skipped_rows=sum(summary.skipped.values()),
        pools=len(summary.pools.members),
        best_arm=summary.arms[world.best],
        arms=[_arm(rated, arm, clicks) for arm, clicks in enumerate(_clicks(summary).tolist())],
        flagged=FlaggedRows(*summary.flagged) if summary.flagged else UNSET,
        features=list(summary.features) or UNSET,
        reward_range=list(summary.reward_range) if summary.reward_range else None,
        users=describe_users(summary),
        sources=describe_sources(summary),
        bursts=describe_bursts(summary),
    )
    return with_positions(described, summary, world)


def describe_live(world: World) -> LogSummary:
    rates = zip(world.setting.arms, world.rates.tolist(), strict=True)
    arms = [Arm(name, rate=rate, low=rate, high=rate) for name, rate in rates]
    return LogSummary(live=True, best_arm=world.setting.arms[world.best], arms=arms)


def _few_users(summary: Summary) -> Note | None:
    users, arms = summary.users, len(summary.arms)
    if users is None or users.noise is None:
        return None
    if users.count >= max(_USERS, users.sticky * _USERS_AN_ARM * arms) and users.clickers >= (
        _CLICKS_AN_ARM * (arms if users.sticky else 2)
    ):
        return None
    return Note(
        "few-users",
        f"The log has {counted(users.count, 'user')}, and {users.clickers:,} clicked: too few to rank policies, "
        "however many rows they have. If the user column does not tell people apart, pass --user none.",
    )


def few_clicks(summary: Summary, rounds: int) -> Note | None:
    clicks = summary.rewarded
    a_run = rounds * clicks / summary.impressions
    if (a_run >= _CLICKS_A_RUN or not rounds) and clicks >= _CLICKS_AN_ARM * len(summary.arms):
        return _few_users(summary)
    return Note(
        "few-clicks",
        f"The log's {clicks:,.0f} clicks cannot rank policies: they are spread over {len(summary.arms):,} arms, and a "
        f"run sees about {a_run:,.0f} of them. Do not act on the order of the results.",
    )


def inspection(header: Header, log: Log, summary: Summary, world: World) -> Inspection:
    typical = float(np.median(summary.own_variance)) * summary.units.scale**2
    typical *= summary.pages.fit.effects[summary.pages.listed[0]] ** 2 if summary.pages else 1
    order = summary.reorderings[-1] if summary.reorderings else "as-logged" if summary.has_time else "no-time"
    agree = None if summary.sampling.kind == "fixed" else summary.sampling.agrees
    scarce = few_clicks(summary, world.setting.rounds)
    described, notes = describe_log(summary, world), [*summary.notes, *([scarce] if scarce else [])]
    checks = Checks(
        replayable=world.setting.rounds > 0,
        columns=log.columns,
        propensities=Extremes(*summary.propensities) if summary.propensities else None,
        propensities_agree=agree,
        order=order,
        drift=RatesOverTime(summary.drift.found, [number(summary.units.level(rate)) for rate in summary.drift.rates]),
        detectable_difference=number((Z + _POWER_80) * math.sqrt(2 * typical)) if summary.clicks.any() else None,
        ledger=ledger_of(log, described, summary.flagged[1] if summary.flagged else 0, summary.times, summary.days),
    )
    return Inspection(header=header, log=described, rounds=world.setting.rounds, inspection=checks, warnings=notes)


def refused_inspection(header: Header, log: Log, refusal: LogError) -> Inspection:
    """What can still be said of a log that reads well but cannot be replayed: its counts, and why not."""
    found = scan(log, None, unwatched)
    clicks = found.by_arm[:, CLICKS]
    counts = sorted(zip(log.arms, found.count.astype(int).tolist(), clicks.tolist(), strict=True))
    arms = [Arm(name, rows, number(clicked)) for name, rows, clicked in counts]
    described = LogSummary(
        rows=found.rows, clicks=number(clicks.sum()), skipped_rows=sum(log.skipped.values()), arms=arms
    )
    strays = find_strays(log, found.times)
    times = scan(Adjustment(times=strays.bulk).of_log(log), None, unwatched).times if strays.bulk else found.times
    checks = Checks(False, log.columns, ledger=ledger_of(log, described, found.totals.flagged_clicks, times))
    notes = [*log.notes, *strays.notes, Note("not-replayable", str(refusal))]
    return Inspection(header=header, log=described, rounds=None, inspection=checks, warnings=notes)
