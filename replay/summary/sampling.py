"""How the log chose its arms, and so which rows a replay accepts."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from adapters import Note
from replay.summary import balance
from replay.summary.balance import Counts
from replay.summary.first_pass import FirstPass
from replay.summary.moments import CLICKS, ROWS, WW, W
from replay.summary.pools import Pools
from replay.summary.rows import Floats, Ints
from replay.summary.survey import SurveyedPools

_ROWS_TO_TRUST = 30
"""Rounds that some rows must yield before the smallest propensity among them is taken for the smallest there is."""
_IGNORED = Note("logging-ignored", "--logging was ignored, because the log has or implies its propensities.")
_ASSUMED = Note(
    "assumed-uniform", "There is no propensity column. The counts fit an equal random split, so one is assumed."
)
_FIXED = Note(
    "fixed-split", "Propensities were taken from the counts. That holds only if the split was random and never changed."
)


@dataclass(frozen=True)
class Sampling:
    kind: str
    """"propensity", "uniform" or "fixed"."""
    accept: Floats
    """c, by pool."""
    observed_share: Floats
    """Each arm's rows, as a share of those that its propensities lead one to expect."""
    notes: tuple[Note, ...]
    agrees: bool
    """Whether the counts bear the propensities out."""
    propensities: tuple[float, float] | None = None
    """The smallest and the largest that were logged."""
    least_propensity: Floats | None = None
    """The smallest that was logged for each arm."""
    split: Floats | None = None
    """For a fixed split: a row's propensity is its arm's weight over the sum for the pool."""
    split_by_slot: Floats | None = None
    """For a fixed split of ranked lists: the propensities by item and slot."""
    best_by_user: str | None = None
    """Where the arms log different numbers of rows a user: the arm under which a user earns most."""

    def implied_propensities(self, pools: Pools, pool: Ints, arm: NDArray[np.int16], slot: NDArray[np.int16]) -> Floats:
        """Give the rows of a log that has no propensities those of the split that it is taken to have had."""
        if self.split_by_slot is not None:
            return np.maximum(self.split_by_slot[arm, slot], 1e-100)
        if self.split is None:
            return 1 / pools.sizes[pool]
        return self.split[arm] / pools.reduce(np.add, self.split)[pool]


def _logged(counts: Counts, first: FirstPass) -> Sampling:
    """c is a pool's smallest propensity. Where too few rows show that, it is taken from all pools of that size, or
    from the whole log."""
    pools, accept = counts.pools, counts.pools.least.copy()
    for size in np.unique(pools.sizes):
        same = pools.sizes == size
        least = pools.least[same].min()
        if pools.rows[same].sum() * least < _ROWS_TO_TRUST:
            least = pools.least.min()
        accept[same & (pools.rows * pools.least < _ROWS_TO_TRUST)] = least
    doubts, thinning, totals = balance.check_propensities(counts, accept.min()), first.log.thinning, first.scan.totals
    return Sampling(
        "propensity",
        accept,
        observed_share=counts.weight / np.maximum(pools.offered, 1),
        notes=doubts,
        agrees=not doubts and (thinning is None or thinning.fits_split),
        propensities=(totals.least_p[0], totals.most_p),
        least_propensity=first.scan.appearances.arms["least_p"][first.by_name],
    )


def _equal_split(counts: Counts, name: str, shifts: tuple[Note, ...], *, declared: bool) -> Sampling:
    accept = 1 / counts.pools.sizes
    expected = np.maximum(counts.pools.credit(counts.pools.rows * accept, len(counts.arms)), 1e-9)
    doubts = (*balance.check_equal(counts, expected, name, declared=declared), *shifts)
    return Sampling("uniform", accept, counts.rows / expected, doubts if declared else (_ASSUMED,), agrees=not doubts)


def _fixed_split(counts: Counts, shifts: tuple[Note, ...]) -> Sampling:
    """Fit one weight to each arm (Zermelo's iteration, done in one step when the pool never changes)."""
    pools, rows = counts.pools, np.maximum(counts.rows, 0.5)
    split = rows
    for _ in range(200 if pools.change else 1):
        split = rows / np.maximum(pools.credit(pools.rows / pools.reduce(np.add, split), len(rows)), 1e-300)
    accept = pools.reduce(np.minimum, split) / pools.reduce(np.add, split)
    return Sampling("fixed", accept, np.ones(len(rows)), (_FIXED, *shifts), agrees=not shifts, split=split)


def _at_accept_rate(sampling: Sampling, rate: float, counts: Counts, first: FirstPass) -> Sampling:
    """Accept at a rate that the user set. Rows with a smaller propensity then count for less than they should."""
    if sampling.kind == "propensity":
        under, excess = first.scan.clipped.sums[:, first.by_name]
        clipped, kept = int(under.sum()), 1 - excess / np.maximum(rate * counts.weight, 1e-300)
    else:
        pools, split = counts.pools, np.ones(len(counts.arms)) if sampling.split is None else sampling.split
        total = pools.reduce(np.add, split)
        typical = split * pools.credit(pools.rows / total, len(split)) / np.maximum(pools.offered, 1)
        clipped, kept = int(counts.rows[typical < rate].sum()), np.minimum(1, typical / rate)
    notes = sampling.notes
    if clipped:
        message = (
            f"--accept-rate {rate:g} is above the propensity of {clipped:,} rows ({clipped / first.scan.rows:.2%} of "
            f"the log). They count for too little: up to {1 - kept.min():.1%} of an arm's traffic is missing, which "
            "may bias the results beyond their intervals."
        )
        notes += (Note("accept-rate-bias", message),)
    accept = np.full(len(sampling.accept), rate)
    return replace(sampling, accept=accept, observed_share=sampling.observed_share * kept, notes=notes)


def find_sampling(first: FirstPass, pools: SurveyedPools, logging: str | None, accept_rate: float | None) -> Sampling:
    """Go by the log's propensities, or else by the split that `logging` declares, or else by an equal split."""
    log, sums, declared = first.log, first.by_arm, logging is not None
    counts = Counts(first.arms, sums[:, ROWS], sums[:, W], sums[:, WW], pools, first.assignment)
    remarks = balance.check_leaks(counts)
    # Thinning keeps more rows of an arm with more clicks.
    uneven = None if "weight" in log.columns else balance.check_rows_a_user(counts, sums[:, CLICKS])
    remarks += uneven[:1] if uneven else ()
    if first.scan.totals.has_propensity:
        sampling = _logged(counts, first)
        if declared and "weight" not in log.columns:
            remarks += (_IGNORED,)
    else:
        shifts = balance.check_constant(counts, first.by_part[:, :, W], log.name, declared=declared)
        if logging == "fixed":
            sampling = _fixed_split(counts, shifts)
        else:
            sampling = _equal_split(counts, log.name, shifts, declared=declared)
    sampling = replace(sampling, notes=sampling.notes + remarks, best_by_user=uneven[1] if uneven else None)
    return _at_accept_rate(sampling, accept_rate, counts, first) if accept_rate else sampling
