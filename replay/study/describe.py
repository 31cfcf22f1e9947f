"""The `log` part of a result, and the whole result of `replay inspect`."""

import math

import numpy as np
from msgspec import UNSET

from adapters import Log, LogError, Note
from adapters.errors import counted
from replay.engine.plan import World
from replay.profile.build import Profile
from replay.profile.scan import CLICKS, scan
from replay.progress import unwatched
from replay.records.findings import Header, Inspection
from replay.records.log import Arm, Checks, Extremes, FlaggedRows, LogSummary, RatesOverTime
from replay.stats.estimate import Floats, Z, wilson
from replay.study.audit import describe_users
from replay.study.values import number

_CLICKS_A_RUN, _CLICKS_AN_ARM = 20, 3
"""With fewer, the normal approximation behind every comparison fails."""
_USERS, _USERS_AN_ARM = 20, 5
"""The same for users: in all, and for each arm where they keep one."""
_POWER_80 = 0.8416


def _clicks(profile: Profile) -> Floats:
    """By arm."""
    return profile.units.offset * profile.counts.rows + profile.units.scale * profile.clicks


def _arm(profile: Profile, arm: int, clicks: float) -> Arm:
    name, rows = profile.arms[arm], int(profile.counts.rows[arm])
    if rows == 0:
        return Arm(name, rows, number(clicks))
    rate, trials = float(profile.rate[arm]), float(profile.trials[arm])
    # Wilson's interval allows for few clicks by itself, so the profile's allowance for them is taken out again.
    padded = profile.rate_variance[arm]
    bounds = wilson(rate, Z * math.sqrt(min(padded, max(padded - trials**-2, rate * (1 - rate) / trials))), trials)
    return Arm(name, rows, number(clicks), *(number(profile.units.level(x)) for x in (rate, bounds.low, bounds.high)))


def describe_log(profile: Profile, world: World) -> LogSummary:
    return LogSummary(
        rows=profile.rows,
        clicks=number(_clicks(profile).sum()),
        accept_rate=number(profile.accept_rate),
        logging=profile.sampling.kind,
        skipped_rows=sum(profile.skipped.values()),
        pools=len(profile.pools.members),
        best_arm=profile.arms[world.best],
        arms=[_arm(profile, arm, clicks) for arm, clicks in enumerate(_clicks(profile).tolist())],
        flagged=FlaggedRows(*profile.flagged) if profile.flagged else UNSET,
        features=list(profile.features) or UNSET,
        reward_range=list(profile.reward_range) if profile.reward_range else None,
        users=describe_users(profile),
    )


def describe_live(world: World) -> LogSummary:
    rates = zip(world.setting.arms, world.rates.tolist(), strict=True)
    arms = [Arm(name, rate=rate, low=rate, high=rate) for name, rate in rates]
    return LogSummary(live=True, best_arm=world.setting.arms[world.best], arms=arms)


def _few_users(profile: Profile) -> Note | None:
    users, arms = profile.users, len(profile.arms)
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


def few_clicks(profile: Profile, rounds: int) -> Note | None:
    clicks = profile.rewarded
    a_run = rounds * clicks / profile.rows
    if (a_run >= _CLICKS_A_RUN or not rounds) and clicks >= _CLICKS_AN_ARM * len(profile.arms):
        return _few_users(profile)
    return Note(
        "few-clicks",
        f"The log's {clicks:,.0f} clicks cannot rank policies: they are spread over {len(profile.arms):,} arms, and a "
        f"run sees about {a_run:,.0f} of them. Do not act on the order of the results.",
    )


def inspection(header: Header, log: Log, profile: Profile, world: World) -> Inspection:
    codes = {note.code for note in profile.notes}
    typical = float(np.median(profile.own_variance)) * profile.units.scale**2
    order = profile.reorderings[-1] if profile.reorderings else "as-logged" if profile.has_time else "no-time"
    agree = None if profile.sampling.kind == "fixed" else "propensity-mismatch" not in codes
    scarce = few_clicks(profile, world.setting.rounds)
    checks = Checks(
        replayable=world.setting.rounds > 0,
        columns=log.columns,
        propensities=Extremes(*profile.propensities) if profile.propensities else None,
        propensities_agree=agree,
        order=order,
        drift=RatesOverTime(profile.drift.found, [number(profile.units.level(rate)) for rate in profile.drift.rates]),
        detectable_difference=number((Z + _POWER_80) * math.sqrt(2 * typical)) if profile.clicks.any() else None,
    )
    summary, notes = describe_log(profile, world), [*profile.notes, *([scarce] if scarce else [])]
    return Inspection(header=header, log=summary, rounds=world.setting.rounds, inspection=checks, warnings=notes)


def refused_inspection(header: Header, log: Log, refusal: LogError) -> Inspection:
    """What can still be said of a log that reads well but cannot be replayed: its counts, and why not."""
    found = scan(log, None, unwatched)
    clicks = found.sums[:, :, CLICKS].sum(axis=1)
    counts = sorted(zip(log.arms, found.state["count"].tolist(), clicks.tolist(), strict=True))
    arms = [Arm(name, rows, number(clicked)) for name, rows, clicked in counts]
    summary = LogSummary(
        rows=found.rows, clicks=number(clicks.sum()), skipped_rows=sum(log.skipped.values()), arms=arms
    )
    notes = [*log.notes, Note("not-replayable", str(refusal))]
    return Inspection(header=header, log=summary, rounds=None, inspection=Checks(False, log.columns), warnings=notes)
