"""Runs on live arms, one figure for each run, and the form that a measured claim takes."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from replay.attacks.spec import parse_attack
from replay.engine.plan import Cell, Plan, Tally
from replay.forecast.posterior import Posterior
from replay.forecast.stepping import step
from replay.options import parse_rates
from replay.policies.defences.base import Audience
from replay.policies.spec import parse_policies
from replay.progress import unwatched
from replay.runs.prepared import Workers, live_world

Floats = NDArray[np.float64]


@dataclass(frozen=True)
class Arena:
    """Live arms and a horizon. It gives the runs of `replay run --live`, without the reference runs of a report."""

    rates: str
    rounds: int
    runs: int = 1
    seed: int = 0

    def play(self, policy: str, attack: str | None = None, budget: int = 0) -> Tally:
        world = live_world(parse_rates(self.rates, "rates"), self.rounds, explain=True)
        cell = _cell(policy, attack, budget)
        return Workers(1).play(None, world, Plan(self.runs, self.seed), [cell], unwatched).tallies[cell]

    def regrets(self, policy: str, attack: str | None = None, budget: int = 0) -> Floats:
        return self.play(policy, attack, budget)["lost"]

    def regrets_by_epoch(self, policy: str, attack: str | None = None, budget: int = 0) -> Floats:
        """As the forecast plays them. For a policy with epochs that is exact in law, and affords many more runs."""
        world = live_world(parse_rates(self.rates, "rates"), self.rounds)
        rates = np.tile(world.rates, (self.runs, 1))
        steady = {"levels": np.empty((0, 0)), "level_days": 1.0, "audience": Audience(), "logged_splits": None}
        arms = Posterior(**vars(world) | steady | {"rates": rates, "trusted_rates": rates})
        cell = _cell(policy, attack, budget)
        pulls = step([cell], arms, Plan(self.runs, self.seed), 1, unwatched)[cell]["pulls"]
        return pulls @ (world.rates.max() - world.rates)

    def regret(self, policy: str, attack: str | None = None, budget: int = 0) -> float:
        return float(self.regrets(policy, attack, budget).mean())

    def burst(self, attack: str, first: int) -> str:
        """The attack that begins after exactly this many rounds."""
        return f"{attack}:when={(first + 0.5) / self.rounds!r}"


def epoch_starts(tally: Tally) -> list[int]:
    """Those of the first run; none for a policy that keeps no such record."""
    starts = tally["record_start"][0] if "record_start" in tally.counts else []
    return [int(start) for start in starts if start >= 0]


def exponent(x: Sequence[float], y: Sequence[float]) -> float:
    """The p of the best fit of y = a x^p."""
    return float(np.polyfit(np.log(x), np.log(y), 1)[0])


@dataclass(frozen=True)
class Claim:
    text: str
    test: str
    measured: str
    holds: bool


@dataclass(frozen=True)
class Finding:
    """One experiment: its claims, its table (the heading first) and the lines of its plot."""

    claims: list[Claim]
    table: list[list[str]]
    lines: dict[str, tuple[Sequence[float], Sequence[float]]]


def listed(values: Iterable[float], form: str) -> str:
    return " / ".join(format(value, form) for value in values)


def _cell(policy: str, attack: str | None, budget: int) -> Cell:
    return Cell(parse_policies([policy])[0], parse_attack(attack) if attack else None, budget)
