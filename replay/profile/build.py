"""A log's profile, put together from the first pass."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from adapters import Log, Note
from adapters.contract import Order
from adapters.natural import natural
from replay.errors import Refusal
from replay.profile import order, sampling
from replay.profile.drift import Drift, in_parts, measure_drift
from replay.profile.pools import Pools, infer_pools
from replay.profile.sampling import Counts, Floats, Sampling
from replay.profile.scan import CLICKS, WR, WW, WWR, WWRR, Scan, W, scan
from replay.profile.survey import Survey, survey
from replay.profile.timeline import Timeline
from replay.progress import Advance

_FEW_ROUNDS = 100


@dataclass(frozen=True)
class Profile:
    """Arrays by arm follow `arms`, which is sorted by name; `index` takes the log's own numbering to it."""

    counts: Counts
    sampling: Sampling
    index: NDArray[np.int16]
    rows: int
    clicks: Floats
    rate: Floats
    """Weighted by 1 / propensity. An arm with no row has the log's overall rate."""
    rate_variance: Floats
    common_variance: float
    """The part of every arm's `rate_variance` that all share, as when the same users see all arms."""
    reward_variance: Floats
    reward_range: tuple[float, float] | None
    rounds: int
    """How many a replay can keep."""
    propensities: tuple[float, float] | None
    """The smallest and the largest that were logged."""
    flagged: tuple[int, int] | None
    """Rows, and rows with a click."""
    has_time: bool
    days: float | None
    """How long the log ran, if it has real times."""
    drift: Drift
    timeline: Timeline | None
    """None where the pool never changes."""
    rewarded: int
    """Rows with a real reward above 0."""
    reorderings: tuple[Order, ...]
    fingerprint: int
    features: tuple[str, ...]
    skipped: dict[str, int]
    notes: tuple[Note, ...]

    @property
    def arms(self) -> list[str]:
        return self.counts.arms

    @property
    def pools(self) -> Pools:
        return self.counts.pools

    @property
    def pool_changes(self) -> bool:
        return len(self.pools.members) > 1

    @property
    def accept_rate(self) -> float:
        return float(self.counts.pool_rows @ self.sampling.accept) / self.rows

    @property
    def base_rate(self) -> float:
        """The overall click rate, kept above 0 because policies divide by it."""
        return max(float(self.clicks.sum()), 0.5) / self.rows


def _survey(log: Log, found: Scan, index: NDArray[np.int16], logging: str | None) -> tuple[Pools, Survey]:
    if found.has_pools:
        pools = Pools([np.sort(index[list(pool)]).astype(np.int64) for pool in log.pools])
    else:
        pools = infer_pools(found, index, log.name, equal_split=logging != "fixed")
    if len(pools.members) > 1:
        return pools, survey(pools, found.rows, log.batches())
    rows, least, most = (np.array([float(found.number(name))]) for name in ("rows", "least_p", "most_p"))
    return pools, Survey(rows, least, most)


def _sampling(log: Log, found: Scan, counts: Counts, by_part: Floats, logging: str | None) -> Sampling:
    if found.has_propensity:
        sampled = sampling.logged(counts)
        ignored = Note("logging-ignored", "--logging was ignored, because the log has or implies its propensities.")
        return replace(sampled, notes=(*sampled.notes, ignored)) if logging and "weight" not in log.columns else sampled
    declared = logging is not None
    shifts = sampling.check_constant(counts, by_part, log.name, declared=declared)
    sampled = (
        sampling.fixed_split(counts)
        if logging == "fixed"
        else sampling.equal_split(counts, log.name, declared=declared)
    )
    return replace(sampled, notes=(*sampled.notes, *shifts))


def _raise_accept_rate(found: Scan, counts: Counts, sampled: Sampling, rate: float, excess: Floats) -> Sampling:
    """Accept at a rate that the user set. Rows with a smaller propensity then count for less than they should."""
    if sampled.kind == "propensity":
        clipped, kept = found.number("clipped"), 1 - excess / np.maximum(rate * counts.weight, 1e-300)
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


def _rates(totals: NDArray[np.float64]) -> tuple[Floats, Floats, Floats]:
    """Each arm's rate, the variance of that estimate, and the variance of one reward."""
    shown, weight, squared = totals[:, W] > 0, np.maximum(totals[:, W], 1e-100), np.maximum(totals[:, WW], 1e-200)
    rate = np.where(shown, np.minimum(totals[:, WR] / weight, 1), totals[:, WR].sum() / weight.sum())
    squares = np.maximum(totals[:, WWRR] - 2 * rate * totals[:, WWR] + rate**2 * totals[:, WW], 0)
    # The variance of one more click is added, so that an arm with no click, or one row, does not look certain.
    return rate, squares / weight**2 + (squared / weight**2) ** 2, squares / squared


