"""What a result concludes across policies."""

from msgspec import UNSET, UnsetType

from replay.records.base import Range, Record


class WorstAttack(Record, frozen=True):
    attack: str | None
    budget: int


class Contest(Record, frozen=True, kw_only=True):
    """The test of all policies against one another, on clean traffic or each in its worst case."""

    pick: str | None = None
    tied: list[str]
    leader: str | None = None
    at_stake: float | None = None
    rows_to_settle: int | None = None
    ctr: dict[str, Range]
    worst: dict[str, WorstAttack] | UnsetType = UNSET

    def standing(self, policy: str) -> str:
        return "pick" if self.pick == policy else "tied" if policy in self.tied else "beaten"


class Robustness(Record, frozen=True):
    policy: str
    instead_of: str
    clean_cost: Range
    pays_from: int
    clear: bool


class Difference(Record, frozen=True):
    policy: str
    minus: str
    ctr: Range


class Deploy(Record, frozen=True, kw_only=True):
    """A recommendation. Clicks are counted over `horizon` impressions."""

    policy: str
    horizon: int
    basis: str
    clear: bool
    chance_best: float
    expected_loss: float
    gain: Range
    gain_share: float | None
    runner_up: str | None
    hardly_matters: bool


class Verdict(Record, frozen=True):
    clean: Contest
    under_fraud: Contest
    robustness: Robustness | None
    differences: list[Difference]
    advice: list[str]
    deploy: Deploy | None = None
    deploy_under_fraud: Deploy | None = None
    switch_at: float | None = None
    """The chance of attack above which the second earns more than the first."""


class Tuning(Record, frozen=True):
    sweep: str
    winner: str
    clear: bool
    ctr: Range


class BreakingBudget(Record, frozen=True):
    policy: str
    scenario: str
    budget: int | None
