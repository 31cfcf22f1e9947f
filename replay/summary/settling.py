"""Settle how a log is to be read: the order of its rows, the units of its rewards and the place of its stray times."""

from collections.abc import Callable

from adapters import Log, Note
from replay.summary import order
from replay.summary.adjusted import AdjustedLog, Units
from replay.summary.first_pass import FirstPass
from replay.summary.strays import find_strays

_SHUFFLED = Note("shuffled", "The rows were shuffled, so any change over time is hidden.")
_SORTED = Note("reordered", "The rows were not in time order, and were sorted by time.")
_SHUFFLED_TIES = Note("shuffled-ties", "Rows with the same time came in streaks, and were shuffled among themselves.")


def settle(log: Log, read: Callable[[AdjustedLog], FirstPass], *, shuffle: bool) -> tuple[FirstPass, list[Note]]:
    """Return the pass over the log as it is to be replayed, and what to tell the user of the changes.

    Changes are gathered in `wanted`, and the log is scanned again only when the next question depends on one of them.
    """
    found, notes = read(AdjustedLog(log)), []
    totals = found.scan.totals
    units = Units.fitted(totals.lowest, totals.highest, declared=bool(log.reward_range))
    wanted = found.source.adjusted(units=units)

    if shuffle or (totals.times and not totals.times.in_order):
        wanted = wanted.reordered("random" if shuffle else "time")
        notes.append(_SHUFFLED if shuffle else _SORTED)
        found = read(wanted)

    # The times are now in their last order, since a shuffle of ties moves none of them.
    times = found.scan.times
    bulk, about_times = find_strays(found.log, times)
    wanted = wanted.adjusted(times=bulk)

    if times and times.tied and not shuffle:
        if found.source.adjustment.units != units:  # streaks are judged by the rewards as they are played
            found = read(wanted)
        if order.has_streaks(found.scan):
            wanted = wanted.reordered("time-then-random")
            notes.append(_SHUFFLED_TIES)

    if found.source != wanted:
        found = read(wanted)
    if not shuffle:
        order.refuse_sorted(found)
    return found, [*notes, *about_times]
