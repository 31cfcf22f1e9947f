"""A user's Python class as a policy. The compiled loop calls it back, so it is replayed exactly as the others are.

    Class(n_arms, rng);   choose() -> arm;   update(arm, reward)

A method that has a parameter named `context` gets the row's features, and a `choose` that has one named `pool` gets
the arms on offer.
"""

import inspect
import operator
from functools import cache
from typing import Any

import numpy as np

from replay.errors import PolicyError
from replay.kernels.structs import Structs
from replay.policies.base import PerRound, Policy
from replay.policies.callbacks import Callbacks
from replay.policies.custom_rule import UsersRule
from replay.policies.loading import failure, place_of, refusal
from replay.policies.rule import Setting

_REDRAWS = 1000
"""How often a `choose` that knows nothing of pools is asked for an arm that is on offer."""
_REDRAWS_IN_A_SLOT = 100
"""The same for an item that is not yet placed. After that, the slot gets one at random."""


def _parameters(cls: type) -> dict[str, set[str]]:
    return {method: set(inspect.signature(getattr(cls, method)).parameters) for method in ("choose", "update")}


@cache
def policy_of(cls: type) -> Policy:
    """A class that has both pairs of methods is played by `choose` and `update`."""
    pairs = ("choose", "update"), ("probabilities", "learn")
    missing = [[name for name in pair if not callable(getattr(cls, name, None))] for pair in pairs]
    if not missing[0]:
        contextual = any("context" in names for names in _parameters(cls).values())
        return Policy(cls.__name__, "yours", "", None, PerRound(), contextual=contextual, users_class=cls)
    if not missing[1]:
        return Policy(cls.__name__, "yours", "", UsersRule.of(cls))
    raise PolicyError(
        f"{cls.__name__} has no {min(missing, key=len)[0]}(). A policy needs choose() and update(arm, reward), or "
        "probabilities() and learn(shown, clicks)."
    )


class Instances(Callbacks):
    """One object of the user's class for each run."""

    def __init__(self, cls: type, setting: Setting, states: Structs) -> None:
        super().__init__(states)
        self._class, self._takes, self._setting, self._states = cls, _parameters(cls), setting, states
        self._pools: dict[int, tuple[tuple[int, ...], frozenset[int]]] = {}
        self._spare = [np.random.default_rng(int(~k)) for k in states["rng"][:, 0] if setting.slots.is_ranked]
        try:
            self._objects = [cls(len(setting.arms), np.random.default_rng(int(k))) for k in states["rng"][:, 0]]
        except (Exception, SystemExit) as error:
            raise failure(error, place_of(cls, "choose")[0], f"{cls.__name__}(n_arms, rng)") from error
        self.addresses = {name: self.address_of(getattr(self, f"_{name}"), name) for name in (*self._takes, "regroup")}

    def _regroup(self, run: int) -> None:
        pool = self._states.pointed_to("pool", run, int(self._states["size"][run])).tolist()
        self._pools[run] = (tuple(pool), frozenset(pool))

    def _call(self, run: int, method: str, *arguments: float, **extras: Any) -> Any:
        if "context" in self._takes[method]:
            extras["context"] = self._states.pointed_to("context", run, self._setting.features).astype(np.float64)
        try:
            return getattr(self._objects[run], method)(*arguments, **extras)
        except KeyboardInterrupt:
            raise
        except BaseException as error:
            raise failure(error, place_of(self._class, method)[0], f"{self._class.__name__}.{method}") from error

    def _choose(self, run: int) -> int:
        (pool, on_offer), told = self._pools[run], "pool" in self._takes["choose"]
        ranks = self._setting.slots.is_ranked and not told
        for _ in range(1 if told else _REDRAWS_IN_A_SLOT if ranks else _REDRAWS):
            choice = self._call(run, "choose", pool=pool) if told else self._call(run, "choose")
            arm = operator.index(choice) if isinstance(choice, int | np.integer) else -1
            if arm in on_offer:
                return arm
            if not 0 <= arm < len(self._setting.arms):
                fix = f"Return an arm's index, from 0 to {len(self._setting.arms) - 1}."
                raise refusal(self._class, "choose", choice, fix)
        if ranks:
            return pool[self._spare[run].integers(len(pool))]
        fix = "That arm is not on offer. Give choose() a `pool` parameter and choose from it."
        raise refusal(self._class, "choose", choice, fix)

    def _update(self, run: int, arm: int, reward: float) -> None:
        self._call(run, "update", arm, reward)
