"""How the names of columns are compared, and those that mean something without being a role."""

from __future__ import annotations

import re
import shlex
import unicodedata

from adapters.errors import printable
from adapters.options import ROLES, ReadOptions

PERIODS = (
    ("day",),
    ("report_date", "reporting_starts", "dt"),
    ("week",),
    ("month",),
    ("period",),
)
"""Times in a count table only: in a log of events, "day" is as likely the day of the week."""

LOOSE_PERIODS = ("date_start", "by_day", "event_date", "datum", "fecha", "jour")
"""The same, but only if their values agree."""

ADS = (("creative", "creative_name"), ("headline",), ("anzeige", "annonce", "anuncio", "anúncio"))
"""Arms in a count table only: in a log of events, these as likely describe the arm."""

POSITIONS = ("position", "slot", "pos", "rank", "slot_index", "item_position", "list_position")
RANDOMISED = "is_rand"
EXPERIMENTS = (
    "experiment_id",
    "experiment",
    "experiment_name",
    "experiment_key",
    "exp_id",
    "test_id",
    "test_name",
    "ab_test",
    "flag_key",
)
EVENTS = (
    "event",
    "event_name",
    "event_type",
    "type",
    "kind",
    "action",
    "action_type",
    "interaction",
    "interaction_type",
)
IMPRESSION_IDS = ("impression_id", "imp_id", "exposure_id", "request_id", "auction_id", "bid_id", "decision_id")
CLICK_TIMES = ("click_time", "click_timestamp", "click_ts", "clicked_at")
EXPOSURES = {
    "impressions",
    "impr",
    "imps",
    "views",
    "displays",
    "exposures",
    "pageviews",
    "served",
    "shown",
    "shows",
    "sent",
    "visitors",
    "visits",
    "sessions",
    "users",
    "trials",
    "n",
}
"""Words for a column of times shown."""
SUCCESSES = {"clicks", "click", "conversions", "converted", "successes"}


def key(name: str) -> str:
    """The same for "Item ID", "item_id" and "itemId"."""
    return re.sub(r"[\s_.\-\ufeff]", "", unicodedata.normalize("NFKC", name).casefold())


def words(name: str) -> list[str]:
    """["item", "id"] for "Item ID", "item_id" and "itemId"."""
    return re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", unicodedata.normalize("NFKC", name)).casefold())


def typed(name: str) -> str:
    """As it would be typed after an option."""
    return shlex.quote(printable(name.strip()))


def named_columns(options: ReadOptions) -> list[str]:
    given = [*(getattr(options, role) for role in ROLES), *options.context, *(column for column, _ in options.where)]
    given += [column for _, column in options.given]
    given += [options.id, (options.event or "").partition("=")[0]]
    return [name for name in given if name]


def expected_keys(options: ReadOptions) -> set[str]:
    """What a header may be recognised by."""
    usual = [name for role in ROLES.values() for tier in role.usual for name in tier]
    return {key(name) for name in (*named_columns(options), *usual, *EVENTS[:3], *IMPRESSION_IDS)} - {""}
