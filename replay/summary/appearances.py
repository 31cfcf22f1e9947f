"""When each arm appears in a log: its first and last row, and its longest gaps. Pools are inferred from these."""

import numpy as np

from replay.kernels.jit import compiled
from replay.summary.parts import Accumulator, Part
from replay.summary.rows import Rows, Table

_ARM = np.dtype(
    [(name, "i8") for name in ("first", "end", "shortest")] + [(f"{n}_p", "f8") for n in ("first", "last", "least")]
)
"""`end` is the row after the arm's last, or 0 if it has none. No gap under `shortest` is recorded."""
GAP = np.dtype([("arm", "i8"), ("start", "i8"), ("end", "i8"), ("p", "f8")])
"""Rows without the arm, and the smaller of its propensities just before and after them."""
_SHORTEST_GAP = 36
"""Rows. No shorter gap is too long for chance, at any propensity."""
_MOST_GAPS = 50_000
"""Shared equally between the arms, each of which keeps its longest."""


@compiled
def _follow(arms: Table, rows: Rows, gaps: Table) -> int:
    """Returns how many gaps it wrote."""
    shown, propensities, count, p = rows.arm, rows.propensity, 0, rows.propensity[0]
    for i in range(len(shown)):
        arm, row = arms[np.uint64(shown[i])], rows.first + i
        if rows.varied:
            p = propensities[i]
        if arm["end"] == 0:
            arm["first"], arm["first_p"], arm["least_p"] = row, p, p
        elif row - arm["end"] >= arm["shortest"]:
            gap, count = gaps[count], count + 1
            gap["arm"], gap["start"], gap["end"], gap["p"] = shown[i], arm["end"], row, min(p, arm["last_p"])
        arm["end"], arm["last_p"] = row + 1, p
        if p < arm["least_p"]:
            arm["least_p"] = p
    return count


class Appearances(Accumulator):
    def __init__(self) -> None:
        self.arms: Table = np.zeros(0, _ARM)
        self._gaps: list[Table] = [np.zeros(0, GAP)]

    def for_later_rows(self) -> "Appearances":
        """An empty one that passes over the gaps which these rows have already outdone."""
        later = Appearances()
        later._make_room(len(self.arms))
        later.arms["shortest"] = self.arms["shortest"]
        return later

    def _make_room(self, arms: int) -> None:
        if arms > len(self.arms):
            new = np.zeros(arms - len(self.arms), _ARM)
            new["shortest"], new["least_p"] = _SHORTEST_GAP, 1
            self.arms = np.concatenate([self.arms, new])

    def add(self, part: Part) -> None:
        self._make_room(part.arms)
        gaps = np.empty(len(part.rows.arm), GAP)
        self._keep(gaps[: _follow(self.arms, part.rows, gaps)])

    def merge(self, later: "Appearances") -> None:
        self._make_room(len(later.arms))
        ours, theirs = self.arms[: len(later.arms)], later.arms
        both = np.flatnonzero((ours["end"] > 0) & (theirs["first"] - ours["end"] >= _SHORTEST_GAP))
        across = np.zeros(len(both), GAP)
        across["arm"], across["start"], across["end"] = both, ours["end"][both], theirs["first"][both]
        across["p"] = np.minimum(ours["last_p"], theirs["first_p"])[both]
        new, seen = ours["end"] == 0, theirs["end"] > 0
        ours[new] = theirs[new]
        ours["end"][seen], ours["last_p"][seen] = theirs["end"][seen], theirs["last_p"][seen]
        ours["least_p"][seen] = np.minimum(ours["least_p"], theirs["least_p"])[seen]
        self._keep(np.concatenate([across, *later._gaps]))

    def _keep(self, gaps: Table) -> None:
        if len(gaps):
            self._gaps.append(gaps.copy())
            if sum(map(len, self._gaps)) > 2 * _MOST_GAPS:
                self._gaps = [self.gaps()]

    def gaps(self) -> Table:
        """Each arm's longest, the earliest of equals first. Shorter ones are not recorded from then on."""
        gaps, each = np.concatenate(self._gaps), max(_MOST_GAPS // len(self.arms), 8)
        order = np.argsort((gaps["arm"] << 48) - (gaps["end"] - gaps["start"]), kind="stable")
        counts = np.bincount(gaps["arm"])
        rank = np.arange(len(gaps)) - np.repeat(np.cumsum(counts) - counts, counts)
        last = gaps.take(order[rank == each - 1])
        self.arms["shortest"][last["arm"]] = last["end"] - last["start"] + 1
        return gaps.take(order[rank < each])
