"""What a result says of the log itself."""

from typing import Literal

from msgspec import UNSET, UnsetType, field, structs

from adapters.contract import Step
from replay.records.base import Range, Record

MOST_ARMS = 50
"""Segments are not looked for among more arms than this."""


class Arm(Record, frozen=True):
    name: str
    rows: int | None = None
    clicks: float | None = None
    rate: float | None = None
    low: float | None = None
    high: float | None = None

    @property
    def range(self) -> Range:
        return Range(self.rate, self.low, self.high)


class FlaggedRows(Record, frozen=True):
    rows: int
    clicks: int


class Suspect(Record, frozen=True):
    """An outlier, which is no proof of fraud. `rows` and `clicks` are all of its own, on any arm."""

    name: str = field(name="user")
    arm: str
    rows: int
    clicks: float
    kind: str
    """"favours-arm", "outlier", or "floods-arm" with views that bring no clicks."""
    arm_rows: int
    arm_clicks: float


class SuspectSource(Suspect, frozen=True):
    name: str = field(name="source")


class UsersSummary(Record, frozen=True, kw_only=True):
    count: int
    sticky: bool
    to_flip: int | None
    """Without this many users, `flips_to` has a higher rate than `leader`. None if `most_removed` are not enough."""
    suspects: list[Suspect]
    partly_sticky: bool
    most_rows: int
    """Of one user."""
    widening: float
    """Of an arm's interval, against one that took rows for independent."""
    leader: str | None
    """None where all rates are equal, or arms come and go."""
    flips_to: str | None
    most_removed: int
    suspects_flagged: bool
    best_by_user: str | UnsetType = UNSET
    """Only where the arms log different numbers of rows a user: the arm under which a user earns most."""

    @property
    def lead_is_fragile(self) -> bool:
        """Whether ten users or fewer decide which arm has the highest rate."""
        return self.to_flip is not None and self.to_flip <= 10


class Position(Record, frozen=True):
    name: str
    effect: float
    """How many times as often an item is clicked here as in the first position."""
    low: float
    high: float


class SourcesSummary(Record, frozen=True):
    column: str
    suspects: list[SuspectSource]


class ClickBurst(Record, frozen=True):
    """A stretch of time in which one arm's rate parted from the others'."""

    arm: str
    start: str
    end: str
    """In ISO 8601, UTC. The end is the first moment after the burst."""
    excess_clicks: float
    """Beyond those that the arm would have had, had its rate moved as the others' did. Negative for a shortfall."""


class Fraud(Record, frozen=True, kw_only=True):
    """The suspects' rows and the labelled ones, each counted once. A suspicion is no proof."""

    rows: int
    clicks: float
    """A burst adds all its rows, and only its excess clicks."""
    best_with: str
    best_without: str | None
    """The leading arm if those rows count, and if they are left out. None if too little is then left."""
    share: float | None
    """Of all the log's clicks."""
    users: int
    sources: int
    bursts: int
    """Those that the users, sources and labels do not explain, and that came only once."""
    labelled_rows: int
    loss: Range | None = None
    """The real clicks that showing `best_with` would lose against `best_without`, where the two differ.

    It is unknown where arms come and go.
    """
    horizon: int
    rates_with: dict[str, float]
    arms_without: list[Arm] = []
    best_page_without: list[str] | UnsetType = UNSET


class Margin(Record, frozen=True):
    """So many of the leading arm's clicks, beyond any suspect ones, would have to be fake for `rival` to be as good."""

    arm: str
    rival: str
    clicks: float


class OneVisitLead(Record, frozen=True):
    """An arm that leads among ids seen once, and not among the users who return."""

    arm: str
    rival: str
    """The best of the other arms among returning users."""
    once: list[float]
    returning: list[float]
    """The rates of `arm` and of `rival`, in each of the two groups."""


class Segment(Record, frozen=True):
    value: str
    """With two columns, ", " joins their values."""
    share: float
    """Of the traffic."""
    arm: str
    """The one to show."""
    arms: list[Arm]


class Segments(Record, frozen=True, kw_only=True):
    """What the search of the unused columns found. The fields from `by` on are empty unless the winner differs."""

    tried: list[str]
    left_out: dict[str, str]
    """By column, why: "many-values", "many-columns", "time", "unreadable", "depends-on-arm", "follows-reward",
    "follows-time" or "one-visit-ids". All are left out for "ranked" lists, "many-arms", or "arms-apart" where no two
    arms end the log side by side."""
    doubtful: list[str] = []
    """Those of them by which the winner seems to differ."""
    not_compared: list[str] = []
    """The arms that did not run beside the others in the log's last stretch."""
    by: list[str] = []
    arm: str | None = None
    """The one for a value that the log lacks: the best over all the traffic."""
    values: list[Segment] = []
    gain: Range | None = None
    """Of showing each segment its arm, for each impression: over the logged split, which earns `logged_rate`."""
    logged_rate: float | None = None
    over: Literal["split", "latest_split"] = "split"
    served: float | None = None
    """The share of the traffic to which that split already shows its segment's arm."""


