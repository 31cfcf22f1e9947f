"""What a log's first rows show of its unused columns, whatever those are called."""

import math
from collections.abc import Collection, Sequence
from functools import cached_property

import numpy as np
import polars as pl

from adapters.columns.guesses import is_flag, whole_numbers
from adapters.columns.labels import as_text, is_blank, on_distinct
from adapters.columns.numbers import to_numbers
from adapters.columns.selection import Selection
from adapters.columns.times import like_times
from adapters.plan import Plan

_ROWS = 100_000
_FEWEST_IDS = 30
_STANDARD_ERRORS = 5


class Evidence:
    """`rows` are the first of the log, in its columns with a role and the `unused` ones."""

    def __init__(self, rows: pl.DataFrame, unused: Sequence[str], plan: Plan) -> None:
        self._roles = {role: column for role, column in plan.roles.items() if column in rows.columns}
        usable = "arm" in self._roles and set(plan.where) <= set(rows.columns)
        self.rows = rows.filter(Selection(plan.where).mask(rows)).head(_ROWS) if usable else rows.clear()
        self.unused = [column for column in unused if column in rows.columns and self.rows.height]

    @cached_property
    def _distinct(self) -> dict[str, int]:
        return {column.name: column.n_unique() for column in self.rows}

    @cached_property
    def _arm(self) -> pl.Series:
        return self.rows[self._roles["arm"]].alias("arm")

    @cached_property
    def _reward(self) -> pl.Series | None:
        if "reward" not in self._roles or not self.unused:
            return None
        return to_numbers(self.rows[self._roles["reward"]]).fill_nan(None).fill_null(0).alias("reward")

    def _is_time(self, column: str) -> bool:
        return like_times(self.rows[column].drop_nulls().head(50))

    @cached_property
    def _ids(self) -> list[str]:
        """The columns with too many values for a category, and that are neither times nor fractions."""
        found = []
        for column in self.unused:
            if self._distinct[column] >= max(_FEWEST_IDS, 0.02 * self.rows.height) and not self._is_time(column):
                numbers = to_numbers(self.rows[column].drop_nulls().head(100), words=False)
                found += [] if (numbers != numbers.floor()).any() else [column]
        return found

    def size_of_groups(self) -> str | None:
        """The column that counts each row's impressions, if rows are groups: one with the click and one without."""
        if self._reward is None or not is_flag(self._reward) or not 0.2 <= self._reward.to_numpy().mean() <= 0.8:
            return None
        labels = {c for c in self.unused if 2 * self._distinct[c] <= self.rows.height}
        labels |= {column for role, column in self._roles.items() if role != "reward"}
        for column in self.unused:
            if (counts := whole_numbers(self.rows[column])) is not None and counts.sum() >= 10 * len(counts):
                group = self.rows.select(labels - {column}).hash_rows().alias("group")
                paired = group.is_duplicated().sum() >= max(4, len(group) / 2)
                if paired and pl.DataFrame([group, self._reward]).n_unique() == len(group):
                    return column
        return None

    def changes_arm(self, column: str) -> bool:
        rows = pl.DataFrame([self.rows[column].alias("id"), self._arm]).unique()
        rows = rows.filter(~is_blank(rows["id"]))
        return rows.height > 1.02 * rows["id"].n_unique()

    def _keeps_arm(self, pairs: pl.DataFrame) -> bool:
        """Whether the rows of a pair all but always share their arm, where chance would not have it so."""
        due = pairs.height * (1 - float((self._arm.value_counts(normalize=True).to_series(1) ** 2).sum()))
        return due >= 10 and pairs.filter(pl.col("arm").ne_missing(pl.col("first_arm"))).height <= 0.02 * due

    def _pairs(self, column: str) -> pl.DataFrame:
        """Each value's second row beside its first. No one value then weighs much."""
        rows = pl.DataFrame(
            [self.rows[column].alias("id"), self._arm, *([] if self._reward is None else [self._reward])]
        )
        is_first = rows["id"].is_first_distinct()
        later = rows.filter(~is_first).filter(pl.col("id").is_first_distinct())
        first = rows.filter(is_first).select(pl.all().name.prefix("first_"))
        return later.join(first, left_on="id", right_on="first_id")

    def unit(self, fewest: int, others: Collection[str | None]) -> tuple[str, str] | None:
        """An id with at least so many values whose rows are no independent draws, and what they share.

        The `others` have been spoken for.
        """
        for column in (column for column in self._ids if column not in (*others, self.copied_id)):
            if max(fewest, 10 * self._distinct[self._roles["arm"]]) <= self._distinct[column] < 0.98 * self.rows.height:
                if self._keeps_arm(pairs := self._pairs(column)):
                    return column, "arm"
                if self._shares_rewards(column, pairs):
                    return column, "reward"
        return None

    def _shares_rewards(self, column: str, pairs: pl.DataFrame) -> bool:
        """A small whole number is as likely a measure, such as seconds watched, and one value then dominates."""
        if self._reward is None or self.rows[column].drop_nulls().unique_counts().max() > 0.02 * self.rows.height:  # type: ignore[operator]
            return False
        sizes = self.rows.height / self._distinct[column]
        alike = pairs.select(pl.corr("reward", "first_reward")).item() or 0.0
        both = pairs.filter(pl.col("reward") > 0, pl.col("first_reward") > 0).height
        return bool(both >= 20 and alike * math.sqrt(pairs.height) > _STANDARD_ERRORS and alike * (sizes - 1) > 0.2)

    @cached_property
    def copied_id(self) -> str | None:
        """An id that repeats only on rows that are alike in all but when they were stored, their own time included."""
        if self._distinct.get(self._roles.get("time", ""), 0) < _FEWEST_IDS or self._reward is None:
            return None
        compared = [column for column in self.rows.columns if column not in self.unused or not self._is_time(column)]
        for column in self._ids:
            if 0.25 * self.rows.height <= self._distinct[column] < self.rows.height:
                again = self.rows.filter(pl.col(column).is_duplicated()).select(compared)
                again = again.filter(~is_blank(again[column]))
                if again.height and again.n_unique() == again[column].n_unique():
                    return column
        return None

    def deciding_flag(self) -> tuple[str, str, str] | None:
        """A flag, the arm that leads, and another that clearly beats it without the flag's rarer value."""
        if self._reward is None or self._distinct[self._roles["arm"]] < 2:
            return None
        rows = pl.DataFrame([self._arm, self._reward])
        if "propensity" in self._roles:
            weight = 1 / to_numbers(self.rows[self._roles["propensity"]], words=False)
        else:
            weight = pl.Series(np.ones(rows.height))
        rows = rows.with_columns(weight=weight).with_columns(pl.col("weight").fill_null(0))
        for column in self.unused:
            if 2 <= self._distinct[column] <= 3 and is_flag(self.rows[column]):
                marked = on_distinct(self.rows[column], to_numbers).fill_null(0) == 1
                whole, rest = _rates(rows), _rates(rows.filter(marked == (2 * marked.sum() > len(marked))))
                led = rest.filter(pl.col("arm").eq_missing(whole["arm"].head(1).first()))
                if (
                    led.height
                    and rest["rate"][0] - led["rate"][0] > 3.5 * math.sqrt(rest["noise"][0] + led["noise"][0]) > 0
                ):
                    return column, as_text(led["arm"])[0], as_text(rest["arm"])[0]
        return None


def _rates(rows: pl.DataFrame) -> pl.DataFrame:
    """Each arm's rate and its variance, best first."""
    weight, reward = pl.col("weight"), pl.col("reward")
    rate = (weight * reward).sum() / weight.sum()
    arms = rows.group_by("arm").agg(
        rate=rate, noise=((weight * (reward - rate)) ** 2).sum() / weight.sum() ** 2, rows=pl.len()
    )
    return arms.filter(pl.col("rows") >= _FEWEST_IDS, pl.col("rate").is_finite()).sort("rate", "arm", descending=True)
