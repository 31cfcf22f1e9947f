"""Which column fills which role."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from fnmatch import fnmatchcase
from typing import Literal

from adapters import limits
from adapters.columns import guesses
from adapters.columns.guesses import Peek
from adapters.columns.names import ADS, EXPERIMENTS, EXPOSURES, PERIODS, POSITIONS, RANDOMISED, key, typed, words
from adapters.columns.numbers import to_numbers
from adapters.columns.shapes import one_column_an_arm
from adapters.errors import LogError, listed, quoted
from adapters.options import ROLES, ReadOptions
from adapters.sources.paths import is_glob

OPTIONAL = tuple(name for name, role in ROLES.items() if role.optional)
_COLUMNS_SAMPLED = 50


@dataclass
class ColumnPlan:
    """What to read. Besides the options' roles there are "pool", "features", and "date" beside a time of day."""

    roles: dict[str, str]
    shown: dict[str, str]
    """Role to the name that the user knows its column by."""
    context: dict[str, str] = field(default_factory=dict)
    """The user's name for each context column, to the column."""
    where: dict[str, list[str]] = field(default_factory=dict)
    given: list[tuple[str, str]] = field(default_factory=list)
    """As in the options, with the columns under the log's own names."""
    watched: list[str] = field(default_factory=list)
    """Columns that call for a note if they hold several values."""
    reward_range: tuple[float, float] | None = None
    date_parts: list[str] = field(default_factory=list)
    """The columns that the time was joined from."""
    free_columns: list[str] = field(default_factory=list)
    """Those with no role, in a table whose columns the user chooses."""
    joined: list[str] = field(default_factory=list)
    """All the columns, if clicks are separate rows that are yet to be joined to these."""
    loose_clicks: Literal["blanks", "counts"] | None = None
    """Whether the reward may be blank for no click, and also count the clicks on one impression."""

    @property
    def columns(self) -> list[str]:
        """All that are read."""
        given = (column for _, column in self.given)
        return [*self.roles.values(), *self.context.values(), *given, *self.where, *self.watched]


def flag(role: str) -> str:
    return "trusted=" if role == "trusted" else "--" + role.replace("_", "-")


def is_switched_off(role: str, name: str, columns: Sequence[str]) -> bool:
    return role in OPTIONAL and key(name) in ("none", "") and (not name or name not in columns)


def find_column(name: str, columns: Sequence[str], log: str, option: str) -> str:
    found = [c for c in columns if c == name] or [c for c in columns if key(c) == key(name)]
    if not found:
        raise LogError(
            f"{log}: there is no column {quoted(name)}, given as {option}. The columns are {listed(columns)}."
        )
    if len(found) > 1:
        raise LogError(f"{log}: {option} {quoted(name)} fits several columns: {listed(found)}. Rename all but one.")
    return found[0]


