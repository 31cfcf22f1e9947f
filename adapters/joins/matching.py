"""Crediting each click to an impression.

A record has a `key` (its id or user), an `arm` (0 if the row does not say), a `scope` (its experiment, likewise), a
`time`, its `origin`, and whether it is a `click` and `flagged`.
"""

from dataclasses import dataclass

import numpy as np
import polars as pl

from adapters.formats.table import Chunk
from adapters.rows.keyed import Marks
from adapters.rows.maturity import PROMPT

SHOWN, CLICKED, FLAGGED = 1, 2, 4
"""The bits of an impression's mark. It is flagged if all its clicks are."""
_MOST_COPIES = 10
_STEPS_A_DOUBLING = 16


@dataclass
class Tally:
    impressions: int = 0
    credited: int = 0
    """Impressions with a click."""
    joined: int = 0
    """Clicks that were the first on some impression."""
    repeated_impressions: int = 0
    repeated_clicks: int = 0
    orphans: int = 0
    late: int = 0
    unscoped: int = 0
    """Clicks that name no scope, and whose key has impressions in several."""
    crowded: int = 0
    """Impressions whose id and arm lie on too many others to be a repeat."""
    unclear: int | None = None
    """The origin of an impression whose id several arms share, and whose click does not say which it is for."""


@dataclass(frozen=True)
class Rule:
    by_id: bool
    """Else by user: the last impression before the click."""
    window: int | None
    """In microseconds."""
    exact_times: bool
    """Finer than minutes, so that a user's two impressions of one arm at one time are the same."""
    one_stream: bool
    """So the order of rows can settle what their times do not."""
    timed: bool
    experiments: bool
    """The scopes are experiments, so a click that names none counts in each. Else it goes to one impression."""


class Delays:
    """How long each impression's first click took, in a byte a row, and so rounded down by at most 4%.

    A log whose clicks are all prompt takes no memory.
    """

    def __init__(self, marks: Marks) -> None:
        self._codes = marks.twin()
        self.any = False

    def set(self, clicked: pl.DataFrame) -> None:
        """Given each clicked impression's `origin` and `delay`."""
        if (slow := clicked.filter(pl.col("delay") >= PROMPT)).height:
            steps = _STEPS_A_DOUBLING * np.log2(slow["delay"].to_numpy() / PROMPT)
            self._codes.set(slow["origin"], np.minimum(1 + steps, 255).astype(np.uint8))
            self.any = True

    def of(self, table: int, chunk: Chunk, clicked: pl.Series) -> pl.Series:
        """In microseconds: 0 for a prompt click, and null for none."""
        lengths = np.append(0, PROMPT * 2 ** (np.arange(255) / _STEPS_A_DOUBLING)).astype(np.int64)
        return pl.Series(lengths[self._codes.of(table, chunk)]).set(~clicked, None)


def match(records: pl.DataFrame, rule: Rule, marks: Marks, delays: Delays, tally: Tally) -> None:
    """Mark the impressions among records that include all those of their keys."""
    records = records.sort("time", maintain_order=True) if rule.timed else records
    order = pl.int_range(pl.len()) if rule.one_stream and not rule.exact_times else pl.col("time")
    records = records.with_columns(order=order)
    clicks, every = records.filter("click"), records.filter(~pl.col("click")).drop("click", "flagged")
    shown = every
    if rule.by_id or rule.exact_times:
        shown = every.unique(
            ["key", "scope", "arm", *([] if rule.by_id else ["time"])], keep="first", maintain_order=True
        )
    if rule.by_id and every.height - shown.height >= _MOST_COPIES:
        tally.crowded += every.filter(pl.len().over("key", "scope", "arm") > _MOST_COPIES).height
    candidates = shown.filter(pl.col("key").is_in(clicks["key"].implode())).rename({"time": "shown_at"})
    clicks = clicks.rename({"origin": "click_origin"})
    if candidates["scope"].n_unique() > 1 and (unnamed := clicks.filter(pl.col("scope") == 0)).height:
        scopes = candidates.select("key", "scope").unique(maintain_order=True)
        tally.unscoped += unnamed.join(scopes.filter(pl.col("key").is_duplicated()), "key", "semi").height
        if rule.experiments:
            in_each = unnamed.drop("scope").join(scopes, "key", "left").with_columns(pl.col("scope").fill_null(0))
            clicks = pl.concat([clicks.filter(pl.col("scope") != 0), in_each.select(clicks.columns)]).sort("order")
    pairs = _all_pairs(clicks, candidates, rule)
    if pairs.height > clicks.height:
        tally.unclear = pairs.filter(pl.struct("click_origin", "scope").is_duplicated())["origin"].min()  # type: ignore[assignment]
    found = pairs.drop_nulls("origin")
    timely = found if rule.window is None else found.filter(pl.col("delay").fill_null(0) <= rule.window)
    clicked = timely.group_by("origin").agg(pl.col("flagged").all(), pl.col("delay").min())
    delays.set(clicked)
    marks.set(shown["origin"], SHOWN)
    marks.set(clicked["origin"], (SHOWN + CLICKED + FLAGGED * clicked["flagged"].to_numpy()).astype(np.uint8))
    tally.impressions += shown.height
    tally.credited += clicked.height
    tally.repeated_impressions += every.height - shown.height
    firsts = timely.sort("click_origin").unique("origin", keep="first")
    joined, in_time, matched, every_click = (own["click_origin"].n_unique() for own in (firsts, timely, found, pairs))
    tally.joined += joined
    tally.repeated_clicks += in_time - joined
    tally.late += matched - in_time
    tally.orphans += every_click - matched


def _all_pairs(clicks: pl.DataFrame, shown: pl.DataFrame, rule: Rule) -> pl.DataFrame:
    """A click must agree with its impression in the arm and the scope, as far as it names them."""
    pairs = []
    for named in ([], ["arm"], ["scope"], ["arm", "scope"]):
        own = clicks.filter((pl.col(name) != 0) == (name in named) for name in ("arm", "scope"))
        if own.height or not named:
            pairs.append(_pairs(own, shown, ["key", *named], rule))
    return pl.concat(pairs)


def _pairs(clicks: pl.DataFrame, shown: pl.DataFrame, keys: list[str], rule: Rule) -> pl.DataFrame:
    """Each click with the origin of its impression, or null."""
    if rule.by_id:
        joined = clicks.join(shown, keys, "left")
    else:
        joined = clicks.join_asof(shown.drop_nulls("order"), on="order", by=keys, check_sortedness=False)
        if rule.timed and rule.one_stream and not rule.exact_times and joined["origin"].has_nulls():
            # Within one day or minute, an export may list a click above its impression.
            beside = shown.unique([*keys, "shown_at"], keep="first").with_columns(time="shown_at")
            early = joined.filter(pl.col("origin").is_null()).select(clicks.columns)
            early = early.join(beside.drop("order"), [*keys, "time"], "left").select(joined.columns)
            joined = pl.concat([joined.drop_nulls("origin"), early])
    return joined.select("origin", "click_origin", "scope", "flagged", delay=pl.col("time") - pl.col("shown_at"))
