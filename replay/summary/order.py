"""Are a log's rows in the order in which its traffic arrived? A policy fed sorted rows learns nonsense."""

import math
from collections.abc import Iterator

import numpy as np

from adapters import Note
from replay.errors import Refusal
from replay.summary.first_pass import FirstPass
from replay.summary.moments import W
from replay.summary.scan import Scan
from replay.summary.survey import SurveyedPools
from replay.summary.totals import NO_PAIRS, Neighbours

_SORTED, _STREAKY = 0.25, 0.85
"""Changes from one row to the next, as a share of those that chance would give."""
_TOGETHER = 0.05
"""The share of rows that follow one of the same user, beyond chance, from which users come in sessions."""


def _share_of_expected(changes: float, expected: float) -> float:
    """changes / expected where the shortfall is significant, else 1."""
    return changes / expected if expected >= 8 and changes < expected - 2.5 * math.sqrt(expected) else 1.0


def _between_users(scan: Scan, one_user: Neighbours) -> float:
    """The share of the steps from one row to the next that lead to another user."""
    return 1 - one_user.pairs / scan.rows


def _arm_mixing(scan: Scan, one_user: Neighbours) -> float:
    """Changes of arm over those expected. Fewer are expected of a logger that favours one arm for a while, and of
    arms that come and go. Steps within `one_user` are left out."""
    expected = scan.rows * (1 - float(np.sum((scan.count / scan.rows) ** 2)))
    if scan.totals.has_propensity and scan.totals.most_p <= 1:  # weights can take them above 1
        expected = min(expected, scan.rows - scan.totals.propensity_sum)
    else:
        rows = scan.coarse[:, :, W]
        within_periods = scan.rows - float(np.sum(rows**2 / np.maximum(rows.sum(axis=0), 1)))
        expected = min(expected, max(within_periods, 0.05 * expected, 8 * len(rows)))
    changes = scan.totals.neighbours.arm_changes - one_user.arm_changes
    return _share_of_expected(changes + 1, expected * _between_users(scan, one_user))


def _reward_mixing(scan: Scan, one_user: Neighbours) -> float:
    rises, falls = scan.totals.neighbours.rises - one_user.rises, scan.totals.neighbours.falls - one_user.falls
    by_chance = scan.totals.rewarded * (1 - scan.totals.rewarded / scan.rows) * _between_users(scan, one_user)
    return _share_of_expected(min(rises, falls), max(by_chance, (rises + falls) / 2))


def sorted_by(scan: Scan, one_user: Neighbours) -> str | None:
    if _arm_mixing(scan, one_user) < _SORTED:
        return "arm"
    return "reward" if _reward_mixing(scan, one_user) < _SORTED else None


def in_sessions(found: FirstPass) -> bool:
    """Do users' rows come together, in runs of one arm or reward? A policy could then stay with a keen user by staying
    on an arm, and leave a dull one by switching, which no live policy can."""
    users, scan = found.users, found.scan
    if users is None or not scan.totals.one_user.pairs:
        return False
    by_chance = users.pair_chance * scan.rows
    together = scan.totals.one_user.pairs - by_chance > max(_TOGETHER * scan.rows, 4 * math.sqrt(by_chance))
    return together and bool(users.assignment or sorted_by(scan, NO_PAIRS) or _arm_mixing(scan, NO_PAIRS) < _STREAKY)


def has_streaks(scan: Scan) -> bool:
    """Do arms or rewards repeat from row to row more than chance would have them?"""
    return min(_arm_mixing(scan, NO_PAIRS), _reward_mixing(scan, NO_PAIRS)) < _STREAKY


def refuse_sorted(found: FirstPass) -> None:
    scan = found.scan
    if column := sorted_by(scan, scan.totals.one_user):
        cause = (
            f"even in time order, the rows come in long runs of one {column}"
            if scan.times
            else f"the rows are sorted by {column}, and there is no time column to restore their order"
        )
        fix = "Pass" if scan.times else "Name the time column with --time, or pass"
        raise Refusal(
            f"{found.log.name}: {cause}. {fix} --shuffle to replay them in random order, which is sound only if "
            "all arms were on offer at the same time and their rates did not change."
        )


def about_streaks(found: FirstPass, pools: SurveyedPools) -> Iterator[Note]:
    """Warn if arms repeat more than the logging explains, as when one user keeps an arm for several rows."""
    scan, totals = found.scan, found.scan.totals
    repeats = totals.propensity_sum if totals.has_propensity else pools.rows @ (1 / pools.sizes)
    expected = scan.rows - max(float(repeats), float(scan.count @ scan.count) / scan.rows)
    too_few = min(_STREAKY * expected, expected - 5 * math.sqrt(scan.rows))
    if totals.neighbours.arm_changes < too_few or in_sessions(found):
        fix = (
            "One row a user, or --shuffle, avoids the streaks." if found.users else "Name the user column with --user."
        )
        yield Note(
            "streaks",
            "Arms come in streaks, as when one user has several rows. Replay takes each row for a fresh random "
            f"assignment, so the results may be off. {fix}",
        )
