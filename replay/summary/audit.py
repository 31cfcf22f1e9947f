"""What looks like fraud in a log: by user, by source and by time."""

from dataclasses import dataclass, field
from typing import Literal

from adapters import Log
from replay.summary.adjusted import AdjustedLog
from replay.summary.bursts import Burst, find_bursts
from replay.summary.first_pass import FirstPass
from replay.summary.sources import suspect_sources
from replay.summary.users.suspects import Suspect


@dataclass(frozen=True)
class Audit:
    users: dict[str, Suspect] = field(default_factory=dict)
    sources: dict[str, Suspect] = field(default_factory=dict)
    """Both by id, the heaviest first."""
    bursts: list[Burst] = field(default_factory=list)
    source_column: str | None = None

    @property
    def found(self) -> bool:
        return bool(self.users or self.sources or self.bursts)

    def flagged_in(self, log: AdjustedLog) -> AdjustedLog:
        """The log with the rows of all these suspects flagged."""
        return log.adjusted(
            flagged_users=tuple(suspect.key for suspect in self.users.values()),
            flagged_sources=tuple(suspect.key for suspect in self.sources.values()),
            flagged_times=tuple((burst.start, burst.end) for burst in self.bursts),
        )


def _named(suspects: list[Suspect], log: Log, role: Literal["user", "source"]) -> dict[str, Suspect]:
    names = log.user_names([suspect.key for suspect in suspects], role)
    return {names[suspect.key]: suspect for suspect in suspects}


def audit(first: FirstPass) -> Audit:
    times = first.scan.times
    return Audit(
        users=_named(first.users.suspects if first.users else [], first.log, "user"),
        sources=_named(suspect_sources(first), first.log, "source"),
        bursts=find_bursts(first.scan.by_time.of_arms(first.by_name), times.tick) if times and times.days else [],
        source_column=first.log.columns.get("source"),
    )
