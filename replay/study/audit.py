"""What a result says of the log's users, and of the users, sources and times that look like fraud."""

from typing import TypeVar

import numpy as np

from adapters import Note
from adapters.errors import counted
from replay import words
from replay.records.base import rounded
from replay.records.log import ClickBurst, SourcesSummary, Suspect, SuspectSource, UsersSummary
from replay.summary.adjusted import Units
from replay.summary.audit import Audit
from replay.summary.build import Summary
from replay.summary.rates import ArmRates
from replay.summary.times import iso_time
from replay.summary.users.flip import MOST_REMOVED
from replay.summary.users.noise import Noise
from replay.summary.users.suspects import Suspect as Outlier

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


def describe_users(summary: Summary) -> UsersSummary | None:
    if (users := summary.users) is None:
        return None
    arms, adjustment = summary.rates.arms, summary.reading.adjustment
    flip = None if summary.pools.change else users.flip  # arms of different periods are not compared by their rates
    return UsersSummary(
        count=users.count,
        sticky=users.sticky,
        to_flip=flip.users if flip else None,
        suspects=_suspects(Suspect, summary.audit.users, arms, adjustment.units),
        partly_sticky=users.assignment is not None and not users.sticky,
        most_rows=users.most_rows,
        widening=round(_widening(summary.rates, users.noise), 3),
        leader=arms[flip.leader] if flip else None,
        flips_to=arms[flip.rival] if flip and flip.rival is not None else None,
        most_removed=min(MOST_REMOVED, users.count),
        suspects_flagged=bool(adjustment.flagged_users),
    )


def describe_sources(audit: Audit, arms: list[str], units: Units) -> SourcesSummary | None:
    column = audit.source_column
    return SourcesSummary(column, _suspects(SuspectSource, audit.sources, arms, units)) if column else None


def describe_bursts(audit: Audit, arms: list[str], scale: float = 1.0) -> list[ClickBurst]:
    return [
        ClickBurst(arms[b.arm], iso_time(b.start), iso_time(b.end), rounded(scale * b.excess)) for b in audit.bursts
    ]


def _look_like_bots(noun: str, suspects: dict[str, Outlier]) -> str:
    rows = counted(sum(suspect.rows for suspect in suspects.values()), "row")
    verb = "looks like a bot" if len(suspects) == 1 else "look like bots"
    found = f"{counted(len(suspects), noun)} {verb} ({rows})."
    return f"{found} Chance cannot explain such clicks, and they count as real here."


def _about_bursts(bursts: list[ClickBurst]) -> str:
    largest = max(bursts, key=lambda burst: abs(burst.excess_clicks))
    start, end = (words.moment(time)[:16] for time in (largest.start, largest.end))
    more = f", the largest of {len(bursts)} bursts" if len(bursts) > 1 else ""
    return (
        f"Arm {largest.arm!r} had a {'burst of' if largest.excess_clicks > 0 else 'sudden drop in'} clicks on "
        f"{start[:10]}{more}. From {start} to {end} UTC its rate parted from the other arms', and those rows count as "
        "real here."
    )


def about_suspects(audit: Audit, arms: list[str], *, flag_suspects: bool) -> list[Note]:
    if flag_suspects:
        return [] if audit.found else [Note("no-suspects", "--flag-suspects found no suspect user, source or burst.")]
    advice = "`replay inspect` lists them, and `replay fraud --flag-suspects` says what they cost each policy."
    return about_findings(audit, arms, advice)


def about_findings(audit: Audit, arms: list[str], advice: str) -> list[Note]:
    found = {
        "suspect-users": audit.users and _look_like_bots("user", audit.users),
        "suspect-sources": audit.sources and _look_like_bots("source", audit.sources),
        "bursts": audit.bursts and _about_bursts(describe_bursts(audit, arms)),
    }
    return [Note(code, f"{finding} That is no proof of fraud. {advice}") for code, finding in found.items() if finding]
