"""What a result says of the log's users, and of the users, sources and times that look like fraud."""

from typing import TypeVar

import numpy as np
from msgspec import UNSET

from adapters import Note
from adapters.errors import counted, quoted
from replay import words
from replay.records.base import rounded
from replay.records.log import ClickBurst, OneVisitLead, SourcesSummary, Suspect, SuspectSource, UsersSummary
from replay.summary.adjusted import Adjustment, Units
from replay.summary.audit import Audit
from replay.summary.cleaning import Cleaning
from replay.summary.rates import ArmRates
from replay.summary.times import iso_time
from replay.summary.users.flip import MOST_REMOVED
from replay.summary.users.noise import Noise
from replay.summary.users.suspects import Suspect as Outlier
from replay.summary.users.sweep import Users

Named = TypeVar("Named", bound=Suspect)


def _suspects(record: type[Named], suspects: dict[str, Outlier], arms: list[str], units: Units) -> list[Named]:
    return [
        record(
            name,
            arm=arms[found.arm],
            rows=found.rows,
            clicks=rounded(units.total(found.reward, found.rows)),
            kind=found.kind,
            arm_rows=found.arm_rows,
            arm_clicks=rounded(units.total(found.arm_reward, found.arm_rows)),
        )
        for name, found in suspects.items()
    ]


def _widening(rates: ArmRates, users: Noise | None) -> float:
    if users is None:
        return 1.0
    rows = rates.trials * users.design_effect
    by_row = rates.reward_variance / rows + rows**-2.0
    return float(np.average(np.sqrt(rates.variance / by_row), weights=rows))


def describe_users(
    users: Users | None,
    rates: ArmRates,
    audit: Audit,
    adjustment: Adjustment,
    *,
    arms_change: bool,
    best_by_user: str | None = None,
) -> UsersSummary | None:
    if users is None:
        return None
    arms, flip = rates.arms, None if arms_change else users.flip  # arms of different periods are not compared by rates
    return UsersSummary(
        count=users.count,
        sticky=users.sticky,
        to_flip=flip.users if flip else None,
        suspects=_suspects(Suspect, audit.users, arms, adjustment.units),
        partly_sticky=users.assignment is not None and not users.sticky,
        most_rows=users.most_rows,
        widening=round(_widening(rates, users.noise), 3),
        leader=arms[flip.leader] if flip else None,
        flips_to=arms[flip.rival] if flip and flip.rival is not None else None,
        most_removed=min(MOST_REMOVED, users.count),
        suspects_flagged=bool(adjustment.suspects.users),
        best_by_user=best_by_user or UNSET,
    )


def describe_sources(audit: Audit, arms: list[str], units: Units) -> SourcesSummary | None:
    column = audit.source_column
    return SourcesSummary(column, _suspects(SuspectSource, audit.sources, arms, units)) if column else None


def describe_bursts(audit: Audit, arms: list[str], scale: float = 1.0) -> list[ClickBurst]:
    return [
        ClickBurst(arms[b.arm], iso_time(b.start), iso_time(b.end), rounded(scale * b.excess)) for b in audit.bursts
    ]


def one_visit_lead(users: Users | None, names: list[str], best_first: list[int], units: Units) -> OneVisitLead | None:
    """The leader's lead if it rests on ids seen once, or else that of the arm which leads among those ids."""
    if not (users and (found := users.returning) and (pair := found.doubt(best_first[0], best_first))):
        return None
    once, returning = ([*map(rounded, units.level(rates))] for rates in found.rate[:, pair])
    return OneVisitLead(names[pair[0]], names[pair[1]], once, returning)


def about_one_visit_ids(lead: OneVisitLead | None, advice: str = "") -> list[Note]:
    if lead is None:
        return []
    arm, rival = quoted(lead.arm), quoted(lead.rival)
    among = f"prefer {rival}" if lead.returning[1] > lead.returning[0] else f"do not clearly prefer it to {rival}"
    message = (
        f"Ids seen once favour {arm}, but returning users {among}. Bots that change ids leave this trace, and so do "
        f"new visitors with another taste. {advice}"
    )
    return [Note("one-visit-ids", message.strip())]


def _look_like_bots(noun: str, suspects: dict[str, Outlier], fate: str) -> str:
    rows = counted(sum(suspect.rows for suspect in suspects.values()), "row")
    verb = "looks like a bot" if len(suspects) == 1 else "look like bots"
    return f"{counted(len(suspects), noun)} {verb} ({rows}). Chance cannot explain such clicks, and they {fate}."


def _about_bursts(bursts: list[ClickBurst], fate: str) -> str:
    largest = max(bursts, key=lambda burst: abs(burst.excess_clicks))
    start, end = (words.moment(time)[:16] for time in (largest.start, largest.end))
    more = f", the largest of {len(bursts)} bursts" if len(bursts) > 1 else ""
    return (
        f"Arm {largest.arm!r} had a {'burst of' if largest.excess_clicks > 0 else 'sudden drop in'} clicks on "
        f"{start[:10]}{more}. From {start} to {end} UTC its rate parted from the other arms', and {fate}."
    )


def about_suspects(audit: Audit, arms: list[str], cleaning: Cleaning | None, advice: str) -> list[Note]:
    """`cleaning` is what the figures leave out. Without it, they count the suspects as real."""
    fate = "are left out here" if cleaning else "count as real here"
    of_bursts = f"those rows {fate}"
    if cleaning and cleaning.bursts_kept:
        of_bursts = "a burst that may last or recur counts as real here"
    elif cleaning and not cleaning.bursts:
        of_bursts = "the rows that are left out explain that"
    found = {
        "suspect-users": audit.users and _look_like_bots("user", audit.users, fate),
        "suspect-sources": audit.sources and _look_like_bots("source", audit.sources, fate),
        "bursts": audit.bursts and _about_bursts(describe_bursts(audit, arms), of_bursts),
    }
    return [Note(code, f"{finding} That is no proof of fraud. {advice}") for code, finding in found.items() if finding]
