"""Lengths of time as they are typed: 90s, 10m, 1h, 30d, 2w."""

import re
from dataclasses import dataclass

DAY = 86_400
DAY_TICKS = DAY * 10**6
"""A log's times are in microseconds."""
DATES = range(10**14, 10**16)
"""The times from 1973 to 2286. Others only order the rows."""
_UNITS = {"s": 1, "m": 60, "h": 3_600, "d": DAY, "w": 7 * DAY}
_NAMES = {"w": "week", "d": "day", "h": "hour", "m": "minute", "s": "second"}
_LONGEST = 1000 * 365 * DAY
SPELLING = "90s, 10m, 1h, 30d or 2w"


@dataclass(frozen=True)
class Duration:
    text: str
    seconds: float

    def __str__(self) -> str:
        return self.text

    @property
    def days(self) -> float:
        return self.seconds / DAY

    @property
    def words(self) -> str:
        amount = float(self.text[:-1])
        return f"{amount:g} {_NAMES[self.text[-1]]}{'' if amount == 1 else 's'}"


def parse_duration(text: str) -> Duration | None:
    """None unless it is one, above 0."""
    match = re.fullmatch(r"([0-9]{1,12}(?:\.[0-9]{1,12})?) ?([smhdw])", text.strip())
    seconds = float(match[1]) * _UNITS[match[2]] if match else 0
    return Duration(match[1] + match[2], seconds) if match and 0 < seconds <= _LONGEST else None


def in_short(seconds: float) -> str:
    """As it would be typed, in whole days, hours, minutes or seconds."""
    seconds = max(round(seconds), 1)
    return next(f"{seconds // _UNITS[unit]}{unit}" for unit in "dhms" if seconds % _UNITS[unit] == 0)
