"""A log's summary, put together from the first pass."""

from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray

from adapters import Batch, Log, Note
from adapters.contract import Order
from replay.progress import Advance
from replay.slots import Slots
from replay.summary import order, rates, sampling
from replay.summary.adjusted import AdjustedLog, Adjustment, Units
from replay.summary.audit import Audit, audit
from replay.summary.drift import Drift, in_parts, measure_drift
from replay.summary.first_pass import FirstPass, first_pass
from replay.summary.logging_policy import find_pools, find_sampling, raise_accept_rate
from replay.summary.pace import days_at_later_pace
from replay.summary.pages import Pages
from replay.summary.periods import CLICKS, ROWS, WW, Periods, W
from replay.summary.pools import Pools
from replay.summary.rows import Ints
from replay.summary.sampling import Counts, Floats, Sampling
from replay.summary.scan import Scan
from replay.summary.settling import settle
from replay.summary.timeline import Timeline
from replay.summary.times import Times
from replay.summary.trusted import Trusted
from replay.summary.users.noise import Noise
from replay.summary.users.sample import Visits
from replay.summary.users.sweep import Users

FEW_ROUNDS = 100
_SESSIONS = Note(
    "shuffled-sessions",
    "Each user's rows come together on one arm, which would let a replayed policy choose its users. The rows were "
    "checked in their order and then shuffled, so policies meet no change over time.",
)


@dataclass(frozen=True)
class Summary:
    """Arrays by arm follow `arms`, which is sorted by name; `index` takes the log's own numbering to it.

    Rewards are on the scale that policies play on, from which `units` leads back to that of a result.
    """

    counts: Counts
    sampling: Sampling
    index: NDArray[np.int16]
    rows: int
    clicks: Floats
    rate: Floats
    """Weighted by 1 / propensity. An arm with no row has the log's overall rate."""
    rate_variance: Floats
    """With users as the independent units."""
    common_variance: float
    """The part of every arm's `rate_variance` that all share, as when the same users see all arms."""
    trials: Floats
    """How many independent rows of equal weight each arm's are worth."""
    reward_variance: Floats
    reward_range: tuple[float, float] | None
    rounds: int
    """How many a replay can keep."""
    propensities: tuple[float, float] | None
    """The smallest and the largest that were logged."""
    flagged: tuple[int, int] | None
    """Rows, and rows with a click."""
    times: Times | None
    cumulative: bool
    by_row: Periods
    """Sums by period of row numbers, arm and moment."""
    by_time: Periods | None
    """Sums by period of clock time, arm and moment. None unless the log has `days`."""
    least_propensity: Floats
    """By arm; 1 if none is logged."""
    top_reward: float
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
    users: Users | None
    visits: Visits | None
    """Both are None without a user column."""
    adjustment: Adjustment
    served: Floats
    """Each arm's rows, in the proportions of the traffic, which differ if the log has weights."""
    reward_factor: float
    """Likewise for the mean reward."""
    trusted: Trusted | None = None
    """None unless a column marks some of the rows that are not flagged, and not all."""
    audit: Audit = field(default_factory=Audit)
    """It was made before any suspect was flagged."""
    few_rounds: Note | None = None
    """The warning among the `notes` that a replay keeps too little. Ranked lists replace it with their own."""
    pages: Pages | None = None
    """For a log of ranked lists."""

    @property
    def slots(self) -> Slots:
        return self.pages.slots if self.pages else Slots()

    def slot_of(self, batch: Batch) -> NDArray[np.int16]:
        """By row. A log without positions has only slot 0."""
        if self.pages is None or batch.position is None:
            return np.zeros(len(batch.arm), np.int16)
        return self.pages.index.take(batch.position)

    def implied_propensities(self, pool: Ints, arm: NDArray[np.int16], slot: NDArray[np.int16]) -> Floats:
        """For rows of a log that has none, from the split that it is taken to have had."""
        if self.pages and self.pages.split is not None:
            return np.maximum(self.pages.split[arm, slot], 1e-100)
        split = np.ones(len(self.arms)) if self.sampling.split is None else self.sampling.split
        return split[arm] / self.pools.reduce(np.add, split)[pool]

    @property
    def impressions(self) -> int:
        """The log's traffic, counted as a deployment's is: in pages, for ranked lists."""
        return self.rows // self.slots.count

    @property
    def rounds_a_row(self) -> Floats:
        """By pool."""
        return self.sampling.accept * self.pages.rounds_an_accepted_row if self.pages else self.sampling.accept

    @property
    def has_time(self) -> bool:
        return self.times is not None

    @property
    def days(self) -> float | None:
        """How long the log's rows took to come, if it has real times.

        A first running total covers an unknown time before the table begins, so the later periods set the pace.
        """
        if self.times and self.by_time and self.cumulative:
            return days_at_later_pace(self.times, self.by_time) or self.times.days
        return self.times.days if self.times else None

    def level_of(self, rounds: int) -> float:
        """The mean reward of the rows from which a replay takes its first rounds, over that of the whole log."""
        if rounds >= self.rounds or not self.drift.found:
            return 1.0
        rows, clicks = (self.by_row.sums[:, :, moment].sum(axis=1).cumsum() for moment in (ROWS, CLICKS))
        end = min(int(np.searchsorted(rows, rounds * self.slots.count / self.accept_rate)), len(rows) - 1)
        return float(clicks[end] / rows[end] / (clicks[-1] / rows[-1]))

    @property
    def units(self) -> Units:
        return self.adjustment.units

    @property
    def user_noise(self) -> Noise | None:
        """None unless some user has two rows."""
        return self.users.noise if self.users else None

    @property
    def own_variance(self) -> Floats:
        """The part of each rate's variance that counts when arms are compared."""
        return self.rate_variance - self.common_variance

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
        return float(self.counts.pool_rows @ self.rounds_a_row) * self.slots.count / self.rows

    @property
    def base_rate(self) -> float:
        """The overall click rate, kept above 0 because policies divide by it."""
        return max(float(self.clicks.sum()), 0.5) * self.reward_factor / self.rows


