"""A log as a campaign: in each period, the arms on offer, their own rates, and the traffic that they got."""

from dataclasses import dataclass

import numpy as np

from replay.forecast import lead
from replay.forecast.rates import Rates
from replay.policies.rule import Bools, Floats
from replay.records.campaign import Reason
from replay.summary.build import Summary
from replay.summary.calendar import RECENT, Calendar
from replay.summary.moments import CLICKS, WR, WW, W

LEARNED = 0.25
"""The share of the periods that a policy learns as they were logged, before it chooses for itself."""
_LEAST_CLICKS, _LEAST_SHARE = 2, 0.002
"""An arm is left out of a period in which fewer clicks were due to it, or in which it had less of the traffic."""
_THIN = 0.25
"""Where most arms have few clicks in a period, only those with under this share of the usual rows are left out."""
_MANY_ARMS = 25
"""Beyond so many in a period, the least share of the traffic shrinks in proportion."""


@dataclass(frozen=True)
class Campaign:
    """Arrays are by period and arm, and are 0 where the arm was not on offer."""

    change: str | None
    """A lasting change of leader, in words. None where arms come and go."""
    calendar: Calendar
    rate: Floats
    known_from: Floats
    """The effective rows behind each rate."""
    shown: Floats
    clicks: Floats
    """As logged, in the proportions of the traffic."""

    @property
    def reason(self) -> Reason:
        return "arms-change-places" if self.change else "arms-come-and-go"

    @property
    def offered(self) -> Bools:
        return self.shown > 0

    @property
    def first_played(self) -> int:
        return max(round(LEARNED * len(self.rate)), 1)

    def ranking(self, period: int) -> list[int]:
        """The arms on offer, best first. They are judged on the other periods, so that this one's luck picks none."""
        rows, clicks = (each.sum(axis=0) - each[period] for each in (self.known_from, self.known_from * self.rate))
        usual = max(float(clicks.sum()), 1) / max(float(rows.sum()), 1)
        arms = np.flatnonzero(self.shown[period])
        score = (clicks[arms] + _LEAST_CLICKS) / (rows[arms] + _LEAST_CLICKS / usual)
        return list(arms[np.argsort(-score, kind="stable")].tolist())


def _change(summary: Summary, rates: Rates, rows_a_day: float | None) -> str | None:
    """A change of leader counts if it came too late to be a poor start, or if the new leader is not the best in all."""
    found, _ = lead.by_day(summary, rates, rows_a_day)
    if (
        found
        and found.is_for_good
        and (change := found.change)
        and (change.end > LEARNED or change.outside != rates.rate.argmax())
    ):
        return change.in_words([summary.rates.arms[arm] for arm in rates.arms])
    return None


def find(summary: Summary, rates: Rates, rows_a_day: float | None) -> Campaign | None:
    """None for a test of fixed arms, for ranked lists, and for a log with too few periods that offer a choice."""
    come_and_go = summary.pools.change and summary.calendar.arms_come_and_go
    change = None if come_and_go or summary.pages else _change(summary, rates, rows_a_day)
    if summary.pages or not (come_and_go or change):
        return None
    calendar, logged = summary.calendar, summary.rates
    sums, rows = calendar.sums, calendar.rows
    weight, arms = np.maximum(sums[:, :, W], 1e-100), np.maximum((rows > 0).sum(axis=1, keepdims=True), _MANY_ARMS)
    known_from = weight**2 / np.maximum(sums[:, :, WW], 1e-100)
    is_kept = rows * arms >= _LEAST_SHARE * _MANY_ARMS * rows.sum(axis=1, keepdims=True)
    least = min(_LEAST_CLICKS * rows.sum() / logged.rewarded, _THIN * float(np.median(known_from[rows > 0])))
    is_kept &= known_from >= least
    rate, shown = is_kept * sums[:, :, WR] / weight, is_kept * rows * logged.served / np.maximum(logged.rows, 1)
    clicks = shown * rate if summary.reading.thinned else is_kept * sums[:, :, CLICKS]
    found = Campaign(change, calendar, np.minimum(rate, 1), is_kept * known_from, shown, clicks)
    has_choice = (is_kept[found.first_played :].sum(axis=1) > 1).sum() >= RECENT
    return found if has_choice and clicks[found.first_played :].any() else None
