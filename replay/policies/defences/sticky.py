"""`sticky=1`: in a forecast, users keep their first arm, so only new users follow new probabilities.

    served(today) = sum over ages a of (the share of visits from users of age a) x probabilities(today - a)

Ages are in days, and their mix is the log's. Users who are older than the deployment got their arm on its first day.
"""

import math
from typing import Any

import numpy as np

from replay.params import Number
from replay.policies.defences.base import Wrapper
from replay.policies.rule import Floats, Outlook, Setting

_MOST_AGES = 32
"""More are counted in steps of several days."""


class Sticky(Wrapper):
    name = "sticky"
    param = Number(
        "1 if users keep their first arm in a forecast", derived="as in the log", most=1, zero=True, whole=True
    )

    @classmethod
    def value_in(cls, setting: Setting, given: Any) -> Any:
        return len(setting.user_ages) > 1 and setting.rounds_a_day and (setting.sticky if given is None else given)

    def begin(self, value: Any) -> None:
        ages = np.arange(len(self.setting.user_ages))
        days = math.ceil(len(ages) / _MOST_AGES)
        shares = np.bincount(np.round(ages / days).astype(int), self.setting.user_ages)
        self.day_length, self.older = (
            days * max(round(self.setting.rounds_a_day or 1), 1),
            np.append(1 - shares.cumsum(), 0).clip(0),
        )
        """`older[a]` is the share of the visits from users of an age over a."""
        self.day, self.latest = np.zeros_like(self.never), self.inner.probabilities()
        self.history = np.repeat(self.latest[:, None], len(shares) - 1, axis=1)
        """By run, the probabilities of yesterday, of the day before, and so on."""

    def probabilities(self) -> Floats:
        day, back = self.now.impressions // self.day_length, np.arange(self.history.shape[1])
        if (passed := np.minimum(day - self.day, len(back)).astype(int)).any():
            known = np.concatenate([self.latest[:, None], self.history], axis=1)
            self.history = known[np.arange(len(day))[:, None], np.maximum(back + 1 - passed, 0)]
        self.day, self.latest = day, self.inner.probabilities()
        days_ahead = np.maximum(self.now.ahead // self.day_length, 1)  # the mix is averaged over them
        weight = (self.older[back] - self.older[np.minimum(back + days_ahead, len(back)).astype(int)]) / days_ahead
        self.mix: Floats = (
            np.einsum("rd,rda->ra", weight, self.history) + (1 - weight.sum(axis=1))[:, None] * self.latest
        )
        return self.mix if self.setting.hears_returning else self.latest

    def served(self, probabilities: Floats) -> Floats:
        return self.mix

    def outlook(self, probabilities: Floats) -> Outlook:
        """Probabilities that stand still take until the oldest users have left to reach all the traffic."""
        inner = self.inner.outlook(probabilities)
        settling = np.isinf(inner.evidence) & (abs(self.mix - self.latest).max(axis=1, keepdims=True) > 1e-9)
        days = self.day + np.maximum(self.now.ahead // self.day_length, 1)
        return inner._replace(until=np.where(settling, np.minimum(inner.until, days * self.day_length), inner.until))
