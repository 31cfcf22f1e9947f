"""What a result concludes across policies."""

from typing import Literal

from msgspec import UNSET, UnsetType

from replay.records.base import Range, Record

SURE = 0.95
"""An arm can be called the best from this chance on."""
LEAST_DAYS = 5
"""From so many days on, they count as the units. Fewer say too little of how days differ."""
MANY_TESTS = 20
"""With at least so many groups, the next test's interval is for the mean gain of such tests, and not for one test."""
FAR = 30
"""Beyond this many times the log, the traffic that is still needed is too uncertain to quote."""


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


class ScaleModel(Record, frozen=True):
    """One policy with the deployment's number of updates, spread over the rounds that a replay of the log keeps."""

    policy: str
    rounds: int
    updates: int
    replayed: Range
    forecast: Range
    """Its lift over an equal split: on the log's own rows, and in a forecast of the same model."""


class Deploy(Record, frozen=True, kw_only=True):
    """A recommendation. Clicks are counted over `horizon` impressions."""

    policy: str
    horizon: int
    basis: str
    clear: bool
    chance_best: float | None
    """The share of the draws in which it leads."""
    expected_loss: float | None
    """This and `chance_best` are unknown in a result of the first release."""
    gain: Range
    gain_share: float | None
    runner_up: str | None
    hardly_matters: bool
    gain_if_fading: Range | None = None
    """The gain if the gaps between the arms shrink, as early leads often do. Only on a forecast."""
    over_ab_test: Range | None = None
    """The clicks gained over an A/B test of a fifth of the horizon, followed by its winner."""
    check: str | None = None
    """Whether the replay bears out the forecast: "agrees", "disagrees" or "too_weak". None without a forecast."""
    scale_model: ScaleModel | None = None
    """The figures of that check, where there was one."""
    with_prior: str | None = None
    """The policy with a prior for new arms, if it takes one. Earlier releases advised none."""

    @property
    def on_forecast(self) -> bool:
        return self.basis == "forecast"

    @property
    def is_ab_test(self) -> bool:
        return self.policy.partition(":")[0] == "ab-test"


class Defended(Record, frozen=True, kw_only=True):
    """The policy to deploy, with a prior for new arms if it takes one, and the defences that are worth having."""

    policy: str
    cost: float
    """The clicks that those cost on honest traffic."""
    holds: list[str]
    """The threats under which it keeps half of its honest gain over an equal split, at each aim and timing."""
    falls: list[str]
    worsens: list[str] = []
    """The threats under which, at some aim or timing, it loses clearly more than the plain policy."""
    robust: str | None = None
    """The best of the named policies that are made to withstand corruption, to show beside it."""
    lost: dict[str, float] = {}
    """By policy, this one included: the clicks lost against the best arm on honest traffic."""
    equal_split: float | None = None
    """The clicks that an equal split loses."""
    new_id_weight: float = 1.0
    """How many times as much a bot that changes ids weighs with the defences, which ignore only honest visits."""


class BestArm(Record, frozen=True):
    arm: str
    rival: str | None
    """The arm with the highest rate among the others."""
    chance: float
    is_sure: bool
    gain: Range | None
    """Of showing it alone throughout the forecast, over the logged split."""


