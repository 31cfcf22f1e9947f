"""What always showing the best arm on offer would have earned on a log: the line that regret is measured from.

The largest logged rate is too high, which would show regret among identical arms. So the estimate subtracts the excess
that the maximum would have if the shrunken rates were true. The upper end is the highest of the upper bounds got by
taking each contender as the best arm, and the lower end is that of `maximum.lower_bound`. When one arm stands clear,
all three reduce to the plain paired interval.

If pools change or rates drift, the rows are cut into up to 32 eras, each with its own rates. A common trend then
favours no arm, at the price of wider intervals when many arms come and go.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from replay.engine.drive import ArmSums
from replay.engine.world import LoggedArms
from replay.stats.estimate import Estimate, Floats, Z, block_noise, bucket_noise
from replay.stats.maximum import best_page
from replay.summary.rates import ArmRates
from replay.summary.survey import SurveyedPools

_CONTENDERS = 8
"""Arms tried as the true best one for a regret's upper end."""
_SHORTEST_ERA = 8
"""In blocks."""


@dataclass(frozen=True)
class Era:
    """Blocks of the log within which arms are compared, and the arms' rates there."""

    blocks: slice
    pools: dict[int, float]
    """Each pool's share of all the rounds."""
    rate: Floats
    variance: Floats
    """Without the part that all arms share."""
    scale: Floats
    """Turns an arm's sum of residuals in a block into noise in its rate."""
    extra_variance: Floats
    """The variance of a rate beyond what those blocks show: from rows outside them, and from clicks that never came.
    Where users repeat, their buckets show the noise of the whole log's rate, and this is the era's noise around it."""


def _cuts(pools: SurveyedPools, sums: ArmSums, used: int) -> list[int]:
    """The blocks at which the set of arms on offer changes, kept some way apart."""
    present = sums.timeline.offered(pools, len(pools.offered), used) > 0
    cuts = [0]
    for block in range(_SHORTEST_ERA, used - _SHORTEST_ERA + 1):
        if block - cuts[-1] >= _SHORTEST_ERA and (present[block] != present[cuts[-1] + 1]).any():
            cuts.append(block)
    return cuts


def _eras(
    rates: ArmRates, pools: SurveyedPools, sums: ArmSums, rounds: Floats, *, is_steady: bool, by_user: bool
) -> Iterator[Era]:
    """Where pools or rates change, arms are compared only over the rows that they share. Else the whole log serves.

    `rounds` holds those that a run expects from each entry of the timeline.
    """
    timeline, share = sums.timeline, rounds / rounds.sum()
    inverse_effective_rows, own_variance = 1 / rates.trials, rates.own_variance
    cuts = _cuts(pools, sums, int(timeline.block[share > 0].max()) + 1) if pools.change else [0]
    for first, end in zip(cuts, [*cuts[1:], len(sums.weight)], strict=True):
        blocks, inside = slice(first, end), (timeline.block >= first) & (timeline.block < end)
        by_pool = np.bincount(timeline.pool[inside], share[inside])
        shares = {pool: float(by_pool[pool]) for pool in np.flatnonzero(by_pool).tolist()}
        weight = sums.weight[blocks].sum(axis=0)
        scale = np.where(weight > 0, 1 / np.maximum(weight, 1e-100), 0)
        rows = np.bincount(timeline.pool[inside], timeline.rows[inside], len(pools.rows)).astype(np.float64)
        share_of_rows = (weight > 0) * pools.credit(rows, len(weight)) / np.maximum(pools.offered, 1)
        if is_steady:
            measured = 1.0 if by_user else share_of_rows
            extra_variance = own_variance * (1 - measured) + inverse_effective_rows**2 * measured
            yield Era(blocks, shares, rates.rate, own_variance, scale * share_of_rows, extra_variance)
            continue
        share_of_rows = np.maximum(share_of_rows, 1e-9)
        extra_variance = np.minimum(inverse_effective_rows / share_of_rows, 1) ** 2
        variance = (
            np.minimum(np.maximum(own_variance - inverse_effective_rows**2, 0) / share_of_rows, 1) + extra_variance
        )
        if by_user:
            extra_variance = extra_variance + (variance - extra_variance) * np.maximum(1 - share_of_rows, 0)
        rate = np.clip(rates.rate + sums.residual[blocks].sum(axis=0) * scale, 0, 1)
        yield Era(blocks, shares, rate, variance, scale, extra_variance)


class BestArm:
    def __init__(self, world: LoggedArms, sums: ArmSums) -> None:
        summary = world.summary
        rates, users = summary.rates, summary.user_noise
        rounds = sums.timeline.rounds_within(summary.rounds.a_row, 0, world.setting.rounds)
        self.eras = list(_eras(rates, summary.pools, sums, rounds, is_steady=summary.is_steady, by_user=bool(users)))
        self._residual, self._influence = sums.residual, rates.rate - users.left_out if users else None
        self._from_effects = world.slots.best_page_variance(self.eras[-1].rate)
        apparent, optimistic, mix = weights = np.zeros((3, len(self.eras), len(rates.arms)))
        winners_curse = allowance = 0.0
        for index, era in enumerate(self.eras):
            for pool, share in era.pools.items():
                arms = summary.pools.members[pool]
                best = best_page(era.rate[arms], era.variance[arms], world.slots.shares)
                weights[:, index, arms] += share * np.array(best[:3])
                winners_curse += share * best.winners_curse
                allowance += share * best.allowance
        contenders = [optimistic]
        if world.has_one_best_arm:
            upper_bound = era.rate + Z * np.sqrt(era.variance)
            rivals = [arm for arm in np.argsort(-upper_bound)[:_CONTENDERS] if not apparent[0, arm]]
            contenders = [np.eye(1, len(upper_bound), arm) for arm in rivals]
        self.candidates = [self._mix(weights) for weights in (apparent, *contenders)]
        """The rate of each arm that may be the best, the apparent one first."""
        self.lower_bound = self._mix(mix) - Estimate(allowance)
        """Its lower bound is one for the best rate."""
        self.rate = self.candidates[0].mean - winners_curse
        top = world.top_rates.mean(axis=1)
        self.usual_top = sum(share * float(top[pool]) for era in self.eras for pool, share in era.pools.items())
        """The whole log's best rate on offer, over the expected mix of pools."""

    def _mix(self, weights: Floats) -> Estimate:
        """The rate of a mix of arms, given by era and arm."""
        mean, extra_variance, noise = 0.0, self._from_effects, np.zeros(len(self._residual))
        for era, row in zip(self.eras, weights, strict=True):
            mean, extra_variance = mean + float(row @ era.rate), extra_variance + float(row**2 @ era.extra_variance)
            noise[era.blocks] = self._residual[era.blocks] @ (row * era.scale)
        by_user = None if self._influence is None else bucket_noise(self._influence @ weights.sum(axis=0))
        return Estimate(mean, block_noise(noise) if by_user is None else by_user, {"arms": math.sqrt(extra_variance)})
