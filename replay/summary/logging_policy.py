"""What the logging policy did, as far as the first pass shows it: its pools, and how it chose within them."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from adapters import Log, Note
from replay.summary import sampling
from replay.summary.pools import Pools, infer_pools
from replay.summary.sampling import Counts, Floats, Sampling
from replay.summary.scan import Scan
from replay.summary.survey import Survey, survey


def find_pools(
    log: Log, found: Scan, index: NDArray[np.int16], logging: str | None, *, by_user: bool
) -> tuple[Pools, Survey]:
    if found.totals.has_pools:
        pools = Pools([np.sort(index[list(pool)]).astype(np.int64) for pool in log.pools])
    else:
        pools = infer_pools(log, found, index, equal_split=logging != "fixed", by_user=by_user)
    if len(pools.members) > 1:
        return pools, survey(pools, found.rows, log.batches())
    rows, least, most = np.array([[found.rows], [found.totals.least_p[0]], [found.totals.most_p]])
    return pools, Survey(rows, least, most)


def find_sampling(log: Log, found: Scan, counts: Counts, by_part: Floats, logging: str | None) -> Sampling:
    if found.totals.has_propensity:
        sampled = sampling.logged(counts)
        agrees = sampled.agrees and (log.thinning is None or log.thinning.fits_split)
        sampled = replace(sampled, notes=(*sampled.notes, *sampling.leak_notes(counts)), agrees=agrees)
        ignored = Note("logging-ignored", "--logging was ignored, because the log has or implies its propensities.")
        return replace(sampled, notes=(*sampled.notes, ignored)) if logging and "weight" not in log.columns else sampled
    declared = logging is not None
    shifts = sampling.check_constant(counts, by_part, log.name, declared=declared)
    sampled = (
        sampling.fixed_split(counts)
        if logging == "fixed"
        else sampling.equal_split(counts, log.name, declared=declared)
    )
    return replace(
        sampled, notes=(*sampled.notes, *shifts, *sampling.leak_notes(counts)), agrees=sampled.agrees and not shifts
    )


def raise_accept_rate(found: Scan, counts: Counts, sampled: Sampling, rate: float, under: Floats) -> Sampling:
    """Accept at a rate that the user set. Rows with a smaller propensity then count for less than they should.

    `under` is the scan's `clipped`, in the order of the arms' names.
    """
    if sampled.kind == "propensity":
        clipped, kept = int(under[0].sum()), 1 - under[1] / np.maximum(rate * counts.weight, 1e-300)
    else:
        split = np.ones(len(counts.arms)) if sampled.split is None else sampled.split
        total = counts.pools.reduce(np.add, split)
        typical = split * counts.pools.credit(counts.pool_rows / total, len(split)) / np.maximum(counts.offered, 1)
        clipped, kept = int(counts.rows[typical < rate].sum()), np.minimum(1, typical / rate)
    notes = sampled.notes
    if clipped:
        message = (
            f"--accept-rate {rate:g} is above the propensity of {clipped:,} rows ({clipped / found.rows:.2%} of the "
            f"log). They count for too little: up to {1 - kept.min():.1%} of an arm's traffic is missing, which may "
            "bias the results beyond their intervals."
        )
        notes += (Note("accept-rate-bias", message),)
    return replace(
        sampled, accept=np.full(len(sampled.accept), rate), observed_share=sampled.observed_share * kept, notes=notes
    )
