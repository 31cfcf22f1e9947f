"""Telling actions apart where a format lists them afresh in every event, in an order that may change."""

import hashlib
from collections.abc import Sequence

from adapters import limits
from adapters.columns.labels import clean, pool_text
from adapters.contract import Note

_LONGEST_NAME = 80

Description = tuple[str, str, str]
"""Three ways to name an action: by its id, by its features of value 1, and by all its features. "" is no name."""


def describe(action_id: str, features: Sequence[tuple[str, float]]) -> Description:
    """The features must be sorted, so that their order in an event does not matter."""
    words = " ".join(name for name, value in features if value == 1)
    return action_id, words, " ".join(name if value == 1 else f"{name}:{value!r}" for name, value in features)


class _Way:
    """One way to name actions. It holds while it gives every action of every event a name of its own."""

    def __init__(self, suffix: str, what: str, *, explicit: bool = False) -> None:
        self.suffix, self.what = suffix, what
        self.holds = True
        self.moved = False
        self._explicit = explicit
        self._name_at: dict[str, str] = {}
        self._position_of: dict[str, str] = {}
        self._mentions = 0
        self._last: tuple[Sequence[str], Sequence[str]] = ((), ())
        self._last_names: list[str] = []
        self.pool = ""
        """Of the last event."""

    def names(self, positions: Sequence[str], texts: Sequence[str]) -> list[str]:
        self._mentions += len(texts)
        if (positions, texts) != self._last:
            names = [_short(clean(text)) for text in texts]
            self.holds = all(names) and len(set(names)) == len(names)
            for position, name in zip(positions, names, strict=True):
                self.moved |= self._name_at.setdefault(position, name) != name
                if len(self._position_of) <= limits.ARMS:
                    self.moved |= self._position_of.setdefault(name, position) != position
            self.holds &= self._explicit or len(self._position_of) <= limits.ARMS
            self._last, self._last_names, self.pool = (positions, texts), names, pool_text(names)
        return self._last_names

    @property
    def stable(self) -> bool:
        """Features that hardly ever come back describe an event, not an arm."""
        return self.holds and (self._explicit or not self.moved or 4 * len(self._position_of) <= 3 * self._mentions)


class Identities:
    """Arms are positions, counted from 1, unless the actions have stable names that change position."""

    def __init__(self) -> None:
        self._ways = [_Way(":id", "id", explicit=True), _Way(":words", "features"), _Way(":all", "features")]
        self._described = False

    def observe(self, shown: str, positions: Sequence[str], descriptions: Sequence[Description]) -> dict[str, str]:
        """The event's action and pool under each way that still holds."""
        self._described |= bool(descriptions)
        columns = {}
        for index, way in enumerate(self._ways):
            way.holds &= bool(descriptions)
            if way.holds:
                names = way.names(positions, [description[index] for description in descriptions])
                columns["action" + way.suffix] = names[positions.index(shown)]
                columns["pool" + way.suffix] = way.pool
        return columns

    def settle(self) -> tuple[str, list[Note]]:
        """The suffix of the columns to use, and what to tell the user."""
        way = next((way for way in self._ways if way.stable), None)
        if not self._described or (way and not way.moved):
            return "", []
        if way:
            message = (
                f"Actions do not keep their positions from event to event, so each arm is named by its {way.what}."
            )
            return way.suffix, [Note("arms-by-identity", message)]
        message = (
            "The actions have no id and no features that identify them, so an arm is a position in each event's list. "
            "The results mean something only if a position always holds the same action."
        )
        return "", [Note("arms-by-position", message)]


def _short(name: str) -> str:
    if len(name) <= _LONGEST_NAME:
        return name
    return f"{name[: _LONGEST_NAME - 16]}...{hashlib.sha256(name.encode()).hexdigest()[:12]}"