def plan_columns(
    columns: Sequence[str], options: ReadOptions, log: str, peek: Peek, *, joined: bool = False
) -> ColumnPlan:
    """The plan for a table whose columns the user names, or that have usual names. One to be `joined` has no reward."""
    given = {role: name for role in ROLES if (name := getattr(options, role)) is not None}
    roles = {
        role: find_column(name, columns, log, flag(role))
        for role, name in given.items()
        if not is_switched_off(role, name, columns)
    }
    if not {"impressions", "clicks", "reward"} & roles.keys() and not options.reward_range and not joined:
        free = [c for c in columns if c not in roles.values()]
        roles |= _unannounced_counts(free, log, peek) or guesses.guess_sums(columns, free, peek)
    counts = "impressions" in roles or "clicks" in roles
    outcome = (
        "clicks" not in roles and "reward" in roles and all(map(guesses.is_flag, peek([roles["reward"]]).values()))
    )
    if counts and ((options.reward is not None and not outcome) or options.reward_range):
        raise LogError(f"{log}: a count table takes its rewards from --clicks. Drop --reward and --reward-range.")
    if "page" in roles and (counts or "position" not in roles):
        raise LogError(f"{log}: --page is for single rows of ranked lists, whose slot --position names. Drop it.")
    if counts and "weight" in roles:
        raise LogError(f"{log}: a count table's rows are weighted by their impressions already. Drop --weight.")
    needed = () if joined or outcome else ("impressions", "clicks") if counts else ("reward",)
    for role in ("arm", *needed, *OPTIONAL):
        if role not in given and role not in roles and role not in ("user", "source", "weight", "page"):
            free = [c for c in columns if c not in {name for other, name in roles.items() if other != "by"}]
            tiers = ROLES[role].usual + ({"time": PERIODS, "arm": ADS}.get(role, ()) if counts else ())
            if column := _usual(role, tiers[:1] if role == "propensity" else tiers, free, log):
                roles[role] = column
            elif role == "arm" and (shape := one_column_an_arm(peek(columns[:_COLUMNS_SAMPLED]))):
                raise LogError(f"{log}: {shape} If one column does name the arm, give it with --arm.")
            elif role not in OPTIONAL:
                events = " If clicks are separate rows, pass --event or --click-log." if role == "reward" else ""
                for column in guesses.click_times(peek(free[:_COLUMNS_SAMPLED]))[:1] if role == "reward" else ():
                    events += f" If {quoted(column)} is when a row was clicked, pass --reward {typed(column)}."
                raise LogError(
                    f"{log}: no column has a usual name for the {role} ({', '.join(tiers[0])}). "
                    f"Name it with {flag(role)}. The columns are {listed(columns)}.{events}"
                )
    roles |= _guessed(columns, roles, options, log, peek)
    _refuse_shared_columns(roles, log)
    if "position" in roles and (clash := _clash_with_position(roles, options)):
        raise LogError(f"{log}: --position cannot go with {clash}.")
    context = context_columns(options.context, columns, roles, log)
    free = [column for column in columns if column not in roles.values()]
    if "user" not in given and (user := guesses.guess_user(free, peek, counts=counts)):
        roles["user"] = user
    plan = ColumnPlan(roles, {role: roles[role] for role in ROLES if role in roles}, reward_range=options.reward_range)
    if key(roles.get("time", "")) == "time" and (dates := [c for c in columns if key(c) == "date"]):
        roles["date"] = dates[0]
    plan.where = plan_where(options, columns, log)
    plan.context = {name: name for name in context}
    telling = {key(name) for name in (*POSITIONS, RANDOMISED)}
    plan.watched = [c for c in columns if key(c) in telling and c not in (*plan.where, *roles.values())]
    plan.free_columns = [column for column in columns if column not in (*roles.values(), *plan.where)]
    if not counts:  # where experiments are a breakdown
        plan.watched += peek([column for column in plan.free_columns if key(column) in map(key, EXPERIMENTS)])
        for role, column in guesses.guess_audit_columns(free, peek).items():
            if role not in given:
                roles[role] = plan.shown[role] = column
        pages = guesses.named(ROLES["page"].usual[0], free) if "position" in roles and "page" not in given else []
        for column in list(peek(pages))[:1]:
            roles["page"] = plan.shown["page"] = column
    if "reward" in roles and not options.reward_range and not counts:
        summed = any(EXPOSURES & set(words(column)) for column in plan.free_columns)
        plan.loose_clicks = "counts" if "click" in key(roles["reward"]) and not summed else "blanks"
    return plan


def _clash_with_position(roles: Mapping[str, str], options: ReadOptions) -> str | None:
    if options.context:
        return "--context, since a policy fills a page before it meets the users of that page's rows. Drop one of them"
    if "weight" in roles:
        return (
            f"the weights in column {quoted(roles['weight'])}, since a thinned log has no whole pages. Use the full log"
        )
    if roles.get("by") == roles["position"]:
        return "--by on the same column, since a page needs all its slots. Drop --by"
    return None


def plan_fixed(fixed: Mapping[str, str], columns: Sequence[str], options: ReadOptions, log: str) -> ColumnPlan:
    """The plan for a format that says itself what each field is."""
    roles = {role: column for role, column in fixed.items() if role != "features" or options.own_context}
    visible = [c for c in columns if c not in (fixed.get("pool"), fixed.get("features"))]
    for role in ROLES:
        if (name := getattr(options, role)) is None:
            continue
        if role == "by":
            roles[role] = find_column(name, visible, log, "--by")
        elif is_switched_off(role, name, visible):
            roles.pop(role, None)
        elif role not in fixed or key(name) != key(fixed[role]):
            raise LogError(f"{log}: this format has no column {quoted(name)} to choose. Drop {flag(role)}.")
    if options.context:
        raise LogError(f"{log}: this format carries its own features, which contextual policies use. Drop --context.")
    shown = {role: roles[role] for role in ROLES if role in roles}
    # Costs are already turned into rewards.
    scale = None if roles["reward"] == "cost" else options.reward_range
    return ColumnPlan(roles, shown, where=plan_where(options, visible, log), reward_range=scale)


