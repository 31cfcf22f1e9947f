"""The arms that runs play on: simulated ones whose rates are known, or those of a log."""

import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import ClassVar, Literal

import numpy as np

from replay.attacks.spec import AttackSpec
from replay.engine.plan import Cell
from replay.kernels.structs import Floats, Ints
from replay.policies.rule import Setting
from replay.slots import Slots
from replay.summary.adjusted import Units
from replay.summary.build import Summary

MARKS = 50
"""Points on a curve."""
WATCHED = 8
"""Arms whose share of pulls is followed over time."""
_ONSET = 0.03
"""The share of the rounds, from a burst's start, whose arms it chooses its target among."""
_CLICKS_A_RUN, CLICKS_AN_ARM = 20, 3
"""With fewer, the normal approximation behind every comparison fails."""
_USERS, _USERS_AN_ARM = 20, 5
"""The same for users: in all, and for each arm where they keep one."""
TooFew = Literal["clicks", "users"] | None


@dataclass(frozen=True)
class World:
    """Simulated arms, which are all on offer throughout."""

    live: ClassVar[bool] = True
    setting: Setting
    rates: Floats
    """The same for all runs, or one row for each."""
    ranking: tuple[int, ...]
    """Arms from best to worst."""
    spread: Floats
    """The standard deviation of drawn rewards, as a share of a click's."""
    units: Units
    """They lead from a rate between 0 and 1 to what a round earns in the log's own units."""

    @property
    def slots(self) -> Slots:
        return self.setting.slots

    @property
    def arms_change(self) -> bool:
        return False

    def too_few(self, *, in_whole_log: bool = False) -> TooFew:
        """What a run, or else the whole log, has too few of to rank policies."""
        return None

    @cached_property
    def marks(self) -> Ints:
        """The rounds at which curves are sampled."""
        return np.unique(np.ceil(np.arange(1, MARKS + 1) * self.setting.rounds / MARKS).astype(np.int64))

    def on_offer(self, start: float, end: float) -> tuple[int, ...]:
        """The ranking, without arms that are on offer for little of the time between these shares of the rounds."""
        return self.ranking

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
class LoggedArms(World):
    """A log's arms, at their estimated rates. They may come and go."""

    live: ClassVar[bool] = False
    summary: Summary
    twin_rates: Floats
    """The rates at which the rewards of the log's twins are drawn."""
    _on_offer: dict[tuple[float, float], tuple[int, ...]] = field(default_factory=dict, compare=False)

    @property
    def arms_change(self) -> bool:
        return self.summary.pools.change

    @property
    def offset(self) -> float:
        """What to add to a mean reward, so that it is counted from a reward of 0 in the log's own units."""
        low, high = self.summary.reading.reward_range or (0, 1)
        return low / (high - low)

    @property
    def has_one_best_arm(self) -> bool:
        """Whether the best that a policy can do is to show one arm throughout."""
        return not (self.arms_change or self.slots.is_ranked)

    @cached_property
    def top_rates(self) -> Floats:
        """By pool and slot: the rate of the best arm on offer."""
        return self.slots.best_by_pool(self.rates, self.summary.pools.flat, self.summary.pools.starts)

    @property
    def clicks_a_run(self) -> float:
        return self.setting.rounds * self.summary.rates.rewarded / self.summary.rounds.impressions

    def too_few(self, *, in_whole_log: bool = False) -> TooFew:
        users, arms, by_run = self.summary.users, len(self.rates), self.setting.rounds and not in_whole_log
        if self.summary.rates.rewarded < CLICKS_AN_ARM * arms or (by_run and self.clicks_a_run < _CLICKS_A_RUN):
            return "clicks"
        if users is None or users.noise is None:
            return None
        least, clickers = (max(_USERS, _USERS_AN_ARM * arms), arms) if users.sticky else (_USERS, 2)
        return "users" if users.count < least or users.clickers < CLICKS_AN_ARM * clickers else None

    def on_offer(self, start: float, end: float) -> tuple[int, ...]:
        if (pools := self.summary.pools).timeline is None:
            return self.ranking
        if (start, end) not in self._on_offer:
            total = max(self.setting.rounds, 1)
            rounds = pools.timeline.rounds_within(self.summary.rounds.a_row, start * total, end * total)
            by_pool = np.bincount(pools.timeline.pool, rounds, len(pools.members)).astype(np.float64)
            offered = pools.credit(by_pool, len(self.rates))
            enough = min(0.25 * offered.max(), np.sort(offered)[-2] or math.inf)
            self._on_offer[start, end] = tuple(arm for arm in self.ranking if offered[arm] >= enough)
        return self._on_offer[start, end]


def ranked(scores: Floats) -> tuple[int, ...]:
    return tuple(np.argsort(-scores, kind="stable").tolist())
