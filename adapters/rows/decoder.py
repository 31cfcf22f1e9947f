"""One chunk of raw columns in, its valid rows out."""

from collections.abc import Callable
from functools import cached_property, partial

import numpy as np
import polars as pl

from adapters import limits
from adapters.columns import numbers, users
from adapters.columns.clicks import ClickColumn, survey_clicks
from adapters.columns.context import OWN, PREFIX, raw_context
from adapters.columns.groups import BLANK_NAME
from adapters.columns.labels import (
    BLANK,
    PLACEHOLDER,
    Lookup,
    Names,
    PoolIndex,
    as_text,
    is_placeholder,
    on_distinct,
    text_counts,
)
from adapters.columns.lookalikes import lookalike_notes
from adapters.columns.names import key, typed
from adapters.columns.numbers import Checked, Problem
from adapters.columns.times import Times
from adapters.contract import Note
from adapters.errors import LogError, quoted
from adapters.formats.table import Chunk, Fault
from adapters.options import ROLES, STORED
from adapters.plan import Plan
from adapters.rows.base import GIVEN, Extras, is_wanted
from adapters.rows.raw import RawRows, origins
from adapters.rows.skipping import TOTALS, BadRows

Problems = list[tuple[str, Problem]]
"""Each with the column that has it."""

_TOTAL = r"(?i)^(grand |sub-?)?totals?( ?:.*)?$"


def too_many_arms(log: str, plan: Plan, limit: int) -> str:
    return (
        f"{log}: column {quoted(plan.shown['arm'])} holds more than {limit:,} distinct arms, the limit. "
        "The usual cause is a user id given as --arm: name the column of the thing shown."
    )


