"""A huge table of counts is summed from its cells. Only a sample of it is ever turned into rows."""

import copy
from dataclasses import replace

import numpy as np

from adapters import Log, Note
from adapters.contract import Cells
from replay.summary.first_pass import FirstPass
from replay.summary.moments import MOMENTS, of_rows
from replay.summary.rows import Floats, Ints, real_rewards

HUGE = 5_000_000
"""A table with more impressions than this is sampled."""
SAMPLE = 300_000
"""The rows of that sample, unless more rounds are asked for."""


def of_huge_table(log: Log) -> Cells | None:
    """None for any other log. A table of users or sources keeps all its rows too, since the audit needs them."""
    is_huge = (log.rows_hint or 0) > HUGE and not {"user", "source", "weight"} & log.columns.keys()
    return log.cells() if is_huge else None


def about_sample(rows: int, impressions: int) -> Note:
    return Note(
        "sampled-table",
        f"The row-by-row replay takes a random sample of {rows:,} of the table's {impressions:,} impressions, "
        "unless its --rounds needs more. Counts, rates and forecasts come from the whole table.",
    )


def stretches(cells: Cells, length: int) -> tuple[Ints, Ints]:
    """Group the table's periods by the stretch of `length` rows in which they begin.

    Returns each cell's group, and the row at which each group begins, with the table's length last.
    """
    time = np.zeros(len(cells.count)) if cells.batch.time is None else cells.batch.time
    period = np.unique(time, return_inverse=True)[1]
    begins = np.append(0, np.bincount(period, cells.count).cumsum()).astype(np.int64)
    _, first, group = np.unique(begins[:-1] // length, return_index=True, return_inverse=True)
    return group[period], np.append(begins[first], begins[-1])


def cut_evenly(sums: Floats, begins: Ints, length: int) -> Floats:
    """Turn sums by group into sums by stretch of `length` rows. A group's sums are spread evenly over its rows."""
    edges = np.append(np.arange(0, begins[-1], length), begins[-1])
    group = np.minimum(np.searchsorted(begins, edges, "right") - 1, len(sums) - 1)
    share = ((edges - begins[group]) / np.diff(begins)[group]).reshape(-1, *[1] * (sums.ndim - 1))
    running = np.concatenate([np.zeros_like(sums[:1]), sums.cumsum(axis=0)])
    return np.asarray(np.maximum(np.diff(running[group] + share * sums[group], axis=0), 0))


def _table(shape: tuple[int, ...], places: tuple[Ints, ...], moments: Floats) -> Floats:
    place, size = np.ravel_multi_index(places, shape), int(np.prod(shape))
    return np.array([np.bincount(place, terms, size) for terms in moments], np.float64).T.reshape(*shape, MOMENTS)


def whole_table(sample: FirstPass, cells: Cells) -> FirstPass:
    """The pass over a sample, with the sums of the whole table in place of its own. What it found of order stays."""
    cells = sample.source.adjustment.of_cells(cells)
    batch, scan, rows = cells.batch, copy.copy(sample.scan), int(cells.count.sum())
    assert batch.propensity is not None
    arm, arms, reward = batch.arm.astype(np.int64), len(sample.log.arms), real_rewards(batch)
    moments = cells.count * of_rows(1 / batch.propensity, reward.astype(np.float64))
    flagged = cells.count * (False if batch.flagged is None else batch.flagged)
    scan.totals = replace(
        scan.totals,
        rows=rows,
        rewarded=int(cells.count @ (reward > 0)),
        top_reward=float(reward.max()),
        least_p=(float(batch.propensity.min()), scan.totals.least_p[1]),
        most_p=float(batch.propensity.max()),
        flagged_rows=int(flagged.sum()),
        flagged_clicks=int(flagged @ (batch.reward > 0)),
    )
    scan.by_row, scan.by_time = copy.copy(scan.by_row), copy.copy(scan.by_time)
    scan.by_position, scan.trusted = copy.copy(scan.by_position), copy.copy(scan.trusted)
    scan.flagged = copy.copy(scan.flagged)
    as_logged = of_rows(1 / batch.propensity, batch.reward.astype(np.float64))
    scan.flagged.sums = _table((arms,), (arm,), flagged * as_logged)
    scan.by_row.widths = (width := 1 << (rows // len(scan.by_row.sums)).bit_length(),)
    group, begins = stretches(cells, width)
    scan.by_row.sums = cut_evenly(_table((len(begins) - 1, arms), (group, arm), moments), begins, width)
    if batch.time is not None and (periods := len(scan.by_time.sums)):
        period = (batch.time - scan.by_time.start) // scan.by_time.width
        scan.by_time.sums = _table((periods, arms), (period, arm), moments)
    if batch.position is not None:
        slot = batch.position.astype(np.int64)
        scan.by_position.sums = _table((arms, len(sample.log.positions)), (arm, slot), moments)
    if batch.trusted is not None:
        scan.trusted.sums = _table((arms,), (arm,), moments * (batch.trusted & (flagged == 0)))
    return FirstPass(sample.source, scan)
