"""The one error that bad input raises, and how messages show the user's own text."""

from collections.abc import Iterable, Mapping


class LogError(ValueError):
    """A log that cannot be used. The message names the file, the row, the cause and the fix."""


class EmptyLog(LogError):
    """A log that is there, and holds nothing yet: no impression that was asked for, or no click to join to them."""


class OpenChoice(LogError):
    """A log that can be read in several ways. `likeliest` holds the options that would settle the choice."""

    def __init__(self, message: str, likeliest: Mapping[str, str] | None = None) -> None:
        super().__init__(message)
        self.likeliest = dict(likeliest or {})


def printable(text: object) -> str:
    """The text with control characters written as escapes."""
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in str(text))


def quoted(text: object, longest: int = 60) -> str:
    whole = str(text)
    return f"'{printable(whole[:longest])}{'...' if len(whole) > longest else ''}'"


def listed(texts: Iterable[object], most: int = 20) -> str:
    items = list(texts)
    rest = f" and {len(items) - most:,} more" if len(items) > most else ""
    return ", ".join(quoted(item) for item in items[:most]) + rest


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def reason(error: BaseException) -> str:
    """The gist of a library's or the system's error."""
    text = getattr(error, "strerror", None) or str(error).strip() or type(error).__name__
    return printable(text.splitlines()[0][:300]).rstrip(".")
