"""What a result says of a log of ranked lists."""

from dataclasses import replace

import numpy as np
from msgspec import structs

from replay.engine.world import World
from replay.records.base import rounded
from replay.records.log import LogSummary, Position
from replay.stats.estimate import Z
from replay.summary.build import Summary


def as_appeal(summary: Summary) -> Summary:
    """With each item's rate in the first position, in place of its mean over the slots."""
    if (pages := summary.pages) is None:
        return summary
    fit, slots = pages.fit, pages.slots
    more = fit.error_against(np.eye(slots.count)[slots.listed[0]]) - fit.error_against(slots.shares)
    variance, effect = summary.rate_variance + summary.rate**2 * more, slots.first_effect
    rate = np.minimum(summary.rate * effect, 1)
    return replace(summary, rate=rate, rate_variance=variance * effect**2, trials=summary.trials / effect)


def with_positions(log: LogSummary, summary: Summary, world: World) -> LogSummary:
    if (pages := summary.pages) is None:
        return log
    shares, listed = pages.slots.shares, pages.slots.listed
    effect, width = shares / shares[listed[0]], np.exp(np.minimum(Z * pages.fit.log_ratio_sd(listed[0]), 20))
    positions = [
        Position(pages.names[slot], *map(rounded, effect[slot] * width[slot] ** np.array([0, -1, 1])))
        for slot in listed
    ]
    ranking = list(dict.fromkeys([*world.on_offer(0, 1), *world.ranking]))
    return structs.replace(log, positions=positions, best_page=[summary.arms[ranking[slot]] for slot in listed])
