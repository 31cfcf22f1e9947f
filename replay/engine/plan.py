"""What the engine is asked to play."""

import math
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from replay.attacks.bots import Botnet
from replay.attacks.spec import AttackSpec
from replay.policies.defences.base import Audience
from replay.policies.given import GIVEN
from replay.policies.rule import Setting
from replay.policies.spec import PolicySpec
from replay.summary.adjusted import Units
from replay.summary.build import Summary

MARKS = 50
"""Points on a curve."""
WATCHED = 8
"""Arms whose share of pulls is followed over time."""
_ONSET = 0.03
"""The share of the rounds, from a burst's start, whose arms it chooses its target among."""


def needs_features(spec: PolicySpec) -> bool:
    return spec.policy.contextual and spec.policy is not GIVEN


@dataclass(frozen=True)
class Cell:
    """One policy under one attack and budget: one entry of the results."""

    policy: PolicySpec
    attack: AttackSpec | None = None
    budget: int = 0
    sees_flagged: bool = True
    bots: Botnet | None = None
    """In a forecast, in place of a budget."""


@dataclass(frozen=True)
class World:
    """The arms that every cell plays on."""

    setting: Setting
    rates: NDArray[np.float64]
    """Estimated from a log, or those of live arms, where they may also be given as one row for each run."""
    ranking: tuple[int, ...]
    """Arms from best to worst."""
    spread: NDArray[np.float64]
    """The standard deviation of drawn rewards, as a share of a click's."""
    model: NDArray[np.float64] | None = None
    """The rates of a log's twins. None on live arms."""
    changing: Summary | None = None
    """The log's summary, if its pool changes."""
    units: Units = field(default_factory=Units)
    audience: Audience = field(default_factory=Audience)
    """For a forecast: how often the honest users come."""
    trusted_rates: NDArray[np.float64] | None = None
    """For a forecast: as `rates`, among the rows that a column marks as trusted."""
    levels: NDArray[np.float64] | None = None
    level_days: float = 1.0
    """For a forecast: by run, the factors by which all rates swing, each lasting this long. They repeat."""
    shares: NDArray[np.float64] = field(default_factory=lambda: np.ones(1))
    """For ranked lists, each slot's share of the sum of the effects; like the rates, for all runs or for each. A page
    earns the mean of its items' rates weighted by these, and `units` multiplies that by the slots."""
    _on_offer: dict[tuple[float, float], tuple[int, ...]] = field(default_factory=dict, compare=False)

    @property
    def live(self) -> bool:
        return self.model is None

    def ceiling(self) -> NDArray[np.float64]:
        """What the best arm earns, or the best page; for each run if they have rates of their own."""
        if self.setting.slots == 1:
            return np.asarray(self.rates.max(axis=-1))
        return np.asarray((np.sort(self.rates)[..., -self.setting.slots :] * np.sort(self.shares)).sum(axis=-1))

    def slot_shares(self, runs: NDArray[np.int64]) -> NDArray[np.float64]:
        """By run and slot."""
        return self.shares[runs] if self.shares.ndim == 2 else np.tile(self.shares, (len(runs), 1))

    def by_slot(self, rates: NDArray[np.float64], runs: NDArray[np.int64]) -> NDArray[np.float64]:
        """Rates for all runs or for each, as one row for each slot of these runs."""
        of_runs = rates[runs] if rates.ndim == 2 else np.tile(rates, (len(runs), 1))
        return (
            np.repeat(of_runs, self.setting.slots, axis=0) * self.setting.slots * self.slot_shares(runs).reshape(-1, 1)
        )

    def by_page(self, pulls: NDArray[np.float64], runs: NDArray[np.int64]) -> NDArray[np.float64]:
        """From a row for each slot of these runs to one for each run, with the slots weighted by their shares."""
        return (
            np.asarray(
                (pulls.reshape(len(runs), self.setting.slots, -1) * self.slot_shares(runs)[:, :, None]).sum(axis=1)
            )
            if len(runs)
            else pulls
        )

    @cached_property
    def marks(self) -> NDArray[np.int64]:
        """The rounds at which curves are sampled."""
        return np.unique(np.ceil(np.arange(1, MARKS + 1) * self.setting.rounds / MARKS).astype(np.int64))

    def on_offer(self, start: float, end: float) -> tuple[int, ...]:
        """The ranking, without arms that are on offer for little of the time between these shares of the rounds."""
        if (log := self.changing) is None or log.timeline is None:
            return self.ranking
        if (start, end) not in self._on_offer:
            total = max(self.setting.rounds, 1)
            rounds = log.timeline.rounds_within(log.rounds_a_row, start * total, end * total)
            by_pool = np.bincount(log.timeline.pool, rounds, len(log.pools.members)).astype(np.float64)
            offered = log.pools.credit(by_pool, len(log.arms))
            enough = min(0.25 * offered.max(), np.sort(offered)[-2] or math.inf)
            self._on_offer[start, end] = tuple(arm for arm in self.ranking if offered[arm] >= enough)
        return self._on_offer[start, end]

    @property
    def best(self) -> int:
        return self.on_offer(0, 1)[0]

    def in_reach(self, attack: AttackSpec) -> tuple[int, ...]:
        """The ranking that an attack aims by: of the arms on offer as a burst begins, or throughout."""
        return self.on_offer(attack.begin, attack.begin + _ONSET if attack.timing == "burst" else 1)

    def target(self, cell: Cell) -> int | None:
        return cell.attack.aim(self.setting.arms, self.in_reach(cell.attack)) if cell.attack else None

    def watched(self, cell: Cell) -> list[int]:
        """The leading arms, and the attack's target."""
        arms, target = list(dict.fromkeys([self.best, *self.ranking]))[:WATCHED], self.target(cell)
        return arms if target is None or target in arms else [*arms[:-1], target]


@dataclass(frozen=True)
class Clock:
    """Updates and delays by the log's own times, in microseconds. Either may be 0."""

    start: int
    period: int
    lag: int
    most_waiting: int
    """A generous bound on the rewards that a run has yet to see at one time."""


@dataclass(frozen=True)
class Plan:
    """How often each cell is played, and how its rewards reach the policy.

    Besides its runs on the log, a policy that learns plays `twin_runs` runs on each of `twins` twin logs: the same
    rows with fresh rewards. This parametric bootstrap shows how much its choices depend on one log's noise.
    """

    runs: int
    seed: int
    twins: int = 0
    twin_runs: int = 0
    delay: int = 0
    update_every: int = 1
    purpose: str = "replay"
    """Part of every stream's name, so that a search and a forecast get random numbers of their own."""
    clock: Clock | None = None
    rows_a_day: float | None = None
    """For counting visits a day, on a log with no times."""
    given: tuple[tuple[str, str], ...] = ()
    """The columns that the log was opened with, as in `ReadOptions`."""

    @property
    def is_late(self) -> bool:
        return bool(self.delay > 0 or self.update_every > 1 or self.clock)

    def all_runs(self, cell: Cell) -> int:
        """The runs on the log, which are numbered first, and those on its twins."""
        return self.runs + (self.twins * self.twin_runs if cell.policy.policy.learns else 0)


@dataclass(frozen=True)
class RunGroup:
    """The runs of one cell that one thread or one of a cluster's workers plays."""

    cell: Cell
    numbers: range
