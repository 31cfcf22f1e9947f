"""Times as microseconds since 1970. A time with no zone is taken as UTC."""

import re
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import polars as pl
import pyarrow as pa

from adapters.columns.labels import as_text, is_blank, on_distinct
from adapters.columns.names import words
from adapters.columns.numbers import Checked, Problem, to_numbers
from adapters.errors import LogError, OpenChoice, quoted

_ISO = ("%Y-%m-%dT%H:%M:%S%.f", "%Y-%m-%d %H:%M:%S%.f", "%Y-%m-%dT%H:%M:%S%.f%#z", "%Y-%m-%d %H:%M:%S%.f%#z")
_STRICT_ISO = re.compile(
    r"\d{4}-\d\d-\d\d([T ]\d\d:\d\d:\d\d(\.(?P<fraction>\d+))?(?P<zone>Z|[+-][\d:]+|(?P<utc> UTC))?)?"
)
_EARLIEST = -3 * 10**16
"""About the year 1020."""
_WRITTEN = (
    r"^(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?"
    r"(?P<a>[0-9]{4}|[0-9]{1,2}|[a-z]{3,9})[-/. ]+(?P<b>[0-9]{1,2}|[a-z]{3,9})[-/., ]+(?P<c>[0-9]{4}|[0-9]{1,2})"
    r"(?:[t,: ]+(?P<hour>[0-9]{1,2}):(?P<minute>[0-9]{2})(?::(?P<second>[0-9]{2})(?:[.,](?P<fraction>[0-9]+))?)?"
    r" ?(?P<half>am|pm)? ?(?:z|utc|gmt)? ?(?:(?P<sign>[+-])(?P<zone_h>[0-9]{1,2}):?(?P<zone_m>[0-9]{2})?)?)?$"
)
_BASIC = r"^([0-9]{4})([0-9]{2})([0-9]{2})[t ]([0-9]{2}):?([0-9]{2}):?([0-9]{2})?"
_YEAR_LAST = r"^([a-z]{3} [a-z]{3} +[0-9]{1,2}) ([0-9:.]+(?: utc| gmt| [+-][0-9]{4})?) ([0-9]{4})$"
"""As in Apache's error log."""
_ZONE_NAME = r"(:[0-9.]+ ?(?:z|(?:gmt)?[+-][0-9]{2}:?[0-9]{2})) ?(?:[a-z]{2,5}|\[[^\]]+\]|\([^)]+\))$"
"""A zone's name after the offset, as Go, Java and JavaScript write it."""
_DAY_OR_MONTH = r"^(?:[a-z]+,? )?([0-9]{1,2})[-/. ]+([0-9]{1,2})[-/., ]+[0-9]"
_SHORT_YEAR = r"^([0-9]{2})[-/.][0-9]{2}[-/.]([0-9]{2})(?:$|[^0-9])"
_MONTH_NAMES = "january february march april may june july august september october november december"
_MONTHS = {name[:length]: str(i) for i, name in enumerate(_MONTH_NAMES.split(), 1) for length in (3, 4, 9)}
_SERIALS, _SERIAL_1970, _DATED = (40_179, 51_136), 25_569, {"date", "datetime", "day", "week", "month"}
"""A spreadsheet's numbers for the years 2010 to 2039, and for the start of 1970; and names that make them dates."""
_PACKED_DIGITS = (8, 10, 12, 14)
LIKE_A_TIME = (
    r"^((19[89]|2[01]\d)\d[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.]\d\d?[-/.](19[89]|2[01]\d)\d)($|[ T,])"
    r"|^\[?(\d\d?[-/ ][A-Za-z]{3,9}|[A-Za-z]{3,9} \d\d?,?)[-/ ]20\d\d\b|^1[2-9]\d{8}(\d{3}){0,3}(\.\d+)?$"
)
"""A date or an epoch of our own era, as text. Databases write 1970 or year 1 for a missing time."""
_FIX = "Name another column with --time, or pass --time none to keep the rows' order."


