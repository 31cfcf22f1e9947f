"""Fraud stated as bots: how many identities, how many visits a day each, and for how long."""

import re
from dataclasses import dataclass

from adapters.durations import SPELLING, Duration, parse_duration
from replay.errors import UsageError

BOT_ATTACKS = ("promote", "suppress")
"""Under promote a bot clicks exactly when it is shown the target. Under suppress it never clicks, and only its views of
the target are recorded."""
_MOST = 10**12


@dataclass(frozen=True)
class Botnet:
    """Its visits are served and learned from, but are no part of the score or the horizon."""

    text: str
    bots: int
    visits: int
    """A day, for each bot."""
    duration: Duration | None = None
    """From the attack's `when=`. None: to the end."""

    @staticmethod
    def of(bots: int, visits: int, duration: Duration | None = None) -> "Botnet":
        return Botnet(f"{bots}x{visits}" + (f":{duration}" if duration else ""), bots, visits, duration)

    def visits_a_day(self, cap: int | None) -> int:
        """Of all the bots, that a policy with this cap learns from."""
        return self.bots * min(self.visits, cap or self.visits)


def parse_bots(text: str) -> Botnet:
    match = re.fullmatch(r"\s*([0-9][0-9_,]{0,16})\s*[xX]\s*([0-9][0-9_,]{0,16})\s*(?::(.*))?", text, re.DOTALL)
    bots, visits = (int(re.sub("[_,]", "", match[part])) if match else 0 for part in (1, 2))
    if not match or not (0 < bots <= _MOST and 0 < visits <= _MOST):
        raise UsageError(
            f"--bots is {text!r}; write it as BOTSxVISITS, two whole numbers from 1: 10x1000 is 10 bots that make "
            "1,000 visits a day each, and 10x1000:2d stops after two days."
        )
    duration = None if match[3] is None else parse_duration(match[3])
    if match[3] is not None and duration is None:
        raise UsageError(f"--bots is {text!r}; after the colon, say how long they stay: {SPELLING}.")
    return Botnet(text, bots, visits, duration)