def plan_where(options: ReadOptions, columns: Sequence[str], log: str) -> dict[str, list[str]]:
    where: dict[str, list[str]] = {}
    for name, value in options.where:
        where.setdefault(find_column(name, columns, log, "--where"), []).append(str(value))
    return where


def context_columns(wanted: Sequence[str], columns: Sequence[str], roles: Mapping[str, str], log: str) -> list[str]:
    """A pattern never matches a column that has one of these roles."""
    chosen: set[str] = set()
    for name in wanted:
        if is_glob(name) and name not in columns:
            free = [c for c in columns if c.strip() and c not in roles.values()]
            found = [c for c in free if fnmatchcase(c.strip().casefold(), name.strip().casefold())]
            if not found:
                raise LogError(f"{log}: --context {quoted(name)} matches none of the other columns: {listed(free)}.")
            chosen.update(found)
            continue
        column = find_column(name, columns, log, "--context")
        for role, declared in ROLES.items():
            if roles.get(role) == column and not declared.known_before_choice:
                raise LogError(
                    f"{log}: column {quoted(column)} is the {role}, which a policy cannot know before it chooses. "
                    "Take it out of --context."
                )
        chosen.add(column)
    if len(chosen) > limits.FEATURES:
        raise LogError(f"{log}: --context gives {len(chosen):,} columns; the limit is {limits.FEATURES}. Name fewer.")
    return sorted(chosen)


def _usual(role: str, tiers: Sequence[Sequence[str]], columns: Sequence[str], log: str) -> str | None:
    for tier in tiers:
        keys = {key(name) for name in tier}
        found = [column for column in columns if key(column) in keys]
        if len(found) > 1:
            fix = "Rename all but one" if len(set(found)) == 1 else f"Choose one with {flag(role)}"
            raise LogError(f"{log}: several columns could be the {role}: {listed(found)}. {fix}.")
        if found:
            return found[0]
    return None


def _guessed(
    columns: Sequence[str], roles: Mapping[str, str], options: ReadOptions, log: str, peek: Peek
) -> dict[str, str]:
    """The roles that depend on values as well as names. A column that is named as context stays that."""
    taken = {key(name) for name in (*roles.values(), *options.context)}
    free, found = [column for column in columns if key(column) not in taken], {}
    if "propensity" not in roles and options.propensity is None and (chosen := guesses.guess_propensity(free, peek)):
        if rivals := guesses.rival_propensities(chosen, free, peek):
            raise LogError(
                f"{log}: several columns could be the propensity: {listed([chosen, *rivals])}. "
                "Choose one with --propensity."
            )
        found["propensity"] = chosen
    if "impressions" in roles:
        unset = "time" not in roles and options.time is None
        if unset and (period := guesses.guess_period(free, roles["arm"], peek)):
            found["time"] = period
    elif options.weight is None:
        weight = _usual("weight", ROLES["weight"].usual, free, log)
        doubts = (guesses.is_inverse_propensity, guesses.why_not_a_weight)
        if weight and not any(doubt(weight, {**roles, **found}, peek) for doubt in doubts):
            found["weight"] = weight
    return found


def _unannounced_counts(columns: Sequence[str], log: str, peek: Peek) -> dict[str, str]:
    """The columns of a count table with usual headers. One whose rows are single impressions is not such a table."""
    if not guesses.named([name for tier in ROLES["impressions"].usual for name in tier], columns):
        return {}
    reward = _usual("reward", ROLES["reward"].usual[:1], columns, log)
    if reward and not any((to_numbers(values) > 1).any() for values in peek([reward]).values()):
        return {}
    shown = _usual("impressions", ROLES["impressions"].usual, columns, log)
    clicks = reward or _usual("clicks", ROLES["clicks"].usual, columns, log)
    if shown is None or clicks is None:
        return {}
    values = {column: to_numbers(found) for column, found in peek([shown, clicks]).items()}
    single = shown in values and (values[shown].fill_null(0) == 1).all() and key(clicks) == "clicks"
    plain = key(shown) in ROLES["impressions"].usual[0] or key(clicks) != "clicks"
    summed = clicks in values and (values[clicks] > 1).any() and key(reward or "click") == "click"
    if single or not (summed or (plain and not reward)):
        return {}
    return {"impressions": shown, "clicks": clicks}


def _refuse_shared_columns(roles: Mapping[str, str], log: str) -> None:
    taken: dict[str, str] = {}
    for role, column in roles.items():
        if not ROLES[role].shares_column and taken.setdefault(column, role) != role:
            raise LogError(
                f"{log}: column {quoted(column)} is given as both {flag(taken[column])} and {flag(role)}. "
                "Name a different column for one."
            )
