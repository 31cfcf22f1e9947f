"""Times far from the bulk of a log's, such as a device's reset clock. One would stretch the log over years."""

import numpy as np

from adapters import Log, Note
from adapters.durations import DATES, DAY_TICKS
from adapters.errors import counted
from replay.summary.times import Times, iso_time

_TAIL = 0.05
"""The share of the rows, at each end, among which strays are sought."""
_GAP = 0.15
"""Of the span of the other rows. A stray is further than this, and than twice their widest gap."""


def find_strays(log: Log, times: Times | None, days: int = 1) -> tuple[tuple[int, int] | None, tuple[Note, ...]]:
    """Return the first and last time of the bulk, if there are strays, and the warnings. Strays take a pass.

    A pause of up to so many `days` makes no strays.
    """
    if times is None:
        return None, ()
    sample = np.sort([time for _, time in times.sample])
    tail = int(_TAIL * len(sample))
    core = sample[tail : len(sample) - tail]
    if len(core) < 2 or int(core[0]) not in DATES or int(core[-1]) not in DATES:
        return None, ()
    gaps = np.diff(core)
    reach = int(max(_GAP * (core[-1] - core[0]), 2 * gaps.max(), days * DAY_TICKS))
    stretch = np.append(0, np.cumsum(np.diff(sample.astype(np.float64)) > reach))
    bulk = sample[stretch == stretch[tail]]
    low, high = int(bulk[0]) - reach, int(bulk[-1]) + reach
    notes = _gap_notes(core.tolist(), gaps.tolist())
    if low <= times.earliest and times.latest <= high:
        return None, notes
    rows, first, last = 0, high, low
    for batch in log.batches(time=True, to_audit=False):
        assert batch.time is not None
        inside = batch.time[(batch.time >= low) & (batch.time <= high)]
        rows += len(batch.time) - len(inside)
        first, last = int(inside.min(initial=first)), int(inside.max(initial=last))
    example = iso_time(times.earliest if times.earliest < low else times.latest)
    message = (
        f"The time of {counted(rows, 'row')} is far from the rest, such as {example}. The others run from "
        f"{iso_time(first)} to {iso_time(last)}, which sets the traffic a day. Such rows are kept, at the nearer end."
    )
    return (first, last), (Note("stray-times", message), *notes)


def _gap_notes(core: list[int], gaps: list[int]) -> tuple[Note, ...]:
    """Too many rows lie on each side to call either the strays. Monthly periods have many gaps that are alike."""
    widest = int(np.argmax(gaps))
    rest = core[-1] - core[0] - gaps[widest]
    if gaps[widest] <= max(rest, 7 * DAY_TICKS) or (not rest and gaps[widest] <= 92 * DAY_TICKS):
        return ()
    message = (
        f"The log has hardly a row from {iso_time(core[widest])[:10]} to {iso_time(core[widest + 1])[:10]}. Its "
        "traffic a day counts those days too, so check the times, or give a forecast --traffic."
    )
    return (Note("time-gap", message),)
