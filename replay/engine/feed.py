"""A log's batches, laid out for the compiled loop."""

from collections.abc import Iterator, Sequence
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from adapters import Batch
from replay.engine.layout import BLOCKS, RowBatch
from replay.engine.plan import Plan
from replay.engine.world import LoggedArms
from replay.kernels.structs import Structs, values_of
from replay.policies.defences.base import Filters
from replay.summary.build import Summary
from replay.summary.rows import real_rewards
from replay.summary.users.partition import unit_keys
from replay.summary.visits import VisitCounter

_MODEL_ROWS = 200_000
_RIDGE = 50.0


class Replayable(Protocol):
    """All that the engine asks of a log: passes over its rows, as they were summarised."""

    def batches(self, *, time: bool = False, context: bool = False) -> Iterator[Batch]: ...


def span(world: LoggedArms) -> int:
    """The rows within which the runs end."""
    summary, rounds = world.summary, world.setting.rounds
    return int(min(summary.rows, np.ceil((rounds + 6 * np.sqrt(rounds) + 10) / summary.rounds_a_row.min())))


def _fit_slopes(log: Replayable, summary: Summary) -> NDArray[np.float32]:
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


def _accepts_every_row(summary: Summary) -> bool:
    """Of the arm that a policy is waiting for."""
    sampling = summary.sampling
    if summary.propensities is not None:
        return bool(summary.propensities[0] == summary.propensities[1] <= sampling.accept.min())
    return sampling.split is None and bool(np.all(sampling.accept >= 1 / summary.pools.sizes))


def feed(
    log: Replayable, world: LoggedArms, plan: Plan, filters: Sequence[Filters], *, with_context: bool
) -> Iterator[Structs]:
    """One struct, filled with each batch in turn."""
    summary, slopes = world.summary, _fit_slopes(log, world.summary) if with_context else None
    pools, renumber = summary.pools, bool(np.any(np.diff(summary.index) != 1))
    top, blocks_per_row = world.top_rates.ravel(), BLOCKS / (span(world) - 0.5)
    by_pool = RowBatch(pool_start=pools.starts, pool_arms=pools.flat, pool_accept=summary.sampling.accept, pool_top=top)
    rows = Structs(RowBatch, values_of(by_pool) | {"blocks_per_row": blocks_per_row})
    dated, shuffled = summary.days is not None, "random" in summary.reorderings
    first, visits = 0, VisitCounter(plan.rows_a_day, dated=dated, shuffled=shuffled, slots=world.slots.count)
    if users := summary.user_noise:
        rows["has_user"], rows["left_out"] = 1, users.left_out.T.ravel()
        rows["correlation"], rows["shared"] = users.correlation, users.shared
    for batch in log.batches(time=bool(plan.clock or filters), context=with_context):
        arm = summary.index.take(batch.arm) if renumber else batch.arm
        ends, ids = pools.segments(batch, first)
        rows["first"], rows["count"], rows["arm"], rows["reward"] = first, len(arm), arm, real_rewards(batch)
        rows["segments"], rows["segment_end"], rows["segment_pool"] = len(ends), ends, ids
        if world.slots.is_ranked:
            rows["pair"] = arm * np.int16(world.slots.count) + summary.slot_of(batch)
        if not _accepts_every_row(summary):
            if (propensity := batch.propensity) is None:
                pool = np.repeat(ids, np.diff(ends, prepend=0))
                propensity = summary.implied_propensities(pool, arm, summary.slot_of(batch))
            rows["has_propensity"], rows["propensity"] = 1, propensity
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
