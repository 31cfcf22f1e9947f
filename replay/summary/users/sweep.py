"""One sweep over a log's users, part by part."""

from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray

from replay.summary.drift import part_of_period
from replay.summary.moments import CLICKS, ByRow
from replay.summary.rows import Ints, Table
from replay.summary.scan import Scan
from replay.summary.users.flip import Flip, FlipSearch
from replay.summary.users.kernels import Arms, Sums
from replay.summary.users.noise import Assignment, Noise, assignment, noise
from replay.summary.users.partition import COARSE_PERIODS, stretch_starts
from replay.summary.users.returning import Returning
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
    buckets: Table = field(compare=False)
    """By bucket of users and arm: the `rows`, their `weight` and their `weighted_reward`."""
    returning: Returning | None = field(compare=False)
    """None unless both ids seen once and ids that return have earned something."""

    @property
    def sticky(self) -> bool:
        return bool(self.assignment and self.assignment.sticky)


def empty_tables(found: Scan, index: NDArray[np.int16], by_row: ByRow, roles: Ints, *, weighted: bool) -> Tables:
    """`index` takes the log's own numbering of arms to that of `by_row`. The propensities of `weighted` rows hold their
    weights too, so they are no chances of an arm."""
    part = part_of_period(found.coarse)
    known = Arms(
        place=index,
        rate=by_row.rate,
        weight=by_row.weight,
        importance=by_row.effective_rows / by_row.effective_rows.sum(),
        role=roles,
        share=found.count[np.argsort(index)] / found.rows,
        has_propensity=found.totals.has_propensity and not weighted,
        mean_reward=float(found.by_arm[:, CLICKS].sum()) / found.rows,
        part_of=part[np.minimum(stretch_starts() // found.coarse_width, COARSE_PERIODS - 1)],
        visit_rows=max(found.by_position.sums.shape[1], 1),
    )
    return Tables(known, Sums.zeros(len(index), int(part.max()) + 1))


def summarise(found: Scan, index: NDArray[np.int16], by_row: ByRow, *, weighted: bool) -> Users:
    flips, suspects = FlipSearch(by_row), SuspectSearch(by_row.rate)
    tables = empty_tables(found, index, by_row, flips.roles, weighted=weighted)
    sums, importance = tables.sums, tables.arms.importance
    count, clickers, most_rows, squared_rows, squared_influence = 0, 0, 0, 0.0, 0.0
    for pieces in found.by_user.parts():
        tables.load(pieces)
        users = tables.users
        squared_influence += float(np.square(users["influence"]).sum())
        rows = users["rows"].astype(np.float64)
        count, clickers = count + len(users), clickers + int(np.count_nonzero(users["reward"]))
        most_rows, squared_rows = max(most_rows, int(rows.max(initial=0))), squared_rows + float(np.square(rows).sum())
        flips.add(tables)
        suspects.add(tables)
    kept = assignment(sums, found.rows, squared_rows)
    if kept and weighted:
        kept = replace(kept, arrival_weight=kept.arrival_weight * count / kept.arrival_weight.mean())
    sticky = bool(kept and kept.sticky)
    return Users(
        count=count,
        clickers=clickers,
        most_rows=most_rows,
        pair_chance=(squared_rows - found.rows) / found.rows**2,
        assignment=kept,
        noise=noise(sums, by_row, importance, squared_influence, sticky=sticky) if most_rows > 1 else None,
        flip=flips.result(),
        suspects=suspects.result(tables, keep_arms=kept is not None),
        buckets=sums.by_bucket_and_arm,
        returning=Returning.of(sums.by_return_and_arm),
    )