def _cautions(log: Log, found: Scan, profile: Profile) -> list[Note]:
    notes, counts, least = [], profile.counts, found.number("least_p")
    wasteful = found.has_propensity and profile.accept_rate * counts.pools.sizes.max() < 0.05
    if profile.rounds < _FEW_ROUNDS or wasteful:
        message = f"The {found.rows:,} rows leave {'only ' if profile.rounds else ''}{profile.rounds:,} rounds."
        if wasteful and profile.sampling.accept.min() == least:
            message += (
                f" The smallest propensity, {least:.3g} at {log.locate(found.number('least_p_row'))}, sets the share "
                f"of rows that an unbiased replay can keep: about {found.rows * profile.accept_rate:,.0f} rows. "
                "--accept-rate keeps more, at the price of bias."
            )
        elif counts.rows.min() < 0.5 * found.rows / len(counts.arms):
            scarce = int(counts.rows.argmin())
            message += f" Arm {counts.arms[scarce]!r} has only {counts.rows[scarce]:,.0f} of them."
        notes.append(Note("few-rounds", message))
    if profile.pool_changes:
        message = (
            f"Arms come and go: {counts.pools.sizes.min()} to {counts.pools.sizes.max()} of the {len(counts.arms)} are "
            "on offer at a time. Policies choose among those, and regret is against the best of them."
        )
        notes.append(Note("changing-pool", message))
    if profile.drift.found:
        message = (
            f"Click rates drift through the log (overall from {min(profile.drift.rates):.2%} to "
            f"{max(profile.drift.rates):.2%}), so regret against one best arm means less."
        )
        notes.append(Note("drift", message))
    repeats = found.propensity_sum if found.has_propensity else counts.pool_rows @ (1 / counts.pools.sizes)
    if order.streaky(found, found.rows - max(float(repeats), float(counts.rows @ counts.rows) / found.rows)):
        message = (
            "Arms come in streaks, as when one user has several rows. Replay takes each row for a fresh random "
            "assignment, so the results may be off. One row a user, or --shuffle, avoids the streaks."
        )
        notes.append(Note("streaks", message))
    return notes


def profile_log(
    log: Log, *, logging: str | None, accept_rate: float | None, shuffle: bool, advance: Advance
) -> tuple[Log, Profile]:
    """The log in the order to replay it in, and its profile. Raises LogError for a log that cannot be replayed."""

    def first_pass(source: Log) -> Scan:
        found = scan(source, accept_rate, advance)
        if found.rows and len(source.arms) < 2:
            raise Refusal(f"{log.name} has one arm only ({source.arms[0]!r}), so there is no choice. Check --arm.")
        if found.has_propensity and found.number("least_p") == 1:
            raise Refusal(
                f"{log.name}: every row has propensity 1. A deterministic log cannot be replayed, since it never shows "
                "what another arm would have earned. Log a share of traffic with arms chosen at random."
            )
        return found

    log, found, notes, reorderings = order.put_in_order(log, shuffle, first_pass)
    logging = logging or log.logging
    by_name = sorted(range(len(log.arms)), key=lambda arm: natural(log.arms[arm]))
    index, sums = np.argsort(by_name).astype(np.int16), found.sums[by_name]
    totals, parts, (pools, by_pool) = sums.sum(axis=1), in_parts(sums), _survey(log, found, index, logging)
    arms, rows = [log.arms[arm] for arm in by_name], found.state["count"][by_name].astype(np.float64)
    counts = Counts(arms, rows, totals[:, W], totals[:, WW], pools, by_pool.rows, by_pool.least, by_pool.most)
    sampled = _sampling(log, found, counts, parts[:, :, W], logging)
    if accept_rate:
        sampled = _raise_accept_rate(found, counts, sampled, accept_rate, found.state["excess"][by_name])
    rate, rate_variance, reward_variance = _rates(totals)
    profile = Profile(
        counts=counts,
        sampling=sampled,
        index=index,
        rows=found.rows,
        clicks=totals[:, CLICKS],
        rate=rate,
        rate_variance=rate_variance,
        common_variance=0.0,
        reward_variance=reward_variance,
        reward_range=log.reward_range,
        rounds=sampling.rounds_kept(counts, sampled.accept, sampled.observed_share),
        propensities=(found.number("least_p"), found.number("most_p")) if found.has_propensity else None,
        flagged=(found.flagged_rows, found.flagged_clicks) if found.has_flags else None,
        has_time=found.times is not None,
        days=found.days,
        drift=measure_drift(parts),
        timeline=by_pool.timeline,
        rewarded=found.number("rewarded"),
        reorderings=tuple(reorderings),
        fingerprint=found.fingerprint,
        features=tuple(log.features),
        skipped=dict(log.skipped),
        notes=(*log.notes, *notes, *sampled.notes),
    )
    return log, replace(profile, notes=(*profile.notes, *_cautions(log, found, profile)))