class Action(Record, frozen=True, kw_only=True):
    """What to do with the log's own arms."""

    do: Literal["show", "keep", "wait", "run", "show_by_segment"]
    arm: str | None = None
    """The arm that leads. It is sure to be the best under "show", and where the `reason` is "settled"."""
    policy: str | None = None
    """With "run": the policy, defences included."""
    by: list[str] | None = None
    """The columns by which the winner differs: with "show_by_segment", or with "run" if the command uses them."""
    arms: dict[str, str] | None = None
    """With "show_by_segment": each value's arm. `arm` is then for other values, and `gain` is that of showing these."""
    gain: Range | None = None
    """Of showing `arm` to everyone, or of running `policy`: clicks over the horizon, beyond the logged split's."""
    command: list[str] | None = None
    """With "run": the words of the `replay allocate` command, if there is one."""
    horizon: int
    gain_share: float | None = None
    over: Literal["split", "latest_split"] = "split"
    """Where the split has moved, as a bandit's does, the gain is over that of the log's last tenth."""
    rival: str | None = None
    """The arm with the highest rate among the others."""
    chance: float | None = None
    """That `arm` is the best."""
    varies_by_day: bool | None = None
    """Whether the arms clearly swing from day to day, each on its own. None where days were not counted."""
    control: str | None = None
    lift: Range | None = None
    """Another arm that is named as the control, and how much higher the logged rate of `arm` is than its."""
    reason: str | None = None
    """To keep: "settled", "chooses-by-user" or, in a campaign, "no-gain". To wait: "few-clicks", "few-users",
    "fragile-lead", "one-visit-ids" with the returning users' best arm as `rival`, "uneven-rows" with the best by
    user, "unsteady" with an `explanation`, or None where the lead may simply be luck.
    To run: "arms-come-and-go" or "arms-change-places"."""
    explanation: str | None = None
    risk: float | None = None
    """With "wait": the most clicks, at 95%, that showing `arm` now would lose against the best arm."""
    behind: list[str] = []
    """With "wait": the arms that are clearly worse than `arm`."""
    more_traffic: float | None = None
    """With "wait": the multiple of the log that it would take to tell, if the lead is real."""
    out_of_reach: bool = False
    """Whether it would take even more than that, and too much to estimate."""
    gain_of_one_arm: Range | None = None
    """With "show_by_segment": the gain of showing the best arm to everyone instead."""


class NextTest(Record, frozen=True, kw_only=True):
    """What to run, from nothing, on new arms like the log's."""

    do: Literal["run", "ab_test", "keep", "wait"]
    """Run a policy; run an A/B test and then show its winner; keep the split, since no policy is shown to gain; or
    wait, since the log cannot tell. The other fields come with "run"."""
    policy: str | None = None
    """With its defences."""
    gain: Range | None = None
    over: Literal["ab_test", "split"] | None = None
    horizon: int | None = None
    """The clicks, what they are over (an A/B test and its winner, or the logged split), and in how many impressions."""
    command: list[str] | None = None
    obstacle: str | None = None
    """The words of the `replay allocate` command that runs the policy, or else why there is none."""
    crowns_new_arms: bool = False
    """Whether the policy would give most of the traffic to an arm that has just been added."""
    by: list[str] | None = None
    """The columns for each of whose values the policy keeps a split of its own."""
    instead: list[str] | None = None
    """Where the policy chooses by user, which `allocate` cannot: the words of a command that can be run."""


class Answer(Record, frozen=True):
    """Both parts in one, as an earlier release gave them: the next test's choice, unless a policy adds little."""

    do: Literal["run", "ab_test", "show", "keep", "wait"]
    policy: str | None = None
    """With "run": the policy, defences included."""
    command: list[str] | None = None
    """With "run": the words of the `replay allocate` command that runs it, if there is one."""
    best: BestArm | None = None
    """None where the log's rates say nothing of the time to come."""
    at_stake: float | None = None
    """With "wait": the most clicks that the right choice may gain."""
    more_traffic: float | None = None
    out_of_reach: bool = False
    """As in an `Action`, but to show that the arms differ at all."""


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
    defended: Defended | None = None
    """None where no threat was tried, or where `deploy` rests on the replay, does not learn or gains nothing."""
    answer: Answer | None = None
    action: Action | None = None
    next_test: NextTest | None = None


class Tuning(Record, frozen=True):
    sweep: str
    winner: str
    clear: bool
    ctr: Range


class BreakingBudget(Record, frozen=True):
    policy: str
    scenario: str
    budget: int | None


class GroupsVerdict(Record, frozen=True):
    """For a new test like the groups. Its horizon and its clicks are those of one test."""

    deploy: Deploy
    answer: Answer | None = None
    action: None = None
    """Each group has its own."""
    next_test: NextTest | None = None
