"""One chunk of raw columns in, its valid rows out."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import cached_property, partial

import numpy as np
import polars as pl

from adapters import limits
from adapters.columns import given, numbers, users
from adapters.columns.clicks import ClickColumn, survey_clicks
from adapters.columns.context import OWN, PREFIX, raw_context
from adapters.columns.labels import BLANK, Lookup, Names, PoolIndex, as_text, on_distinct
from adapters.columns.lookalikes import lookalike_notes
from adapters.columns.names import EXPOSURES, typed, words
from adapters.columns.numbers import Checked, Problem
from adapters.columns.selection import Selection
from adapters.columns.times import Times
from adapters.contract import Note
from adapters.errors import LogError, quoted
from adapters.formats.table import Chunk, Fault
from adapters.options import ROLES, STORED
from adapters.rows.base import ORIGIN_SHIFT, Extras, Ledger, RawRows
from adapters.rows.skipping import TOTALS, Skipped

_TOTAL = r"(?i)^(grand |sub-?)?totals?( ?:.*)?$"


def too_many_arms(log: str, column: str, limit: int) -> str:
    return (
        f"{log}: column {quoted(column)} holds more than {limit:,} distinct arms, the limit. "
        "The usual cause is a user id given as --arm: name the column of the thing shown."
    )


class Decoder:
    """Checks every value, and numbers the labels of the rows that it keeps and of no others."""

    def __init__(self, ledger: Ledger, raw: RawRows) -> None:
        self._ledger, self._raw, self._plan = ledger, raw, ledger.plan
        name, shown = ledger.name, ledger.plan.shown
        grouped = "by" in shown
        most = limits.ARMS_IN_ALL_GROUPS if grouped else limits.ARMS
        self.arms = Names(most, too_many_arms(name, shown["arm"], most), self._source("arm"))
        self.pools = PoolIndex(name)
        too_many = f"{self._source('by')} holds more than {limits.GROUPS:,} groups, the limit. Give --by a coarser one."
        groups = Names(limits.GROUPS, too_many, self._source("by"), blank="(blank)")
        ledger.groups = groups.names
        self._arm = Lookup(self.arms.number, np.int32 if grouped else np.int16)
        self._pool = Lookup(partial(self.pools.number, arms=self.arms), np.int32)
        self._group = Lookup(groups.number, np.int32)
        too_many = (
            f"{self._source('position')} holds more than {limits.POSITIONS} positions, the limit. Give --position the "
            "column of a row's slot on its page, or keep the top slots with --where."
        )
        positions = Names(limits.POSITIONS, too_many, self._source("position"))
        ledger.positions, self._position = positions.names, Lookup(positions.number, np.int16)
        self._times = Times(self._source("time"), ledger.options.date_order, self._every_time)
        self._whole_ids: dict[str, bool] = {}
        self._trusted: set[bool] = set()
        self._loose_clicks: ClickColumn | None = None

    def notes(self) -> list[Note]:
        """Final once a pass has ended."""
        clicks = self._loose_clicks.notes(self._plan.shown["reward"]) if self._loose_clicks else []
        return clicks + lookalike_notes(self.arms.names, self.arms.merged)

    def check_trusted(self) -> None:
        """Once a pass has ended, refuse a column that `trusted=` names and that does not tell rows apart."""
        if self._ledger.options.trusted is not None and len(self._trusted) == 1:
            marked = "every" if True in self._trusted else "no"
            raise LogError(
                f"{self._source('trusted')}, given as trusted=, marks {marked} row. "
                "Name a column that is true only for visits that bots cannot pass for, such as those of paying users, "
                "or give their share, as in trusted=0.05."
            )

    def _source(self, role: str) -> str:
        return f"{self._ledger.name}: column {quoted(self._plan.shown.get(role))}"

    def roles(self, extras: Extras) -> dict[str, str]:
        """Role to column, for the roles that a pass with these extras reads."""
        needs = {"time": "time", "source": "source", "page": "page", "by": "group", "features": "context"}
        return {role: column for role, column in self._plan.roles.items() if role not in needs or needs[role] in extras}

    def decode(self, table: int, chunk: Chunk, extras: Extras, skipped: Skipped) -> pl.DataFrame:
        roles = self.roles(extras)
        decimal_comma = self._raw.tables[table].decimal_comma
        checked = self._check(chunk.frame, roles, decimal_comma)
        values = {name: series for name, (series, _) in checked.items()}
        problems = [(roles[role], problem) for role, (_, problem) in checked.items() if problem]
        for k, (kind, column) in enumerate(self._plan.given):
            chance, problem = given.chance_of_logged_arm(kind, chunk.frame[column], chunk.frame[roles["arm"]])
            values[f"{given.PREFIX}{k}"] = chance
            problems += [(column, problem)] if problem else []
        if "position" in roles:
            problems += _blank_positions(chunk.frame, roles["position"])
        if "impressions" in roles:
            problems = _count_problems(chunk.frame, roles, values, problems)
        arm = None if problems or chunk.faults else self._arm(chunk.frame[roles["arm"]])
        reward = (chunk.frame[roles["reward"]], values["reward"]) if "reward" in roles else None
        if arm is None or (len(arm) and arm.min() == BLANK):
            blank = on_distinct(chunk.frame[roles["arm"]], lambda distinct: as_text(distinct) == "").to_numpy()
            why = "but every row needs the arm that was shown. Fill it in, or check --arm."
            problems.insert(0, (roles["arm"], Problem(blank, "blank arm", lambda _: why)))
            keep = skipped.add(chunk, [problem for _, problem in problems], chunk.frame[roles["arm"]], reward)
            if not self._ledger.options.skip_bad_rows:
                raise self._refusal(table, chunk, problems, skipped.bias())
            chunk, values = chunk.keep(keep), {name: series.filter(pl.Series(keep)) for name, series in values.items()}
            arm = self._arm(chunk.frame[roles["arm"]])
        elif self._ledger.options.skip_bad_rows:
            skipped.add(chunk, [], chunk.frame[roles["arm"]], reward)
        raw = chunk.frame
        out = {"arm": pl.Series(arm)} | {STORED.get(role, role): series for role, series in values.items()}
        if "trusted" in roles:
            self._trusted.update(out["trusted"].unique())
        if "pool" in roles:
            out["pool"] = pl.Series(self._pool(raw[roles["pool"]]))
        if "position" in roles:
            out["position"] = pl.Series(self._position(raw[roles["position"]]))
        if "by" in roles:
            out["group"] = pl.Series(self._group(raw[roles["by"]]))
        if "features" in roles:
            out[OWN] = raw[roles["features"]].cast(pl.String).fill_null("")
        if "context" in extras:
            for name, column in self._plan.context.items():
                numeric = self._raw.numeric(column)
                out[PREFIX + name] = raw_context(raw[column], numeric=numeric, decimal_comma=decimal_comma)
        if "origin" in extras:
            out["origin"] = pl.Series(chunk.lines + (table << ORIGIN_SHIFT))
        return pl.DataFrame(out)

    def _check(self, raw: pl.DataFrame, roles: dict[str, str], decimal_comma: bool) -> dict[str, Checked]:
        readers: dict[str, Callable[[pl.Series, str], Checked]] = {
            "reward": lambda values, _: self._rewards(values, decimal_comma),
            "count": lambda values, role: numbers.counts(values, role, decimal_comma),
            "propensity": lambda values, _: numbers.propensities(values),
            "time": lambda values, _: self._times.read(values),
            "weight": lambda values, _: numbers.weights(values, decimal_comma),
            "flag": self._flags,
            "id": lambda values, role: (self._ids(values, roles[role]), None),
        }
        return {
            name: read(raw[roles[name]], name)
            for kind, read in readers.items()
            for name, role in ROLES.items()
            if name in roles and role.kind == kind
        }

    def _flags(self, values: pl.Series, role: str) -> Checked:
        """In a column of trusted rows that nobody asked for, an odd value is no fault: its row is just not trusted."""
        marks, problem = numbers.flags(values, "mark of trust" if role == "trusted" else "fraud label")
        return marks, None if getattr(self._ledger.options, role) is None and role == "trusted" else problem

    def _rewards(self, values: pl.Series, decimal_comma: bool) -> Checked:
        checked = numbers.rewards(values, self._plan.reward_range, decimal_comma)
        if checked[1] and self._plan.loose_clicks and self._click_survey:
            self._loose_clicks = self._click_survey
            return numbers.rewards(self._loose_clicks.rewards(values), None, decimal_comma)
        return checked

    @cached_property
    def _click_survey(self) -> ClickColumn | None:
        """It takes a pass, and so waits for the first reward that is not in [0, 1]."""
        column, where = self._plan.roles["reward"], self._plan.where
        selection, columns = Selection(where, ()), list(dict.fromkeys([column, *where]))
        kept = (chunk.frame[column].filter(selection.mask(chunk.frame)) for _, chunk in self._raw.chunks(columns))
        return survey_clicks(kept, counts_clicks=self._plan.loose_clicks == "counts")

    def _ids(self, values: pl.Series, column: str) -> pl.Series:
        """The first chunk settles their type: pandas stores whole numbers as floats in a file that has a blank."""
        if column not in self._whole_ids:
            whole = values.dtype in (pl.Int16, pl.Int32, pl.Int64, pl.UInt16, pl.UInt32)
            self._whole_ids[column] = whole and self._raw.numeric(column)
        if self._whole_ids[column] and values.dtype != pl.Int64:
            values = values.cast(pl.Int64, strict=False, wrap_numerical=values.dtype.is_integer())
        return users.stored_ids(values, whole_numbers=self._whole_ids[column])

    def _every_time(self) -> Iterator[pl.Series]:
        column = self._plan.roles["time"]
        return (chunk.frame[column] for _, chunk in self._raw.chunks([column]))

    def _refusal(self, table: int, chunk: Chunk, problems: list[tuple[str, Problem]], bias: str | None) -> LogError:
        faults, odd_rewards = list(chunk.faults), []
        for column, problem in problems:
            if problem.mask.any():
                row = int(problem.mask.argmax())
                cell = chunk.frame[column][row : row + 1]
                value = "NaN" if cell.dtype.is_float() and cell.is_nan().any() else as_text(cell)[0]
                holds = f"holds {quoted(value)}" if value else "is blank"
                message = f"column {quoted(column)} {holds}, {problem.explain(row)}"
                faults.append(Fault(int(chunk.lines[row]), problem.cause, message))
                odd_rewards += faults[-1:] if value and column == self._plan.roles.get("reward") else []
        first = min(faults, key=lambda fault: fault.line)
        advice = "To leave such rows out, pass --skip-bad-rows."
        if bias:
            advice = f"Leaving out the bad rows would bias the rates, since {bias}."
        sums = [column for column in self._plan.free_columns if EXPOSURES & set(words(column))]
        if sums and self._plan.loose_clicks and first in odd_rewards:
            clicks = typed(self._plan.roles["reward"])
            advice = f"If rows are sums, pass --impressions {typed(sums[0])} --clicks {clicks}. {advice}"
        return LogError(f"{self._ledger.tables[table]}, row {first.line}: {first.message} {advice}")


def _blank_positions(raw: pl.DataFrame, column: str) -> list[tuple[str, Problem]]:
    if not (as_text(raw[column].unique()) == "").any():
        return []
    blank = on_distinct(raw[column], lambda distinct: as_text(distinct) == "").to_numpy()
    why = "but every row of a ranked list needs its slot. Fill it in, or check --position."
    return [(column, Problem(blank, "blank position", lambda _: why))]


def _count_problems(
    raw: pl.DataFrame, roles: dict[str, str], values: dict[str, pl.Series], problems: list[tuple[str, Problem]]
) -> list[tuple[str, Problem]]:
    """The problems, with those that only a count table can have."""
    impressions = values["impressions"]
    total = Problem(
        as_text(raw[roles["arm"]]).str.contains(_TOTAL).to_numpy(),
        TOTALS,
        lambda _: "which looks like a row of totals and not an arm. Remove the row, or rename the arm.",
    )
    excess = Problem(
        (values["clicks"] > impressions).to_numpy() & ("time" not in roles),  # with periods, they may have come late
        "more clicks than impressions",
        lambda row: f"more than the row's {impressions[row]:,} impressions. Check --impressions and --clicks.",
    )
    return [pair for pair in [(roles["arm"], total), *problems, (roles["clicks"], excess)] if pair[1].mask.any()]
