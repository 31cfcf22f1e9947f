"""What a result says of a deployment beyond the replay's rounds."""

from replay.records.base import Range, Record
from replay.records.entries import Score


class ForecastEntry(Score, frozen=True, kw_only=True):
    bots: str | None = None
    loss: Range = Range()


class BestArmAlone(Record, frozen=True):
    """Showing one arm throughout, with no policy."""

    arm: str
    chance_best: float
    gain: Range


class ByHorizon(Record, frozen=True):
    horizons: list[int]
    regret: dict[str, list[float]]
    leaders: list[str]


class ByBots(Record, frozen=True):
    """Each policy's regret against the number of bots of one kind, from none on."""

    attack: str
    visits: int
    duration: str | None
    bots: list[int]
    regret: dict[str, list[float]]
    equal_split: float


class BarbarPayoff(Record, frozen=True):
    """The paper's BARBAR, at the first horizon where it loses under half of what an equal split does."""

    policy: str
    pays_from: int | None
    rival: str | None = None
    """The policy that earns the most there."""
    clean_cost: float | None = None
    saving: float | None = None
    """Against the rival, each in its worst case."""


class BySegment(Record, frozen=True):
    """A policy that learns in each of the log's segments on its own."""

    policy: str
    gain: Range
    """Over the logged split."""


class Forecast(Record, frozen=True, kw_only=True):
    model: str
    arms: list[str]
    rounds: int
    draws: int
    results: list[ForecastEntry]
    update_every: int | None = None
    delay: int | None = None
    traffic: float | None = None
    reliable: bool | None = None
    check: str | None = None
    left_out: list[str] = []
    best_arm: BestArmAlone | None = None
    by_horizon: ByHorizon | None = None
    by_bots: list[ByBots] = []
    barbar: BarbarPayoff | None = None
    arms_differ: bool | None = None
    """Whether the logged rates of these arms differ beyond chance."""
    by_segment: BySegment | None = None
    """Only `pick` has it, and only where the winner differs by segment."""


class BreakingPoint(Record, frozen=True):
    policy: str
    attack: str
    visits: int
    duration: str | None
    bots: int | None
    """The fewest that make the policy worse than an equal split. It is 0 if the policy is so without any, and None if
    no number that was tried does it."""
    half_gain_bots: int | None = None
    """The fewest that take half of its honest gain over an equal split. None too if it has no such gain."""
    fake_share: float | None = None
    """The share of all clicks that `half_gain_bots` would fake under an equal split."""
    new_ids: bool = False
    """Each visit has a new id, so the bots are counted as visits a day."""


class Threat(Record, frozen=True):
    """One botnet, with one aim and one timing."""

    name: str
    """"loud", "quiet", "rotating" or "raid". A botnet that the user named goes by the one that it is most like."""
    attack: str
    """As `--attack` takes it: "promote" or "suppress", and for a raid later "promote:when=0.3"."""
    bots: str
    fake_share: float
    """Of all the deployment's clicks, under an equal split. Bots that suppress never click."""
    lost: dict[str, float] = {}
    """By policy, the advised one included: the real clicks lost against the best arm."""
    begins: float = 0.0
    """The share of the horizon that passes before the bots come."""
    size: str = ""
    """`bots` in words."""


class Saving(Record, frozen=True):
    attack: str
    bots: str
    clicks: Range


class Defence(Record, frozen=True):
    policy: str
    defends: str
    cost: Range
    """On honest traffic. Unknown for a cap, where the log has no users."""
    savings: list[Saving]
