"""A policy's rule: from counts of impressions and clicks to each arm's share of the next period.

One object plays many independent runs at once. An array by arm has the shape (runs, arms), and a value for each run
has the shape (runs, 1). Runs keep their own time, so a rule must let a run stand still: counts of 0 change nothing,
and asking for the probabilities twice gives the same answer.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar, NamedTuple

import numpy as np
from numpy.typing import NDArray

from replay.kernels.draws import RunStreams
from replay.kernels.jit import helper
from replay.kernels.structs import Ints
from replay.slots import Slots

Floats = NDArray[np.float64]
Bools = NDArray[np.bool_]

STALE = 0.03
"""Probabilities are computed again once the rewards behind them have grown by this share."""
without_warnings = np.errstate(divide="ignore", invalid="ignore", over="ignore")
"""Decorates code that calls rules. They divide by counts that may be 0, and choose among the results afterwards."""


@dataclass(frozen=True)
class Setting:
    """What a deployer knows before the first round."""

    arms: Sequence[str]
    rounds: int
    base_rate: float
    features: int = 0
    explain: bool = False
    rounds_a_day: float | None = None
    """What turns a duration into rounds. None where the traffic has no clock."""
    period: float | None = None
    """The rounds in a period, for a rule that compares periods. None leaves it to `period_length`."""
    user_ages: Sequence[float] = ()
    """For a forecast: at place d, the share of the visits whose user first came d days before."""
    sticky: bool = False
    """Whether users keep their first arm, unless the policy says otherwise."""
    hears_returning: bool = True
    """Whether the policy learns from the visits of returning users."""
    slots: Slots = field(default_factory=Slots)
    on_offer: int | None = None
    """How many of the arms are on offer at once, where some have retired."""
    dispersion: Sequence[float] = ()
    """Where clicks stand for amounts: by arm, the variance of those over the binomial one."""

    @property
    def period_length(self) -> float:
        """Whole days, of which there are at most 64; or a 32nd of a deployment that has under three days."""
        if self.period is not None:
            return self.period
        if self.rounds_a_day and (days := self.rounds / self.rounds_a_day) >= 2.999:
            return math.ceil(days / 64.001) * self.rounds_a_day
        return self.rounds / 32


class Now:
    """Where each run stands. Whoever drives a rule keeps this up to date, and the rule reads it."""

    def __init__(self, runs: int, arms: int) -> None:
        self.impressions = np.zeros((runs, 1))
        """Real impressions so far: the time by which durations are measured."""
        self.rounds = np.zeros((runs, 1))
        """The same, with the bots' visits that the policy counted."""
        self.ahead = np.ones((runs, 1))
        """The rounds until the next update."""
        self.offered = np.ones(arms, bool)
        """The arms on offer."""

    @property
    def midway(self) -> Floats:
        """The rounds played by the middle of the next period, and at least 1: the t of a rule that changes with t."""
        return np.maximum(self.rounds + 0.5 * (self.ahead - 1), 1)


class Counts(NamedTuple):
    """What came back from impressions that were all served with the same probabilities."""

    shown: Floats
    clicks: Floats
    """The sum of the rewards."""
    squares: Floats
    """The sum of their squares, which for clicks is the same."""
    probabilities: Floats
    """As served. With late rewards or a defence, they differ from the rule's latest."""
    served_at: Floats
    """The time from which those probabilities were served."""


class Outlook(NamedTuple):
    """How long each run's probabilities can stand. It lets a long deployment be played in few steps."""

    evidence: Floats
    """They change little until a share `STALE` of this many rewards has come in."""
    rewards: Floats
    """They change for certain after this many more rewards."""
    until: Floats
    """They change at this time, with or without rewards."""


