"""What was read from a log, and all that it takes to read the same rows again."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from adapters.contract import Order
from replay.summary.adjusted import Adjustment, Units
from replay.summary.first_pass import FirstPass


@dataclass(frozen=True)
class Reading:
    rows: int
    skipped_rows: int
    flagged: tuple[int, int] | None
    """Rows, and rows with a click."""
    features: tuple[str, ...]
    reward_range: tuple[float, float] | None
    arms_as_met: list[str]
    """The arms in the log's own numbering."""
    index: NDArray[np.int16]
    """Takes that numbering to the order of their names."""
    adjustment: Adjustment
    reorderings: tuple[Order, ...]
    fingerprint: int
    thinned: bool | None
    has_propensities: bool
    """Whether a column gives them. Those of a table of counts otherwise come from its arms' shares."""
    sample_of: int | None = None
    """The size that was asked of `Log.sampled`, if these rows are a sample of a table of counts."""

    @property
    def units(self) -> Units:
        return self.adjustment.units


def reading_of(first: FirstPass) -> Reading:
    log, totals = first.log, first.scan.totals
    return Reading(
        rows=totals.rows,
        skipped_rows=sum(log.skipped.values()),
        flagged=(totals.flagged_rows, totals.flagged_clicks) if totals.has_flags else None,
        features=tuple(log.features),
        reward_range=log.reward_range,
        arms_as_met=list(log.arms),
        index=first.index,
        adjustment=first.source.adjustment,
        reorderings=first.source.reorderings,
        fingerprint=first.scan.fingerprint,
        thinned=log.thinning is not None if "weight" in log.columns else None,
        has_propensities="propensity" in log.columns,
    )
