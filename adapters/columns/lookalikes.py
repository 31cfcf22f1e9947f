"""Arms whose names suggest that an export has split one in two, or merged two into one."""

import re
import unicodedata
from collections.abc import Sequence

from adapters.contract import Note
from adapters.errors import listed, quoted

_SCIENTIFIC = re.compile(r"[1-9]([.,]\d+)?[eE]\+(1[1-9]|2\d)")
_DIGITS_KEPT = 15
"""By a spreadsheet, which writes zeros for the rest."""


def _is_rounded(digits: str) -> bool:
    """With zeros for the digits that were lost, or as the float nearest to that, which a workbook holds."""
    return not digits[_DIGITS_KEPT:].strip("0") or digits == f"{float(f'{float(digits):.{_DIGITS_KEPT}g}'):.0f}"


def _plain(name: str) -> str:
    return "".join(unicodedata.normalize("NFKC", name).casefold().split()).removesuffix(".")


def lookalike_notes(arms: Sequence[str], merged: Sequence[tuple[str, str]]) -> list[Note]:
    notes = []
    if merged:
        more = f", as were {len(merged) - 1:,} more such pairs" if len(merged) > 1 else ""
        first, second = min(merged)
        notes.append(Note("merged-arms", f"{quoted(first)} and {quoted(second)} were read as one arm{more}."))
    spellings: dict[str, list[str]] = {}
    for arm in sorted(arms):
        spellings.setdefault(_plain(arm), []).append(arm)
    if alike := [names for names in spellings.values() if len(names) > 1]:
        more = f", as do {len(alike) - 1:,} more sets" if len(alike) > 1 else ""
        message = (
            f"Arms {listed(alike[0], 4)} differ only in letter case, letter form, spacing or a final dot{more}. "
            "They were kept apart; if they are one arm, spell it one way."
        )
        notes.append(Note("similar-arms", message))
    long = [arm for arm in arms if arm.isascii() and arm.isdigit() and len(arm) > _DIGITS_KEPT + 1]
    cut = [arm for arm in long if _is_rounded(arm)]
    rounded = [arm for arm in arms if _SCIENTIFIC.fullmatch(arm)] + (cut if 2 * len(cut) >= max(len(long), 3) else [])
    if rounded:
        message = (
            f"Arm names such as {quoted(min(rounded))} look like long ids that a spreadsheet rounded, so several arms "
            "may have become one. Export the ids as text, or name another column with --arm."
        )
        notes.append(Note("rounded-arms", message))
    return notes
