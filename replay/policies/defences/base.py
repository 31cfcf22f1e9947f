"""The two kinds of defence: a wrapper around a policy's rule, and a filter on the visits that it learns from."""

from dataclasses import dataclass
from typing import Any, ClassVar, Protocol

import numpy as np
from numpy.typing import NDArray

from replay.params import Number, Span
from replay.policies.rule import Bools, Counts, Floats, Outlook, Rule


class Wrapper(Rule):
    """A rule that passes everything on to the one inside it. A defence overrides what it changes."""

    name: ClassVar[str]
    param: ClassVar[Number | Span]
    unlearns: ClassVar[bool] = False

    def __init__(self, inner: Rule, value: Any) -> None:
        self.inner, self.setting, self.now, self.rng, self.never = (
            inner,
            inner.setting,
            inner.now,
            inner.rng,
            inner.never,
        )
        self.totals, self.shown, self.clicks = inner.totals, inner.shown, inner.clicks
        self.longest_step = inner.longest_step

    @classmethod
    def obstacle(cls, rule: type[Rule]) -> str | None:
        """Why it cannot wrap this rule, if it cannot."""
        if not rule.learns:
            return "it does not learn, so there is nothing to defend"
        if cls.unlearns and not rule.from_totals:
            return "it weights each reward by its own past probabilities, so it cannot unlearn"
        return None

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


class Audience(Protocol):
    """The same for a log's honest rows as a whole."""

    def share_within_day(self, visits: int) -> float: ...

    def share_within_ever(self, visits: int) -> float: ...


@dataclass(frozen=True)
class BotVisits:
    """So many ids, that each make so many visits a day, for so many days."""

    ids: float
    a_day: float
    days: float


@dataclass(frozen=True)
class Filter:
    """Every visit is served, but the policy learns only from some. It works on any policy, however that is written."""

    name: ClassVar[str]
    param: ClassVar[Number]
    value: Any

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