class Times:
    """Reads one time column from its first chunk to its last, and holds it to one reading.

    Numbers that are all dates since 1973 in seconds, milliseconds, microseconds or nanoseconds are read as such, and so
    are those that all spell dates, such as 2026030215, or are a spreadsheet's. Others only order the rows.
    """

    def __init__(self, source: str, date_order: str | None, whole_column: Callable[[], Iterator[pl.Series]]) -> None:
        self._source = source
        self._date_order = date_order
        self._order_was_given = date_order is not None
        self._whole_column = whole_column
        self._real: bool | None = None
        self._unit = self._packed_digits = self._is_serial = 0

    def read(self, values: pl.Series) -> Checked:
        if isinstance(values.dtype, pl.Datetime | pl.Date | pl.Duration):
            micros = values.dt.total_microseconds() if values.dtype == pl.Duration else values.dt.epoch("us")
            micros = self._as_dates(micros)
        elif values.dtype.is_integer() or values.dtype.is_float():
            micros = self._from_numbers(values)
        else:
            micros = self._from_text(values if values.dtype == pl.String else as_text(values))
        if not micros.has_nulls():
            return micros, None

        def explain(row: int) -> str:
            text = as_text(values[row : row + 1])
            if text.str.contains(r"^\d{1,2}:\d\d")[0]:
                return f"a time of day with no date. {_FIX}"
            if self._order_was_given and text.str.contains(_DAY_OR_MONTH)[0]:
                return f"which is not a {self._date_order} date. Check --date-order."
            return f"which is not a time like the rest: an ISO time, a date, or a number in one unit. {_FIX}"

        return micros, Problem(micros.is_null().to_numpy(), "bad time", explain)

    def _as_dates(self, micros: pl.Series) -> pl.Series:
        if self._real is None and micros.null_count() < len(micros):
            self._real = True
        return micros if self._real else micros.clear(len(micros))

    def _from_text(self, text: pl.Series) -> pl.Series:
        if not text[:1].cast(pl.Int64, strict=False).has_nulls():
            whole = text.cast(pl.Int64, strict=False)
            if not whole.has_nulls():
                return self._from_numbers(whole)
        if (strict := _strict_iso(text)) is not None:
            return self._as_dates(strict)
        for pattern in _ISO:
            if not _iso(text[:1], pattern).has_nulls() and not (micros := _iso(text, pattern)).has_nulls():
                return self._as_dates(micros)
        numbers = to_numbers(text, words=False)
        if not numbers.has_nulls():
            return self._from_numbers(numbers)
        dates = on_distinct(text, self._from_written)
        if self._real is None and numbers.null_count() < dates.null_count():
            return self._from_numbers(numbers).fill_null(self._as_dates(dates))
        return self._as_dates(dates).fill_null(self._from_numbers(numbers))

    def _from_numbers(self, numbers: pl.Series) -> pl.Series:
        if numbers.dtype.is_float():
            numbers = numbers.cast(pl.Float64).set(~numbers.is_finite().fill_null(False), None)
        else:
            numbers = numbers.cast(pl.Int64, strict=False)
        low: Any = numbers.min()
        high: Any = numbers.max()
        if low is None:
            return numbers.cast(pl.Int64)
        if self._real is None and (digits := len(str(int(high)))) in _PACKED_DIGITS:
            spelled = 1990 <= low // 10 ** (digits - 4) <= high // 10 ** (digits - 4) < 2100
            if spelled and _unpacked(numbers, digits).null_count() == numbers.null_count():
                self._real, self._packed_digits = True, digits
        if self._packed_digits:
            return _unpacked(numbers, self._packed_digits)
        if self._real is None and _SERIALS[0] <= low <= high < _SERIALS[1]:
            is_dated = _DATED & {*words(numbers.name)}
            self._real = self._is_serial = bool(is_dated or (high - low < 400 and (numbers % 1 > 0).any()))
        if self._is_serial:
            return _scaled(((numbers - _SERIAL_1970) * 86_400e3).round(), 1, 0)
        if self._real is None:
            self._real = _epochs(numbers, low, high).null_count() == numbers.null_count()
            self._unit = sum(max(-low, high) >= 10**power for power in (11, 14, 17))
        return _epochs(numbers, low, high) if self._real else _scaled(numbers, self._unit, max(-low, high))

    def _from_written(self, values: pl.Series) -> pl.Series:
        text = _folded(values).str.replace(r"^([0-9]{4}-[0-9]{2})$", "$1-01")
        text = text.str.replace(_BASIC, "${1}-${2}-${3}t${4}:${5}:${6}").str.replace(r"(t\d\d:\d\d):($|[z+-])", "$1$2")
        text = text.str.replace(r"^\[(.*)\]$", "$1").str.replace(_YEAR_LAST, "$1 $3 $2").str.replace(_ZONE_NAME, "$1")
        self._refuse_short_year_first(text)
        day_first = self._day_first(text)
        a, b, c = pl.col("a"), pl.col("b"), pl.col("c")
        year_first = a.str.contains("^[0-9]{4}$")
        month_first = a.str.contains("^[a-z]") | (b.str.contains("^[0-9]") & pl.lit(not day_first))
        year = pl.when(year_first).then(a).otherwise(c.str.replace("^([0-9]{2})$", "20${1}"))
        month = pl.when(~year_first & month_first).then(a).otherwise(b).replace(_MONTHS)
        day = pl.when(year_first).then(c).when(month_first).then(b).otherwise(a)
        date = pl.concat_str(year, month, day, separator="-").str.to_date("%Y-%m-%d", strict=False)

        def number(name: str) -> pl.Expr:
            return pl.col(name).cast(pl.Int64).fill_null(0)

        half = pl.col("half")
        hour = pl.when(half.is_null()).then(number("hour")).otherwise(number("hour") % 12 + 12 * (half == "pm"))
        offset = (number("zone_h") * 60 + number("zone_m")) * pl.when(pl.col("sign") == "-").then(-1).otherwise(1)
        seconds = (hour * 60 + number("minute") - offset) * 60 + number("second")
        fraction = pl.col("fraction").str.head(6).str.pad_end(6, "0").cast(pl.Int64).fill_null(0)
        valid = (number("hour") < 24) & (number("minute") < 60) & (number("second") <= 60) & (date.dt.year() >= 1000)
        micros = pl.when(valid).then(date.dt.epoch("us") + seconds * 1_000_000 + fraction)
        return text.str.extract_groups(_WRITTEN).struct.unnest().select(micros).to_series()

    def _refuse_short_year_first(self, text: pl.Series) -> None:
        """24-03-14 reads as a day in 2014, which shows when the "year" changes more often than the "day"."""
        fields = text.str.extract_groups(_SHORT_YEAR).struct.unnest()
        first, last = (column.drop_nulls().n_unique() for column in fields)
        if not self._order_was_given and last > max(first, 2):
            raise LogError(
                f"{self._source} holds dates such as {quoted(text.filter(fields.to_series().is_not_null())[0])}, whose "
                "two-digit year seems to come first. Write four-digit years; if it comes last, pass --date-order."
            )

    def _day_first(self, text: pl.Series) -> bool:
        if self._order_was_given:
            return self._date_order == "day-first"
        seen = _evidence(text)
        if self._date_order is None and seen.keys() == {"either"}:
            for values in self._whole_column():
                seen |= _evidence(_folded(values.unique(maintain_order=True)))
                if len(seen) > 1:
                    break
            else:
                first, second = (field.n_unique() for field in text.str.extract_groups(_DAY_OR_MONTH).struct.unnest())
                raise OpenChoice(
                    f"{self._source} holds dates such as {quoted(seen['either'])}, and none shows whether the day or "
                    "the month comes first. Pass --date-order day-first or --date-order month-first.",
                    {"date_order": "day-first" if first > second else "month-first"},
                )
        for order in ("day-first", "month-first"):
            if order in seen and self._date_order not in (None, order):
                raise LogError(
                    f"{self._source} holds {self._date_order} dates, but {quoted(seen[order])} is {order}. "
                    "Write them all one way, or say which is right with --date-order."
                )
            if order in seen:
                self._date_order = order
        return self._date_order == "day-first"


