"""What a click is worth, as `--click-value` gives it."""

import re
from typing import NamedTuple

_SPELLING = re.compile(r"(\d{1,12}(?:\.\d{0,20})?|\.\d{1,20})([eE][+-]?\d{1,2})? ?([^\d\s.,+-][^\d\s]{0,11})?")


class ClickValue(NamedTuple):
    amount: float
    unit: str
    """Such as EUR. It may be empty."""


def parse_click_value(text: str) -> ClickValue | None:
    """None unless it is an amount above 0, with or without a unit after it."""
    if not (match := _SPELLING.fullmatch(text.strip())) or not (amount := float(match[1] + (match[2] or ""))):
        return None
    return ClickValue(amount, match[3] or "")
