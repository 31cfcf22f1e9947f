"""Columns whose usual name is not enough: they fill a role only if their first values agree."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np
import polars as pl

from adapters.columns import numbers
from adapters.columns.labels import as_text, is_blank
from adapters.columns.names import LOOSE_PERIODS, key, named
from adapters.columns.numbers import to_numbers
from adapters.columns.times import like_times
from adapters.options import ROLES

Peek = Callable[[Sequence[str]], dict[str, pl.Series]]
"""The first values of those of some columns that can be read."""
_SURE = 30
"""Clicks, or impressions without one, that must be due before their absence says anything."""
_EXPLAINED = 0.2  # of the clicks' variance, where arms with rates of 10% and 50% explain a little less


def guess_propensities(columns: Sequence[str], peek: Peek) -> list[str]:
    """Among the longer names, without copies. One that only some files have is taken, so that those are refused."""
    found = named(ROLES["propensity"].usual[1], columns)
    read = {column: numbers.propensities(own) for column, own in peek(found).items()}
    valid = [column for column in found if column not in read or _any_valid(read[column])]
    return valid[:1] + [c for c in valid[1:] if {c, valid[0]} <= {*read} and not read[c][0].equals(read[valid[0]][0])]


def _any_valid(checked: numbers.Checked) -> bool:
    return checked[1] is None or not checked[1].mask.all()


def guess_time(columns: Sequence[str], roles: Mapping[str, str], peek: Peek) -> str | None:
    """Find nginx's time column, or a count table's period. A weekday or an ad's launch date is no period."""
    if "impressions" not in roles:
        found = peek(named(("time_iso8601", "time_local"), columns))
        return next((c for c in found if as_text(found[c]).str.contains(r"^\[?\d\d/\w{3}/|^[\d-]{10}T").all()), None)
    arms = peek([roles["arm"]]).get(roles["arm"])
    for column, values in peek(named(LOOSE_PERIODS, columns)).items():
        text = as_text(values)
        dates = text.filter(text.str.contains(r"\d"))
        launches = arms is not None and arms.is_unique().all() and dates.n_unique() > 1
        if 2 * len(dates) > len(text) and not launches:
            return column
    return None


def is_flag(values: pl.Series) -> bool:
    """Whether it holds nothing but 1 and 0, yes and no, or blanks."""
    distinct = values.unique() if values.head(100).n_unique() <= 6 else values.head(100)
    return bool((to_numbers(distinct).is_in([0.0, 1.0]).fill_null(False) | is_blank(distinct)).all())


def holds_flags(column: str, peek: Peek) -> bool:
    return all(map(is_flag, peek([column]).values()))


def whole_numbers(values: pl.Series, decimal_comma: bool = False) -> pl.Series | None:
    """Its numbers, if they could all be counts and some are above 1."""
    if values.dtype.is_temporal() or numbers.counts(values.head(20), "", decimal_comma)[1]:
        return None
    counts, problem = numbers.counts(values, "", decimal_comma)
    return counts if problem is None and (counts > 1).any() else None


def click_times(values: Mapping[str, pl.Series]) -> list[str]:
    """The columns that hold a time in some rows and are blank in the rest."""
    return [column for column, own in values.items() if is_blank(own).any() and like_times(own.unique())]


def decides_outcome(rows: pl.DataFrame, label: str, *, nearly: bool = False) -> bool:
    """Whether some value of the label has no clicks or only clicks. With `nearly`, a large R-squared counts too."""
    shown, clicks = pl.col("impressions"), pl.col("clicks")
    due = shown * clicks.sum() / shown.sum()
    never, always = (clicks == 0) & (due >= _SURE), (clicks == shown) & (shown - due >= _SURE)
    # One dead placement among many is no outcome.
    decided = (never | always).any() & ((pl.len() == 2) | (2 * (shown * never).sum() > shown.sum()))
    explained = ((clicks - due) ** 2 / shown).sum() / (clicks.sum() * (1 - clicks.sum() / shown.sum()))
    decided |= nearly & (explained.fill_nan(0) > _EXPLAINED) & (clicks.sum() >= 5)
    return bool(rows.group_by(label).agg(shown.sum(), clicks.sum()).filter(shown > 0).select(decided).item())


def guess_user(columns: Sequence[str], peek: Peek, *, counts: bool) -> str | None:
    """Unlike the other roles, this one refuses nothing: a log can be read without it.

    Analytics exports hold a user id for those who logged in, beside a visitor id for all. So a column that is blank
    much more often than another gives way to it.
    """
    found = peek(named(ROLES["user"].names, columns))
    found = {column: values for column, values in found.items() if not _is_category(column, values, counts)}
    if len(found) < 2:
        return next(iter(found), None)
    filled = {column: int((as_text(values) != "").sum()) for column, values in found.items()}
    return next(column for column in found if filled[column] >= 0.9 * max(filled.values()))


def guess_ids_and_marks(columns: Sequence[str], peek: Peek, *, ranked: bool) -> dict[str, str]:
    """The columns of the sources, the trusted rows and the pages. A log can do without any, so nothing is refused."""
    found = {}
    for role in ("source", "trusted", "page") if ranked else ("source", "trusted"):
        for column, values in peek(named(ROLES[role].names, columns)).items():
            if role not in found and (ROLES[role].kind != "flag" or numbers.flags(values)[1] is None):
                found[role] = column
    return found


def _is_category(column: str, values: pl.Series, counts: bool) -> bool:
    """A device_id may be 1 for phones and 2 for desktops, and a "user" the account that ran the export."""
    return key(column) in ("deviceid", "user", "visitor") and (counts or len(values) >= 200) and values.n_unique() < 20


def is_inverse_propensity(column: str, roles: Mapping[str, str], peek: Peek) -> bool:
    """Such a weight would count twice."""
    if "propensity" not in roles or len(values := peek([column, roles["propensity"]])) < 2:
        return False
    weights, chances = (to_numbers(own).to_numpy() for own in values.values())
    return bool(np.ptp(weights) > 0 and np.allclose(weights * chances, weights[0] * chances[0], rtol=0.02))


def why_not_a_weight(column: str, roles: Mapping[str, str], peek: Peek) -> str | None:
    """Why a column with the usual name cannot be saying how many rows each stands for."""
    values = peek([column, roles.get("reward", column)])
    if column not in values:
        return None
    if not any(_any_valid(numbers.weights(values[column], decimal_comma)) for decimal_comma in (False, True)):
        return "its first rows hold no weights"
    if len(values) == 2:
        weights, rewards = (to_numbers(own).to_numpy() for own in values.values())
        heavy, light = np.unique(weights[rewards > 0]), np.unique(weights[rewards == 0])
        if len(heavy) == len(light) == 1 and heavy[0] > light[0]:
            return "it makes clicks heavier than other rows, as weights that balance a model's classes do"
    return None
