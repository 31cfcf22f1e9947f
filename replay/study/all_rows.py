"""IPS and SNIPS estimates, which weigh every row of a log by its propensity and reject none."""

import numpy as np
from numpy.typing import NDArray

from adapters import Log, Note
from replay.engine.feed import propensities
from replay.kernels.draws import RunStreams
from replay.params import find_arm
from replay.policies.given import GIVEN, column_of
from replay.policies.rule import Now, Setting
from replay.policies.spec import PolicySpec
from replay.records.entries import OffPolicy
from replay.runs.request import Request
from replay.runs.values import interval
from replay.stats.estimate import UNKNOWN, Floats
from replay.stats.off_policy import CLUSTERS, ImportanceSums
from replay.summary.build import Summary
from replay.summary.pages import Pages
from replay.summary.periods import CLICKS, ROWS, RR, WR, WW, WWR, WWRR, W
from replay.summary.rows import real_rewards

_FEW_EFFECTIVE, _HEAVY_ROW = 0.25, 0.005
"""Shares of the rows that a policy gives weight to, and of all its weight."""


def _chance(spec: PolicySpec, arm: NDArray[np.int16], pool: NDArray[np.int64], summary: Summary) -> Floats:
    """The chance that `uniform` or `fixed` shows each of these arms in its pool."""
    uniform = (1 / summary.pools.sizes)[pool]
    if "arm" not in spec.values:
        return uniform
    wanted = find_arm(spec.values["arm"], summary.arms)
    on_offer = summary.pools.reduce(np.add, np.eye(1, len(summary.arms), wanted)[0]) > 0
    return np.where(on_offer[pool], arm == wanted, uniform)


def _chance_in_slot(spec: PolicySpec, summary: Summary, pages: Pages, pool: NDArray[np.int64]) -> Floats:
    """By item and slot: the chance that a policy that does not learn shows it there, in a pool of these items."""
    setting = Setting(summary.arms, 1, summary.base_rate, effects=pages.shares.tolist(), listed=pages.listed)
    now = Now(pages.slots, len(summary.arms))
    now.offered[:] = np.isin(np.arange(len(summary.arms)), pool)
    return spec.start(setting, now, RunStreams(np.zeros(pages.slots, np.uint64))).probabilities().T.round(10)


def _needs_unseen_rows(spec: PolicySpec, summary: Summary) -> bool:
    """Would it put an item in a slot where the log never did? A brief pool of many may do so unnoticed."""
    if (pages := summary.pages) is None:
        return False
    chance = _chance_in_slot(spec, summary, pages, summary.pools.members[int(summary.counts.pool_rows.argmax())])
    return bool(chance[pages.sums[:, :, ROWS] == 0].any())


def _from_summary(spec: PolicySpec, summary: Summary) -> ImportanceSums:
    """In one pool, a row's importance weight is its weight in the summary times a factor for its arm."""
    arms, offset, scale = len(summary.arms), summary.units.offset, summary.units.scale
    by_arm, least = summary.by_row.sums.sum(axis=0), summary.least_propensity
    if pages := summary.pages:  # an item in a slot counts as an arm
        factor = _chance_in_slot(spec, summary, pages, summary.pools.members[0]).ravel()
        by_arm, least = pages.sums.reshape(len(factor), -1), np.repeat(least, pages.slots)
    else:
        factor = _chance(spec, np.arange(arms, dtype=np.int16), np.zeros(arms, np.int64), summary)
    if pages and summary.propensities is None:
        factor = factor * arms if pages.split is None else factor / np.maximum(pages.split.ravel(), 1e-100)
    elif summary.propensities is None:
        split = np.ones(arms) if summary.sampling.split is None else summary.sampling.split
        factor = factor * summary.pools.reduce(np.add, split) / split

    def rescaled(one: float, reward: float, square: float) -> Floats:
        """The sums of x, x r and x r^2, with r in the units of a result."""
        shifted_square = offset**2 * one + 2 * offset * scale * reward + scale**2 * square
        return np.array([one, offset * one + scale * reward, shifted_square])

    rows, weight, reward = by_arm.T[[ROWS, W, WR], None]
    if summary.users and summary.user_noise:
        rows, weight, reward = (summary.users.buckets[name] for name in ("rows", "weight", "weighted_reward"))
    return ImportanceSums(
        clusters=np.array([rows.sum(axis=1), weight @ factor, (offset * weight + scale * reward) @ factor]),
        squares=rescaled(*factor**2 @ by_arm[:, [WW, WWR, WWRR]]),
        rewards=rescaled(*by_arm[:, [ROWS, CLICKS, RR]].sum(axis=0))[1:],
        weighted_rows=int(by_arm[factor > 0, ROWS].sum()),
        top_weight=float((factor / least)[by_arm[:, ROWS] > 0].max()),
        top_reward=summary.units.level(summary.top_reward),
    )


def _from_rows(
    specs: list[PolicySpec], request: Request, log: Log, summary: Summary
) -> dict[PolicySpec, ImportanceSums]:
    """This takes a pass."""
    sums, first = {spec: ImportanceSums() for spec in specs}, 0
    for batch in log.batches() if specs else ():
        arm, (ends, ids) = summary.index.take(batch.arm), summary.pools.segments(batch, first)
        pool, propensity = np.repeat(ids, np.diff(ends, prepend=0)), propensities(batch, arm, ends, ids, summary)
        cluster = np.arange(first, first := first + len(arm)) % CLUSTERS
        if batch.user is not None:
            cluster = np.where(batch.user > 0, (batch.user >> np.uint64(16)).astype(np.int64) % CLUSTERS, cluster)
        reward = summary.units.offset + summary.units.scale * real_rewards(batch).astype(np.float64)
        for spec, found in sums.items():
            if spec.policy is GIVEN:
                chance = batch.given[request.given.index(column_of(spec.values))]
            elif pages := summary.pages:
                pools, place = np.unique(pool, return_inverse=True)
                tables = np.array([_chance_in_slot(spec, summary, pages, summary.pools.members[p]) for p in pools])
                chance = tables[place, arm, pages.slot_of(batch)]
            else:
                chance = _chance(spec, arm, pool, summary)
            found.add(cluster, chance / propensity, reward)
    return sums


def estimates(request: Request, log: Log, summary: Summary) -> tuple[list[OffPolicy], list[Note]]:
    """For the policies that do not learn. The summary is enough, unless a policy's chances differ from row to row."""
    specs = [spec for spec in request.policies if not spec.policy.learns]
    needs_rows = summary.pool_changes or (summary.pages and summary.user_noise)
    by_row = _from_rows([spec for spec in specs if spec.policy is GIVEN or needs_rows], request, log, summary)
    sums = {spec: by_row.get(spec) or _from_summary(spec, summary) for spec in specs}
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
    results = []
    for spec, found in sums.items():
        both = (UNKNOWN, UNKNOWN) if _needs_unseen_rows(spec, summary) else (found.ips(), found.snips())
        ips, snips = (interval(each.scaled(summary.slots)) for each in both)
        results.append(OffPolicy(spec.text, ips, snips, round(found.effective_rows)))
    return results, notes
