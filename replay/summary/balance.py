"""Do a log's counts bear out the split that it is taken to have had?

Each check returns its doubts, or refuses the log if the split was only assumed and not `declared` by --logging.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import chdtrc

from adapters import Note
from adapters.errors import counted
from replay.errors import Refusal
from replay.summary.rows import Floats
from replay.summary.survey import SurveyedPools
from replay.summary.users.noise import Assignment

_LEVEL = 1e-6
"""Real uniform logs fail a 5% test of balance, so only a far smaller p-value counts against an equal split."""
_UNEVEN, _SURE = 1.1, 5
"""Two arms' rows a user must differ by this factor, and by so many standard errors."""


@dataclass(frozen=True)
class Counts:
    """How often each arm was shown."""

    arms: list[str]
    rows: Floats
    weight: Floats
    """The sum of 1 / propensity."""
    weight_squared: Floats
    pools: SurveyedPools
    assignment: Assignment | None
    """Where users keep their arms, their rows are no independent draws of an arm."""

    @property
    def by_user(self) -> Assignment | None:
        """Where the checks of the split can count each user once: users are not counted by pool."""
        return None if self.pools.change else self.assignment

    @property
    def inflation(self) -> float:
        return self.assignment.inflation if self.assignment else 1.0


def _extremes(counts: Counts) -> str:
    shown, unit = (counts.by_user.arrivals.sum(axis=1), "users") if counts.by_user else (counts.rows, "rows")
    most, least = int(shown.argmax()), int(shown.argmin())
    return f"{counts.arms[most]!r} has {shown[most]:,.0f} {unit} and {counts.arms[least]!r} {shown[least]:,.0f}"


def _shifting_arm(rows: Floats) -> int | None:
    """From rows by arm and part: the arm whose share moves most, if chance cannot explain the moves."""
    expected = np.maximum(np.outer(rows.sum(axis=1), rows.sum(axis=0)) / rows.sum(), 1e-9)
    chi_square = np.where(expected >= 5, (rows - expected) ** 2 / expected, 0)
    df = (rows.shape[0] - 1) * (rows.shape[1] - 1)
    large = np.any((chi_square > 9) & (np.abs(rows - expected) > 0.05 * expected))
    return int(chi_square.sum(axis=1).argmax()) if large and chdtrc(df, chi_square.sum()) < _LEVEL else None


def check_constant(counts: Counts, by_part: Floats, name: str, *, declared: bool) -> tuple[Note, ...]:
    """Without propensities the split must not change, even if it evens out. `by_part` holds rows by arm and part."""
    if counts.by_user:
        by_part = counts.by_user.arrivals[:, counts.by_user.arrivals.any(axis=0)]
    arm = None if counts.pools.change else _shifting_arm(by_part)
    if arm is None:
        return ()
    shares = by_part[arm] / by_part.sum(axis=0)
    change = (
        f"the split changes through the log: {counts.arms[arm]!r} has from {shares.min():.0%} to {shares.max():.0%} "
        f"of the {'new users' if counts.by_user else 'rows'}"
    )
    if not declared:
        raise Refusal(
            f"{name} has no propensity column, and {change}. Name the column with --propensity, or keep one period "
            "with --where. --logging fixed goes on regardless, but is safe only if click rates never changed."
        )
    message = f"Against what --logging says, {change}. If click rates changed too, the results are biased."
    return (Note("propensity-mismatch", message),)


def check_equal(counts: Counts, expected: Floats, name: str, *, declared: bool) -> tuple[Note, ...]:
    """Without propensities, each arm must have about the rows that are `expected` of an equal split."""
    chi_square = np.sum((counts.rows - expected) ** 2 / expected) / counts.inflation
    if counts.by_user:
        users = counts.by_user.arrivals.sum(axis=1)
        chi_square = np.sum((users - users.mean()) ** 2 / users.mean())
    if chdtrc(len(expected) - 1, chi_square) >= _LEVEL:
        return ()
    if not declared:
        raise Refusal(
            f"{name} has no propensity column, and its arms were not shown equally often: {_extremes(counts)}. "
            "Name the column with --propensity. Or pass --logging fixed, which is safe only if the split was random "
            "and the same for every user from start to end: not for a bandit's log, targeting or a ramp-up."
        )
    message = f"--logging uniform and the counts disagree: {_extremes(counts)}. The results may be biased."
    return (Note("propensity-mismatch", message),)


def check_positions(shown: Floats, inflation: float, name: str, *, declared: bool) -> tuple[Note, ...]:
    """A ranker may show all items equally often and still favour some for the top. `shown` is by item and slot."""
    expected = np.outer(shown.sum(axis=1), shown.sum(axis=0)) / shown.sum()
    chi_square = np.sum((shown - expected) ** 2 / np.maximum(expected, 1e-9)) / inflation
    if chdtrc((shown.shape[0] - 1) * (shown.shape[1] - 1), chi_square) >= _LEVEL:
        return ()
    if not declared:
        raise Refusal(
            f"{name} has no propensity column, and its items were not spread evenly over the positions. Name the "
            "column with --propensity. Or pass --logging fixed, which is safe only if the ranker was random and the "
            "same for every user from start to end."
        )
    message = "--logging uniform and the counts disagree: items favour some positions. The results may be biased."
    return (Note("propensity-mismatch", message),)


