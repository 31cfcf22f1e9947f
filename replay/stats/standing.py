"""Do the arms keep their standing through the log, or does another come to lead?"""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from replay.stats.estimate import Floats

PARTS = 12
_LEVEL = 0.1
"""Shared over all stretches and pairs of arms. Those overlap, so steady logs fail far less often than this."""


@dataclass(frozen=True)
class Reversal:
    """`inside` leads from `start` to `end`, as shares of the log, and `outside` leads in the rest of it."""

    inside: int
    outside: int
    start: float
    end: float

    def in_words(self, arms: Sequence[str]) -> str:
        stretch = f"from {self.start:.0%} to {self.end:.0%}" if self.start else f"in the first {self.end:.0%}"
        return (
            f"The arms change places: {arms[self.inside]!r} leads {stretch} of the log, and {arms[self.outside]!r} in "
            "the rest."
        )


def _rates(sums: Floats) -> tuple[Floats, Floats]:
    """Each arm's weighted mean and its variance. An arm with few clicks is taken to vary as the others do."""
    w, ww, wr, wrr = sums
    rate, overall = wr / w, wr.sum() / w.sum()
    spread = np.maximum(wrr / w - rate**2, wrr.sum() / w.sum() - overall**2)
    return rate, (spread + 1e-300) * ww / w**2


def reversal(sums: Floats, design_effect: Floats, *, lasting: bool = False) -> Reversal | None:
    """The clearest change of leader between one stretch of the log and the rest, if chance cannot explain it.

    `sums` holds w, w^2, w r and w r^2 by period and arm, for weights w and rewards r. Each of the two arms must lead
    its own stretch by a standard error, and the difference of the differences must be significant. A trend that all
    arms share changes no leader, so it passes. The stretch of a `lasting` change is one that the log begins with.
    """
    sums = np.add.reduceat(sums, np.unique(np.arange(PARTS) * sums.shape[1] // PARTS), axis=1)
    parts = np.flatnonzero((sums[0] > 0).all(axis=1))
    stretches = [(i, j) for i, j in itertools.combinations(range(len(parts)), 2) if i == 0 or not lasting]
    found, needed = None, -ndtri(_LEVEL / 2 / max(len(stretches), 1) / math.comb(sums.shape[2], 2))
    for i, j in stretches:
        within, rest = sums[:, parts[i:j]], sums[:, np.delete(parts, slice(i, j))]
        (ours, our_variance), (theirs, their_variance) = _rates(within.sum(axis=1)), _rates(rest.sum(axis=1))
        our_variance, their_variance = our_variance * design_effect, their_variance * design_effect
        a, b = int(np.argmax(ours - np.sqrt(our_variance))), int(np.argmax(theirs - np.sqrt(their_variance)))
        leads = np.array([ours[a] - ours[b], theirs[b] - theirs[a]])
        variances = np.array([our_variance[[a, b]].sum(), their_variance[[a, b]].sum()])
        if (leads > np.sqrt(variances)).all() and (z := leads.sum() / math.sqrt(variances.sum())) > needed:
            found, needed = Reversal(a, b, parts[i] / sums.shape[1], (parts[j - 1] + 1) / sums.shape[1]), z
    return found
