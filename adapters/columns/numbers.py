"""Numbers as people write them, and the checks on rewards, propensities, flags and counts."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from adapters import limits
from adapters.columns.labels import as_text, on_distinct

_WORDS = dict.fromkeys(("true", "t", "yes", "y"), "1") | dict.fromkeys(("false", "f", "no", "n"), "0")
_COMMA_OR_THOUSANDS = r"^[+-]?[1-9]\d{0,2},\d{3}$"
_POINT_OR_THOUSANDS = r"^[+-]?[1-9]\d{0,2}\.\d{3}$"


@dataclass(frozen=True)
class Problem:
    """The rows of a chunk whose value in one role cannot be used."""

    mask: NDArray[np.bool_]
    cause: str
    explain: Callable[[int], str]
    """For a row of the chunk: why its value is wrong, and the fix."""


Checked = tuple[pl.Series, Problem | None]


def to_numbers(values: pl.Series, *, words: bool = True) -> pl.Series:
    """Float64, null where a value is no number. Takes decimal commas, percentages, and yes/no if `words`."""
    if values.dtype.is_integer() or values.dtype.is_float() or values.dtype == pl.Boolean:
        return values.cast(pl.Float64)
    if values.dtype == pl.String:
        if len(values) > 2 and values[0] == values[-1] and not values.has_nulls() and (values == values[0]).all():
            return to_numbers(values[:1], words=words).new_from_index(0, len(values))  # as a uniform log's propensity
        plain = values.cast(pl.Float64, strict=False)
        if plain.null_count() == values.null_count():
            return plain
    return on_distinct(values, lambda distinct: _spelled(distinct, words))


def _spelled(values: pl.Series, words: bool) -> pl.Series:
    text = as_text(values).str.normalize("NFKC").str.to_lowercase().str.replace("\u2212", "-", literal=True)
    text = text.replace(_WORDS if words else {"true": "1", "false": "0"})
    grouped = text.str.contains(r"^[+-]?[1-9]\d{0,2}((,\d{3})+\.\d+|(,\d{3}){2,})$")
    text = text.str.replace_all(",", "").zip_with(grouped, text)
    grouped = text.str.contains(r"^[+-]?[1-9]\d{0,2}([. ]\d{3})+,\d+$")
    text = text.str.replace_all("[. ]", "").zip_with(grouped, text).str.replace(",", ".", literal=True)
    # An exponent, not a division, so that 2.94% is the very float that 0.0294 is.
    return text.str.replace(r" ?%$", "e-2").cast(pl.Float64, strict=False)


def two_readings(values: pl.Series, decimal_comma: bool) -> pl.Series:
    """Where the separator in a value such as 1,500 is not the file's decimal mark, and so may mark thousands."""
    if values.dtype != pl.String:
        return pl.repeat(False, len(values), eager=True)
    pattern = _POINT_OR_THOUSANDS if decimal_comma else _COMMA_OR_THOUSANDS
    return values.str.strip_chars().str.contains(pattern).fill_null(False)


def _within(numbers: pl.Series, low: float, high: float) -> bool:
    """The cheap check that nearly every chunk passes. A NaN fails both comparisons."""
    if numbers.has_nulls():
        return False
    array = numbers.to_numpy()
    return not len(array) or bool(array.min() >= low and array.max() <= high)


def _outside(numbers: pl.Series, low: float, high: float) -> NDArray[np.bool_]:
    array = numbers.to_numpy()
    return ~((array >= low) & (array <= high))