def _mismatch(counts: Counts, least: float) -> tuple[int, float] | None:
    """The arm that was shown least in line with its propensities, and how many times as often as they call for."""
    offered = np.maximum(counts.pools.offered, 1)
    variance = np.maximum(counts.weight_squared, offered * counts.weight / np.maximum(counts.rows, 1))
    variance = np.where(counts.rows > 0, variance, offered / least) / offered**2
    share, inflation = counts.weight / offered, counts.inflation
    if counts.by_user:
        users = counts.by_user.arrivals.sum()
        share, inflation = counts.by_user.arrival_weight / users, float(counts.rows.sum() / users)
    z = np.where(np.abs(share - 1) > 0.05, np.abs(share - 1) / np.sqrt(variance * inflation), 0)
    return (int(z.argmax()), float(share[z.argmax()])) if z.max() > 6 else None


def _mismatch_note(counts: Counts, arm: int, times: float) -> Note:
    """Lost rows put every arm's sum of 1 / propensity off. If one of two arms is in line, the column may be its own."""
    found = (
        f"{counts.arms[arm]!r} has {times:.2f} times the {'users' if counts.by_user else 'rows'} that its "
        "propensities call for"
    )
    share = counts.weight / np.maximum(counts.pools.offered, 1)
    error = np.sqrt(counts.weight_squared * counts.inflation) / np.maximum(counts.pools.offered, 1)
    if len(share) == 2 and abs(share[1 - arm] - 1) <= min(3 * error[1 - arm], abs(share[arm] - 1) / 4):
        constant = counts.pools.least.min() == counts.pools.most.max()
        message = (
            f"The propensities seem to be the chance of {counts.arms[1 - arm]!r} in every row. They must be that of "
            f"the row's own arm: {found}, so results may be biased. Store 1 - p in its rows"
            f"{', or pass --propensity none --logging fixed' if constant else ''}."
        )
    else:
        message = (
            f"Propensities and counts disagree: {found}. Rows were lost or filtered, or the propensities are wrong; "
            "results may be biased."
        )
    return Note("propensity-mismatch", message)


def check_propensities(counts: Counts, least: float) -> tuple[Note, ...]:
    """Each arm must have about the rows that its propensities call for. `least` is the smallest of those."""
    if mismatch := _mismatch(counts, least):
        return (_mismatch_note(counts, *mismatch),)
    # A pool's propensities add up to 1, so its largest cannot lie far under an equal share.
    pools = counts.pools
    short = pools.rows * (pools.most * pools.sizes < 0.7) * (pools.rows >= 20 * pools.sizes * counts.inflation)
    if not short.any():
        return ()
    message = (
        f"Propensities and counts disagree: in {short.sum():,.0f} rows, some arms never appear although the "
        "propensities leave room for them, as in a bot's burst or after filtering. Results may be biased."
    )
    return (Note("propensity-mismatch", message),)


def check_rows_a_user(counts: Counts, clicks: Floats) -> tuple[Note, str] | None:
    """Users who keep their arm should log as many rows under one as under another, or rates by row mislead.

    If they do not, this gives the warning, and the arm under which a user earns most.
    """
    if counts.by_user is None or not counts.by_user.sticky:
        return None
    users = np.maximum(counts.by_user.arrivals.sum(axis=1), 1)
    each = np.maximum(counts.rows, 1) / users
    # `inflation` is E[rows^2] / E[rows] over users. It gives the delta-method standard error of each log(`each`).
    error = np.sqrt(max(counts.inflation * users.sum() / counts.rows.sum() - 1, 0) / users)
    most, least = int((np.log(each) - _SURE * error).argmax()), int((np.log(each) + _SURE * error).argmin())
    ratio = each[most] / each[least]
    if ratio < _UNEVEN or np.log(ratio) < _SURE * np.hypot(error[most], error[least]):
        return None
    first, second, earned = counts.arms[most], counts.arms[least], clicks / users
    message = (
        f"{first!r} logs {each[most]:.1f} rows a user and {second!r} {each[least]:.1f}, so rates by row may name the "
        f"wrong winner. By user, they earn {earned[most]:.3g} and {earned[least]:.3g}. If one arm logs a view more "
        "than once, or each user counts once, keep one row for each user."
    )
    return Note("uneven-rows", message), counts.arms[int(earned.argmax())]


def check_leaks(counts: Counts) -> tuple[Note, ...]:
    """A user keeps one arm, or is drawn afresh for each row. Where arms come and go, users have to change."""
    kept = counts.by_user
    if kept is None or not kept.switches:
        return ()
    message = (
        f"Some users saw more than one arm, though users tend to keep theirs. A user's arm changes in "
        f"{counted(kept.switches, 'row')}, where drawing afresh would give about {kept.switches_if_drawn:,.0f}. If "
        "each was to keep one arm, the assignment leaks and blurs the differences: check the ids and the split."
    )
    return (Note("users-change-arms", message),)
