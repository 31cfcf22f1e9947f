"""Which columns say what experiment an event belongs to, so that a click stays in the one that it names."""

from collections.abc import Sequence

import polars as pl

from adapters.columns.names import EXPERIMENTS, named
from adapters.joins.tables import EventTable, scope_keys
from adapters.plan import Plan
from adapters.rows.keyed import hashed

_AGREEING = 0.9
"""The share of the clicks that must have the value of some impression of theirs. A click's own page does not."""


def choose_scope(main: EventTable, clicks: EventTable, plan: Plan, *, by_id: bool) -> bool:
    """Give both tables their `scope`. Says whether it is an experiment by its name, and not only selected on.

    The candidates are a column with such a name, and those of --by and --where.
    """
    experiment = named(EXPERIMENTS, main.log.sample.columns)[:1]
    asked = dict.fromkeys([*experiment, *plan.by, *plan.where])
    own = {plan.roles.get(role) for role in ("arm", "time", "user", "fraud_label")}
    candidates = list(main.log.sample([column for column in asked if column not in own]))
    if not candidates:
        return False
    theirs = {column: other for column in candidates for other in named([column], clicks.log.sample.columns)}
    shown, clicked = _first_rows(main, candidates, 0), _first_rows(clicks, [*theirs.values()], 1)
    stated, silent = [], []
    for column in candidates:
        of_shown = _keyed(shown, main, column)
        of_clicks = _keyed(clicked, clicks, theirs.get(column)).filter(pl.col("scope") != 0)
        met = of_clicks.join(of_shown, "key", "semi")
        agrees = met.join(of_shown, ["key", "scope"], "semi").height >= _AGREEING * met.height
        if of_clicks.is_empty():
            silent.append(column)
        elif agrees or (column in experiment and (of_shown["scope"] != 0).all()):
            stated.append(column)
    if stated and not set(experiment) & set(silent):
        main.scope, clicks.scope = stated, [theirs[column] for column in stated]
    elif silent and (silent[0] in experiment or not by_id):
        main.scope = silent[:1]
    return bool(set(experiment) & set(main.scope))


def _first_rows(table: EventTable, columns: Sequence[str], kind: int) -> pl.DataFrame:
    """Its first impressions (`kind` 0) or clicks."""
    needed = [table.columns[role] for role in ("key", "reward", "clicked_at") if role in table.columns]
    needed += [table.events.name] if table.events else []
    frame = table.log.sample.frame([*needed, *columns])
    return frame.filter(table.kinds(frame)[kind]) if set(needed) <= set(frame.columns) else pl.DataFrame()


def _keyed(rows: pl.DataFrame, table: EventTable, column: str | None) -> pl.DataFrame:
    if column is None or column not in rows.columns or rows.is_empty():
        return pl.DataFrame(schema={"key": pl.UInt64, "scope": pl.UInt32})
    return pl.DataFrame({"key": hashed(rows[table.columns["key"]]), "scope": scope_keys(rows, [column])})