def like_times(values: pl.Series) -> bool:
    """Whether all but the blanks are times, and there are some. A long number under the name of an id is none."""
    text = as_text(values)
    text = text.filter(~is_blank(text))
    return len(text) > 0 and text.str.contains(LIKE_A_TIME).all() and "id" not in words(values.name)


def with_date(clock: pl.Series, date: pl.Series) -> pl.Series:
    """Where a "time" column holds only the time of day, join the "date" column to it."""
    if clock.dtype not in (pl.String, pl.Time):
        return clock
    text = clock.cast(pl.String)
    bare = text.str.contains(r"^\s*\d{1,2}:\d\d").fill_null(False)
    return (as_text(date).str.replace("[ T]00:00:00$", "") + " " + text).zip_with(bare, text) if bare.any() else clock


def _folded(values: pl.Series) -> pl.Series:
    return as_text(values).str.normalize("NFKC").str.to_lowercase()


def _strict_iso(text: pl.Series) -> pl.Series | None:
    """If every value is an ISO time, all with a zone or all without. Arrow parses these ten times as fast as polars."""
    if text.has_nulls() or not (first := _STRICT_ISO.fullmatch(text[0])):
        return None
    if first["utc"]:  # as BigQuery writes it
        text = text.str.replace(" UTC", "Z", literal=True)
    unit = "ns" if len(first["fraction"] or "") > 6 else "us"
    try:
        times = text.to_arrow().cast(pa.timestamp(unit, "UTC" if first["zone"] else None))
    except pa.ArrowInvalid:
        return None
    micros = pl.Series(times.view(pa.int64()))
    micros = micros // 1000 if unit == "ns" else micros
    return None if (micros < _EARLIEST).any() else micros


