"""`--by` with one column or several, and the name of a group that has a value in each."""

import csv
from collections.abc import Sequence

import polars as pl

from adapters.columns.labels import as_text, on_distinct
from adapters.columns.names import named

BLANK_NAME = "(blank)"


def split_by(typed: str, columns: Sequence[str]) -> list[str]:
    """The names in the option. Commas part them, unless one column has that very name."""
    names = list(dict.fromkeys(name.strip() for name in typed.split(",") if name.strip()))
    return [typed] if named([typed], columns) or not names else names


def _quoted(value: str) -> str:
    return '"' + value.replace('"', '""') + '"' if {*value} & {*',"\r\n'} else value


def group_name(values: Sequence[str]) -> str:
    """Several values are joined by ", ". One that holds a comma or a quotation mark is quoted, as in CSV."""
    return values[0] if len(values) == 1 else ", ".join(map(_quoted, values))


def group_values(name: str, columns: int) -> list[str]:
    """The inverse of `group_name`."""
    return [name] if columns == 1 else next(csv.reader([name], skipinitialspace=True))


def group_names(frame: pl.DataFrame) -> pl.Series:
    """Each row's group, from all the frame's columns. A whole number is the same with and without a decimal point."""

    def text(values: pl.Series) -> pl.Series:
        plain = as_text(values).str.replace(r"^(-?[0-9]+)\.0+$", "$1")
        return pl.Series([_quoted(value or BLANK_NAME) for value in plain], dtype=pl.String)

    texts = pl.DataFrame([on_distinct(column, text).alias(str(place)) for place, column in enumerate(frame)])
    return texts.select(pl.concat_str(pl.all(), separator=", ")).to_series()
