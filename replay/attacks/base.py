"""What defines an attack."""

import math
from collections.abc import Callable
from dataclasses import dataclass

from replay.kernels.jit import Kernel


@dataclass(frozen=True)
class Effect:
    """What an arm pays in an attacked round: `pay + keep * reward`, the reward being that of `source` (or its own)."""

    keep: float = 1.0
    pay: float = 0.0
    source: int | None = None


UNTOUCHED, ZERO, ONE = Effect(), Effect(keep=0), Effect(keep=0, pay=1)


@dataclass(frozen=True)
class Phase:
    """Effects on some arms and on all the others, until this share of the budget is spent."""

    arms: dict[int, Effect]
    others: Effect
    until: float = 1.0

    def end(self, budget: int) -> int:
        """The attacked rounds after which it is over."""
        return math.ceil(round(self.until * budget, 6))


@dataclass(frozen=True)
class Attack:
    name: str
    rule: str
    stands_for: str
    phases: Callable[[int, int], list[Phase]]
    """`phases(target, best)`, both as indices of arms."""
    target: str | None = "worst"
    """The default target, or None for an attack that has none."""
    strikes: Kernel | None = None
    """Its own rule for picking rounds, in place of `when=`; see `_strikes` in `kernels.protocol`."""

    @property
    def sees_choice(self) -> bool:
        """Which puts it outside BARBAR's guarantee."""
        return self.strikes is not None
