"""Passes that weigh every row of a log by its propensity, and reject none."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from adapters import Batch, Log, Note
from replay.engine.feed import propensities
from replay.params import find_arm
from replay.policies.given import GIVEN, column_of
from replay.policies.spec import PolicySpec
from replay.records.entries import OffPolicy
from replay.runs.request import Request
from replay.runs.values import interval
from replay.stats.common_trend import PARTS
from replay.stats.estimate import Floats
from replay.stats.off_policy import CLUSTERS, ImportanceSums
from replay.summary.build import Summary
from replay.summary.scan import real_rewards

_FEW_EFFECTIVE, _HEAVY_ROW = 0.25, 0.005
"""Shares of the rows that a policy gives weight to, and of all its weight."""


@dataclass(frozen=True)
class _Weighted:
    batch: Batch
    number: NDArray[np.int64]
    arm: NDArray[np.int16]
    pool: NDArray[np.int64]
    propensity: Floats


def _weighted(log: Log, summary: Summary) -> Iterator[_Weighted]:
    first = 0
    for batch in log.batches():
        arm, (ends, ids) = summary.index.take(batch.arm), summary.pools.segments(batch, first)
        number, pool = np.arange(first, first + len(arm)), np.repeat(ids, np.diff(ends, prepend=0))
        yield _Weighted(batch, number, arm, pool, propensities(batch, arm, ends, ids, summary))
        first += len(arm)


def _chance(spec: PolicySpec, rows: _Weighted, request: Request, summary: Summary) -> Floats:
    """The policy's chance of each row's logged arm."""
    if spec.policy is GIVEN:
        return rows.batch.given[request.given.index(column_of(spec.values))]
    uniform = (1 / summary.pools.sizes)[rows.pool]
    if "arm" not in spec.values:
        return uniform
    wanted = find_arm(spec.values["arm"], summary.arms)
    on_offer = summary.pools.reduce(np.add, np.eye(1, len(summary.arms), wanted)[0]) > 0
    return np.where(on_offer[rows.pool], rows.arm == wanted, uniform)


def estimates(request: Request, log: Log, summary: Summary) -> tuple[list[OffPolicy], list[Note]]:
    """For the policies that do not learn."""
    sums = {spec: ImportanceSums() for spec in request.policies if not spec.policy.learns}
    for rows in _weighted(log, summary) if sums else ():
        cluster, user = rows.number % CLUSTERS, rows.batch.user
        if user is not None:
            cluster = np.where(user > 0, (user >> np.uint64(16)).astype(np.int64) % CLUSTERS, cluster)
        reward = summary.units.offset + summary.units.scale * real_rewards(rows.batch).astype(np.float64)
        for spec, found in sums.items():
            found.add(cluster, _chance(spec, rows, request, summary) / rows.propensity, reward)
    notes = [
        Note(
            "heavy-weights",
            f"A few rows carry the estimate of {spec.text}: the log's {summary.rows:,} rows count as "
            f"{found.effective_rows:,.0f}, and one has {found.heaviest_share:.1%} of the weight. Its interval may be "
            "too narrow.",
        )
        for spec, found in sums.items()
        if found.effective_rows < _FEW_EFFECTIVE * found.weighted_rows and found.heaviest_share > _HEAVY_ROW
    ]
    return [
        OffPolicy(spec.text, interval(found.ips()), interval(found.snips()), round(found.effective_rows))
        for spec, found in sums.items()
    ], notes


def sums_by_part(log: Log, summary: Summary) -> Floats:
    """w, w^2, w r and w r^2, by part of the log and arm."""
    sums = np.zeros((4, PARTS * len(summary.arms)))
    for rows in _weighted(log, summary):
        place = rows.number * PARTS // summary.rows * len(summary.arms) + rows.arm
        w, r = 1 / rows.propensity, real_rewards(rows.batch)
        sums += [np.bincount(place, values, sums.shape[1]) for values in (w, w * w, w * r, w * r * r)]
    return sums.reshape(4, PARTS, -1)
