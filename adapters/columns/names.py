"""How the names of columns are compared, and those that mean something without being a role."""

import re
import shlex
import unicodedata
from collections.abc import Iterable, Sequence

from adapters.declare import spaced, tiers
from adapters.errors import LogError, listed, printable, quoted
from adapters.options import ROLES, ReadOptions

PERIODS = tiers("day", "report_date reporting_starts dt", "week", "month", "period")
"""Times in a count table only: in a log of events, "day" is as likely the day of the week."""

LOOSE_PERIODS = ("date_start", "by_day", "event_date", "time_period", "datum", "fecha", "jour")
"""The same, but only if their values agree."""

ADS = tiers("creative creative_name", "headline", "anzeige annonce anuncio anúncio")
"""Arms in a count table only: in a log of events, these as likely describe the arm."""

POSITIONS = ("position", "slot", "pos", "rank", "slot_index", "item_position", "list_position")
RANDOMISED = "is_rand"
EXPERIMENTS = spaced(
    "experiment_id experiment experiment_name experiment_key exp_id test_id test_name ab_test flag_key"
)
EVENTS = spaced("event event_name event_type type kind action action_type interaction interaction_type")
IMPRESSION_IDS = ("impression_id", "imp_id", "exposure_id", "request_id", "auction_id", "bid_id", "decision_id")
CLICK_TIMES = ("click_time", "click_timestamp", "click_ts", "clicked_at")
EXPOSURES = set(spaced("impressions impr imps views displays exposures pageviews served shown shows sent trials n"))
EXPOSURES |= {"visitors", "visits", "sessions", "users"}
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


def flag(option: str) -> str:
    return "trusted=" if option == "trusted" else "--" + option.replace("_", "-")


def named(names: Iterable[str | None], columns: Sequence[str]) -> list[str]:
    """The columns that have these names, in the order of the names."""
    return [column for name in names if name is not None for column in columns if key(column) == key(name)]


def find_column(name: str, columns: Sequence[str], log: str, option: str) -> str:
    """The one column that an option names."""
    found = [column for column in columns if column == name] or named([name], columns)
    if not found:
        raise LogError(
            f"{log}: there is no column {quoted(name)}, given as {option}. The columns are {listed(columns)}."
        )
    if len(found) > 1:
        raise LogError(f"{log}: {option} {quoted(name)} fits several columns: {listed(found)}. Rename all but one.")
    return found[0]


def named_columns(options: ReadOptions) -> list[str]:
    given = [*(getattr(options, role) for role in ROLES), *options.context, *(column for column, _ in options.where)]
    given += [column for _, column in options.given]
    given += [name.strip() for name in (options.by or "").split(",")]
    given += [options.id, (options.event or "").partition("=")[0]]
    return [name for name in given if name]


def expected_keys(options: ReadOptions) -> set[str]:
    """What a header may be recognised by."""
    usual = [name for role in ROLES.values() for name in role.names]
    return {key(name) for name in (*named_columns(options), *usual, *EVENTS[:3], *IMPRESSION_IDS)} - {""}