def rewards(values: pl.Series, scale: tuple[float, float] | None, decimal_comma: bool) -> Checked:
    if scale is None and values.dtype == pl.Boolean and not values.has_nulls():
        return values.cast(pl.Float32), None
    if scale is None and values.dtype in (pl.Int8, pl.Int32, pl.Int64, pl.Float32) and _within(values, 0, 1):
        return values.cast(pl.Float32), None
    if scale is None and values.dtype == pl.String and not values.has_nulls():
        clicked = values == "1"
        if (clicked | (values == "0")).all():
            return clicked.cast(pl.Float32), None
    low, high = scale or (0.0, 1.0)
    numbers = to_numbers(values)
    unclear = np.zeros(len(values), np.bool_)
    if max(-low, high) >= 1000:
        unclear = two_readings(values, decimal_comma).to_numpy() & ~_outside(numbers * 1000, low, high)
    scaled = pl.Series((numbers.to_numpy() - low) / (high - low)) if scale else numbers
    if _within(numbers, low, high) and not unclear.any():
        return scaled.cast(pl.Float32), None

    def explain(row: int) -> str:
        if unclear[row]:
            return "which has either a decimal mark or a thousands mark. Write rewards with no thousands marks."
        if numbers[row] is None or not np.isfinite(numbers[row]):
            return "but a reward is a number, true/false or yes/no. Write 0 for no click, or check --reward."
        if scale:
            return f"outside --reward-range {low:g} {high:g}. Widen the range."
        return "but a reward lies in [0, 1]. To rescale rewards on purpose, pass --reward-range LO HI."

    return scaled.cast(pl.Float32), Problem(_outside(numbers, low, high) | unclear, "bad reward", explain)


def propensities(values: pl.Series) -> Checked:
    numbers = to_numbers(values, words=False)
    least = float(np.finfo(np.float64).tiny)
    if _within(numbers, least, 1):
        return numbers, None

    def explain(row: int) -> str:
        value: Any = numbers[row]
        fix = "Fill in the probability with which the arm was shown, or check --propensity."
        if value is not None and -np.inf < value < 0:
            fix = "If these are log-probabilities, store exp() of them."
        elif value is not None and 1 < value <= 100:
            fix = "If these are percentages, divide them by 100 or add a % sign; if weights, store 1 / weight."
        elif value == 0:
            fix = "An arm that was shown had some chance of it: export the column with more digits."
        return f"but a propensity is a number above 0 and at most 1. {fix}"

    return numbers, Problem(_outside(numbers, least, 1), "bad propensity", explain)


def weights(values: pl.Series, decimal_comma: bool) -> Checked:
    numbers = to_numbers(values, words=False)
    unclear = two_readings(values, decimal_comma).to_numpy()
    if _within(numbers, *limits.WEIGHTS) and not unclear.any():
        return numbers, None

    def explain(row: int) -> str:
        if unclear[row]:
            return "which has either a decimal mark or a thousands mark. Write weights with no thousands marks."
        return "but a weight is a number from {:g} to {:g}. Mend it, or pass --weight none.".format(*limits.WEIGHTS)

    return numbers, Problem(_outside(numbers, *limits.WEIGHTS) | unclear, "bad weight", explain)


def flags(values: pl.Series, what: str = "fraud label") -> Checked:
    """A blank is a row that is not marked."""
    if values.dtype == pl.Boolean:
        return values.fill_null(False), None
    numbers = to_numbers(values).to_numpy()
    bad = (numbers != 0) & (numbers != 1)
    if bad.any():
        bad &= on_distinct(values, lambda distinct: as_text(distinct) != "").to_numpy()
    why = f"but a {what} is 1/0, true/false or yes/no. Turn scores or reasons into such a column."
    return pl.Series(numbers == 1), Problem(bad, f"bad {what}", lambda _: why) if bad.any() else None


def counts(values: pl.Series, role: str, decimal_comma: bool) -> Checked:
    """Whole numbers, with or without thousands marks. One such as 2.125, with the file's decimal mark, is unclear."""
    unclear = np.zeros(len(values), np.bool_)
    if not values.dtype.is_numeric():
        text = as_text(values).str.normalize("NFKC")
        unclear = two_readings(text, not decimal_comma).to_numpy()
        grouped = text.str.contains(r"^[1-9]\d{0,2}((,\d{3})+|(\.\d{3})+|([ '\u2019]\d{3})+)$")
        values = text.str.replace_all(r"\D", "").zip_with(grouped, text)
    numbers = to_numbers(values, words=False)
    bad = _outside(numbers, 0, limits.IMPRESSIONS) | (numbers != numbers.floor()).fill_null(True).to_numpy() | unclear

    def explain(row: int) -> str:
        if unclear[row]:
            return "which has either a decimal mark or a thousands mark. Write counts as plain digits."
        return f"but a count is a whole number from 0 to {limits.IMPRESSIONS:,}. Mend it, or check --{role}."

    whole = pl.Series(np.where(bad, 0, numbers.to_numpy()).astype(np.int64))
    return whole, Problem(bad, f"bad {role}", explain) if bad.any() else None
