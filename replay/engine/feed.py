"""A log's batches, laid out for the compiled loop."""

from collections.abc import Iterator, Sequence
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from adapters import Batch
from replay.engine.layout import BLOCKS, RowBatch
from replay.engine.plan import Plan
from replay.engine.world import LoggedArms
from replay.kernels.structs import Floats, Ints, Ints16, Structs, values_of
from replay.policies.defences.base import Filters
from replay.summary.pools import Pools
from replay.summary.ranked import slot_of
from replay.summary.rows import real_rewards
from replay.summary.sampling import Sampling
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
    return int(min(summary.reading.rows, np.ceil((rounds + 6 * np.sqrt(rounds) + 10) / summary.rounds.a_row.min())))


def _fit_slopes(log: Replayable, index: Ints16, rates: Floats) -> NDArray[np.float32]:
    """A ridge fit of each arm's reward to the features, on the log's first rows. Only twins draw from it."""
    head, left = [], _MODEL_ROWS
    for batch in log.batches(context=True):
        assert batch.context is not None
        head.append((index[batch.arm[:left]], real_rewards(batch)[:left], batch.context[:left].copy()))
        if (left := left - len(batch.arm)) <= 0:
            break
    arms, rewards, features = (np.concatenate(column) for column in zip(*head, strict=True))
    slopes = np.zeros((len(rates), features.shape[1]), np.float32)
    for arm in np.unique(arms):
        x = features[arms == arm].astype(np.float64)
        slopes[arm] = np.linalg.solve(x.T @ x + _RIDGE * np.eye(x.shape[1]), x.T @ (rewards[arms == arm] - rates[arm]))
    return slopes


def _accepts_every_row(sampling: Sampling, pools: Pools) -> bool:
    """Does a replay accept every row of the arm that a policy is waiting for?"""
    if sampling.propensities is not None:
        return bool(sampling.propensities[0] == sampling.propensities[1] <= sampling.accept.min())
    return sampling.split is None and bool(np.all(sampling.accept >= 1 / pools.sizes))


def _cut(ends: Ints, pools: Ints, rows: Ints) -> tuple[Ints, Ints, Ints]:
    """The ends and pools of segments that are also cut before these rows, and the segments that begin with those."""
    cut = np.union1d(ends, rows[rows > 0])
    return cut, pools[np.searchsorted(ends, cut)], np.searchsorted(cut, rows, "right")


def feed(
    log: Replayable, world: LoggedArms, plan: Plan, filters: Sequence[Filters], *, with_context: bool
) -> Iterator[Structs]:
    """One struct, filled with each batch in turn."""
    summary = world.summary
    pools, sampling, index = summary.pools, summary.sampling, summary.reading.index
    slopes, renumber = _fit_slopes(log, index, world.rates) if with_context else None, bool(np.any(np.diff(index) != 1))
    top, blocks_per_row = world.top_rates.ravel(), BLOCKS / (span(world) - 0.5)
    by_pool = RowBatch(pool_start=pools.starts, pool_arms=pools.flat, pool_accept=sampling.accept, pool_top=top)
    rows = Structs(RowBatch, values_of(by_pool) | {"blocks_per_row": blocks_per_row})
    dated, shuffled = summary.clock.days is not None, summary.clock.shuffled
    first, visits = 0, VisitCounter(plan.rows_a_day, dated=dated, shuffled=shuffled, slots=world.slots.count)
    period, rows["updates"] = 0, ()
    if users := summary.user_noise:
        rows["has_user"], rows["left_out"] = 1, users.left_out.T.ravel()
        rows["correlation"], rows["shared"] = users.correlation, users.shared
    for batch in log.batches(time=bool(plan.clock or filters), context=with_context):
        arm = index.take(batch.arm) if renumber else batch.arm
        ends, ids = pools.segments(batch, first)
        if plan.clock and batch.time is not None:
            rows["time"] = time = batch.time - plan.clock.start
            if plan.has_few_updates(world.setting.rounds):
                periods = np.maximum.accumulate(np.append(period, time // plan.clock.period))
                period, (ends, ids, rows["updates"]) = periods[-1], _cut(ends, ids, np.flatnonzero(np.diff(periods)))
        rows["first"], rows["count"], rows["arm"], rows["reward"] = first, len(arm), arm, real_rewards(batch)
        rows["segments"], rows["segment_end"], rows["segment_pool"] = len(ends), ends, ids
        if world.slots.is_ranked:
            rows["pair"] = arm * np.int16(world.slots.count) + slot_of(batch, summary.pages)
        if not _accepts_every_row(sampling, pools):
            if (propensity := batch.propensity) is None:
                pool = np.repeat(ids, np.diff(ends, prepend=0))
                propensity = sampling.implied_propensities(pools, pool, arm, slot_of(batch, summary.pages))
            rows["has_propensity"], rows["propensity"] = 1, propensity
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
            rows["model"] = np.clip(world.rates[arm] + (slopes[arm] * batch.context).sum(axis=1), 0, 1)
        yield rows
        first += len(arm)
