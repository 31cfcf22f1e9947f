"""Which arms are on offer for the next period: as the user names them, or else as the log ends."""

import re
from collections.abc import Collection, Iterator, Mapping, Sequence

import numpy as np

from adapters import Note
from adapters.errors import listed
from adapters.natural import natural
from replay.errors import UsageError
from replay.policies.rule import Bools, Floats
from replay.summary import order
from replay.summary.calendar import STRAY_ROWS, are_missing, are_shown, calendar_of
from replay.summary.clock import clock_of
from replay.summary.first_pass import FirstPass

_ROUGHLY = 0.25
"""A period roughly followed the advice if under this share of its traffic went elsewhere."""
_NAMED = 3
CLICKS_FOR_A_RATE = 10
"""With fewer expected clicks than this, an arm's rate counts as unknown."""
_TRICKLE = 0.01
"""An arm of unknown rate is a stray if on every day it had under this share of the average arm's rows."""
_NAME = re.compile(r'\s*"((?:[^"]|"")*,(?:[^"]|"")*)"\s*(?:,|$)|([^,]*),?')


def named_arms(items: Sequence[str], known: Collection[str]) -> list[str]:
    """The arms of --offer. A comma parts two, unless it stands in double quotes or the whole item is a known name."""
    names = set[str]()
    for item in items:
        parts = [whole.replace('""', '"') or plain for whole, plain in _NAME.findall(item)[:-1]]
        names.update([item] if item in known else map(str.strip, parts + [""] * (item[-1:] in ",")))
    if "" in names:
        raise UsageError("--offer holds an empty name. Write it as --offer ARM,ARM,...")
    return sorted(names, key=natural)


class LastDays:
    """The arms that the log ends with, as `pick` finds them, and those that never had more than stray rows."""

    def __init__(self, first: FirstPass, slots: int) -> None:
        clock, scan, self._arms = clock_of(first), first.scan, first.arms
        calendar = calendar_of(clock)
        has_end = clock.by_time or (
            scan.times.in_order if scan.times else not order.sorted_by(scan, scan.totals.one_user)
        )
        shown = calendar.at_the_end(slots) if has_end else np.ones(len(self._arms), bool)
        busy, rows = calendar.busy, calendar.rows.sum(axis=0)
        average = busy.sum(axis=1, keepdims=True) / np.count_nonzero(busy, axis=1, keepdims=True)
        is_unknown = rows * scan.totals.rewarded < CLICKS_FOR_A_RATE * scan.rows
        strays = ((busy < _TRICKLE * average).all(axis=0) & is_unknown) | (~shown & (rows <= STRAY_ROWS))
        if (shown & ~strays).sum() < slots:
            shown[:], strays[:] = True, False
        self.shown, self.strays = self._marked(shown & ~strays), self._marked(strays)
        self._last: Floats = busy[-1] if has_end else np.zeros(len(self._arms))

    def _marked(self, marks: Bools) -> list[str]:
        return [self._arms[arm] for arm in np.flatnonzero(marks)]

    def warnings(self, split: Mapping[str, float]) -> Iterator[Note]:
        """Of the arms that are taken to have ended, and of those that may have. `split` has the rest."""
        if retired := [arm for arm in self._arms if arm not in split]:
            yield Note(
                "retired-arms",
                f"No traffic goes to {listed(retired, _NAMED)}: the log ends with at most a few stray rows of "
                f"{'them' if len(retired) > 1 else 'it'}. Name the arms on offer with --offer if that is wrong.",
            )
        due = np.array([split[arm] if arm in self.shown else 0 for arm in self._arms]) * self._last.sum()
        if resting := self._marked(~are_shown(self._last) & are_missing(self._last, due)):
            yield Note(
                "resting-arms",
                f"The next split gives traffic to {listed(resting, _NAMED)}, which the log's last period lacks. That "
                "may be only a pause. If it is the end, name the arms on offer with --offer.",
            )


class Starved:
    """Follows the arms that the policy itself starved.

    Such an arm vanished in a period that roughly followed the advice, and has had the rows that were due to it since.
    """

    def __init__(self, arms: int) -> None:
        self.arms, self._were_shown = np.zeros((2, arms), bool)

    def update(self, rows: Floats, advice: Floats, offered: Bools) -> None:
        """Take in one period, whose advice was for the arms that seem to have been `offered`."""
        shown = are_shown(rows)
        if np.abs(advice - rows / rows.sum()).sum() / 2 < _ROUGHLY:
            self.arms |= self._were_shown & ~shown
        self.arms &= offered & ~are_missing(rows, advice * rows.sum())
        self._were_shown = shown
