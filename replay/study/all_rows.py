"""IPS and SNIPS estimates, which weigh every row of a log by its propensity and reject none."""

import numpy as np

from adapters import Note
from replay.engine.world import LoggedArms, World
from replay.kernels.structs import Ints, Ints16
from replay.params import find_arm
from replay.policies.given import GIVEN, column_of
from replay.policies.spec import PolicySpec
from replay.records.entries import OffPolicy
from replay.runs.request import Request
from replay.stats.estimate import UNKNOWN, Floats
from replay.stats.off_policy import CLUSTERS, ImportanceSums
from replay.summary.adjusted import AdjustedLog
from replay.summary.moments import CLICKS, MOMENTS, ROWS, RR, WR, WW, WWR, WWRR, W
from replay.summary.ranked import slot_of
from replay.summary.rows import real_rewards

_FEW_EFFECTIVE, _HEAVY_ROW = 0.25, 0.005
"""Shares of the rows that a policy gives weight to, and of all its weight."""


def _by_slot(spec: PolicySpec, world: LoggedArms, pool: int) -> Floats:
    """By item and slot: the chance that a policy that does not learn shows it there, in this pool."""
    rule = spec.start(world.setting)
    rule.now.offered[:] = np.isin(np.arange(len(world.rates)), world.summary.pools.members[pool])
    return rule.probabilities().T.round(10)


def _chance(spec: PolicySpec, world: LoggedArms, pool: Ints, arm: Ints16, slot: Ints16) -> Floats:
    """The chance that `uniform` or `fixed` shows each of these arms in its pool and slot.

    One slot has a closed form, which matters where a log has a great many pools.
    """
    if world.slots.is_ranked:
        met, place = np.unique(pool, return_inverse=True)
        return np.array([_by_slot(spec, world, each) for each in met])[place, arm, slot]
    pools, uniform = world.summary.pools, (1 / world.summary.pools.sizes)[pool]
    if "arm" not in spec.values:
        return uniform
    wanted = find_arm(spec.values["arm"], world.setting.arms)
    on_offer = pools.reduce(np.add, np.eye(1, len(world.rates), wanted)[0]) > 0
    return np.where(on_offer[pool], arm == wanted, uniform)


def _needs_unseen_rows(spec: PolicySpec, world: LoggedArms) -> bool:
    """Would it put an item in a slot where the log never did? A brief pool of many may do so unnoticed."""
    pages, usual_pool = world.summary.pages, int(world.summary.pools.rows.argmax())
    return bool(pages and _by_slot(spec, world, usual_pool)[pages.shown == 0].any())


def _from_summary(spec: PolicySpec, world: LoggedArms) -> ImportanceSums:
    """In one pool, a row's importance weight is its weight in the summary times a factor for its arm and slot."""
    summary, sampling, units = world.summary, world.summary.sampling, world.summary.reading.units
    by_arm = summary.pages.sums.reshape(-1, MOMENTS) if summary.pages else summary.clock.by_row.sums.sum(axis=0)
    arm, slot = np.divmod(np.arange(len(by_arm), dtype=np.int16), world.slots.count)
    factor = _chance(spec, world, pool := np.zeros(len(arm), np.int64), arm, slot)
    if sampling.least_propensity is None:
        factor = top_weights = factor / sampling.implied_propensities(summary.pools, pool, arm, slot)
    else:
        top_weights = factor / sampling.least_propensity[arm]

    def rescaled(one: float, reward: float, square: float) -> Floats:
        """The sums of x, x r and x r^2, with r in the units of a result."""
        shifted_square = units.offset**2 * one + 2 * units.offset * units.scale * reward + units.scale**2 * square
        return np.array([one, units.total(reward, one), shifted_square])

    rows, weight, reward = by_arm.T[[ROWS, W, WR], None]
    if summary.users and summary.user_noise:
        rows, weight, reward = (summary.users.buckets[name] for name in ("rows", "weight", "weighted_reward"))
    return ImportanceSums(
        clusters=np.array([rows.sum(axis=1), weight @ factor, units.total(reward, weight) @ factor]),
        squares=rescaled(*factor**2 @ by_arm[:, [WW, WWR, WWRR]]),
        rewards=rescaled(*by_arm[:, [ROWS, CLICKS, RR]].sum(axis=0))[1:],
        weighted_rows=int(by_arm[factor > 0, ROWS].sum()),
        top_weight=float(top_weights[by_arm[:, ROWS] > 0].max()),
        top_reward=units.level(summary.rates.top_reward),
    )


def _from_rows(
    specs: list[PolicySpec], request: Request, log: AdjustedLog, world: LoggedArms
) -> dict[PolicySpec, ImportanceSums]:
    """This takes a pass."""
    summary, sums, first = world.summary, {spec: ImportanceSums() for spec in specs}, 0
    for batch in log.batches() if specs else ():
        arm, (ends, ids) = summary.reading.index.take(batch.arm), summary.pools.segments(batch, first)
        places = np.repeat(ids, np.diff(ends, prepend=0)), arm, slot_of(batch, summary.pages)
        if (propensity := batch.propensity) is None:
            propensity = summary.sampling.implied_propensities(summary.pools, *places)
        cluster = np.arange(first, first := first + len(arm)) % CLUSTERS
        if batch.user is not None:
            cluster = np.where(batch.user > 0, (batch.user >> np.uint64(16)).astype(np.int64) % CLUSTERS, cluster)
        reward = summary.reading.units.level(real_rewards(batch).astype(np.float64))
        for spec, found in sums.items():
            given = batch.given[request.given.index(column_of(spec.values))] if spec.policy is GIVEN else None
            chance = _chance(spec, world, *places) if given is None else given
            found.add(cluster, chance / propensity, reward)
    return sums


def estimates(request: Request, log: AdjustedLog | None, world: World) -> tuple[list[OffPolicy], list[Note]]:
    """For the policies that do not learn. The summary is enough, unless a policy's chances differ from row to row."""
    if not (log and isinstance(world, LoggedArms)):
        return [], []
    summary, specs = world.summary, [spec for spec in request.policies if not spec.policy.learns]
    needs_rows = summary.pools.change or (summary.pages and summary.user_noise)
    by_row = _from_rows([spec for spec in specs if spec.policy is GIVEN or needs_rows], request, log, world)
    sums = {spec: by_row.get(spec) or _from_summary(spec, world) for spec in specs}
    notes = [
        Note(
            "heavy-weights",
            f"A few rows carry the estimate of {spec.text}: the log's {summary.reading.rows:,} rows count as "
            f"{found.effective_rows:,.0f}, and one has {found.heaviest_share:.1%} of the weight. Its interval may be "
            "too narrow.",
        )
        for spec, found in sums.items()
        if found.effective_rows < _FEW_EFFECTIVE * found.weighted_rows and found.heaviest_share > _HEAVY_ROW
    ]
    results = []
    for spec, found in sums.items():
        both = (UNKNOWN, UNKNOWN) if _needs_unseen_rows(spec, world) else (found.ips(), found.snips())
        ips, snips = (each.scaled(world.slots.count).record() for each in both)
        results.append(OffPolicy(spec.text, ips, snips, round(found.effective_rows)))
    return results, notes
