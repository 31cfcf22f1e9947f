"""Click columns as SQL leaves them: a blank where no click was joined, and else a 1, a count or its time."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass

import polars as pl

from adapters.columns.labels import as_text, is_blank, on_distinct
from adapters.columns.numbers import to_numbers
from adapters.columns.times import LIKE_A_TIME
from adapters.contract import Note
from adapters.errors import counted, quoted

_MOST_CLICKS = 100
"""On one impression."""
_STRAY_BLANKS = 0.05
_SEVERAL_SHARE = 0.25
"""If more of the rows than this have several clicks, a row is not one impression."""


@dataclass(frozen=True)
class ClickColumn:
    blanks: int
    several: int
    times: bool = False

    def rewards(self, values: pl.Series) -> pl.Series:
        if self.times:
            return ~on_distinct(values, is_blank)
        numbers = to_numbers(values).set(on_distinct(values, is_blank), 0) if self.blanks else to_numbers(values)
        return numbers.clip(upper_bound=1)

    def notes(self, column: str) -> list[Note]:
        notes = []
        if self.blanks:
            holds = "holds the times of clicks" if self.times else "has no zeros"
            message = f"Column {quoted(column)} {holds}, so its {counted(self.blanks, 'blank')} count as no click."
            notes.append(Note("blank-rewards", message))
        if self.several:
            message = (
                f"Column {quoted(column)} holds several clicks in {counted(self.several, 'row')}. A row is taken for "
                "one impression, so they count as one. If rows are sums, pass --impressions and --clicks."
            )
            notes.append(Note("repeated-clicks", message))
        return notes


def survey_clicks(chunks: Iterable[pl.Series], *, counts_clicks: bool) -> ClickColumn | None:
    """None unless the whole column can be read so. A blank beside zeros is unknown, and a lone 2 or 49 is a fault."""
    seen: Counter[float | None] = Counter()
    times = 0
    for values in chunks:
        distinct, counts = values.rename("value").value_counts()
        timed = as_text(distinct).str.contains(LIKE_A_TIME)
        times += int(counts.filter(timed).sum())
        distinct, counts = distinct.filter(~timed), counts.filter(~timed)
        for number, blank, count in zip(to_numbers(distinct), is_blank(distinct), counts, strict=True):
            if not blank and number not in range(_MOST_CLICKS + 1):
                return None
            seen[None if blank else number] += count
    if times:
        return ClickColumn(seen[None], 0, times=True) if seen.keys() == {None} else None
    several = seen.total() - seen[None] - seen[0] - seen[1]
    if not seen[1] or bool(seen[None]) == bool(seen[0]):
        return None
    if 0 < seen[None] <= max(1, _STRAY_BLANKS * seen.total()):
        return None
    if several and not (counts_clicks and seen[2] and 1 < several <= _SEVERAL_SHARE * seen.total()):
        return None
    return ClickColumn(seen[None], several)
