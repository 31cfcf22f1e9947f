"""How few users would have to be removed for another arm to have the highest rate.

Users are removed in the order of their influence on the gap to one rival, and the rates are worked out exactly after
each (as in Broderick, Giordano and Meager 2020). So the number found does flip the lead; a smaller set may exist.
"""

from dataclasses import dataclass

import numpy as np

from replay.summary.moments import ByRow
from replay.summary.rows import Floats, Ints
from replay.summary.users.kernels import LEADER, OTHER, RIVAL
from replay.summary.users.shortlist import Shortlist
from replay.summary.users.tables import Tables

MOST_REMOVED = 10_000
_RIVALS = 8
_ROWS_TO_COMPETE = 30
"""Effective rows. An arm with fewer leads or trails by luck alone."""


@dataclass(frozen=True)
class Flip:
    leader: int
    users: int | None
    """None if `MOST_REMOVED` are not enough."""
    rival: int | None


class FlipSearch:
    def __init__(self, arms: ByRow) -> None:
        enough = min(_ROWS_TO_COMPETE, np.sort(arms.effective_rows)[-2:][0])
        competing = np.flatnonzero((arms.effective_rows >= enough) & (arms.weight > 0))
        self._arms, self._ranked = arms, competing[np.argsort(-arms.rate[competing], kind="stable")][: 1 + _RIVALS]
        self._column = np.full(len(arms.rate), -1)
        self._column[self._ranked] = np.arange(len(self._ranked))
        self._kept = Shortlist(5 * MOST_REMOVED)

    @property
    def roles(self) -> Ints:
        return np.select([self._column == 0, self._column > 0], [LEADER, RIVAL], OTHER)

    def add(self, part: Tables) -> None:
        """Keep the weights and weighted rewards, by ranked arm, of the users who do most for the lead."""
        pull = part.users["for_leader"] + part.users["against_rival"]
        chosen = np.flatnonzero(pull > self._kept.bar)
        own = part.cells_of(chosen)
        own = own[self._column[own["arm"]] >= 0]
        sums = np.zeros((len(chosen), len(self._ranked), 2))
        place = np.searchsorted(chosen, own["user"]), self._column[own["arm"]]
        sums[place] = np.column_stack([own["weight"], own["weighted_reward"]])
        self._kept.add(sums, pull[chosen])

    def _lead_without(self, removed: Floats, rival: int) -> Floats:
        """The leader's rate less the rival's, without each of these sums. Infinite if one of them has no rows left."""
        pair = self._ranked[[0, rival]]
        weight, rate = self._arms.weight[pair], self._arms.rate[pair]
        rest = weight - removed[:, :, 0]
        rates = (weight * rate - removed[:, :, 1]) / np.maximum(rest, 1e-9 * weight)
        return np.where((rest > 1e-9 * weight).all(axis=1), rates[:, 0] - rates[:, 1], np.inf)

    def result(self) -> Flip | None:
        """None where no arm leads."""
        if len(self._ranked) < 2 or np.ptp(self._arms.rate[self._ranked]) == 0:
            return None
        leader, found = int(self._ranked[0]), []
        for rival in range(1, len(self._ranked)):
            sums = self._kept.items[:, [0, rival]]
            order = np.argsort(self._lead_without(sums, rival), kind="stable")[:MOST_REMOVED]
            flipped = np.flatnonzero(self._lead_without(np.cumsum(sums[order], axis=0), rival) < -1e-12)
            if len(flipped):
                found.append((int(flipped[0]) + 1, rival))
        return Flip(leader, min(found)[0], int(self._ranked[min(found)[1]])) if found else Flip(leader, None, None)
