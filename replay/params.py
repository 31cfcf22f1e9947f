"""The `NAME:key=value,...` notation for policies and attacks."""

import contextlib
import math
import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass

from adapters.durations import SPELLING, Duration, parse_duration
from replay.errors import UsageError, unknown


@dataclass(frozen=True)
class Number:
    """A numeric parameter above 0, or from 0 where `zero` is set. `derived` describes a default that is computed."""

    help: str
    default: float | None = None
    derived: str | None = None
    most: float = 1e15
    zero: bool = False
    whole: bool = False

    @property
    def required(self) -> bool:
        return self.default is None and self.derived is None

    def parse(self, text: str, where: str) -> float:
        try:
            value = float(text)
        except ValueError:
            value = math.nan
        if not (0 if self.zero else 1e-12) <= value <= self.most or (self.whole and value % 1):
            allowed = ("from 0" if self.zero else "above 0") + (f", up to {self.most:g}" if self.most < 1e15 else "")
            raise UsageError(
                f"{where} is {text!r}; it must be a {'whole ' * self.whole}number {allowed} ({self.help})."
            )
        return value


Length = float | Duration


@dataclass(frozen=True)
class Span:
    """A parameter that is a number of rounds or a duration."""

    help: str
    usual: str | None = None
    derived: str | None = None
    required = False

    @property
    def default(self) -> Length | None:
        return self.parse(self.usual, "") if self.usual else None

    def parse(self, text: str, where: str) -> Length:
        if duration := parse_duration(text):
            return duration
        with contextlib.suppress(ValueError):
            if 1 <= (rounds := float(text)) <= 1e15:
                return rounds
        raise UsageError(f"{where} is {text!r}; give rounds from 1, or a duration such as {SPELLING} ({self.help}).")


def no_dates(what: str) -> UsageError:
    return UsageError(
        f"{what}, but this traffic has no dates to count days by. Give the impressions a day with --traffic, or name "
        "the log's time column with --time."
    )


def in_rounds(length: Length, rounds_a_day: float | None, where: str, least: int = 1) -> float:
    """A duration becomes a whole number of rounds, `least` or more. `where` is what was typed just before it."""
    if not isinstance(length, Duration):
        return length
    if rounds_a_day is None:
        raise no_dates(f"{where}{length} is a duration and not a number of rounds")
    return max(round(length.days * rounds_a_day), least)


@dataclass(frozen=True)
class ArmName:
    """A parameter that names an arm."""

    help: str
    default = None
    derived = None
    required = True

    def parse(self, text: str, where: str) -> str:
        return text


Parameter = Number | Span | ArmName


def split(text: str, known: Collection[str], owner: str) -> dict[str, str]:
    """The pairs of `key=value,...`. A comma that no `key=` follows is part of a value, as arm names may hold one."""
    pairs: dict[str, str] = {}
    for item in re.split(r",(?=\s*[\w-]+\s*=)", text) if text.strip() else []:
        name, equals, value = item.partition("=")
        name = name.strip()
        if not equals:
            raise UsageError(f"{owner}: {item!r} is not of the form key=value.")
        if name not in known:
            raise unknown(f"{owner} parameter", name, known)
        if name in pairs:
            raise UsageError(f"{owner}: {name}= is given twice. Give it once.")
        pairs[name] = value.strip()
    return pairs


def find_arm(name: str, arms: Sequence[str], words: Sequence[str] = ()) -> int:
    """The index of a named arm. `words` are other values that the error should offer."""
    if name not in arms:
        raise unknown("arm", name, [*words, *arms])
    return arms.index(name)
