"""A log's batches, laid out for the compiled loop."""

from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from adapters import Batch, Log
from replay.engine.layout import BLOCKS, RowBatch
from replay.engine.plan import Plan
from replay.kernels.structs import Structs, values_of
from replay.policies.defences.base import Filters
from replay.summary.build import Summary
from replay.summary.rows import real_rewards
from replay.summary.users.partition import unit_keys
from replay.summary.visits import VisitCounter

_MODEL_ROWS = 200_000
_RIDGE = 50.0


def span(summary: Summary, rounds: int) -> int:
    """The rows within which runs of this length end."""
    return int(min(summary.rows, np.ceil((rounds + 6 * np.sqrt(rounds) + 10) / summary.rounds_a_row.min())))


def fit_slopes(log: Log, summary: Summary) -> NDArray[np.float32]:
    """A ridge fit of each arm's reward to the features, on the log's first rows. Only twins draw from it."""
    head, left = [], _MODEL_ROWS
    for batch in log.batches(context=True):
        assert batch.context is not None
        head.append((summary.index[batch.arm[:left]], real_rewards(batch)[:left], batch.context[:left].copy()))
        if (left := left - len(batch.arm)) <= 0:
            break
    arms, rewards, features = (np.concatenate(column) for column in zip(*head, strict=True))
    slopes = np.zeros((len(summary.arms), features.shape[1]), np.float32)
    for arm in np.unique(arms):
        x = features[arms == arm].astype(np.float64)
        slopes[arm] = np.linalg.solve(
            x.T @ x + _RIDGE * np.eye(x.shape[1]), x.T @ (rewards[arms == arm] - summary.rate[arm])
        )
    return slopes


def propensities(
    batch: Batch, arm: NDArray[np.int16], ends: NDArray[np.int64], ids: NDArray[np.int64], summary: Summary
) -> NDArray[np.float64]:
    """As logged, or as the split implies them. `ends` and `ids` are the batch's stretches of one pool."""
    if batch.propensity is not None:
        return batch.propensity
    if summary.pages and summary.pages.split is not None:
        return summary.pages.split[arm, summary.pages.slot_of(batch)]
    split = np.ones(len(summary.arms)) if summary.sampling.split is None else summary.sampling.split
    return split[arm] / summary.pools.reduce(np.add, split)[np.repeat(ids, np.diff(ends, prepend=0))]


def _accepts_every_row(summary: Summary) -> bool:
    """Of the arm that a policy is waiting for."""
    sampling = summary.sampling
    if summary.propensities is not None:
        return bool(summary.propensities[0] == summary.propensities[1] <= sampling.accept.min())
    return sampling.split is None and bool(np.all(sampling.accept >= 1 / summary.pools.sizes))


def top_rates(summary: Summary) -> NDArray[np.float64]:
    """By pool and slot: the rate of the best arm, or those on the best page."""
    if summary.pages is None:
        return summary.pools.reduce(np.maximum, summary.rate)[:, None]
    top = np.array([-np.sort(-summary.rate[arms])[: summary.slots] for arms in summary.pools.members])
    return np.asarray(top * summary.slots * summary.pages.shares)


def feed(
    log: Log, summary: Summary, rounds: int, slopes: NDArray[np.float32] | None, plan: Plan, filters: Sequence[Filters]
) -> Iterator[Structs]:
    """One struct, filled with each batch in turn. Context is read only if `slopes` is given."""
    pools, renumber = summary.pools, bool(np.any(np.diff(summary.index) != 1))
    top, blocks_per_row = top_rates(summary).ravel(), BLOCKS / (span(summary, rounds) - 0.5)
    by_pool = RowBatch(pool_start=pools.starts, pool_arms=pools.flat, pool_accept=summary.sampling.accept, pool_top=top)
    rows = Structs(RowBatch, values_of(by_pool) | {"blocks_per_row": blocks_per_row})
    dated, shuffled = summary.days is not None, "random" in summary.reorderings
    first, visits = 0, VisitCounter(plan.rows_a_day, dated=dated, shuffled=shuffled, slots=summary.slots)
    if users := summary.user_noise:
        rows["has_user"], rows["left_out"] = 1, users.left_out.T.ravel()
        rows["correlation"], rows["shared"] = users.correlation, users.shared
    for batch in log.batches(time=bool(plan.clock or filters), context=slopes is not None):
        arm = summary.index.take(batch.arm) if renumber else batch.arm
        ends, ids = pools.segments(batch, first)
        rows["first"], rows["count"], rows["arm"], rows["reward"] = first, len(arm), arm, real_rewards(batch)
        rows["segments"], rows["segment_end"], rows["segment_pool"] = len(ends), ends, ids
        if summary.pages:
            rows["pair"] = arm * np.int16(summary.slots) + summary.pages.slot_of(batch)
        if not _accepts_every_row(summary):
            rows["has_propensity"], rows["propensity"] = 1, propensities(batch, arm, ends, ids, summary)
        if plan.clock and batch.time is not None:
            rows["time"] = batch.time - plan.clock.start
        if users and batch.user is not None:
            rows["user"] = unit_keys(batch.user, first)
        if filters:
            visits.advance(batch)
            rows["heard"] = np.concatenate([np.all([f.heard(visits) for f in each], axis=0) for each in filters])
        if batch.given:
            rows["given"] = np.concatenate(batch.given)
        if batch.flagged is not None:
            rows["has_fake"], rows["fake"] = 1, batch.reward * batch.flagged
        if slopes is not None and batch.context is not None:
            rows["context"] = batch.context.ravel()
            rows["model"] = np.clip(summary.rate[arm] + (slopes[arm] * batch.context).sum(axis=1), 0, 1)
        yield rows
        first += len(arm)
