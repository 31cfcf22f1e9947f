"""Columns that hold what a policy scored elsewhere would have done."""

from __future__ import annotations

import polars as pl

from adapters.columns.labels import as_text
from adapters.columns.numbers import Checked, Problem, to_numbers

PREFIX = "given."


def chance_of_logged_arm(kind: str, values: pl.Series, logged: pl.Series) -> Checked:
    """From a column of that chance (`kind` is "probability"), or of the arm that the policy would have shown."""
    if kind == "arm":
        own, shown = (as_text(labels).str.replace(r"^(-?[0-9]+)\.0+$", "$1") for labels in (values, logged))
        chance, bad, why = own == shown, own == "", "but given:arm= needs an arm in every row."
    else:
        chance = to_numbers(values)
        bad = ~chance.is_between(0, 1).fill_null(False)
        why = "but given:probability= needs the policy's chance of the logged arm, from 0 to 1."
    return chance.cast(pl.Float64), Problem(bad.to_numpy(), f"bad given {kind}", lambda _: why) if bad.any() else None
