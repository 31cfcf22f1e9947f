"""Put a log in the order in which its traffic arrived, or refuse it. A policy fed sorted rows learns nonsense."""

import math
from collections.abc import Callable

import numpy as np

from adapters import Log, LogError, Note
from adapters.contract import Order
from replay.errors import Refusal
from replay.profile.scan import Scan, W

_SORTED, _STREAKY = 0.25, 0.85
"""Changes from one row to the next, as a share of those that chance would give."""


def _share_of_expected(changes: float, expected: float) -> float:
    """changes / expected where the shortfall is significant, else 1."""
    return changes / expected if expected >= 8 and changes < expected - 2.5 * math.sqrt(expected) else 1.0


def _arm_mixing(scan: Scan) -> float:
    """Changes of arm over those expected. Fewer are expected of a logger that favours one arm for a while, and of
    arms that come and go."""
    expected = scan.rows * (1 - float(np.sum((scan.state["count"] / scan.rows) ** 2)))
    if scan.has_propensity and scan.number("most_p") <= 1:  # weights can take them above 1
        expected = min(expected, scan.rows - scan.propensity_sum)
    else:
        rows = scan.sums[:, :, W]
        within_periods = scan.rows - float(np.sum(rows**2 / np.maximum(rows.sum(axis=0), 1)))
        expected = min(expected, max(within_periods, 0.05 * expected, 8 * len(rows)))
    return _share_of_expected(scan.number("arm_changes") + 1, expected)


def _reward_mixing(scan: Scan) -> float:
    rises, falls, rewarded = scan.number("rises"), scan.number("falls"), scan.number("rewarded")
    return _share_of_expected(min(rises, falls), max(rewarded * (1 - rewarded / scan.rows), (rises + falls) / 2))


def sorted_by(scan: Scan) -> str | None:
    return "arm" if _arm_mixing(scan) < _SORTED else "reward" if _reward_mixing(scan) < _SORTED else None


def streaky(scan: Scan, expected_arm_changes: float) -> bool:
    """Do arms repeat more than the logging explains, as when one user keeps an arm for several rows?"""
    changes: int = scan.number("arm_changes")
    return changes < _STREAKY * expected_arm_changes and changes < expected_arm_changes - 5 * math.sqrt(scan.rows)


def put_in_order(
    log: Log, shuffle: bool, first_pass: Callable[[Log], Scan]
) -> tuple[Log, Scan, list[Note], list[Order]]:
    """The log to replay, its scan, what to tell the user, and the reorderings that lead to it."""
    scan, steps, notes = first_pass(log), list[Order](), []
    if scan.rows == 0:
        raise LogError(f"{log.name} has no rows to replay.")
    if shuffle:
        log = log.reordered("random")
        return (
            log,
            first_pass(log),
            [Note("shuffled", "The rows were shuffled, so any change over time is hidden.")],
            ["random"],
        )
    if not scan.in_time_order:
        log = log.reordered("time")
        scan, steps = first_pass(log), ["time"]
        notes.append(Note("reordered", "The rows were not in time order, and were sorted by time."))
    if scan.tied_times and min(_arm_mixing(scan), _reward_mixing(scan)) < _STREAKY:
        log = log.reordered("time-then-random")
        scan = first_pass(log)
        steps.append("time-then-random")
        notes.append(
            Note("shuffled-ties", "Rows with the same time came in streaks, and were shuffled among themselves.")
        )
    if column := sorted_by(scan):
        cause = (
            f"even in time order, the rows come in long runs of one {column}"
            if scan.times
            else f"the rows are sorted by {column}, and there is no time column to restore their order"
        )
        fix = "Pass" if scan.times else "Name the time column with --time, or pass"
        raise Refusal(
            f"{log.name}: {cause}. {fix} --shuffle to replay them in random order, which is sound only if "
            "all arms were on offer at the same time and their rates did not change."
        )
    return log, scan, notes, steps
