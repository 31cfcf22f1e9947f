"""Columns that no role uses, but whose name and values suggest that they would change the answer."""

from __future__ import annotations

from collections.abc import Sequence

import polars as pl

from adapters.columns.labels import as_text
from adapters.columns.names import key, typed, words
from adapters.columns.roles import ColumnPlan, Peek
from adapters.contract import Note
from adapters.errors import quoted
from adapters.options import ROLES, ReadOptions

_IDS = {"id", "uid", "uuid", "guid", "key", "hash", "token"}
_PEOPLE = {"user", "visitor", "customer", "client", "member", "player", "person", "account", "cookie", "session"}
_PEOPLE |= {"subscriber", "email", "ip", "idfa", "gaid", "device", "browser"}
_THINGS = {"ad", "adset", "item", "product", "sku", "article", "video", "creative", "campaign", "group", "page", "site"}
_THINGS |= {"category", "placement", "experiment", "test", "variant", "arm", "action", "country", "city", "region"}
_THINGS |= {"impression", "request", "event", "geo", "publisher", "advertiser", "app", "content", "author"}
_FEWEST_USERS = 30
_REPEATED_SHARE = 0.02


def unused_notes(columns: Sequence[str], plan: ColumnPlan, options: ReadOptions, peek: Peek) -> list[Note]:
    """An option that was given, even as `none`, settles its role."""
    used = {*plan.roles.values(), *plan.where, *(column for _, column in plan.given)}
    free = [column for column in columns if column not in used]
    notes = []
    if "user" not in plan.roles and options.user is None and "impressions" not in plan.roles:
        notes += _user_notes([column for column in free if _names_an_id(column)], peek)
    return notes


def _names_an_id(column: str) -> bool:
    parts = words(column)
    if not parts or _THINGS & set(parts):
        return False
    joined = any(key(column) == person + suffix for person in _PEOPLE for suffix in _IDS)
    return joined or parts[-1] in _IDS | _PEOPLE or key(column) == "ipaddress"


def _user_notes(candidates: Sequence[str], peek: Peek) -> list[Note]:
    values = peek(candidates)
    usual = {key(name) for tier in ROLES["user"].usual for name in tier}
    for column in sorted(candidates, key=lambda column: not _PEOPLE & set(words(column))):
        if column not in values and key(column) in usual:
            found = "is missing from some files, is there twice or does not hold one id a row"
        elif column in values and (repeats := _repeats(values[column])):
            found = f"looks like an id, and {repeats}"
        else:
            continue
        message = (
            f"Column {quoted(column)} {found}. Each row is taken for another user, which makes the intervals too "
            f"narrow if users return. If it says who saw the row, pass --user {typed(column)}; if not, --user none."
        )
        return [Note("unused-user", message)]
    return []


def _repeats(values: pl.Series) -> str | None:
    ids = as_text(values)
    ids = ids.filter(ids != "")
    distinct = ids.n_unique()
    if distinct < _FEWEST_USERS or distinct > (1 - _REPEATED_SHARE) * len(ids):
        return None
    return f"repeats: {distinct:,} values in the first {len(ids):,} rows that have one"