def _drift_note(summary: Summary) -> Note:
    ends = [summary.units.level(extreme(summary.drift.rates)) for extreme in (min, max)]
    change = f"Click rates drift through the log (overall from {ends[0]:.2%} to {ends[1]:.2%})"
    if summary.reward_range:
        low, high = np.interp(ends, (0, 1), summary.reward_range)
        change = f"Mean rewards drift through the log (overall from {low:,.4g} to {high:,.4g})"
    return Note("drift", f"{change}, so regret against one best arm means less.")


def _streaks(found: FirstPass, counts: Counts) -> Note | None:
    scan, users = found.scan, found.users
    repeats = scan.totals.propensity_sum if scan.totals.has_propensity else counts.pool_rows @ (1 / counts.pools.sizes)
    expected = scan.rows - max(float(repeats), float(counts.rows @ counts.rows) / scan.rows)
    if not order.streaky(scan, expected) and not order.in_sessions(found):
        return None
    fix = "One row a user, or --shuffle, avoids the streaks." if users else "Name the user column with --user."
    message = (
        "Arms come in streaks, as when one user has several rows. Replay takes each row for a fresh random "
        f"assignment, so the results may be off. {fix}"
    )
    return Note("streaks", message)


def _few_rounds(log: Log, found: Scan, summary: Summary) -> Note | None:
    counts, (least, least_row) = summary.counts, found.totals.least_p
    wasteful = found.totals.has_propensity and summary.accept_rate * counts.pools.sizes.max() < 0.05
    if summary.rounds < FEW_ROUNDS or wasteful:
        message = f"The {found.rows:,} rows leave {'only ' if summary.rounds else ''}{summary.rounds:,} rounds."
        if wasteful and summary.sampling.accept.min() == least:
            message += (
                f" The smallest propensity, {least:.3g} at {log.locate(least_row)}, sets the share "
                f"of rows that an unbiased replay can keep: about {found.rows * summary.accept_rate:,.0f} rows. "
                "The forecast (--horizon) uses every row. --accept-rate keeps more, at the price of bias."
            )
        elif counts.rows.min() < 0.5 * found.rows / len(counts.arms):
            scarce = int(counts.rows.argmin())
            message += f" Arm {counts.arms[scarce]!r} has only {counts.rows[scarce]:,.0f} of them."
        return Note("few-rounds", message)
    return None


def _about_changes(summary: Summary) -> list[Note]:
    notes, counts = [], summary.counts
    if summary.pool_changes:
        message = (
            f"Arms come and go: {counts.pools.sizes.min()} to {counts.pools.sizes.max()} of the {len(counts.arms)} are "
            "on offer at a time. Policies choose among those, and regret is against the best of them."
        )
        notes.append(Note("changing-pool", message))
    return [*notes, _drift_note(summary)] if summary.drift.found else notes