class LogSummary(Record, frozen=True, kw_only=True):
    live: bool = False
    rows: int | None = None
    clicks: float | None = None
    accept_rate: float | None = None
    logging: str | None = None
    skipped_rows: int | None = None
    pools: int | UnsetType = UNSET
    best_arm: str | None = None
    arms: list[Arm]
    flagged: FlaggedRows | UnsetType = UNSET
    features: list[str] | UnsetType = UNSET
    reward_range: list[float] | None = None
    """What rewards of 0 and 1 stand for, where they were rescaled."""
    users: UsersSummary | None = None
    sources: SourcesSummary | None = None
    bursts: list[ClickBurst] = field(default_factory=list)
    positions: list[Position] | UnsetType = UNSET
    """For a log of ranked lists. A round is then a page, and an arm's rate is that in the first position."""
    best_page: list[str] | UnsetType = UNSET
    """One arm for each of the positions."""
    thinned: bool | None = None
    """Whether the rows' weights differ, so that some stand for more impressions. None without a column of weights."""
    days: float | None = None
    fraud: Fraud | UnsetType | None = UNSET
    """None where no row is suspect or labelled. `allocate` and earlier releases do not give it."""
    margin: Margin | None = None
    one_visit_lead: OneVisitLead | None = None
    """Both are of the log without those rows."""
    segments: Segments | None = None
    """So is this. Only `pick` and `inspect` look for them, and None means that no unused column has several values."""

    @property
    def by(self) -> list[str]:
        """The columns by which the winner differs."""
        return self.segments.by if self.segments else []

    @property
    def cleaned(self) -> "LogSummary":
        """With the counts and rates that are left without the suspects and the labelled rows."""
        if not (self.fraud and (arms := self.fraud.arms_without)):
            return self
        return structs.replace(
            self,
            rows=sum(arm.rows or 0 for arm in arms),
            clicks=sum(arm.clicks or 0 for arm in arms),
            arms=arms,
            best_arm=self.fraud.best_without or self.best_arm,
            best_page=self.fraud.best_page_without,
        )

    @property
    def mean_reward(self) -> float:
        """Of an impression or a page. The arms' rates allow for a thinned log's weights, as its clicks do not."""
        if self.live:
            return sum(arm.rate or 0 for arm in self.arms) / len(self.arms)
        weighted = sum((arm.rows or 0) * (arm.rate or 0) for arm in self.arms)
        return (weighted if self.thinned else self.clicks or 0) / max(self.traffic, 1)

    @property
    def offset(self) -> float:
        """What to add to a mean reward, so that it is counted from a reward of 0 in the log's own units."""
        low, high = self.reward_range or (0, 1)
        return low / (high - low)

    @property
    def traffic(self) -> int:
        """The log's impressions, or its pages."""
        return (self.rows or 0) // len(self.best_page or [None])

    @property
    def unit(self) -> str:
        """What the traffic is counted in."""
        return "pages" if self.best_page else "impressions"

    @property
    def best_first(self) -> list[Arm]:
        return sorted(self.arms, key=lambda arm: -(arm.rate or 0))


class Extremes(Record, frozen=True):
    low: float
    high: float


class RatesOverTime(Record, frozen=True):
    found: bool
    rates: list[float | None]


class Ledger(Record, frozen=True, kw_only=True):
    """The account that `inspect` gives, which a user can hold against their dashboard.

    `rows_in_file`, less the steps' rows, is `rows_kept`. So it is for a count table's impressions and clicks.
    """

    rows_in_file: int
    impressions_in_file: int | None
    clicks_in_file: int | None
    """Both are None unless the log is a count table."""
    steps: list[Step]
    rows_kept: int
    impressions: int
    clicks: float
    """As `log.clicks`, with the flagged ones."""
    flagged_clicks: int
    weighted_impressions: int | None
    """What the rows stand for, where they have weights."""
    first_time: str | None
    last_time: str | None
    impressions_a_day: float | None
    """These three are None without real times. Stray times do not count."""


class Checks(Record, frozen=True):
    """What `inspect` found. A log that is refused has only the first two, and the ledger."""

    replayable: bool
    columns: dict[str, str]
    propensities: Extremes | UnsetType | None = UNSET
    propensities_agree: bool | UnsetType | None = UNSET
    order: str | UnsetType = UNSET
    drift: RatesOverTime | UnsetType = UNSET
    detectable_difference: float | UnsetType | None = UNSET
    ledger: Ledger | None = None
