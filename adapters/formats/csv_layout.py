"""Finding the separator and the header of a CSV file."""

import csv
import re
from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import islice

from adapters.columns.names import EXPOSURES, SUCCESSES, key
from adapters.formats.csv_quoting import records

SEPARATORS = ",;\t|"
_RECORDS_SAMPLED = 200
_VALUE = re.compile(r"[-+]?\d[\d.,]*(e[-+]?\d+)?%?|true|false", re.IGNORECASE)


@dataclass(frozen=True)
class Layout:
    separator: str
    header: list[str]
    last_header_line: int
    width: int
    """Fields in a row. Not the header's number if only one of the two ends in a separator."""
    headless: bool = False
    """Whether what was taken for the header is a row like those below it."""
    rows_above: int = 0
    """Lines above the header that fill as many fields as it does, and so may be more than a title."""


def tidy(fields: Sequence[str]) -> list[str]:
    """Trimmed, and without empty fields at the end."""
    names = [field.lstrip("\ufeff").strip() for field in fields]
    while names and not names[-1]:
        names.pop()
    return names


def find_layout(
    lines: Sequence[str], expected: Collection[str], quotes: str | None, separators: str = SEPARATORS
) -> Layout:
    """The header is the row with most of the expected names, given as keys; failing that, the first full-width row."""
    samples = {separator: list(_sample(lines, separator, quotes or "standard")) for separator in separators}
    widths = {separator: _usual_width(rows) for separator, rows in samples.items()}

    def merit(candidate: tuple[str, int]) -> tuple[int, bool, bool, int, int]:
        separator, index = candidate
        fields = samples[separator][index][1]
        known = len({key(field) for field in fields} & {*expected})
        full = len(fields) > 1 and len(fields) >= widths[separator] - 1 and 2 * sum(map(bool, fields)) > len(fields)
        counts = all(names & {*map(key, fields)} for names in (EXPOSURES, SUCCESSES))
        return known * (known > 1), full and len(tidy(fields)) >= widths[separator] - 1, counts, -index, len(fields)

    candidates = [(separator, index) for separator, rows in samples.items() for index in range(min(len(rows), 50))]
    if not candidates:
        return Layout(",", [], len(lines), 0)
    separator, index = max(candidates, key=merit)
    last_line, fields = samples[separator][index]
    header, below = tidy(fields), samples[separator][index + 1 :]
    width = _usual_width(below)
    padded = width >= len(header) and all(len(tidy(row)) <= len(header) for _, row in below if len(row) == width)
    return Layout(
        separator,
        header if padded else [*header, *fields[len(header) :]],
        last_line,
        width if padded else len(fields),
        not merit((separator, index))[0] and _is_data(header, [row for _, row in below if len(row) == len(fields)]),
        sum(len(tidy(row)) == len(header) > 2 and _has_number(row) for _, row in samples[separator][:index]),
    )


def _has_number(fields: Sequence[str]) -> bool:
    return any(_VALUE.fullmatch(field.strip()) for field in fields)


def _is_data(first: Sequence[str], below: Sequence[Sequence[str]]) -> bool:
    """Whether a row has numbers in every column that holds only numbers, and those are not the columns' own numbers."""
    numeric = [i for i in range(len(first)) if all(_VALUE.fullmatch(row[i].strip()) for row in below)]
    if not below:
        return _has_number(first)
    numbered = list(first) in ([str(i + start) for i in range(len(first))] for start in (0, 1))
    return bool(numeric) and not numbered and all(_VALUE.fullmatch(first[i]) for i in numeric)


def _sample(lines: Sequence[str], separator: str, quotes: str) -> Iterator[tuple[int, list[str]]]:
    """The first rows that hold anything, each with the number of its last line."""
    reader = records((line + "\n" for line in lines), separator, quotes)
    with suppress(csv.Error):
        yield from islice(((reader.line_num, fields) for fields in reader if tidy(fields)), _RECORDS_SAMPLED)


def _usual_width(rows: Sequence[tuple[int, list[str]]]) -> int:
    return Counter(len(fields) for _, fields in rows).most_common(1)[0][0] if rows else 0
