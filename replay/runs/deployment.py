"""The deployment that the options describe: its horizon, traffic, cadence and delay, resolved once."""

import math
from dataclasses import dataclass, replace

from adapters.durations import Duration
from replay.engine.plan import Clock, Plan
from replay.options import Options
from replay.params import in_rounds
from replay.summary.clock import LogClock
from replay.summary.rounds import Rounds

_UPDATES = 1000
"""The updates in a deployment whose cadence is not given."""
_LONGEST = 10**13


@dataclass(frozen=True)
class Pace:
    """The rounds in a day, the rounds between two updates, and the rounds by which a reward is late."""

    a_day: float | None
    update_every: int
    delay: int

    def applied_to(self, plan: Plan) -> Plan:
        return replace(plan, update_every=self.update_every, delay=self.delay)


@dataclass(frozen=True)
class Deployment:
    horizon: int
    """In impressions."""
    pace: Pace
    """In impressions, for the forecast."""
    replay_pace: Pace
    """In the replay's rounds, which are fewer than the log's rows: it rejects most of those."""
    has_cadence: bool
    """Without a cadence of its own, a deployment has `_UPDATES` updates, however long it is."""
    period: int
    lag: int
    """The time between updates and the delay, in microseconds. Each is 0 unless it was given as a duration."""

    @property
    def days(self) -> float:
        """Its length, where the traffic is known."""
        return self.horizon / (self.pace.a_day or math.nan)

    def lasting(self, horizon: int) -> "Deployment":
        pace = self.pace if self.has_cadence else replace(self.pace, update_every=math.ceil(horizon / _UPDATES))
        return replace(self, horizon=horizon, pace=pace)

    def scaled_to(self, rounds: int) -> "Deployment":
        """A scale model: as many days and updates, in so many rounds."""
        pace, scale = self.pace, rounds / self.horizon
        every = max(math.ceil(pace.update_every * scale), 1)
        return replace(
            self, horizon=rounds, pace=Pace(pace.a_day and pace.a_day * scale, every, round(pace.delay * scale))
        )

    def as_replayed(self, rounds: int) -> "Deployment":
        """The deployment that a replay of so many rounds stands for."""
        return replace(self, horizon=rounds, pace=self.replay_pace, has_cadence=True)


def _pace(options: Options, a_day: float | None) -> Pace:
    every = in_rounds(options.update_every or 1, a_day, "--update-every ")
    return Pace(a_day, int(every), int(in_rounds(options.delay, a_day, "--delay ", least=0)))


def _microseconds(length: int | Duration | None) -> int:
    return max(round(length.seconds * 1e6), 1) if isinstance(length, Duration) else 0


def resolve(options: Options, rounds: Rounds | None = None, days: float | None = None) -> Deployment:
    """The forecast goes by --traffic before the log's `days`, and the replay the reverse. Live arms have no log."""
    logged = rounds.impressions / days if rounds and days else None
    impressions_a_day, rows_a_day = options.traffic or logged, logged or options.traffic
    rounds_a_day = rows_a_day * rounds.accept_rate if rows_a_day and rounds else rows_a_day
    length = options.horizon or options.project or (rounds.impressions if rounds else options.rounds) or 1
    horizon = min(int(in_rounds(length, impressions_a_day, "--horizon ")), _LONGEST)
    return Deployment(
        horizon=horizon,
        pace=_pace(options, impressions_a_day),
        replay_pace=_pace(options, rounds_a_day),
        has_cadence=bool(options.update_every or options.project),
        period=_microseconds(options.update_every),
        lag=_microseconds(options.delay),
    ).lasting(horizon)


def by_the_logs_clock(plan: Plan, deployment: Deployment, logged: LogClock, rounds: Rounds) -> Plan:
    """The plan with its updates and delays timed by the rows' own times.

    It stays as it is where the rows are shuffled, or where their times are coarser than a duration.
    """
    period, lag = deployment.period, deployment.lag
    if not (period or lag) or not logged.times or not logged.by_time or logged.shuffled:
        return plan
    if logged.times.tick > min(span for span in (period, lag) if span):
        return plan
    waiting = logged.by_time.most_rows_within(period + lag) * float(rounds.a_row.max())
    most_waiting = math.ceil(1.5 * waiting + 9 * math.sqrt(waiting) + 16)
    clock = Clock(logged.times.first, period, lag, most_waiting, plan.update_every)
    return replace(plan, clock=clock, update_every=1 if period else plan.update_every, delay=0 if lag else plan.delay)
