"""One sweep over a log's users, part by part."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from replay.summary.drift import part_of_period
from replay.summary.scan import CLICKS, PERIODS, Scan
from replay.summary.users.flip import Flip, FlipSearch
from replay.summary.users.kernels import Arms, Sums
from replay.summary.users.noise import Assignment, ByRow, Noise, assignment, noise
from replay.summary.users.partition import Partition, stretch_starts
from replay.summary.users.suspects import Suspect, SuspectSearch
from replay.summary.users.tables import Tables


@dataclass(frozen=True)
class Users:
    """Arms are numbered in the order of their names."""

    count: int
    """Each blank is one."""
    clickers: int
    """Those with a real reward above 0."""
    most_rows: int
    pair_chance: float
    """That two rows drawn at random have one user."""
    assignment: Assignment | None
    """None where arms seem drawn afresh for each row."""
    noise: Noise | None
    """None if no user has two rows."""
    flip: Flip | None
    suspects: list[Suspect]

    @property
    def sticky(self) -> bool:
        return bool(self.assignment and self.assignment.sticky)


def summarise(partition: Partition, found: Scan, index: NDArray[np.int16], by_row: ByRow, *, weighted: bool) -> Users:
    """`index` takes the log's own numbering of arms to that of `by_row`. The propensities of `weighted` rows hold their
    weights too, so they are no chances of an arm."""
    part, say = part_of_period(found.sums), by_row.effective_rows / by_row.effective_rows.sum()
    arms, parts, share = len(index), int(part.max()) + 1, np.zeros(len(index))
    share[index] = found.state["count"] / found.rows
    flips, suspects = FlipSearch(by_row), SuspectSearch(by_row.rate)
    known = Arms(
        index=index,
        count=arms,
        rate=by_row.rate,
        weight=by_row.weight,
        say=say,
        role=flips.roles,
        share=share,
        has_propensity=found.has_propensity and not weighted,
        usual_propensity=partition.usual_propensity,
        mean_reward=found.sums[:, :, CLICKS].sum() / found.rows,
        parts=parts,
        part_of=part[np.minimum(stretch_starts() >> found.number("shift"), PERIODS - 1)],
    )
    sums = Tables(known, Sums.zeros(arms, parts))
    count, clickers, most_rows, squared_rows = 0, 0, 0, 0.0
    for pieces in partition.parts():
        sums.load(pieces)
        users = sums.users
        rows = users["rows"].astype(np.float64)
        count, clickers = count + len(users), clickers + int(np.count_nonzero(users["reward"]))
        most_rows, squared_rows = max(most_rows, int(rows.max(initial=0))), squared_rows + float(np.square(rows).sum())
        flips.add(sums)
        suspects.add(sums)
    kept = assignment(sums, parts, found.rows, squared_rows)
    if kept and weighted:
        kept = replace(kept, arrival_weight=kept.arrival_weight * count / kept.arrival_weight.mean())
    hit_rate = (sums["capped_hits"] + 0.5) / (sums["capped_rows"] + 1)
    return Users(
        count=count,
        clickers=clickers,
        most_rows=most_rows,
        pair_chance=(squared_rows - found.rows) / found.rows**2,
        assignment=kept,
        noise=noise(sums, by_row, say, sticky=bool(kept and kept.sticky)) if most_rows > 1 else None,
        flip=flips.result(),
        suspects=suspects.result(hit_rate, keep_arms=kept is not None),
    )
