"""Tables in a shape that is not a log's, recognised so that the refusal can show the way in."""

import re
from collections.abc import Mapping

import polars as pl

from adapters.columns.labels import is_blank
from adapters.columns.names import EXPOSURES, PERIODS, SUCCESSES, key, named, words
from adapters.columns.numbers import to_numbers
from adapters.errors import listed
from adapters.options import ROLES


def one_column_an_arm(values: Mapping[str, pl.Series]) -> str | None:
    """What to tell the user, if these columns of a table with no arm column seem to be its arms."""
    shown, clicked = (
        {c: set(words(c)) - kind for c in values if kind & set(words(c))} for kind in (EXPOSURES, SUCCESSES)
    )
    paired = [column for column, arm in shown.items() if arm and arm in clicked.values()]
    if len(paired) > 1:
        return (
            f"this table has columns of counts for each arm ({listed(paired, 4)}). Reshape it to one row for each arm "
            "and period, with columns day, arm, impressions and clicks: pandas' wide_to_long or SQL's UNPIVOT does it."
        )
    tiers = (*PERIODS, *(tier for role in ROLES.values() for tier in role.usual), ("", "id", "index", "round"))
    usual = {key(name) for tier in tiers for name in tier}
    others = [column for column in values if key(column) not in usual and re.search(r"[^\W\d]", column)]
    if len(others) < 2 or named(ROLES["reward"].names, list(values)) or not all(_rewards(values[c]) for c in others):
        return None
    return (
        f"this table has one column for each arm ({listed(others, 4)}), and a log has one row for each time an arm was "
        "shown. Reshape it, as with polars: table.unpivot(ARM_COLUMNS, variable_name='arm', value_name='click')"
        ".drop_nulls(). Then pass --shuffle."
    )


def _rewards(values: pl.Series) -> bool:
    numbers = to_numbers(values.filter(~is_blank(values)))
    return not numbers.is_empty() and bool(numbers.is_between(0, 1).fill_null(False).all())
