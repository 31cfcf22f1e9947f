"""The options that say how to read a log, and with them the roles that its columns can have."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple, TypedDict

from adapters.declare import (
    READERS,
    REPLAY_READERS,
    STUDIES,
    BadValue,
    HelpGroup,
    Option,
    Role,
    column,
    declared,
    one_of,
    several,
    share,
    tiers,
    whole,
)
from adapters.durations import SPELLING, parse_duration

COLUMNS, READING = HelpGroup.COLUMNS, HelpGroup.READING

_ARMS = tiers(
    "arm action item_id ad_id variant",
    "arm_id action_id variant_id variation treatment video_id article_id creative_id",
    "variation_id variant_name variation_name arm_name ad_name ad",
)
_PROPENSITIES = tiers(
    "propensity propensity_score prob probability pscore action_prob",
    " ".join(
        f"{of}_probability {of}_prob {of}_propensity"
        for of in ("action", "arm", "logging", "logged", "assignment", "selection")
    ),
)
_TIMES = tiers("timestamp", "ts time_ms datetime event_time event_timestamp", "time", "date")
_USERS = tiers(
    "user_id visitor_id distinct_id user_pseudo_id anonymous_id device_id full_visitor_id cookie_id user_uuid user_key "
    "uid visitor user"
)
_SOURCES = tiers("ip ip_address client_ip ip_addr remote_addr remote_ip user_ip device_ip ip_hash")
_IMPRESSIONS = tiers(
    "impressions impr", "imps impression_count impressionen impresiones impressões impressioni vertoningen"
)
_CLICKS = tiers("clicks", "link_clicks", "clicks_(all) click_count klicks clics cliques clic klikken")


class Condition(NamedTuple):
    column: str
    value: str

    def __str__(self) -> str:
        return f"{self.column}={self.value}"


def _conditions(given: Any) -> tuple[Condition, ...]:
    items = [f"{name}={value}" for name, value in given.items()] if isinstance(given, Mapping) else several(given)
    pairs = [item.split("=", 1) if isinstance(item, str) else several(item) for item in items]
    if any(len(pair) != 2 or not pair[0] for pair in pairs):
        raise BadValue("write it as COLUMN=VALUE.")
    return tuple(Condition(*map(str, pair)) for pair in pairs)


def _names(given: Any) -> tuple[str, ...]:
    return tuple(part.strip() for text in several(given) for part in text.split(",") if part.strip())


def _by(given: Any) -> str:
    return ",".join(map(str, given)) if isinstance(given, list | tuple) else str(given)


def _range(given: Any) -> tuple[float, float]:
    if len(given) != 2 or not -1e300 < given[0] < given[1] < 1e300:
        raise BadValue("that is not a range. Give the lowest reward and then a higher one.")
    return float(given[0]), float(given[1])


def split_event(given: Any) -> tuple[str, tuple[str, str] | None]:
    """The column, and the values for an impression and a click if they are there."""
    name, equals, rest = str(given).partition("=")
    shown, _, clicked = (value.strip() for value in rest.partition(","))
    if not name or (equals and not (shown and clicked and shown.casefold() != clicked.casefold())):
        raise BadValue("write it as COLUMN, or as COLUMN=SHOWN,CLICKED with two different values.")
    return name, (shown, clicked) if equals else None


def _event(given: Any) -> str:
    split_event(given)
    return str(given)


def _path(given: Any) -> str:
    if not isinstance(given, str | os.PathLike):
        raise BadValue("give the path of a file or a folder, or a glob.")
    return os.fsdecode(given)


def _window(given: Any) -> str:
    if not (duration := parse_duration(str(given))):
        raise BadValue(f"it must be a duration: {SPELLING}.")
    return duration.text


@dataclass(frozen=True)
class ReadOptions:
    arm: str | None = column(
        "What was shown. Usual column names are found unasked.", Role("label", _ARMS, known_before_choice=False)
    )
    reward: str | None = column(
        "The click, or any reward from 0 to 1.",
        Role("reward", tiers("click reward is_click clicked", "clicks"), known_before_choice=False),
    )
    propensity: str | None = column(
        "The chance that the logged arm had of being shown.",
        Role("propensity", _PROPENSITIES, optional=True, known_before_choice=False),
    )
    time: str | None = column("When the row was logged.", Role("time", _TIMES, optional=True, on_demand=True))
    user: str | None = column(
        "Who saw the row. Intervals then count users, not rows.", Role("id", _USERS, optional=True)
    )
    source: str | None = column(
        "Where a visit came from, such as its IP address. The audit looks for suspect ones.",
        Role("id", _SOURCES, optional=True, shares_column=True, on_demand=True),
    )
    impressions: str | None = column(
        "For a table of counts: times shown.", Role("count", _IMPRESSIONS, known_before_choice=False)
    )
    clicks: str | None = column("For a table of counts: clicks.", Role("count", _CLICKS, known_before_choice=False))
    fraud_label: str | None = column(
        "Rows that a fraud filter flagged.",
        Role("flag", stored="flagged", shares_column=True),  # with the reward, where every click is fake
    )
    by: str | None = Option(
        COLUMNS,
        "A result or a split for each value of these columns, which ingest keeps for later.",
        "COL,...",
        _by,
        commands=(*STUDIES, "ingest", "allocate"),
        role=Role("label", stored="group", shares_column=True),
    ).default(None)
    weight: str | None = column(
        "How many rows a row stands for, as when non-clicks were thinned.",
        Role("weight", tiers("sample_weight"), optional=True, known_before_choice=False),
    )
    position: str | None = column(
        "The log is of pages that rank several items, and this is each row's slot. Never guessed.",
        Role("label", known_before_choice=False),
    )
    page: str | None = column(
        "With --position: what ties a page's rows, to test whether its items compete.",
        Role("id", tiers("page_id request_id page_view_id slate_id search_id"), optional=True, on_demand=True),
    )
    event: str | None = Option(
        COLUMNS, "Impressions and clicks are separate rows, told apart by this.", "COL[=SHOWN,CLICKED]", _event
    ).default(None)
    id: str | None = Option(COLUMNS, "An impression's id, which ties its clicks to it.", "COL", str).default(None)
    context: tuple[str, ...] = Option(
        COLUMNS, "Features for contextual policies; patterns allowed.", "COL,...", _names, commands=REPLAY_READERS
    ).default(())
    where: tuple[tuple[str, str], ...] = Option(
        READING, "Keep only these rows; repeatable.", "COL=VALUE", _conditions
    ).default(())
    reward_range: tuple[float, float] | None = Option(
        READING, "Rescale rewards from this range.", "LO HI", _range
    ).default(None)
    click_log: str | None = Option(READING, "The clicks, as a table of their own.", "PATH", _path).default(None)
    window: str | None = Option(READING, "How late a click may come. Default: any time.", "DURATION", _window).default(
        None
    )
    cumulative: bool = Option(READING, "A table's counts are running totals.").default(False)
    min_share: float | None = Option(
        READING, "Leave an arm out of a period in which it has less than this share.", "P", share
    ).default(None)
    skip_bad_rows: bool = Option(READING, "Leave out and count bad rows, instead of stopping.").default(False)
    date_order: Literal["day-first", "month-first"] | None = Option(
        READING, "How to read dates such as 01/02/2026.", "day-first|month-first", one_of("day-first", "month-first")
    ).default(None)
    encoding: str | None = Option(READING, "A text file's code page, if it is not detected.", "NAME").default(None)
    sheet: str | None = Option(READING, "A workbook's sheet, if several hold data.", "NAME").default(None)
    quotes: Literal["standard", "backslash", "none"] | None = Option(
        READING, "A CSV file's quoting, if unclear.", "standard|backslash|none", one_of("standard", "backslash", "none")
    ).default(None)
    seed: int = Option(
        HelpGroup.MACHINE,
        "The same seed gives the same numbers. Default: 0.",
        "N",
        whole(0, 2**64 - 1),
        commands=READERS,
    ).default(0)
    batch_rows: int | None = Option(
        HelpGroup.MACHINE, "Rows read at a time.", "N", whole(1), commands=READERS, recorded=False
    ).default(None)
    own_context: bool = False
    """Not an option: read the features that the format itself carries (Vowpal Wabbit, Yahoo, an ingested log)."""
    segments: bool = False
    """Not an option: read the unused columns that have few values."""
    given: tuple[tuple[str, str], ...] = ()
    """Not an option: for each policy scored elsewhere, "probability" or "arm", and the column that holds it."""
    trusted: str | None = None
    """Not an option: the column that a policy's `trusted=` names, which marks the rows that bots cannot pass for."""
    split: str | None = None
    """Not an option: the value of --logging, which a log with weights and no propensities needs as it is read."""
    ongoing: bool = False
    """Not an option: the log is a running deployment's, so its files may still be growing."""
    whole_lines: bool = False
    """Not an option: of such files, leave out a last line that has no line end."""


class ReadKeywords(TypedDict, total=False):
    """The same options as Python callers may give them. A test ties the two lists."""

    seed: int
    arm: str | None
    reward: str | None
    propensity: str | None
    time: str | None
    user: str | None
    source: str | None
    impressions: str | None
    clicks: str | None
    fraud_label: str | None
    context: str | Sequence[str] | None
    where: Mapping[str, object] | Sequence[str] | None
    by: str | Sequence[str] | None
    reward_range: tuple[float, float] | None
    weight: str | None
    position: str | None
    page: str | None
    event: str | None
    id: str | None
    click_log: str | os.PathLike[str] | None
    window: str | None
    cumulative: bool
    min_share: float | None
    skip_bad_rows: bool
    date_order: Literal["day-first", "month-first"] | None
    encoding: str | None
    sheet: str | None
    quotes: Literal["standard", "backslash", "none"] | None
    batch_rows: int | None


ROLES = {name: option.role for name, option in declared(ReadOptions).items() if option.role}
ROLES["trusted"] = Role("flag", tiers("trusted is_trusted trusted_user is_trusted_user"), shares_column=True)
STORED = {name: role.stored or name for name, role in ROLES.items()}
"""Each role's name in decoded rows."""