class Rule:
    """The base of all rules. It keeps each arm's totals, so the simplest rule only defines `probabilities`."""

    learns: ClassVar[bool] = True
    sums: ClassVar[int] = 2
    """How many `totals` it keeps for each arm."""
    from_totals: ClassVar[bool] = True
    """Whether `totals` is all that it has learned, so that it can unlearn by being given other totals."""
    knows_chance_best: ClassVar[bool] = False
    """Whether `probabilities` leaves each arm's chance of being the best in `chance_best`."""
    is_smooth: ClassVar[bool] = False
    """Whether its probabilities change gradually, and never jump to an arm that it has seldom shown."""
    chance_best: Floats
    has_index: ClassVar[bool] = False
    """Whether it orders all the arms, so that `page` can fill several slots."""
    rank = 0
    """Whom `highest` and `leader` choose: 0 for the first, 1 for the second, and so on."""
    longest_step = np.inf
    """In impressions, for a rule that keeps periods of its own or forgets."""

    def __init__(self, setting: Setting, now: Now, rng: RunStreams, **params: Any) -> None:
        self.setting, self.now, self.rng = setting, now, rng
        self.totals = np.zeros((self.sums, len(now.impressions), len(setting.arms)))
        """Sums over the counts so far. The first two are the impressions and the clicks."""
        self.shown, self.clicks = self.totals[0], self.totals[1]
        self.never = np.full(now.impressions.shape, np.inf)
        self.begin(**params)

    def begin(self, *arguments: Any, **params: Any) -> None:
        """Take the policy's parameters, and set up whatever it keeps besides the totals."""

    def probabilities(self) -> Floats:
        """Each arm's share of the next period. An arm that is not on offer gets 0."""
        raise NotImplementedError

    def page(self, slots: int) -> Floats:
        """For a rule with an index: by run and slot, the shares of its first choice, of its second, and so on."""
        by_rank = []
        for rank in reversed(range(slots)):
            self.rank = rank
            by_rank.append(self.probabilities())
        return np.stack(by_rank[::-1], axis=1)

    def learn(self, counts: Counts) -> None:
        self.shown += counts.shown
        self.clicks += counts.clicks

    def outlook(self, probabilities: Floats) -> Outlook:
        """By default, the evidence is the number of rewards that would double the impressions of the arm shown. If the
        rule is smooth, it is all the impressions."""
        evidence = row_sum(self.shown) if self.is_smooth else 1 / row_sum(probabilities**2 / (self.shown + 1))
        return Outlook(evidence if self.learns else self.never, self.never, self.never)

    def served(self, probabilities: Floats) -> Floats:
        """The split of all the traffic, where that differs from the split of the visits that it learns from."""
        return probabilities

    def set_totals(self, totals: Floats) -> None:
        self.totals[:] = totals

    def fade(self, kept: Floats) -> None:
        """Multiply each run's totals by a share."""
        self.set_totals(self.totals * kept)

    def report(self) -> dict[str, NDArray[Any]]:
        """What it has to add to a run's tally."""
        return {}

    def equal_split(self) -> Floats:
        return np.asarray(np.zeros_like(self.shown) + self.now.offered / np.count_nonzero(self.now.offered))

    def highest(self, score: Floats) -> Floats:
        """All the traffic for the arm on offer with the highest score, shared equally on a tie."""
        score = np.where(self.now.offered, score, -np.inf)
        top = np.sort(score, axis=1)[:, [-1 - self.rank]] if self.rank else row_max(score)
        on_top: Bools = (score == top) & self.now.offered
        return on_top / row_sum(on_top)

    def leader(self, score: Floats, tie_break: Floats) -> Bools:
        """Marks the one arm on offer with the highest score. `tie_break` holds a random number for each arm."""
        order = np.lexsort((tie_break, score, np.broadcast_to(self.now.offered, score.shape)))
        return np.asarray(np.arange(score.shape[1]) == order[:, [-1 - self.rank]])


def row_sum(by_arm: NDArray[Any]) -> Floats:
    return np.asarray(np.add.reduce(by_arm, axis=1, keepdims=True))


def row_max(by_arm: Floats) -> Floats:
    return np.asarray(np.maximum.reduce(by_arm, axis=1, keepdims=True))


def level_with_leader(total: Floats, known: Bools, offered: Bools) -> None:
    """Give each arm that is on offer for the first time the highest total of the others on offer."""
    if (new := offered & ~known).any():
        total[:, new] = row_max(total[:, offered & known]) if (offered & known).any() else 0
        known |= offered


@helper
def start_level_with_leader(total: Floats, sign: float, known: Ints, pool: Ints, size: int) -> None:
    """The same for a compiled policy. With a sign of -1, the best total is the smallest."""
    top = -math.inf
    for j in range(size):
        if known[pool[j]]:
            top = max(top, sign * total[pool[j]])
    for j in range(size):
        if not known[pool[j]]:
            known[pool[j]] = 1
            total[pool[j]] = sign * top if top > -math.inf else 0.0
