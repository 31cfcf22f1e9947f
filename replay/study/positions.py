"""What a result says of a log of ranked lists, and which policies cannot be tried on one."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np
from msgspec import structs

from replay.engine.world import World
from replay.errors import UsageError
from replay.policies.spec import PolicySpec
from replay.records.base import rounded
from replay.records.log import LogSummary, Position
from replay.stats.estimate import Z
from replay.summary.build import Summary


def as_appeal(summary: Summary) -> Summary:
    """With each item's rate in the first position, in place of its mean over the slots."""
    if (pages := summary.pages) is None:
        return summary
    fit, first = pages.fit, pages.listed[0]
    more = fit.error_against(np.eye(pages.slots)[first]) - fit.error_against(pages.shares)
    variance, effect = summary.rate_variance + summary.rate**2 * more, fit.effects[first]
    rate = np.minimum(summary.rate * effect, 1)
    return replace(summary, rate=rate, rate_variance=variance * effect**2, trials=summary.trials / effect)


def with_positions(log: LogSummary, summary: Summary, world: World) -> LogSummary:
    if (pages := summary.pages) is None:
        return log
    first = pages.listed[0]
    effect, width = pages.shares / pages.shares[first], np.exp(np.minimum(Z * pages.fit.log_ratio_sd(first), 20))
    positions = [
        Position(pages.names[slot], *map(rounded, effect[slot] * width[slot] ** np.array([0, -1, 1])))
        for slot in pages.listed
    ]
    ranking = list(dict.fromkeys([*world.on_offer(0, 1), *world.ranking]))
    return structs.replace(log, positions=positions, best_page=[summary.arms[ranking[slot]] for slot in pages.listed])


def refuse_unrankable(policies: Iterable[PolicySpec], slots: int) -> None:
    for spec in policies if slots > 1 else ():
        if spec.policy.contextual:
            raise UsageError(
                f"{spec.text} chooses by row, and with --position a policy fills a page before it meets that page's "
                "rows. Name another policy, or keep one slot with --where."
            )
        if spec.defences.get("lock"):
            raise UsageError(f"{spec.text}: lock= gives one arm all the traffic, which a page cannot do. Leave it out.")