def _iso(text: pl.Series, pattern: str) -> pl.Series:
    micros = text.str.to_datetime(pattern, time_unit="us", strict=False, cache=False).dt.epoch("us")
    # %Y also takes the 01 of 01-02-24.
    return micros.set((micros < _EARLIEST).fill_null(False), None)


def _evidence(text: pl.Series) -> dict[str, str]:
    """An example of each of "day-first", "month-first" and "either" among these dates."""
    fields = text.str.extract_groups(_DAY_OR_MONTH).struct.unnest().cast(pl.Int32)
    a, b = fields.to_series(0), fields.to_series(1)
    kinds = {
        "day-first": a.is_between(13, 31) & (b <= 12),
        "month-first": b.is_between(13, 31) & (a <= 12),
        "either": (a <= 12) & (b <= 12) & (a != b),
    }
    return {kind: text.filter(mask)[0] for kind, mask in kinds.items() if mask.any()}


def _unpacked(numbers: pl.Series, digits: int) -> pl.Series:
    """From YYYYMMDD, YYYYMMDDHH and so on; null where that is no time."""

    def read(distinct: pl.Series) -> pl.Series:
        text = as_text(distinct) + "0" * (14 - digits)
        return _iso(text, "%Y%m%d%H%M%S").set(text.str.len_bytes() != 14, None)

    return on_distinct(numbers, read)


def _epochs(numbers: pl.Series, low: float, high: float) -> pl.Series:
    """Each number in the unit that makes it a date from 1973 to 2286, or null."""
    micros = pl.Series(dtype=pl.Int64).clear(len(numbers))
    for unit in range(4):
        first, last = 10 ** (8 + 3 * unit), min(10 ** (10 + 3 * unit), 2**63) - 1
        if first <= low and high <= last:
            return _scaled(numbers, unit, high)
        if low <= last and first <= high:
            inside = numbers.is_between(first, last).fill_null(False)
            micros = _scaled(numbers, unit, high).zip_with(inside, micros)
    return micros


def _scaled(numbers: pl.Series, unit: int, largest: float) -> pl.Series:
    """From seconds (unit 0), milliseconds, microseconds or nanoseconds; null where that overflows."""
    if numbers.dtype.is_float():
        return (numbers * 10.0 ** (6 - 3 * unit)).round().cast(pl.Int64, strict=False)
    if unit == 3:
        return numbers // 1000
    factor: int = 1000 ** (2 - unit)
    most = np.iinfo(np.int64).max // factor
    if largest > most:
        numbers = numbers.set(~numbers.is_between(-most, most).fill_null(False), None)
    return numbers * factor
