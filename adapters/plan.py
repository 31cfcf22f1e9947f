"""The plan by which a log is read, and the shape of a stage of reading."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar

from adapters.account import Notes
from adapters.columns.event_kinds import EventColumn
from adapters.columns.names import EXPOSURES, words
from adapters.inputs import Input
from adapters.options import ReadOptions
from adapters.rows.segments import Segments


@dataclass(frozen=True)
class Plan:
    """What to read, and what it means. A stage that settles more of this gives a new plan to the stages after it."""

    log: Input
    options: ReadOptions
    roles: Mapping[str, str]
    """Role to column. Besides the options' roles there are "pool", "features", and "date" beside a time of day."""
    shown: Mapping[str, str]
    """Role to the name that the user knows its column by."""
    where: Mapping[str, Sequence[str]]
    by: Sequence[str] = ()
    """The columns of --by. The role has the first, until a stage has joined them."""
    context: Mapping[str, str] = field(default_factory=dict)
    """The user's name for each context column, to the column."""
    given: Sequence[tuple[str, str]] = ()
    """As in the options, with the columns under the log's own names."""
    watched: Sequence[str] = ()
    """Columns that call for a note if they hold several values."""
    free_columns: Sequence[str] = ()
    """Those with no role, in a table whose columns the user chooses."""
    reward_range: tuple[float, float] | None = None
    guessed: Sequence[str] | None = None
    """The roles that were filled without an option or a usual name. It is None where the format fixes the roles."""
    loose_clicks: bool = False
    """Whether a reward with no range may be a click as SQL leaves it, with a blank for none."""

    events: EventColumn | None = None
    click_log: Input | None = None
    """With either of these, clicks are separate rows that are joined to the impressions."""

    logging: str | None = None
    """The --logging that an ingested log was stored with."""
    from_counts: bool = False
    """Whether it is a count table, or was ingested from one."""
    applied: Mapping[str, Any] = field(default_factory=dict)
    """The options that have changed its rows, now or when it was ingested."""
    stored_groups: Sequence[str] = ()
    """The --by that an ingested log was stored with, if there was one."""

    segments: Segments | None = None
    copied_id: str | None = None
    """An unused column whose values repeat, in the first rows, only where a whole row does."""
    date_parts: Sequence[str] = ()
    """The columns that a count table's period was joined from."""
    labels: Sequence[str] | None = None
    """The added columns of text that describe a count table's rows. It is None unless the table has been tidied."""

    @property
    def columns(self) -> list[str]:
        """All that are read."""
        given = (column for _, column in self.given)
        return [*self.roles.values(), *self.by, *self.context.values(), *given, *self.where, *self.watched]

    @property
    def inputs(self) -> list[Input]:
        return [self.log, self.click_log] if self.click_log else [self.log]

    @property
    def is_count_table(self) -> bool:
        return "impressions" in self.roles

    @property
    def joins_events(self) -> bool:
        return bool(self.events or self.click_log)

    @property
    def unused_counts(self) -> list[str]:
        """The columns with no role that are named like a count of impressions, so that a row may be a sum."""
        return [column for column in self.free_columns if EXPOSURES & {*words(column)}]

    def with_role(self, role: str, column: str, shown: str, in_place_of: str | None = None) -> Plan:
        """The plan in which a column that a stage has made fills this role, and perhaps takes over from another."""
        roles, names = ({r: c for r, c in old.items() if r != in_place_of} for old in (self.roles, self.shown))
        return replace(self, roles=roles | {role: column}, shown=names | {role: shown})

    def check_unchanged(self) -> None:
        for file in (file for source in self.inputs for file in source.files):
            file.check_unchanged()


R = TypeVar("R")
Staged = tuple[R, Plan, Notes]
"""What a stage gives back: the rows and the plan for the next stage, and its own notes."""
