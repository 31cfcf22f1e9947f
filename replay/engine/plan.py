"""What the engine is asked to play, and the tally that it hands back."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from replay.attacks.bots import Botnet
from replay.attacks.spec import AttackSpec
from replay.policies.spec import PolicySpec

_LEAST_BATCH, _MOST_BATCHES = 100, 1000


@dataclass(frozen=True)
class Cell:
    """One policy under one attack and budget: one entry of the results."""

    policy: PolicySpec
    attack: AttackSpec | None = None
    budget: int = 0
    sees_flagged: bool = True
    bots: Botnet | None = None
    """In a forecast, in place of a budget."""

    @property
    def unflagged(self) -> "Cell":
        """The same, with the log's flagged clicks kept from the policy."""
        return replace(self, sees_flagged=False)


UNIFORM = Cell(PolicySpec("uniform", "uniform"))
"""The reference line, played whether or not it was asked for."""


@dataclass(frozen=True)
class Clock:
    """Updates and delays by the log's own times, in microseconds. Either may be 0."""

    start: int
    period: int
    lag: int
    most_waiting: int
    """A generous bound on the rewards that a run has yet to see at one time."""
    period_rounds: int
    """The rounds in a period, on average."""


@dataclass(frozen=True)
class Plan:
    """How often each cell is played, and how its rewards reach the policy.

    Besides its runs on the log, a policy that learns plays `twin_runs` runs on each of `twins` twin logs: the same
    rows with fresh rewards. This parametric bootstrap shows how much its choices depend on one log's noise.
    """

    runs: int
    seed: int
    twins: int = 0
    twin_runs: int = 0
    delay: int = 0
    update_every: int = 1
    purpose: str = "replay"
    """Part of every stream's name, so that a search and a forecast get random numbers of their own."""
    clock: Clock | None = None
    rows_a_day: float | None = None
    """For counting visits a day, on a log with no times."""
    given: tuple[tuple[str, str], ...] = ()
    """The columns that the log was opened with, as in `ReadOptions`."""

    @property
    def is_late(self) -> bool:
        return bool(self.delay > 0 or self.update_every > 1 or self.clock)

    @property
    def rounds_an_update(self) -> int:
        return self.clock.period_rounds if self.clock else self.update_every

    def has_few_updates(self, rounds: int) -> bool:
        """Whether it takes less to ask a rule for its split at each update than to queue each reward until then."""
        is_delayed = self.delay or (self.clock and self.clock.lag)
        return not is_delayed and self.rounds_an_update >= max(_LEAST_BATCH, rounds / _MOST_BATCHES)

    def all_runs(self, cell: Cell) -> int:
        """The runs on the log, which are numbered first, and those on its twins."""
        return self.runs + (self.twins * self.twin_runs if cell.policy.policy.learns else 0)


@dataclass(frozen=True)
class RunGroup:
    """The runs of one cell that one thread or one of a cluster's workers plays."""

    cell: Cell
    numbers: range


@dataclass(frozen=True)
class Tally:
    """Arrays with one entry for each run, named as in `layout.Counters`; `twin_...` have one for each twin run."""

    counts: dict[str, NDArray[Any]]

    def __getitem__(self, name: str) -> NDArray[Any]:
        return self.counts[name]

    def per_round(self, name: str) -> NDArray[np.float64]:
        """Each run's count over the rounds that it played."""
        rounds = np.maximum(self["round"], 1)
        return np.asarray((self[name].T / rounds).T, np.float64)

    @staticmethod
    def join(parts: Sequence["Tally"]) -> "Tally":
        """The tallies of consecutive runs, as one."""
        return Tally({name: np.concatenate([part[name] for part in parts]) for name in parts[0].counts})
