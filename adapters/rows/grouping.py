"""Groups that are named by several columns, joined into one."""

from adapters.columns.groups import group_names
from adapters.plan import Plan, Staged
from adapters.rows.raw import RawRows


def join_groups(raw: RawRows, plan: Plan) -> Staged[RawRows]:
    if len(columns := plan.by) > 1:
        raw, group = raw.with_column(columns, lambda frame: group_names(frame[list(columns)]))
        plan = plan.with_role("by", group, plan.shown["by"])
    return raw, plan, []
