"""Numbers and users' text, spelled for people."""

import math
import os
import shlex
from collections.abc import Sequence

from adapters.errors import printable
from replay.records.base import Range
from replay.records.entries import Score
from replay.records.findings import Findings

NONE = "-"
_LONGEST_NAME = 32


def count(value: float | None) -> str:
    if value is None:
        return NONE
    return f"{round(value, 1) + 0.0:g}" if abs(value) < 9.95 else f"{value:,.0f}"


def about(value: float, digits: int = 3) -> str:
    """So many significant digits at most, in words from a million on."""
    value = float(f"{value:.{digits}g}")
    for size, word in ((1e12, "trillion"), (1e9, "billion"), (1e6, "million")):
        if abs(value) >= size:
            return f"{value / size:,g} {word}"
    return count(value)


def days(value: float) -> str:
    """In a smaller unit if it is under a day."""
    units = ((value, "day"), (24 * value, "hour"), (1440 * value, "minute"))
    amount, noun = next((unit for unit in units if unit[0] >= 0.98), (max(86_400 * value, 1), "second"))
    text = count(amount if amount < 3 else round(amount))
    return f"{text} {noun}{'' if text == '1' else 's'}"


def name(text: str) -> str:
    """For a sentence, which a very long name would crowd."""
    text = printable(text)
    return text if len(text) <= _LONGEST_NAME else f"{text[: _LONGEST_NAME - 13]}...{text[-10:]}"


def arm(text: str) -> str:
    """In quotes if it could be taken for a number or a word of the sentence."""
    return f"'{name(text)}'" if len(text) < 3 or not text[0].isalpha() else name(text)


def listed(names: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(names[:-1]), *names[-1:]]))


def short(value: float) -> str:
    """For an axis: 1.5k, 20M."""
    sizes = ((1e12, "T"), (1e9, "B"), (1e6, "M"), (1e3, "k"))
    size, suffix = next((pair for pair in sizes if abs(value) >= pair[0]), (1, ""))
    return f"{value / size + 0.0:.4g}{suffix}"


def chance(value: float) -> str:
    """A simulation never shows certainty."""
    return "over 99%" if value > 0.99 else "under 1%" if value < 0.01 else percent(value)


def percent(value: float | None, digits: int = 0) -> str:
    return NONE if value is None else f"{100 * value:.{digits}f}%"


def share(value: float | None) -> str:
    """Two significant digits: 0.1%, 3%, 12%."""
    return NONE if value is None else f"{float(f'{100 * value:.2g}'):g}%"


def signed_share(value: float) -> str:
    return f"{'+' * (value > 0)}{share(value) if abs(value) < 1 else f'{value:,.0%}'}"


def rate_digits(top: float) -> int:
    """Decimals of a percentage that show three digits of the largest rate, and two at least."""
    return min(6, max(2, -math.floor(math.log10(top or 1))))


def lift(found: Range, *, lopsided: bool = False) -> str:
    if found.mean is None:
        return NONE
    if found.low is None or found.high is None or found.low == found.high == 0:
        return "0%" if found.mean == 0 else f"{100 * found.mean:+.1f}%"
    digits = 0 if found.high - found.low >= 0.04 else 1
    mean, low, high = (round(100 * end, digits) + 0.0 for end in (found.mean, found.low, found.high))
    spread = (
        f"({low:+.{digits}f} to {high:+.{digits}f})" if lopsided else f"±{100 * (found.high - found.mean):.{digits}f}"
    )
    return f"{mean:+.{digits}f}% {spread}"


def budget(result: Score) -> str:
    """As the shortest share that gives its number of rounds: 49 of 49,387 is 0.1%."""
    part, rounds = result.budget_share, result.budget
    if not part:
        return count(rounds)
    return share(brief if abs((brief := float(f"{part:.1g}")) / part - 1) * rounds <= 0.5 else part)


def source(data: Findings) -> str:
    logs = [printable(name) for name in data.header.options["logs"]]
    if not logs:
        return "Live arms" if data.log.live else "The log"
    return logs[0] + (f" and {len(logs) - 1:,} more" if len(logs) > 1 else "")


def file_name(data: Findings) -> str:
    """The source without its folders."""
    return name(source(data).rstrip("/").rpartition("/")[2])


def sentence_case(text: str) -> str:
    return text[:1].upper() + text[1:]


def shell_word(word: str) -> str:
    """Quoted for a shell. Characters that cannot be printed are given by their bytes, as bash and zsh read them."""
    if word.isprintable():
        return shlex.quote(word)
    escaped = (
        "".join(f"\\x{byte:02x}" for byte in os.fsencode(c)) if c in "'\\" or not c.isprintable() else c for c in word
    )
    return f"$'{''.join(escaped)}'"


def shell(words: Sequence[str]) -> str:
    return " ".join(map(shell_word, words))


def moment(time: str) -> str:
    """A time in ISO 8601, without its letters."""
    return time.replace("T", " ").removesuffix("Z")
