"""The two kinds of defence: a wrapper around a policy's rule, and a filter on the visits that it learns from."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Protocol

import numpy as np
from numpy.typing import NDArray

from replay.params import Parameter
from replay.policies.rule import Bools, Counts, Floats, Outlook, Rule, Setting


class Wrapper(Rule):
    """A rule that passes everything on to the one inside it. A defence overrides what it changes."""

    name: ClassVar[str]
    param: ClassVar[Parameter]
    unlearns: ClassVar[bool] = False
    least_periods: ClassVar[int] = 0

    def __init__(self, inner: Rule, value: Any) -> None:
        self.inner, self.setting, self.now, self.rng = inner, inner.setting, inner.now, inner.rng
        self.totals, self.shown, self.clicks = inner.totals, inner.shown, inner.clicks
        self.never, self.longest_step = inner.never, inner.longest_step
        self.begin(value)

    @classmethod
    def obstacle(cls, rule: type[Rule]) -> str | None:
        """Why it cannot wrap this rule, if it cannot."""
        if not rule.learns:
            return "it does not learn, so there is nothing to defend"
        if cls.unlearns and not rule.from_totals:
            return "it keeps more of the past than each arm's totals, so it cannot unlearn"
        return None

    @classmethod
    def value_in(cls, setting: Setting, given: Any) -> Any:
        """The value that applies, from the one given, if any. With 0 or None the rule is not wrapped."""
        return given

    @property
    def chance_best(self) -> Floats:  # type: ignore[override]
        return self.inner.chance_best

    def probabilities(self) -> Floats:
        return self.inner.probabilities()

    def learn(self, counts: Counts) -> None:
        self.inner.learn(counts)

    def outlook(self, probabilities: Floats) -> Outlook:
        return self.inner.outlook(probabilities)

    def set_totals(self, totals: Floats) -> None:
        self.inner.set_totals(totals)

    def fade(self, kept: Floats) -> None:
        self.inner.fade(kept)

    def report(self) -> dict[str, NDArray[Any]]:
        return self.inner.report()


class Visits(Protocol):
    """What a platform knows of each row of a batch. A row without a user id is a user of its own."""

    @property
    def today(self) -> NDArray[np.int64]:
        """Which of its user's visits of that day it is, from 1."""

    @property
    def ever(self) -> NDArray[np.int64]:
        """Which of all its user's visits it is."""

    @property
    def trusted(self) -> Bools:
        """Whether the log's column marks it as trusted."""

    @property
    def honest(self) -> Bools:
        """Whether it is not flagged as fraud. No platform knows this; it only says whom a share is taken of."""


@dataclass(frozen=True)
class Audience:
    """The same for a log's honest rows as a whole. By default each row is a user."""

    within_day: Sequence[float] = (0.0, 1.0)
    ever: Sequence[float] = (0.0, 1.0)
    """At place n, the share of the rows that are among their user's first n visits of the day, and ever."""
    trusted: float = 1.0
    knows_users: bool = False


@dataclass(frozen=True)
class BotVisits:
    """So many ids, that each make so many visits a day, for so many days."""

    ids: float
    a_day: float
    days: float
    new_ids: bool = False
    """Each id is used for one visit only."""


@dataclass(frozen=True)
class Filter:
    """Every visit is served, but the policy learns only from some. It works on any policy, however that is written."""

    name: ClassVar[str]
    param: ClassVar[Parameter]
    counts_users: ClassVar[bool] = True
    hears_attacks: ClassVar[bool] = True
    """Whether it lets through the rounds that an attack takes by budget, which have no users to count."""
    hears_returning: ClassVar[bool] = True
    """Whether it lets through visits on the days after a user's first."""
    value: Any

    @property
    def column(self) -> str | None:
        """The column that marks the trusted rows, if it needs that."""
        return None

    @property
    def chance(self) -> float:
        """That a row which passes `heard` does reach the policy."""
        return 1.0

    def heard(self, visits: Visits) -> Bools:
        """For a log's rows."""
        raise NotImplementedError

    def honest_share(self, audience: Audience) -> float:
        """For a forecast: the share of the honest visits that are heard."""
        raise NotImplementedError

    def bots_heard(self, bots: BotVisits) -> BotVisits:
        """For a forecast: what is left of the bots' visits."""
        raise NotImplementedError


Filters = tuple[Filter, ...]