class Decoder:
    """Checks every value, and numbers the labels of the rows that it keeps and of no others."""

    def __init__(self, raw: RawRows, plan: Plan) -> None:
        self._raw, self._plan = raw, plan
        grouped = "by" in plan.shown
        most = limits.ARMS_IN_ALL_GROUPS if grouped else limits.ARMS
        # An ingested log keeps all its arms, and so does one that gives each a propensity or lists them with --where.
        is_listed = plan.guessed is None or "propensity" in plan.roles or plan.roles["arm"] in plan.where
        self._no_arm = "" if is_listed else PLACEHOLDER
        self.arms = Names(most, too_many_arms(plan.log.name, plan, most), self._source("arm"), ignored=self._no_arm)
        self.pools = PoolIndex(plan.log.name)
        too_many = f"{self._source('by')} holds more than {limits.GROUPS:,} groups, the limit. Give --by a coarser one."
        self.groups = Names(limits.GROUPS, too_many, self._source("by"), blank=BLANK_NAME)
        too_many = (
            f"{self._source('position')} holds more than {limits.POSITIONS} positions, the limit. Give --position the "
            "column of a row's slot on its page, or keep the top slots with --where."
        )
        self.positions = Names(limits.POSITIONS, too_many, self._source("position"))
        self._arm = Lookup(self.arms.number, np.int32 if grouped else np.int16)
        self._other_labels = {
            "pool": Lookup(partial(self.pools.number, arms=self.arms), np.int32),
            "position": Lookup(self.positions.number, np.int16),
            "by": Lookup(self.groups.number, np.int32),
        }
        self._times = Times(self._source("time"), plan.options.date_order, lambda: raw.column(plan.roles["time"]))
        self._may_be_loose = plan.loose_clicks and not plan.reward_range
        self._whole_ids: dict[str, bool] = {}
        self._trusted: set[bool] = set()
        self._loose_clicks: ClickColumn | None = None

    def notes(self) -> list[Note]:
        """Final once a pass has ended."""
        clicks = self._loose_clicks.notes(self._plan.shown["reward"]) if self._loose_clicks else []
        return clicks + lookalike_notes(self.arms.names, self.arms.merged)

    def check_trusted(self) -> None:
        """Once a pass has ended, refuse a column that `trusted=` names and that does not tell rows apart.

        A running deployment's may not do so yet.
        """
        options = self._plan.options
        if options.trusted is not None and len(self._trusted) == 1 and not options.ongoing:
            marked = "every" if True in self._trusted else "no"
            raise LogError(
                f"{self._source('trusted')}, given as trusted=, marks {marked} row. "
                "Name a column that is true only for visits that bots cannot pass for, such as those of paying users, "
                "or give their share, as in trusted=0.05."
            )

    def _source(self, role: str) -> str:
        return f"{self._plan.log.name}: column {quoted(self._plan.shown.get(role))}"

    def _roles(self, extras: Extras) -> dict[str, str]:
        """Role to column, for the roles that a pass with these extras reads."""
        return {role: column for role, column in self._plan.roles.items() if is_wanted(STORED.get(role, role), extras)}

    def columns(self, extras: Extras) -> tuple[list[str], set[str]]:
        """The raw columns that a pass with these extras decodes, and those among them that hold labels."""
        plan, roles = self._plan, self._roles(extras)
        context = plan.context.values() if "context" in extras else ()
        labels = {roles[role] for role in ("arm", *self._other_labels) if role in roles}
        return [*roles.values(), *context, *(column for _, column in plan.given)], labels

    def decode(self, table: int, chunk: Chunk, extras: Extras, bad: BadRows) -> pl.DataFrame:
        plan, roles = self._plan, self._roles(extras)
        decimal_comma = plan.log.tables[table].decimal_comma
        values, problems = self._check(chunk.frame, roles, decimal_comma)
        arm = None if problems or chunk.faults else self._arm(chunk.frame[roles["arm"]])
        if arm is None or (len(arm) and arm.min() == BLANK):
            if self._no_arm and (armless := on_distinct(chunk.frame[roles["arm"]], is_placeholder)).any():
                bad.armless += text_counts(chunk.frame[roles["arm"]].filter(armless))
                for count in {"impressions", "clicks"} & values.keys():
                    bad.armless_counts[count] += int(values[count].filter(armless).sum())
                return self.decode(table, chunk.keep(~armless.to_numpy()), extras, bad)
            why = "but every row needs the arm that was shown. Fill it in, or check --arm."
            problems = [*_blanks(chunk.frame, roles["arm"], "blank arm", why), *problems]
            keep = bad.add(chunk, [problem for _, problem in problems], roles, values)
            if not plan.options.skip_bad_rows:
                raise self._refusal(table, chunk, problems, bad.bias())
            chunk, values = chunk.keep(keep), {name: series.filter(pl.Series(keep)) for name, series in values.items()}
            arm = self._arm(chunk.frame[roles["arm"]])
        elif plan.options.skip_bad_rows:
            bad.add(chunk, [], roles, values)
        raw = chunk.frame
        values |= {
            role: pl.Series(number(raw[roles[role]])) for role, number in self._other_labels.items() if role in roles
        }
        out = {"arm": pl.Series(arm)} | {STORED.get(role, role): series for role, series in values.items()}
        if "trusted" in roles:
            self._trusted.update(out["trusted"].unique())
        if "features" in roles:
            out[OWN] = raw[roles["features"]].cast(pl.String).fill_null("")
        for name, column in plan.context.items() if "context" in extras else ():
            numeric = plan.log.parts.numeric(column)
            out[PREFIX + name] = raw_context(raw[column], numeric=numeric, decimal_comma=decimal_comma)
        if plan.segments and "segments" in extras:
            out |= plan.segments.numbered(chunk)
        if "origin" in extras:
            out["origin"] = origins(table, chunk)
        return pl.DataFrame(out | {label: raw[label] for label in plan.labels or ()})

    def _check(
        self, raw: pl.DataFrame, roles: dict[str, str], decimal_comma: bool
    ) -> tuple[dict[str, pl.Series], Problems]:
        """The values of every role but the labels, and what is wrong with any row but a blank arm."""
        readers: dict[str, Callable[[pl.Series, str], Checked]] = {
            "reward": lambda values, _: self._rewards(values, decimal_comma),
            "count": lambda values, role: numbers.counts(values, role, decimal_comma),
            "propensity": lambda values, _: numbers.propensities(values),
            "time": lambda values, _: self._times.read(values),
            "weight": lambda values, _: numbers.weights(values, decimal_comma),
            "flag": self._flags,
            "id": lambda values, role: (self._ids(values, roles[role]), None),
        }
        checked = {
            name: (roles[name], *read(raw[roles[name]], name))
            for kind, read in readers.items()
            for name, role in ROLES.items()
            if name in roles and role.kind == kind
        }
        for number, (kind, column) in enumerate(self._plan.given):
            checked[f"{GIVEN}{number}"] = column, *_chance_of_logged_arm(kind, raw[column], raw[roles["arm"]])
        values = {name: series for name, (_, series, _) in checked.items()}
        problems = [(column, problem) for column, _, problem in checked.values() if problem]
        if "position" in roles:
            why = "but every row of a ranked list needs its slot. Fill it in, or check --position."
            problems += _blanks(raw, roles["position"], "blank position", why)
        return values, _count_problems(raw, roles, values, problems) if "impressions" in roles else problems

    def _flags(self, values: pl.Series, role: str) -> Checked:
        """In a column of trusted rows that nobody asked for, an odd value is no fault: its row is just not trusted."""
        marks, problem = numbers.flags(values, "mark of trust" if role == "trusted" else "fraud label")
        return marks, None if getattr(self._plan.options, role) is None and role == "trusted" else problem

    def _rewards(self, values: pl.Series, decimal_comma: bool) -> Checked:
        checked = numbers.rewards(values, self._plan.reward_range, decimal_comma)
        if checked[1] and self._may_be_loose and self._click_survey:
            self._loose_clicks = self._click_survey
            return numbers.rewards(self._loose_clicks.rewards(values), None, decimal_comma)
        return checked

    @cached_property
    def _click_survey(self) -> ClickColumn | None:
        """It takes a pass, and so waits for the first reward that is not in [0, 1]."""
        column = self._plan.roles["reward"]
        kept = (chunk.frame[column] for _, chunk in self._raw.selected([column], self._plan.where))
        return survey_clicks(kept, counts_clicks="click" in key(column) and not self._plan.unused_counts)

    def _ids(self, values: pl.Series, column: str) -> pl.Series:
        """The first chunk settles their type: pandas stores whole numbers as floats in a file that has a blank."""
        if column not in self._whole_ids:
            whole = values.dtype in (pl.Int16, pl.Int32, pl.Int64, pl.UInt16, pl.UInt32)
            self._whole_ids[column] = whole and self._plan.log.parts.numeric(column)
        if self._whole_ids[column] and values.dtype != pl.Int64:
            values = values.cast(pl.Int64, strict=False, wrap_numerical=values.dtype.is_integer())
        return users.stored_ids(values, whole_numbers=self._whole_ids[column])

    def _refusal(self, table: int, chunk: Chunk, problems: Problems, bias: str | None) -> LogError:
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
        if (sums := self._plan.unused_counts) and self._may_be_loose and first in odd_rewards:
            clicks = typed(self._plan.roles["reward"])
            advice = f"If rows are sums, pass --impressions {typed(sums[0])} --clicks {clicks}. {advice}"
        return LogError(f"{self._plan.log.tables[table].name}, row {first.line}: {first.message} {advice}")


def _blanks(raw: pl.DataFrame, column: str, cause: str, why: str) -> Problems:
    if not (as_text(raw[column].unique()) == "").any():
        return []
    blank = on_distinct(raw[column], lambda distinct: as_text(distinct) == "").to_numpy()
    return [(column, Problem(blank, cause, lambda _: why))]


def _chance_of_logged_arm(kind: str, values: pl.Series, logged: pl.Series) -> Checked:
    """From a column of that chance (`kind` is "probability"), or of the arm that the policy would have shown."""
    if kind == "arm":
        own, shown = (as_text(labels).str.replace(r"^(-?[0-9]+)\.0+$", "$1") for labels in (values, logged))
        chance, bad, why = own == shown, own == "", "but given:arm= needs an arm in every row."
    else:
        chance = numbers.to_numbers(values)
        bad = ~chance.is_between(0, 1).fill_null(False)
        why = "but given:probability= needs the policy's chance of the logged arm, from 0 to 1."
    return chance.cast(pl.Float64), Problem(bad.to_numpy(), f"bad given {kind}", lambda _: why) if bad.any() else None


def _count_problems(
    raw: pl.DataFrame, roles: dict[str, str], values: dict[str, pl.Series], problems: Problems
) -> Problems:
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
