"""Which policies a log can tell apart."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from replay.stats import maximum
from replay.stats.estimate import ALPHA, Estimate, Interval


@dataclass(frozen=True)
class Comparison:
    """`unbeaten` runs from the highest estimate down; `pick` is set only when that policy beats all the others."""

    pick: str | None
    unbeaten: list[str]
    worst: dict[str, Estimate]
    """Each policy's click rate in its worst scenario."""
    alpha: float
    """The level of each single comparison."""

    @property
    def leader(self) -> str:
        return self.unbeaten[0]


def decide(scores: Mapping[str, Sequence[Estimate]], *, enough_data: bool = True) -> Comparison:
    """The best worst case. `scores` holds each policy's click rate in each scenario.

    A beats B when, in every scenario, A is above what B gets in one of them. The level is shared out over all the
    pairs and all the scenarios that B's worst could be (Bonferroni).
    """
    worst = {name: min(rates, key=lambda rate: rate.mean) for name, rates in scores.items()}
    names = sorted(scores, key=lambda name: (-worst[name].mean, name))
    alpha = ALPHA / max(1, math.comb(len(names), 2)) / max(len(rates) for rates in scores.values())

    def beats(a: str, b: str) -> bool:
        if not enough_data or worst[a].mean <= worst[b].mean:
            return False
        return any(all((ours - theirs).is_positive(alpha) for ours in scores[a]) for theirs in scores[b])

    unbeaten = [b for b in names if not any(beats(a, b) for a in names)]
    clear = all(beats(names[0], b) for b in names[1:])
    if not clear and len(unbeaten) == 1:  # beaten by a third policy, yet not by the leader
        unbeaten += [b for b in names[1:] if not beats(names[0], b)]
    return Comparison(names[0] if clear else None, unbeaten, worst, alpha)


def growth_to_settle(difference: Estimate, alpha: float) -> float:
    """How many times the data it would take to show this difference with 80% power, if it is real."""
    sd, _ = difference.standard_error()
    return float(((ndtri(1 - alpha / 2) + ndtri(0.8)) * sd / difference.mean) ** 2) if difference.mean else math.inf


def tuned(rates: Sequence[Estimate]) -> tuple[int, Interval]:
    """The best of a sweep, and its click rate corrected for the winner's curse."""
    means = np.array([rate.mean for rate in rates])
    winner = int(means.argmax())
    # Only the noise that the settings do not share biases the winner: half the variance of a difference.
    unshared = [
        (rates[winner] - rate).standard_error()[0] ** 2 / 2 for index, rate in enumerate(rates) if index != winner
    ]
    variance = float(np.mean(unshared))
    selection_bias = maximum.winners_curse(means, np.full(len(rates), variance)) if variance > 0 else 0.0
    best, own = rates[winner], rates[winner].margin()
    low = best.mean - np.maximum(selection_bias + own, best.margin(ALPHA / len(rates)))
    return winner, Interval(best.mean - selection_bias, low, best.mean + own).within(0, 1)
