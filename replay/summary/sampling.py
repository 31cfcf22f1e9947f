"""How the log chose its arms, and so which rows a replay accepts and how many rounds come out."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.special import chdtrc

from adapters import Note
from adapters.errors import counted
from replay.errors import Refusal
from replay.summary.drift import shifting_arm
from replay.summary.pools import Pools
from replay.summary.users.noise import Assignment

Floats = NDArray[np.float64]

BALANCE_LEVEL = 1e-6
"""Real uniform logs fail a 5% test of balance, so only a far smaller p-value counts against an equal split."""
_ROWS_TO_TRUST = 30
"""Rounds that some rows must yield before the smallest propensity among them is taken for the smallest there is."""


@dataclass(frozen=True)
class Counts:
    """What the first pass found, by arm and by pool."""

    arms: list[str]
    rows: Floats
    weight: Floats
    """The sum of 1 / propensity."""
    weight_squared: Floats
    pools: Pools
    pool_rows: Floats
    pool_least: Floats
    pool_most: Floats
    """Each pool's smallest and largest propensity."""
    assignment: Assignment | None = None
    """Where users keep their arms, their rows are no independent draws of an arm."""

    @property
    def by_user(self) -> Assignment | None:
        """Where the checks of the split can count each user once: users are not counted by pool."""
        return self.assignment if len(self.pool_rows) == 1 else None

    @property
    def inflation(self) -> float:
        return self.assignment.inflation if self.assignment else 1.0

    @property
    def offered(self) -> Floats:
        """The rows during which each arm was on offer."""
        return self.pools.credit(self.pool_rows, len(self.arms))


@dataclass(frozen=True)
class Sampling:
    kind: str
    """"propensity", "uniform" or "fixed"."""
    accept: Floats
    """c, by pool."""
    observed_share: Floats
    """Each arm's rows, as a share of those that its propensities lead one to expect."""
    split: Floats | None = None
    """For a fixed split: a row's propensity is its arm's weight over the sum for the pool."""
    notes: tuple[Note, ...] = ()
    agrees: bool = True
    """Whether the counts bear the propensities out."""


def _extremes(counts: Counts) -> str:
    shown, unit = (counts.by_user.arrivals.sum(axis=1), "users") if counts.by_user else (counts.rows, "rows")
    most, least = int(shown.argmax()), int(shown.argmin())
    return f"{counts.arms[most]!r} has {shown[most]:,.0f} {unit} and {counts.arms[least]!r} {shown[least]:,.0f}"


def check_constant(counts: Counts, by_part: Floats, name: str, *, declared: bool) -> tuple[Note, ...]:
    """Without propensities the split must not change, even if it evens out. `by_part` holds rows by arm and part."""
    if counts.by_user:
        by_part = counts.by_user.arrivals[:, counts.by_user.arrivals.any(axis=0)]
    arm = shifting_arm(by_part, BALANCE_LEVEL) if len(counts.pool_rows) == 1 else None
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


def equal_split(counts: Counts, name: str, *, declared: bool) -> Sampling:
    accept = 1 / counts.pools.sizes
    expected = np.maximum(counts.pools.credit(counts.pool_rows * accept, len(counts.arms)), 1e-9)
    chi_square = np.sum((counts.rows - expected) ** 2 / expected) / counts.inflation
    if counts.by_user:
        users = counts.by_user.arrivals.sum(axis=1)
        chi_square = np.sum((users - users.mean()) ** 2 / users.mean())
    balanced = chdtrc(len(expected) - 1, chi_square) >= BALANCE_LEVEL
    notes = []
    if not balanced and not declared:
        raise Refusal(
            f"{name} has no propensity column, and its arms were not shown equally often: {_extremes(counts)}. "
            "Name the column with --propensity. Or pass --logging fixed, which is safe only if the split was random "
            "and the same for every user from start to end: not for a bandit's log, targeting or a ramp-up."
        )
    if not balanced:
        message = f"--logging uniform and the counts disagree: {_extremes(counts)}. The results may be biased."
        notes.append(Note("propensity-mismatch", message))
    if not declared:
        message = "There is no propensity column. The counts fit an equal random split, so one is assumed."
        notes.append(Note("assumed-uniform", message))
    return Sampling("uniform", accept, counts.rows / expected, notes=tuple(notes), agrees=bool(balanced))


def fixed_split(counts: Counts) -> Sampling:
    """Fit one weight to each arm (Zermelo's iteration, done in one step when the pool never changes)."""
    pools, rows = counts.pools, np.maximum(counts.rows, 0.5)
    split = rows
    for _ in range(1 if len(pools.members) == 1 else 200):
        split = rows / np.maximum(pools.credit(counts.pool_rows / pools.reduce(np.add, split), len(rows)), 1e-300)
    accept = pools.reduce(np.minimum, split) / pools.reduce(np.add, split)
    message = "Propensities were taken from the counts. That holds only if the split was random and never changed."
    return Sampling("fixed", accept, np.ones(len(rows)), split, (Note("fixed-split", message),))


def _mismatch(counts: Counts, least: float) -> tuple[int, float] | None:
    """The arm that was shown least in line with its propensities, and how many times as often as they call for."""
    offered = np.maximum(counts.offered, 1)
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
    share = counts.weight / np.maximum(counts.offered, 1)
    error = np.sqrt(counts.weight_squared * counts.inflation) / np.maximum(counts.offered, 1)
    if len(share) == 2 and abs(share[1 - arm] - 1) <= min(3 * error[1 - arm], abs(share[arm] - 1) / 4):
        constant = counts.pool_least.min() == counts.pool_most.max()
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


def leak_notes(counts: Counts) -> tuple[Note, ...]:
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


def logged(counts: Counts) -> Sampling:
    """c is a pool's smallest propensity. Where too few rows show that, it is taken from all pools of that size, or
    from the whole log."""
    sizes, accept = counts.pools.sizes, counts.pool_least.copy()
    for size in np.unique(sizes):
        same = sizes == size
        least = counts.pool_least[same].min()
        if counts.pool_rows[same].sum() * least < _ROWS_TO_TRUST:
            least = counts.pool_least.min()
        accept[same & (counts.pool_rows * counts.pool_least < _ROWS_TO_TRUST)] = least
    observed_share, notes = counts.weight / np.maximum(counts.offered, 1), []
    if mismatch := _mismatch(counts, accept.min()):
        notes.append(_mismatch_note(counts, *mismatch))
    # A pool's propensities add up to 1, so its largest cannot lie far under an equal share.
    elif (
        short := counts.pool_rows
        * (counts.pool_most * sizes < 0.7)
        * (counts.pool_rows >= 20 * sizes * counts.inflation)
    ).any():
        message = (
            f"Propensities and counts disagree: in {short.sum():,.0f} rows, some arms never appear although the "
            "propensities leave room for them, as in a bot's burst or after filtering. Results may be biased."
        )
        notes.append(Note("propensity-mismatch", message))
    return Sampling("propensity", accept, observed_share, notes=tuple(notes), agrees=not notes)


def rounds_kept(counts: Counts, accept: Floats, observed_share: Floats) -> int:
    """A horizon that nearly every run reaches: the expected rounds, less chance and the scarcest arm's shortfall."""
    expected = float(counts.pool_rows @ accept)
    sd = math.sqrt(float(counts.pool_rows @ (accept * (1 - accept))))
    shortfall = float(
        np.max(counts.pools.credit(counts.pool_rows * accept, len(observed_share)) * (1 - observed_share))
    )
    return max(0, math.floor(expected - max(3 * sd, shortfall + sd * math.sqrt(max(0.0, 1 - shortfall / expected)))))
