"""How an option is declared: as one dataclass field that carries its check, its help and, for a column, its role."""

import numbers
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, fields
from enum import Enum
from typing import Any, Literal, TypeVar

T = TypeVar("T")

Check = Callable[[Any], Any]
"""Gives the value in its field's type, or raises `BadValue`."""

STUDIES = ("run", "fraud", "pick")
POLICY_COMMANDS = (*STUDIES, "allocate")
REPLAY_READERS = (*STUDIES, "inspect", "ingest")
"""The commands that read a log in order to replay it."""
READERS = (*REPLAY_READERS, "allocate")


Tiers = tuple[tuple[str, ...], ...]
"""Names of columns. A later tier counts only if no column is in an earlier one."""


def spaced(names: str) -> tuple[str, ...]:
    return tuple(names.split())


def tiers(*names: str) -> Tiers:
    """Each text holds one tier's names, with spaces between them."""
    return tuple(map(spaced, names))


class BadValue(ValueError):
    """What a value must be. It completes the sentence "--option is VALUE; ..."."""


class HelpGroup(Enum):
    """The headings of `--help` in order, each with the commands that take its options unless one says otherwise."""

    STUDY = "What to run", STUDIES
    COLUMNS = "The log's columns", READERS
    READING = "Reading", READERS
    OUTPUT = "Output", (*STUDIES, "inspect", "report", "allocate")
    MACHINE = "Machine", STUDIES

    def __init__(self, title: str, commands: tuple[str, ...]) -> None:
        self.title, self.commands = title, commands


@dataclass(frozen=True)
class Role:
    """What a column of the log stands for."""

    kind: Literal["label", "id", "reward", "count", "propensity", "time", "flag", "weight"]
    """How its values are checked and converted."""
    usual: Tiers = ()
    """The names that it is found by."""
    stored: str | None = None
    """Its name in decoded rows, in a `Batch` and in an ingested log, if that is not the option's."""
    optional: bool = False
    """Looked for in every log, which may lack it; `none` switches it off."""
    shares_column: bool = False
    """It may be the same column as another role."""
    known_before_choice: bool = True
    """So it may also serve as context."""
    on_demand: bool = False
    """After the first pass, it is read only by those that ask for times."""

    @property
    def names(self) -> list[str]:
        return [name for tier in self.usual for name in tier]


@dataclass(frozen=True)
class Option:
    group: HelpGroup
    help: str
    metavar: str | None = None
    check: Check = lambda value: value
    spelled: tuple[str, ...] = ()
    """Its flags, if they do not follow from its name."""
    commands: tuple[str, ...] = ()
    recorded: bool = True
    """False if it changes no number, and so is left out of a result."""
    role: Role | None = None

    @property
    def needs_log(self) -> bool:
        return self.group in (HelpGroup.COLUMNS, HelpGroup.READING)

    def default(self, value: T) -> T:
        """The dataclass field."""
        return field(default=value, metadata={"option": self})

    def is_for(self, command: str) -> bool:
        return command in (self.commands or self.group.commands)

    def flag(self, name: str) -> str:
        return self.spelled[0] if self.spelled else "--" + name.replace("_", "-")


def column(text: str, role: Role) -> str | None:
    return Option(HelpGroup.COLUMNS, text, "COL", role=role).default(None)


def declared(options: type) -> dict[str, Option]:
    """A dataclass's options by name, in the order of `--help`."""
    found = [(f.name, f.metadata["option"]) for f in fields(options) if "option" in f.metadata]
    return dict(sorted(found, key=lambda item: list(HelpGroup).index(item[1].group)))


def checked(name: str, option: Option, value: object, error: type[Exception]) -> Any:
    try:
        return option.check(value)
    except BadValue as must:
        raise error(f"{option.flag(name)} is {value!r}; {must}") from None


def whole(least: int, most: int = 10**13) -> Check:
    def check(value: Any) -> int:
        if not (isinstance(value, numbers.Real) and least <= value <= most and value % 1 == 0):  # type: ignore[operator]
            raise BadValue(f"it must be a whole number from {least} to {most:,}.")
        return int(value)  # type: ignore[call-overload, no-any-return]

    return check


def one_of(*choices: str) -> Check:
    def check(value: Any) -> Any:
        if value not in choices:
            raise BadValue(f"choose from: {', '.join(choices)}.")
        return value

    return check


def share(value: Any) -> Any:
    if not (isinstance(value, numbers.Real) and 0 < value <= 1):  # type: ignore[operator]
        raise BadValue("it must be above 0, up to 1.")
    return value


def several(value: Any) -> tuple[Any, ...]:
    """One value or any sequence of them."""
    return tuple(value) if isinstance(value, Iterable) and not isinstance(value, str | type) else (value,)


def texts(value: Any) -> Sequence[str]:
    return tuple(map(str, several(value)))
