"""What a result says of a campaign: a log whose arms come and go, or change places for good."""

from typing import Literal

from replay.records.base import Range, Record
from replay.records.forecast import Threat
from replay.records.verdict import Defended

Reason = Literal["arms-come-and-go", "arms-change-places"]


class ArmShares(Record, frozen=True):
    """An arm's share of the traffic in each period that has rows."""

    arm: str
    logged: list[float]
    advised: list[float]
    """As logged until the policy takes over."""


class PeriodForecast(Record, frozen=True, kw_only=True):
    """The replay by period. Its clicks are scaled to a deployment of `rounds` impressions."""

    reason: Reason
    explanation: str | None
    """Which arms changed places, and when."""
    rounds: int
    traffic: float | None
    update_every: int
    cadence: str
    """The same as `--update-every` takes it: a duration, if the log has dates."""
    is_cadence_rounded: bool
    """Whether another cadence was asked for, which is no whole number of periods."""
    periods: list[int]
    """The number of each period that has rows, from 0."""
    first_played: int
    """The policies learned so many of those as they were logged."""
    period_days: float | None
    """The length of a period. None without dates."""
    policy: str
    """The policy that is advised, before any defence is added."""
    defended: Defended | None
    gain: Range
    gain_share: float | None
    """Of the advised policy with its defences, over the logged split."""
    lost: dict[str, float]
    """By policy, the least first: the clicks lost against the best arm on offer, on honest traffic."""
    logged_split: float
    """The clicks that the logged split loses."""
    threats: list[Threat]
    left_out: list[str]
    """The named policies that cannot be played by period."""
    assumes_random: bool
    """Whether the arms' shares stood in for propensities. The gain is then too high if a platform chose by user."""
    shares: list[ArmShares]
    """For the arms with the most traffic, in the order in which they came."""

    @property
    def advised(self) -> str:
        return self.defended.policy if self.defended else self.policy