def summary_of(first: FirstPass, logging: str | None, accept_rate: float | None, rows_a_day: float | None) -> Summary:
    log, found, by_name, users = first.log, first.scan, first.by_name, first.users
    assignment, noise = (users.assignment, users.noise) if users else (None, None)
    totals, parts = found.by_arm[by_name], in_parts(found.coarse[by_name])
    pools, by_pool = find_pools(log, found, first.index, logging, by_user=assignment is not None)
    arms, rows = [log.arms[arm] for arm in by_name], totals[:, ROWS]
    counts = Counts(
        arms, rows, totals[:, W], totals[:, WW], pools, by_pool.rows, by_pool.least, by_pool.most, assignment
    )
    sampled = find_sampling(log, found, counts, parts[:, :, W], logging)
    if accept_rate:
        sampled = raise_accept_rate(found, counts, sampled, accept_rate, found.clipped.sums[:, by_name])
    precision = rates.precision(first.by_row, noise)
    dated, visits = bool(found.times and found.times.days), None
    real_rows = found.rows - found.totals.flagged_rows
    if users:
        visits = found.visits.result(users.count, real_rows, rows_a_day, dated=dated)
    return Summary(
        counts=counts,
        sampling=sampled,
        index=first.index,
        rows=found.rows,
        clicks=totals[:, CLICKS],
        rate=first.by_row.rate,
        rate_variance=precision.variance,
        common_variance=precision.common_variance,
        trials=precision.trials,
        reward_variance=first.by_row.reward_variance,
        reward_range=log.reward_range,
        rounds=sampling.rounds_kept(counts, sampled.accept, sampled.observed_share),
        propensities=(found.totals.least_p[0], found.totals.most_p) if found.totals.has_propensity else None,
        flagged=(found.totals.flagged_rows, found.totals.flagged_clicks) if found.totals.has_flags else None,
        times=found.times,
        cumulative=log.cumulative,
        by_row=found.by_row.of_arms(by_name),
        by_time=found.by_time.of_arms(by_name) if dated else None,
        least_propensity=found.appearances.arms["least_p"][by_name],
        top_reward=found.totals.top_reward,
        drift=measure_drift(parts, noise.drift_inflation if noise else 1.0, sticky=assignment is not None),
        timeline=by_pool.timeline,
        rewarded=found.totals.rewarded,
        reorderings=first.source.reorderings,
        fingerprint=found.fingerprint,
        features=tuple(log.features),
        skipped=dict(log.skipped),
        notes=sampled.notes,
        users=users,
        visits=visits,
        adjustment=first.source.adjustment,
        served=counts.rows * (log.thinning.arms[np.argsort(first.index)] if log.thinning else 1),
        reward_factor=log.thinning.reward if log.thinning else 1.0,
        trusted=found.trusted.result(log.columns.get("trusted", ""), by_name, real_rows, noise),
    )


def summarise_log(
    log: Log,
    *,
    logging: str | None,
    accept_rate: float | None,
    shuffle: bool,
    advance: Advance,
    flag_suspects: bool = False,
    break_up_sessions: bool = True,
    rows_a_day: float | None = None,
    jobs: int = 1,
) -> tuple[FirstPass, Summary]:
    """The log as it is to be replayed, and its summary. Raises LogError for a log that cannot be replayed.

    `rows_a_day` cuts a log with no dates into days.
    """

    def read(source: AdjustedLog) -> FirstPass:
        return first_pass(source, accept_rate, advance, jobs)

    found, notes = settle(log, read, shuffle=shuffle)
    logging = logging or log.logging
    summary, suspects = summary_of(found, logging, accept_rate, rows_a_day), audit(found)
    if flag_suspects and suspects.found:
        found = read(suspects.flagged_in(found.source))
        summary = summary_of(found, logging, accept_rate, rows_a_day)
    if order.in_sessions(found) and not summary.pool_changes:
        if break_up_sessions:
            found, notes = read(found.source.reordered("random")), [*notes, _SESSIONS]
            checked, summary = summary, summary_of(found, logging or "uniform", accept_rate, rows_a_day)
            sampled = replace(summary.sampling, agrees=checked.sampling.agrees)  # a shuffle hides what was found
            summary = replace(summary, drift=checked.drift, notes=checked.notes, sampling=sampled)
        streaks = None
    else:
        streaks = _streaks(found, summary.counts)
    few_rounds = _few_rounds(found.log, found.scan, summary)
    said = filter(None, [*found.log.notes, *notes, *summary.notes, few_rounds, *_about_changes(summary), streaks])
    return found, replace(summary, audit=suspects, few_rounds=few_rounds, notes=(*said,))
