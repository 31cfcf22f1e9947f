"""Which arms are on offer for the next period, where the user does not say."""

from collections.abc import Iterator

import numpy as np

from adapters import Note
from adapters.errors import listed
from adapters.natural import natural
from replay.policies.rule import Bools, Floats
from replay.summary import order
from replay.summary.calendar import are_missing, are_shown, calendar_of
from replay.summary.clock import clock_of
from replay.summary.first_pass import FirstPass

_ROUGHLY = 0.25
"""A period roughly followed the advice if under this share of its traffic went elsewhere."""
_NAMED = 3


class LastDays:
    """The arms that the log ends with, as `pick` finds them. Arrays follow `arms`."""

    def __init__(self, first: FirstPass, arms: list[str], slots: int) -> None:
        clock, scan, self._arms = clock_of(first), first.scan, arms
        calendar, place = calendar_of(clock), {arm: index for index, arm in enumerate(first.arms)}
        has_end = clock.by_time or (
            scan.times.in_order if scan.times else not order.sorted_by(scan, scan.totals.one_user)
        )
        shown = calendar.at_the_end(slots) if has_end else np.ones(len(arms), bool)
        places = [place[arm] for arm in arms]
        self.shown: Bools = shown[places] | (shown.sum() < slots)
        self._last: Floats = calendar.busy[-1, places] if has_end else np.zeros(len(arms))

    def _names(self, marked: Bools) -> str:
        return listed(sorted((self._arms[arm] for arm in np.flatnonzero(marked)), key=natural), _NAMED)

    def warnings(self, offered: Bools, split: Floats) -> Iterator[Note]:
        """Of the arms that are taken to have ended, and of those that may have."""
        if (retired := ~offered).any():
            yield Note(
                "retired-arms",
                f"No traffic goes to {self._names(retired)}: the log ends with at most a few stray rows of "
                f"{'them' if retired.sum() > 1 else 'it'}. Name the arms on offer with --offer if that is wrong.",
            )
        if (resting := self.shown & ~are_shown(self._last) & are_missing(self._last, split * self._last.sum())).any():
            yield Note(
                "resting-arms",
                f"The next split gives traffic to {self._names(resting)}, which the log's last period lacks. That may "
                "be only a pause. If it is the end, name the arms on offer with --offer.",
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
