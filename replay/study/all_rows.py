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
from replay.profile.build import Profile
from replay.profile.scan import real_rewards
from replay.records.entries import OffPolicy
from replay.stats.common_trend import PARTS
from replay.stats.estimate import Floats
from replay.stats.off_policy import CLUSTERS, ImportanceSums
from replay.study.request import Request
from replay.study.values import interval

_FEW_EFFECTIVE, _HEAVY_ROW = 0.25, 0.005
"""Shares of the rows that a policy gives weight to, and of all its weight."""


@dataclass(frozen=True)
class _Weighted:
    batch: Batch
    number: NDArray[np.int64]
    arm: NDArray[np.int16]
    pool: NDArray[np.int64]
    propensity: Floats


def _weighted(log: Log, profile: Profile) -> Iterator[_Weighted]:
    first = 0
    for batch in log.batches():
        arm, (ends, ids) = profile.index.take(batch.arm), profile.pools.segments(batch, first)
        number, pool = np.arange(first, first + len(arm)), np.repeat(ids, np.diff(ends, prepend=0))
        yield _Weighted(batch, number, arm, pool, propensities(batch, arm, ends, ids, profile))
        first += len(arm)


def _chance(spec: PolicySpec, rows: _Weighted, request: Request, profile: Profile) -> Floats:
    """The policy's chance of each row's logged arm."""
    if spec.policy is GIVEN:
        return rows.batch.given[request.given.index(column_of(spec.values))]
    uniform = (1 / profile.pools.sizes)[rows.pool]
    if "arm" not in spec.values:
        return uniform
    wanted = find_arm(spec.values["arm"], profile.arms)
    on_offer = profile.pools.reduce(np.add, np.eye(1, len(profile.arms), wanted)[0]) > 0
    return np.where(on_offer[rows.pool], rows.arm == wanted, uniform)


def estimates(request: Request, log: Log, profile: Profile) -> tuple[list[OffPolicy], list[Note]]:
    """For the policies that do not learn."""
    sums = {spec: ImportanceSums() for spec in request.policies if not spec.policy.learns}
    for rows in _weighted(log, profile) if sums else ():
        cluster, user = rows.number % CLUSTERS, rows.batch.user
        if user is not None:
            cluster = np.where(user > 0, (user >> np.uint64(16)).astype(np.int64) % CLUSTERS, cluster)
        reward = profile.units.offset + profile.units.scale * real_rewards(rows.batch).astype(np.float64)
        for spec, found in sums.items():
            found.add(cluster, _chance(spec, rows, request, profile) / rows.propensity, reward)
    notes = [
        Note(
            "heavy-weights",
            f"A few rows carry the estimate of {spec.text}: the log's {profile.rows:,} rows count as "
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


def sums_by_part(log: Log, profile: Profile) -> Floats:
    """w, w^2, w r and w r^2, by part of the log and arm."""
    sums = np.zeros((4, PARTS * len(profile.arms)))
    for rows in _weighted(log, profile):
        place = rows.number * PARTS // profile.rows * len(profile.arms) + rows.arm
        w, r = 1 / rows.propensity, real_rewards(rows.batch)
        sums += [np.bincount(place, values, sums.shape[1]) for values in (w, w * w, w * r, w * r * r)]
    return sums.reshape(4, PARTS, -1)
