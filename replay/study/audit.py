"""What a result says of the log's users: how many they are, and which of them decide the lead or look like fraud."""

import numpy as np

from adapters import Note
from adapters.errors import counted
from replay.records.log import SuspectUser, UsersSummary
from replay.runs.values import rounded
from replay.summary.build import Summary
from replay.summary.users.flip import MOST_REMOVED
from replay.summary.users.suspects import Suspect

HANDFUL = 10


def _suspect(name: str, found: Suspect, summary: Summary) -> SuspectUser:
    def clicks(reward: float, rows: int) -> float:
        return rounded(summary.units.offset * rows + summary.units.scale * reward)

    return SuspectUser(
        user=name,
        arm=summary.arms[found.arm],
        rows=found.rows,
        clicks=clicks(found.reward, found.rows),
        kind=found.kind,
        arm_rows=found.arm_rows,
        arm_clicks=clicks(found.arm_reward, found.arm_rows),
    )


def _widening(summary: Summary) -> float:
    if summary.user_noise is None:
        return 1.0
    rows = summary.trials * summary.user_noise.design_effect
    by_row = summary.reward_variance / rows + rows**-2.0
    return float(np.average(np.sqrt(summary.rate_variance / by_row), weights=rows))


def describe_users(summary: Summary) -> UsersSummary | None:
    if (users := summary.users) is None:
        return None
    flip = None if summary.pool_changes else users.flip  # arms of different periods are not compared by their rates
    return UsersSummary(
        count=users.count,
        sticky=users.sticky,
        to_flip=flip.users if flip else None,
        suspects=[_suspect(name, found, summary) for name, found in summary.suspects.items()],
        partly_sticky=users.assignment is not None and not users.sticky,
        most_rows=users.most_rows,
        widening=round(_widening(summary), 3),
        leader=summary.arms[flip.leader] if flip else None,
        flips_to=summary.arms[flip.rival] if flip and flip.rival is not None else None,
        most_removed=min(MOST_REMOVED, users.count),
        suspects_flagged=bool(summary.adjustment.flagged_users),
    )


def about_suspects(summary: Summary, *, flag_suspects: bool) -> list[Note]:
    if not summary.suspects:
        return [Note("no-suspects", "--flag-suspects found no suspect user to flag.")] if flag_suspects else []
    if flag_suspects:
        return []
    rows = sum(suspect.rows for suspect in summary.suspects.values())
    message = (
        f"Chance cannot explain the clicks of {counted(len(summary.suspects), 'user')}, on {counted(rows, 'row')}, and "
        "they count as real here. That is no proof of fraud. `replay inspect` lists them, and `replay fraud "
        "--flag-suspects` says what they cost each policy."
    )
    return [Note("suspect-users", message)]


def about_the_lead(users: UsersSummary | None) -> list[Note]:
    """A warning, if a handful of users decide which arm has the highest rate."""
    if not users or users.to_flip is None or users.to_flip > HANDFUL:
        return []
    message = (
        f"The lead among the arms rests on {counted(users.to_flip, 'user')} of {users.count:,}: without them "
        f"{users.flips_to!r} has a higher rate than {users.leader!r}. Do not act on that lead."
    )
    return [Note("fragile-lead", message)]
