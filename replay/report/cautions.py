"""Warnings on a screen, where there is room only for the gist of a few."""

import itertools
import re

from adapters import Note
from adapters.errors import counted

_TWO_LINES = 150
"""The characters that fit in two lines of the screen."""
_SENTENCE = re.compile(r"(?:(?<!\w)'[^']*'(?!\w)|.)+?(?:(?<=[.?!]) (?=[A-Z`-])|$)", re.DOTALL)
"""A sentence ends at a stop before a capital or an option, but not inside a quoted name such as 'St. Louis'."""


def gist(warning: Note) -> str:
    """The first sentence of the warning, and as many more as fit in two lines."""
    sentences: list[str] = _SENTENCE.findall(warning.message) or [""]
    texts = [text.rstrip(" ") for text in itertools.accumulate(sentences)]
    return max((text for text in texts if len(text) <= _TWO_LINES), key=len, default=texts[0])


def pointer(warnings: list[Note], doubts: list[Note], shown: int) -> str:
    """The screen's last line. It counts the warnings that are not shown, and names those that bear on the answer."""
    if len(warnings) <= shown:
        return "More: --details for every table, or -o report.html"
    hidden = counted(len(warnings) - shown, "more warning" if shown else "warning")
    if codes := dict.fromkeys(warning.code for warning in doubts[shown:]):
        hidden += f" ({', '.join(codes)})"
    return f"More: --details for every table and {hidden}, or -o report.html"
