"""The kinds of result: a study, an inspection, an allocation, and a study of each group."""

from collections.abc import Sequence
from typing import Any, Literal

from msgspec import UNSET, UnsetType, field

from adapters import Note
from replay.records.allocation import Allocation
from replay.records.base import Range, Record
from replay.records.campaign import PeriodForecast
from replay.records.entries import Entry, OffPolicy, Score, best_first
from replay.records.forecast import BreakingPoint, Defence, Forecast, Threat
from replay.records.log import Arm, Checks, LogSummary
from replay.records.verdict import Action, BreakingBudget, Defended, Deploy, GroupsVerdict, NextTest, Tuning, Verdict

FORMAT = 1
"""The version of a result's JSON. Keys may be added within it; a change of meaning needs a new one and a migration."""
MANY_GROUPS = 50
"""With more groups than this, each gets fewer runs by default and no curves, and a report names none singly."""


class Header(Record, frozen=True):
    """What made a result."""

    format: int
    version: str
    command: str
    options: dict[str, Any]
    """The logs' paths, and the options that were set."""


class Study(Record, frozen=True, kw_only=True):
    header: Header
    log: LogSummary
    rounds: int
    runs: int
    uniform_ctr: float | None = None
    results: list[Entry]
    verdict: Verdict | None = None
    tuning: list[Tuning] = []
    worse_than_uniform: list[BreakingBudget] = []
    forecast: Forecast | None = field(default=None, name="projection")
    breaking_points: list[BreakingPoint] = []
    defences: list[Defence] = []
    estimates: list[OffPolicy] = []
    warnings: list[Note] = []
    threats: list[Threat] = []
    too_few: Literal["clicks", "users"] | UnsetType | None = UNSET
    """What the replay has too few of to rank policies. Earlier releases did not store this."""
    by_period: PeriodForecast | None = None
    """Only `pick` has it, and only for a campaign. The answer then rests on it alone."""

    @property
    def action(self) -> Action | None:
        return self.verdict.action if self.verdict else None

    @property
    def next_test(self) -> NextTest | None:
        return self.verdict.next_test if self.verdict else None

    @property
    def deploy(self) -> Deploy | None:
        return self.verdict.deploy if self.verdict else None

    @property
    def defended(self) -> Defended | None:
        return self.verdict.defended if self.verdict else None

    @property
    def advice(self) -> tuple[str | None, Defended | None]:
        """The policy that the answer chose, and the same with its defences."""
        if self.by_period:
            return self.by_period.policy, self.by_period.defended
        return self.deploy.policy if self.deploy else None, self.defended

    @property
    def clean(self) -> list[Entry]:
        """The replay's entries for clean traffic, best first."""
        return best_first(entry for entry in self.results if entry.attack is None)

    @property
    def policies(self) -> set[str]:
        """The policies that were asked for. The forecast may also hold defended variants of one of them."""
        return {entry.policy for entry in self.results}

    @property
    def has_threats(self) -> bool:
        """Whether the report's losses are those to botnets. A policy that the forecast does not settle has none."""
        if self.by_period:
            return bool(self.by_period.threats)
        if deploy := self.deploy:
            return deploy.on_forecast and any(deploy.policy in threat.lost for threat in self.threats)
        return bool(self.threats)

    @property
    def scores(self) -> Sequence[Score]:
        """The entries of the forecast if the answer rests on that, and else those of the replay."""
        return self.forecast.results if self.forecast and self.deploy and self.deploy.on_forecast else self.results

    @property
    def at_largest_budget(self) -> list[Score]:
        """Those of the `scores` that are under an attack with the largest budget."""
        largest = max((each.budget for each in self.scores), default=0)
        return [each for each in self.scores if each.attack and each.budget == largest > 0]

    def _best_under_attack(self) -> str | None:
        """The policy whose worst case is best. Honest traffic is one of the cases."""
        attacked = {each.policy for each in self.at_largest_budget}
        clean = [each for each in self.scores if each.policy in attacked and not each.attack]
        worst = {each.policy: each for each in best_first([*clean, *self.at_largest_budget])}
        return next((each.policy for each in best_first(worst.values())), None)

    @property
    def compared(self) -> list[str]:
        """The policies whose losses to fraud the answer sets side by side, where it advises a policy or an A/B test.

        They are that advice, the best plain policy, the best BARBAR, and the one that withstands fraud best.
        """
        verdict, test = self.verdict, self.next_test
        if found := self.by_period:
            return list(found.threats[0].lost) if found.threats and test and test.do == "run" else []
        if not (verdict and verdict.deploy and test and test.do in ("run", "ab_test")) or test.by:
            return []
        clean = [each.policy for each in best_first(self.scores) if each.policy in self.policies and not each.attack]
        barbar = next((policy for policy in clean if policy.startswith("barbar")), None)
        robust = verdict.defended.robust if verdict.defended else self._best_under_attack()
        named = ["ab-test" if test.do == "ab_test" else None, verdict.deploy.policy, barbar, robust]
        advised = test.policy if verdict.defended else None
        return list(dict.fromkeys(filter(None, [*(policy for policy in named if policy in clean), advised])))


class Inspection(Record, frozen=True, kw_only=True):
    header: Header
    log: LogSummary
    rounds: int | None
    results: list[Entry] = []
    inspection: Checks
    warnings: list[Note]


class GroupSplit(Record, frozen=True):
    group: str
    log: LogSummary
    allocation: Allocation
    own_weight: float
    """The share of its split that comes from its own rows. The rest is the whole log's."""


class Allocated(Record, frozen=True, kw_only=True):
    header: Header
    log: LogSummary
    results: list[Entry] = []
    allocation: Allocation
    """With --by: the whole log's split, which is for any group that `groups` lacks, and the gain of all groups."""
    warnings: list[Note]
    by: list[str] | UnsetType = UNSET
    groups: list[GroupSplit] | UnsetType = UNSET


class Group(Record, frozen=True):
    """A group has a study, or an error that says why not."""

    name: str
    study: Study | None
    error: str | None = None

    @property
    def warnings(self) -> list[Note]:
        return self.study.warnings if self.study else [Note("unusable", str(self.error))]


class Standing(Record, frozen=True, kw_only=True):
    """One policy over all groups, in one scenario and at one budget as it was typed."""

    policy: str
    scenario: str | None
    budget: str
    groups: int
    wins: float
    picked: int | None
    above_uniform: int
    below_uniform: int
    lift: Range
    clicks: float


class Summary(Record, frozen=True):
    groups: int
    usable: int
    policies: list[Standing]
    gain: Range | None = None
    """Of `pick`: the sum of the gains of the groups whose action is to show an arm or to run a policy."""


class AllGroups(Record, frozen=True, kw_only=True):
    live: bool = False
    rows: int
    accept_rate: None = None
    arms: list[Arm] = []


class Grouped(Record, frozen=True, kw_only=True):
    header: Header
    log: AllGroups
    rounds: int
    results: list[Entry] = []
    verdict: GroupsVerdict | None = None
    summary: Summary
    groups: list[Group]
    warnings: list[Note]


Findings = Study | Inspection | Allocated | Grouped
