"""A deployment so far, as its policy meets it. The base rate and the traffic come from the first period."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from adapters.durations import DAY_TICKS
from adapters.natural import natural
from replay.allocation import scale
from replay.allocation.tally import BLANK, Cadence, Tally, pooled
from replay.policies.rule import Floats
from replay.summary.adjusted import Units
from replay.summary.calendar import are_shown
from replay.summary.rows import Ints, Table
from replay.summary.times import Times, iso_time


@dataclass(frozen=True)
class History:
    arms: list[str]
    """By the period in which they first appear and then by name, so that a new arm renumbers no other."""
    cells: Table
    """By period and arm."""
    cadence: Cadence
    start: int
    times: Times | None
    """None unless they are dates."""
    has_propensities: bool
    units: Units | None
    """What a miss and a click stand for, unless the rewards are clicks."""
    by_position: dict[str, Table]
    """For ranked lists, each position's own cells, in the order of their names. `cells` then counts pages."""
    by_group: dict[str, Table]
    """With --by, each group's own cells, in the order of their names."""
    whole_base_rate: float | None = None
    """In one group, whose first period may be too small to give a base rate."""

    @staticmethod
    def of(tally: Tally, offer: Collection[str], strays: Collection[str]) -> "History":
        """The policy is not told of the arms that are `strays`, nor of a position with only a stray few rows."""
        log, cells = tally.log, tally.cells.reshape(len(tally.cells), -1, tally.parts)
        first = cells["logged"].any(axis=2).argmax(axis=0)
        known = (arm for arm, name in enumerate(log.arms) if name not in strays)
        order = sorted(known, key=lambda arm: (first[arm], natural(log.arms[arm])))
        new = sorted(set(offer) - set(log.arms), key=natural)
        used = np.flatnonzero(are_shown(cells["logged"].sum(axis=(0, 1)))).tolist()
        cells = np.concatenate([cells[:, order], np.full((len(cells), len(new), tally.parts), BLANK)], axis=1)
        early, times = int(cells["logged"].any(axis=(1, 2)).argmax()), tally.times
        if early:  # periods that held only strays
            cells = cells[early:]
            times = times and replace(times, earliest=int(cells["earliest"].min()))
        named = sorted((log.positions[slot] for slot in used), key=natural) if len(used) > 1 and log.positions else []
        groups = sorted(enumerate(log.group_names), key=lambda group: natural(group[1]))
        return History(
            arms=[*(log.arms[arm] for arm in order), *new],
            cells=pooled(cells, np.sum) if groups else pooled(cells[:, :, used], np.mean),
            cadence=tally.cadence,
            start=tally.start + early * tally.cadence.length,
            times=times,
            has_propensities="propensity" in log.columns,
            units=None if tally.amounts.are_clicks else scale.units_of(cells),
            by_position={name: cells[:, :, log.positions.index(name)] for name in named},
            by_group={name: cells[:, :, group] for group, name in groups if cells["logged"][:, :, group].any()},
        )

    def of_group(self, name: str) -> tuple[int, "History", float]:
        """The period in which a group begins, its history from then on, and its share of that period's rows."""
        first = int((cells := self.by_group[name])["logged"].any(axis=1).argmax())
        share, cadence, times = float(cells["logged"][first].sum() / self.logged[first]), self.cadence, self.times
        own = replace(
            self,
            cells=cells[first:],
            cadence=cadence if cadence.by_clock else replace(cadence, length=max(round(cadence.length * share), 1)),
            start=self.start + first * cadence.length,
            times=times and replace(times, earliest=max(times.earliest, self.span(first)[0])),
            by_group={},
            whole_base_rate=self.base_rate,
        )
        return first, own, share

    @cached_property
    def slots(self) -> list["History"]:
        """Each position on its own, or just this history."""
        return [replace(self, cells=cells, by_position={}) for cells in self.by_position.values()] or [self]

    @cached_property
    def logged(self) -> Floats:
        """Each period's rows, flagged ones included."""
        return np.asarray(self.cells["logged"].sum(axis=1))

    @cached_property
    def periods(self) -> Ints:
        """Those that have rows."""
        return np.flatnonzero(self.logged)

    @cached_property
    def heard(self) -> Floats:
        """By period: each arm's impressions, clicks and squares that the policy learns from, on its own scale."""
        return scale.as_counts(self.cells, self.units or Units())

    @property
    def dispersion(self) -> list[float]:
        return scale.dispersion(self.cells, self.units).tolist() if self.units else []

    @property
    def base_rate(self) -> float:
        shown, clicks, _ = self.heard[0]
        return self.whole_base_rate or max(float(clicks.sum()), 0.5) / max(float(shown.sum()), 1)

    def span(self, period: int) -> tuple[int, int]:
        """The times at which a period begins and ends. For one counted in rows, those of its first and last row."""
        if self.cadence.by_clock:
            return (begin := self.start + period * self.cadence.length), begin + self.cadence.length
        cells = self.cells[period][self.cells["logged"][period] > 0]
        return int(cells["earliest"].min()), int(cells["latest"].max())

    def covered(self, period: int) -> tuple[float, float]:
        """How far into a period the log begins, and how far it reaches. A date alone stands for its whole day."""
        if not (self.cadence.by_clock and self.times):
            return 0.0, float(self.logged[period]) / self.cadence.length
        times, (begin, end) = self.times, self.span(period)
        tick = times.tick or (1 if times.latest % DAY_TICKS else DAY_TICKS)
        return max(times.earliest - begin, 0) / (end - begin), min((times.latest + tick - begin) / (end - begin), 1)

    @cached_property
    def rows_a_period(self) -> int:
        """At the first period's pace."""
        if not self.cadence.by_clock:
            return self.cadence.length
        begin, end = self.covered(0)
        return round(float(self.logged[0]) / max(end - begin, 0.001))

    @property
    def rows_a_day(self) -> float | None:
        if not self.times:
            return None
        if self.cadence.by_clock:
            return self.rows_a_period * DAY_TICKS / self.cadence.length
        begin, end = self.span(0)
        return float(round(self.logged[0] * DAY_TICKS / (end - begin or DAY_TICKS)) or 1)

    def begins(self, period: int) -> str | None:
        return iso_time(self.span(period)[0]) if self.times else None
