"""Warnings on a screen, where there is room only for the gist of a few."""

import itertools
import re

from adapters import Note
from adapters.errors import counted

_TWO_LINES = 150
"""In characters."""
_SENTENCE = re.compile(r"(?:(?<!\w)'[^']*'(?!\w)|.)+?(?:(?<=[.?!]) (?=[A-Z`-])|$)", re.DOTALL)
"""A stop inside a quoted name, such as 'St. Louis', ends no sentence."""


def gist(warning: Note) -> str:
    """Its first sentence, and as many more as fit two lines."""
    sentences: list[str] = _SENTENCE.findall(warning.message) or [""]
    texts = [text.rstrip(" ") for text in itertools.accumulate(sentences)]
    return max((text for text in texts if len(text) <= _TWO_LINES), key=len, default=texts[0])


def pointer(warnings: int, shown: list[Note], passed_over: list[Note]) -> str:
    """The screen's last line, which counts the warnings that are not shown, and names those that bear on the answer."""
    codes = f" ({', '.join(dict.fromkeys(warning.code for warning in passed_over))})" if passed_over else ""
    hidden = counted(warnings - len(shown), "more warning" if shown else "warning")
    return (
        f"More: --details for every table{f' and {hidden}{codes}' if warnings > len(shown) else ''}, or -o report.html"
    )
