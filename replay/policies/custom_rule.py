"""A user's class that is stated on counts, as a rule. Each run has an object of its own.

    Class(n_arms);   probabilities() -> each arm's share;   learn(shown, clicks)

A constructor that has a parameter named `rng` gets a NumPy generator. To unlearn, a new object learns the totals.
"""

import inspect
from typing import Any, ClassVar

import numpy as np

from replay.errors import PolicyError
from replay.policies.loading import failure, place_of, refusal
from replay.policies.rule import Counts, Floats, Rule, row_sum

_TOLERANCE = 1e-4
"""For the sum of the probabilities."""


class UsersRule(Rule):
    users_class: ClassVar[type]

    @staticmethod
    def of(cls: type) -> "type[UsersRule]":
        return type(cls.__name__, (UsersRule,), {"users_class": cls})

    def begin(self) -> None:
        takes_rng = "rng" in inspect.signature(self.users_class).parameters
        keys = self.rng.states[:, 0].tolist()
        self._keywords = [{"rng": np.random.default_rng(key)} if takes_rng else {} for key in keys]
        self._objects = [self._new(run) for run in range(len(self.shown))]
        self._latest = np.zeros_like(self.shown)
        self._asked_at = np.full(len(self.shown), -1.0)
        """A run is asked again only when time has passed or it has learned."""

    def _call(self, method: str, function: Any, *arguments: Any, **keywords: Any) -> Any:
        try:
            return function(*arguments, **keywords)
        except (Exception, SystemExit) as error:
            doing = f"{self.users_class.__name__}.{method}"
            raise failure(error, place_of(self.users_class, "learn")[0], doing) from error

    def _new(self, run: int) -> Any:
        return self._call("__init__", self.users_class, len(self.setting.arms), **self._keywords[run])

    def _teach(self, shown: Floats, clicks: Floats, runs: Any) -> None:
        shown, clicks = shown.copy(), clicks.copy()  # the user may keep or change them
        for run in runs:
            self._call("learn", self._objects[run].learn, shown[run], clicks[run])
        self._asked_at[runs] = -1

    def learn(self, counts: Counts) -> None:
        super().learn(counts)
        self._teach(counts.shown, counts.clicks, np.flatnonzero(row_sum(counts.shown)))

    def set_totals(self, totals: Floats) -> None:
        changed = np.flatnonzero((totals != self.totals).any(axis=(0, 2))).tolist()
        super().set_totals(totals)
        for run in changed:
            self._objects[run] = self._new(run)
        self._teach(self.shown, self.clicks, changed)

    def probabilities(self) -> Floats:
        """Arms that are not on offer lose their shares to the others."""
        time = self.now.impressions[:, 0]
        for run in np.flatnonzero(self._asked_at < time):
            shares = self._call("probabilities", self._objects[run].probabilities)
            try:
                self._latest[run] = np.reshape(shares, self._latest[run].shape)
            except (TypeError, ValueError):
                raise self._refusal(shares) from None
        self._asked_at = time.copy()
        if not (is_sound := (abs(self._latest.sum(axis=1) - 1) < _TOLERANCE) & (self._latest >= 0).all(axis=1)).all():
            raise self._refusal(self._latest[is_sound.argmin()].tolist())
        shares = self._latest * self.now.offered
        return np.where(row_sum(shares) > 0, shares / row_sum(shares), self.equal_split())

    def _refusal(self, shares: object) -> PolicyError:
        fix = f"Return {len(self.setting.arms)} numbers, one for each arm, that are 0 or more and add up to 1."
        return refusal(self.users_class, "probabilities", shares, fix)
