"""An attack and a budget as the user typed them, and what they mean for a given set of arms."""

import contextlib
import math
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction

from replay import params
from replay.attacks import ATTACKS
from replay.attacks.base import Attack
from replay.errors import UsageError, unknown

TARGETS = {"best": 0, "runner-up": 1, "worst": -1}
"""Places in the ranking of arms by rate."""
TIMINGS = {
    "start": "the first rounds (default)",
    "0.3": "a burst from that fraction of the rounds",
    "steady": "spread at random over all rounds",
    "adaptive": "only while the best arm's recent share of pulls is above 1/K",
}


@dataclass(frozen=True)
class AttackSpec:
    text: str
    name: str
    target: str | None
    when: str
    given: frozenset[str]
    """The keys that were typed."""

    @property
    def timing(self) -> str:
        return self.when if self.when in ("steady", "adaptive") else "burst"

    @property
    def begin(self) -> float:
        """The share of the rounds that pass before the attack may start."""
        return 0.0 if self.when in ("start", "steady", "adaptive") else float(self.when)

    @property
    def attack(self) -> Attack:
        return ATTACKS[self.name]

    def first_round(self, rounds: int) -> int:
        return math.floor(round(self.begin * rounds, 6))

    def aim(self, arms: Sequence[str], ranking: Sequence[int]) -> int | None:
        """The index of the target, given the arms from best to worst. An arm's own name goes before a word."""
        if self.target is None:
            return None
        if self.target in TARGETS and self.target not in arms:
            return int(ranking[min(TARGETS[self.target], len(ranking) - 1)])
        return params.find_arm(self.target, arms, list(TARGETS))


def parse_attack(text: str) -> AttackSpec:
    name, _, rest = text.partition(":")
    name = name.strip()
    if name not in ATTACKS:
        raise unknown("attack", name, ATTACKS)
    attack = ATTACKS[name]
    given = params.split(rest, ("target", "when") if attack.target else ("when",), name)
    spec = AttackSpec(text, name, given.get("target", attack.target), given.get("when", "start"), frozenset(given))
    if attack.sees_choice and spec.timing != "burst":
        raise UsageError(f"{name} picks its own rounds, so when={spec.when} does not apply. Use start or a fraction.")
    with contextlib.suppress(ValueError):
        if 0 <= spec.begin < 1:
            return spec
    raise UsageError(f"{name}: when= is {spec.when!r}; it must be start, steady, adaptive or a fraction below 1.")


@dataclass(frozen=True)
class Budget:
    """A number of attacked rounds, or a share of all rounds."""

    text: str
    amount: Fraction
    is_share: bool

    def rounds(self, total: int) -> int:
        """Never 0 unless 0 was asked for."""
        if not self.is_share:
            return int(self.amount)
        return max(round(self.amount * total), int(self.amount > 0 and total > 0))


def parse_budget(value: str | float) -> Budget:
    text = str(value).strip()
    is_share = text.endswith("%")
    try:
        amount = Fraction(str(float(text.removesuffix("%")))) / (100 if is_share else 1)
    except ValueError:
        amount = Fraction(-1)
    if not 0 <= amount <= (1 if is_share else 10**15) or not (is_share or amount.denominator == 1):
        raise UsageError(f"--budget is {text!r}; give a whole number of rounds (500) or a share up to 100% (0.5%).")
    return Budget(text, amount, is_share)
