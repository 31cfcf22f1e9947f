"""The forecast of a policy that learns in each segment on its own, as under `allocate --by` a large segment does."""

from dataclasses import replace

import numpy as np

from replay import streams
from replay.engine.plan import Cell
from replay.engine.world import ranked
from replay.forecast.simulation import SLOW_RUNS, Simulation
from replay.policies.spec import PolicySpec
from replay.records.forecast import BySegment
from replay.records.log import Segment, Segments
from replay.stats.estimate import Floats, Simulated, Z
from replay.stats.posterior import draw_rates


def _gain(policy: PolicySpec, segment: Segment, whole: Simulation) -> Floats:
    """By run: what a round of the segment earns beyond its logged split."""
    world, arms, seed = whole.world.first(SLOW_RUNS), segment.arms, whole.plan.seed
    rate, low, high = (
        np.array([(arm.range.mean, arm.low, arm.high) for arm in arms], float).T - world.units.offset
    ) / world.units.scale
    error = np.nan_to_num((high - low) / 2 / Z, nan=1).clip(1e-6)  # an arm that the segment never met may have any rate
    rate, rows = np.where(np.isnan(rate), np.nanmean(rate), rate), np.array([arm.rows for arm in arms], float)
    rates = draw_rates(rate, error**2, SLOW_RUNS, streams.generator(seed, "segment", segment.value))
    spread = dict(zip(world.setting.arms, world.spread, strict=True))
    world = replace(
        world,
        rates=rates,
        trusted_rates=rates,
        ranking=ranked(rate),
        spread=np.array([spread.get(arm.name, 1.0) for arm in arms]),
        logged_splits=rows[None] / rows.sum(),
    ).given(arms=[arm.name for arm in arms])
    deployment = whole.deployment.scaled_to(max(round(whole.rounds * segment.share), 1))
    played = whole.afresh(world, deployment).play([Cell(policy)], SLOW_RUNS)
    return np.asarray((played.ctr[Cell(policy)] - played.baseline).by_run)


def forecast(policy: PolicySpec, found: Segments, whole: Simulation) -> BySegment:
    """The segments' runs are paired at random, since their rates are drawn independently."""
    order = streams.generator(whole.plan.seed, "segments")
    gain = sum(each.share * order.permutation(_gain(policy, each, whole)) for each in found.values)
    return BySegment(policy.text, whole.clicks(Simulated.of(np.asarray(gain))))
