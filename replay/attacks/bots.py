"""Fraud stated as bots: how many identities, how many visits a day each, and for how long."""

import re
from dataclasses import dataclass

from adapters.durations import SPELLING, Duration, parse_duration
from adapters.errors import counted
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
    new_ids: bool = False
    """Each visit comes under a new id. `bots` is then the visits a day, and `visits` is 1."""

    @property
    def in_words(self) -> str:
        who = f"{counted(self.bots, 'bot')}, {counted(self.visits, 'visit')} a day"
        who = f"{counted(self.bots, 'new id')} a day" if self.new_ids else who
        return who + (f" for {self.duration.words}" if self.duration else "")

    @staticmethod
    def of(bots: int, visits: int, duration: Duration | None = None, *, new_ids: bool = False) -> "Botnet":
        text = (f"new:{bots}" if new_ids else f"{bots}x{visits}") + (f":{duration}" if duration else "")
        return Botnet(text, bots, visits, duration, new_ids)


def parse_bots(text: str) -> Botnet:
    count = r"\s*([0-9][0-9_,]{0,16})\s*"
    match = re.fullmatch(rf"(?:\s*new\s*:{count}|{count}x{count})(?::(.*))?", text, re.DOTALL | re.IGNORECASE)
    numbers = (match[1] or match[2], match[3] or "1") if match else ("0", "0")
    bots, visits = (int(re.sub("[_,]", "", number)) for number in numbers)
    if not match or not (0 < bots <= _MOST and 0 < visits <= _MOST):
        raise UsageError(
            f"--bots is {text!r}; write it as BOTSxVISITS or new:VISITS, in whole numbers from 1: 10x1000 is 10 bots "
            "that make 1,000 visits a day each, new:5000 is 5,000 visits a day under ever-new ids, and 10x1000:2d "
            "stops after two days."
        )
    duration = None if match[4] is None else parse_duration(match[4])
    if match[4] is not None and duration is None:
        raise UsageError(f"--bots is {text!r}; after the last colon, say how long they stay: {SPELLING}.")
    return Botnet(text, bots, visits, duration, new_ids=bool(match[1]))
