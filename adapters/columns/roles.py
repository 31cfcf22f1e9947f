"""Which column fills which role: one that an option names, one with a usual name, or one whose values show it."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from fnmatch import fnmatchcase

from adapters import limits
from adapters.columns import fitting, guesses
from adapters.columns.event_kinds import find_events, usual_event_column
from adapters.columns.fitting import Fits
from adapters.columns.groups import split_by
from adapters.columns.labels import as_text, is_placeholder
from adapters.columns.names import (
    ADS,
    EXPERIMENTS,
    PERIODS,
    POSITIONS,
    RANDOMISED,
    find_column,
    flag,
    key,
    named,
)
from adapters.columns.numbers import to_numbers
from adapters.counts.totals import A_TOTAL
from adapters.declare import Tiers
from adapters.errors import LogError, listed, printable, quoted
from adapters.inputs import Input, find_source, open_input
from adapters.options import ROLES, ReadOptions
from adapters.plan import Plan
from adapters.sources.paths import is_glob

Roles = Mapping[str, str]

OPTIONAL = tuple(name for name, role in ROLES.items() if role.optional)
_COLUMNS_SAMPLED = 100


def plan_table(log: Input, options: ReadOptions) -> Plan:
    """The plan for a table whose columns the user chooses. Its clicks may be rows of their own, or in a click log."""
    columns = log.parts.candidates
    events = find_events(columns, options, log.name, log.sample)
    if events is None and options.click_log is None:
        return plan_columns(log, columns, options)
    for option in ("reward", "reward_range", "impressions", "clicks"):
        if getattr(options, option) is not None:
            raise LogError(
                f"{log.name}: clicks that are separate rows give the rewards themselves. Drop {flag(option)}."
            )
    chosen = [(flag(role), getattr(options, role)) for role in ROLES]
    chosen += [("--by", name) for name in split_by(options.by or "", columns)]
    chosen += [*(("--context", c) for c in options.context), *(("--where", c) for c, _ in options.where)]
    for option, column in chosen:
        if events and column and key(column) == key(events.name):
            raise LogError(
                f"{log.name}: column {quoted(events.name)} tells impressions from clicks, so it cannot also be given "
                f"as {option}. Drop that, or name another column with --event."
            )
    label_is_elsewhere = options.click_log and not named([options.fraud_label], columns)
    own = replace(options, fraud_label=None) if label_is_elsewhere else options
    plan = plan_columns(log, [c for c in columns if not events or c != events.name], own, has_rewards=False)
    click_log = None if options.click_log is None else _open_click_log(options.click_log, log, options)
    return replace(plan, options=options, events=events, click_log=click_log)


def _open_click_log(path: str, log: Input, options: ReadOptions) -> Input:
    clicks = open_input(find_source(path, log.resources), options, log.resources)
    if same := {file.path for file in clicks.files} & {file.path for file in log.files}:
        raise LogError(f"{printable(min(same))}: this file is given as both the log and --click-log. Give it once.")
    return replace(clicks, name=printable(path))


def plan_columns(log: Input, columns: Sequence[str], options: ReadOptions, *, has_rewards: bool = True) -> Plan:
    """Fill the roles, from the surest way of finding a column to the least sure. Each leaves the rest fewer columns."""
    by = _by_columns(log, columns, options)
    roles = _named_by_options(log, columns, replace(options, by=by[0] if by else None))
    if has_rewards and not {"impressions", "clicks", "reward"} & roles.keys() and not options.reward_range:
        roles |= _usual_counts(log, _without(columns, roles))
    roles, guessed = _arm_and_outcome(log, columns, roles, options, has_rewards=has_rewards)
    _refuse_clash_with_counts(log, roles, options)
    counts = "impressions" in roles

    for role in ("propensity", "time"):
        if role not in roles and getattr(options, role) is None:
            roles |= _by_usual_name(log, columns, roles, role)
    roles |= _by_name_and_values(log, columns, roles, options)
    _refuse_shared_columns(log, roles)
    _refuse_clash_with_position(log, roles, by, options)

    # The columns that say who saw a row are found last, since they may be context or be selected on as well.
    context, free = context_columns(options.context, columns, roles, log.name), _without(columns, roles)
    if options.user is None and (user := guesses.guess_user(free, log.sample, counts=counts)):
        roles["user"] = user
    if date := date_beside(roles, columns):
        roles["date"] = date
    where = _where(log, columns, options)
    unused = [column for column in _without(columns, roles) if column not in (*where, *by)]
    watched = _to_watch(log, unused, counts=counts)
    ids = {} if counts else guesses.guess_ids_and_marks(free, log.sample, ranked="position" in roles)
    ids = {role: column for role, column in ids.items() if getattr(options, role) is None}
    plan = Plan(log, options, roles | ids, _in_order(roles, by) | ids, where, by, {name: name for name in context})
    plan = replace(plan, watched=watched, free_columns=unused, guessed=guessed)
    return replace(plan, reward_range=options.reward_range, loose_clicks="reward" in roles and not counts)


def plan_fixed(log: Input, options: ReadOptions) -> Plan:
    """The plan for a format that says itself what each field is."""
    fixed = log.tables[0].roles
    roles = {role: column for role, column in fixed.items() if role != "features" or options.own_context}
    visible = [c for c in log.parts.columns if c not in (fixed.get("pool"), fixed.get("features"))]
    by = _by_columns(log, visible, options)
    for role, name in given_roles(options).items():
        if role == "by":
            roles[role] = by[0]
        elif is_switched_off(role, name, visible):
            roles.pop(role, None)
        elif role not in fixed or key(name) != key(fixed[role]):
            raise LogError(f"{log.name}: this format has no column {quoted(name)} to choose. Drop {flag(role)}.")
    if options.context:
        raise LogError(
            f"{log.name}: this format carries its own features, which contextual policies use. Drop --context."
        )
    # Costs are already turned into rewards.
    scale = None if roles["reward"] == "cost" else options.reward_range
    return Plan(log, options, roles, _in_order(roles, by), _where(log, visible, options), by, reward_range=scale)


def given_roles(options: ReadOptions) -> dict[str, str]:
    return {role: name for role in ROLES if (name := getattr(options, role)) is not None}


def is_switched_off(role: str, name: str, columns: Sequence[str]) -> bool:
    return role in OPTIONAL and key(name) in ("none", "") and (not name or name not in columns)


def _without(columns: Sequence[str], roles: Roles) -> list[str]:
    return [column for column in columns if column not in roles.values()]


def _free_for_a_role(columns: Sequence[str], roles: Roles) -> list[str]:
    """The column of --by may also be the arm or the time."""
    return _without(columns, {role: column for role, column in roles.items() if role != "by"})


def _in_order(roles: Roles, by: Sequence[str]) -> dict[str, str]:
    return {role: ",".join(by) if role == "by" else roles[role] for role in ROLES if role in roles}


def _by_columns(log: Input, columns: Sequence[str], options: ReadOptions) -> list[str]:
    names = [] if options.by is None else split_by(options.by, columns)
    return list(dict.fromkeys(find_column(name, columns, log.name, "--by") for name in names))


def _named_by_options(log: Input, columns: Sequence[str], options: ReadOptions) -> dict[str, str]:
    return {
        role: find_column(name, columns, log.name, flag(role))
        for role, name in given_roles(options).items()
        if not is_switched_off(role, name, columns)
    }


def _usual(log: Input, columns: Sequence[str], role: str, tiers: Tiers) -> str | None:
    """The one column in the first tier that has any. Several are refused."""
    found = next(filter(None, (named(tier, columns) for tier in tiers)), [])
    return fitting.choose({role: dict.fromkeys(found, 1)}, log.name)[role] if found else None


def _usual_counts(log: Input, columns: Sequence[str]) -> dict[str, str]:
    """The columns of a count table with usual headers. One whose rows are single impressions is not such a table."""
    if not named(ROLES["impressions"].names, columns):
        return {}
    reward = _usual(log, columns, "reward", ROLES["reward"].usual[:1])
    if reward and not any((to_numbers(values) > 1).any() for values in log.sample([reward]).values()):
        return {}
    shown = _usual(log, columns, "impressions", ROLES["impressions"].usual)
    clicks = reward or _usual(log, columns, "clicks", ROLES["clicks"].usual)
    if shown is None or clicks is None:
        return {}
    values = {column: to_numbers(found) for column, found in log.sample([shown, clicks]).items()}
    single = shown in values and (values[shown].fill_null(0) == 1).all() and key(clicks) == "clicks"
    plain = key(shown) in ROLES["impressions"].usual[0] or key(clicks) != "clicks"
    summed = clicks in values and (values[clicks] > 1).any() and key(reward or "click") == "click"
    if single or not (summed or (plain and not reward)):
        return {}
    return {"impressions": shown, "clicks": clicks}


def _by_usual_name(log: Input, columns: Sequence[str], roles: Roles, role: str) -> dict[str, str]:
    tiers = ROLES[role].usual + (PERIODS if "impressions" in roles and role == "time" else ())
    column = _usual(log, _free_for_a_role(columns, roles), role, tiers[:1] if role == "propensity" else tiers)
    return {role: column} if column else {}


def _holds_arms(log: Input, arm: str, others: Sequence[str], roles: Roles) -> bool:
    """Whether a usual name can be trusted: not for placeholders, an effect of the click, or dashes for named ads."""
    if (values := log.sample([arm]).get(arm)) is None:
        return True
    if "impressions" in roles and (dashes := as_text(values).str.contains(r"^\p{Pd}+$")).any():
        names = (as_text(own.filter(dashes)) for own in log.sample(others).values() if len(own) == len(dashes))
        if not all((is_placeholder(own) | own.str.contains(A_TOTAL) | (own == "")).all() for own in names):
            return False
    is_odd = is_placeholder(values.unique()).any() or usual_event_column([arm], log.sample, both=True)
    if is_odd and "reward" in roles:
        rows = log.sample.frame([arm, *roles.values()])
        if fitting.caused_by_outcome(rows, roles, arm, log.tables[0].decimal_comma):
            return False
    texts = (as_text(own.unique()) for part in ([values], log.rows.column(arm)) for own in part)
    return not all((is_placeholder(own) | (own == "")).all() for own in texts)


def _outcome(log: Input, columns: Sequence[str], given: Roles, sampled: Sequence[str]) -> tuple[dict[str, str], Fits]:
    """The roles with the reward or the counts where those have usual names, and the candidates where they do not."""
    roles, counts = dict(given), bool(given.keys() & {"impressions", "clicks"})
    wanted = ("impressions", "clicks") if counts and ("clicks" in roles or "reward" not in roles) else ("reward",)
    for role in (role for role in wanted if role not in given):
        roles |= _by_usual_name(log, columns, roles, role)
    may_be_sums = "reward" not in given and key(clicks := roles.get("reward", "")) == "clicks"
    if {*wanted} <= {*roles} and not (may_be_sums and not guesses.holds_flags(clicks, log.sample)):
        return roles, {}
    known = {role: column for role, column in roles.items() if role != "reward"}
    fits = fitting.fitting_outcome(log.sample.frame(sampled), known, log.tables[0].decimal_comma)
    if "reward" in roles and roles["reward"] not in fits.get("clicks", ()):
        return roles, {}
    is_open = "reward" in fits and not any(fits["reward"].values())
    if is_open and (events := usual_event_column(sampled, log.sample, both=True, names=sampled)):
        fits = {"event": {events.name: 0}}
    return known, {role: points for role, points in fits.items() if role not in known}


def _arm_and_outcome(
    log: Input, columns: Sequence[str], given: Roles, options: ReadOptions, *, has_rewards: bool
) -> tuple[dict[str, str], list[str]]:
    """Add the arm and the outcome to the roles, and list those that were guessed. Only then is a time guessed too."""
    spoken_for = named([*options.context, *ROLES["user"].names], _without(columns, given))
    sampled = [column for column in columns if column not in spoken_for][:_COLUMNS_SAMPLED]
    outcomes = [] if options.reward_range else sampled  # amounts are never guessed
    roles, fits = _outcome(log, columns, given, outcomes) if has_rewards else (dict(given), {})
    # Until all are chosen together, each search takes the likeliest answer to those before it.
    likely = roles | {role: fitting.likeliest(points)[0] for role, points in fits.items() if points}
    caused: list[str] = []
    if "arm" not in roles:
        usual, first = _usual_arms(columns, likely)
        if len(first) == 1 and "reward" not in fits and (options.ongoing or _holds_arms(log, first[0], usual, likely)):
            roles["arm"] = likely["arm"] = first[0]
        else:
            arms, caused = _possible_arms(log, sampled, likely, usual, first)
            fits, likely["arm"] = {"arm": arms} | fits, next(iter(arms), "")
    is_timed = options.time is not None or _by_usual_name(log, columns, likely, "time")
    if fits and not is_timed and len(times := fitting.fitting_time(log.sample.frame(sampled), likely)) == 1:
        fits["time"] = {times[0]: 1}
    return roles | fitting.choose(fits, log.name, caused, columns), list(fits)


def _usual_arms(columns: Sequence[str], roles: Roles) -> tuple[list[str], list[str]]:
    """The free columns that have a usual name of the arm, and those of the first tier that has any."""
    names = ROLES["arm"].usual + (ADS if "impressions" in roles else ())
    tiers = [named(tier, _free_for_a_role(columns, roles)) for tier in names]
    return [column for tier in tiers for column in tier], list(dict.fromkeys(next(filter(None, tiers), [])))


def _possible_arms(
    log: Input, sampled: Sequence[str], roles: Roles, usual: Sequence[str], first: Sequence[str]
) -> tuple[fitting.Points, list[str]]:
    """The candidates for the arm, and those of them that the outcome may have caused."""
    rows = log.sample.frame([*usual, *roles.values(), *sampled])
    arms = fitting.fitting_arm(rows, roles, usual) or dict.fromkeys(first, 1)
    if not usual and max(arms.values(), default=0) < 1 and (shape := fitting.one_column_an_arm(rows)):
        raise LogError(f"{log.name}: {shape} If one column does name the arm, give it with --arm.")
    return arms, [arm for arm in arms if fitting.caused_by_outcome(rows, roles, arm, log.tables[0].decimal_comma)]


def _by_name_and_values(log: Input, columns: Sequence[str], roles: Roles, options: ReadOptions) -> dict[str, str]:
    """The roles whose names are less sure, so that their values must agree. A column named as context stays that."""
    taken, peek = {key(name) for name in (*roles.values(), *options.context)}, log.sample
    free, found = [column for column in columns if key(column) not in taken], dict[str, str]()
    if "propensity" not in roles and options.propensity is None and (chances := guesses.guess_propensities(free, peek)):
        found |= fitting.choose({"propensity": dict.fromkeys(chances, 1)}, log.name)
    if "time" not in roles and options.time is None and (time := guesses.guess_time(free, roles, peek)):
        found["time"] = time
    if "impressions" not in roles and options.weight is None:
        weight = _usual(log, free, "weight", ROLES["weight"].usual)
        doubts = (guesses.is_inverse_propensity, guesses.why_not_a_weight)
        if weight and not any(doubt(weight, {**roles, **found}, peek) for doubt in doubts):
            found["weight"] = weight
    return found


def date_beside(roles: Roles, columns: Sequence[str]) -> str | None:
    """A column that is called just "time" may hold the time of day, with the date in another."""
    return next(iter(named(["date"], columns)), None) if key(roles.get("time", "")) == "time" else None


def _to_watch(log: Input, unused: Sequence[str], *, counts: bool) -> list[str]:
    """The columns whose values should not be pooled. In a count table, experiments are a breakdown like any other."""
    watched = [column for column in unused if named([*POSITIONS, RANDOMISED], [column])]
    return watched if counts else [*watched, *log.sample([c for c in unused if named(EXPERIMENTS, [c])])]


def _where(log: Input, columns: Sequence[str], options: ReadOptions) -> dict[str, list[str]]:
    where: dict[str, list[str]] = {}
    for name, value in options.where:
        where.setdefault(find_column(name, columns, log.name, "--where"), []).append(str(value))
    return where


def context_columns(wanted: Sequence[str], columns: Sequence[str], roles: Roles, log: str) -> list[str]:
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


def _refuse_clash_with_counts(log: Input, roles: Roles, options: ReadOptions) -> None:
    counts = "impressions" in roles or "clicks" in roles
    # A count table may have a column that says whether a row's impressions were clicked, in place of its clicks.
    outcome = "clicks" not in roles and "reward" in roles and guesses.holds_flags(roles["reward"], log.sample)
    if counts and (("reward" in roles and not outcome) or options.reward_range):
        raise LogError(f"{log.name}: a count table takes its rewards from --clicks. Drop --reward and --reward-range.")
    if "page" in roles and (counts or "position" not in roles):
        raise LogError(f"{log.name}: --page is for single rows of ranked lists, whose slot --position names. Drop it.")
    if counts and "weight" in roles:
        raise LogError(f"{log.name}: a count table's rows are weighted by their impressions already. Drop --weight.")


def _refuse_shared_columns(log: Input, roles: Roles) -> None:
    taken: dict[str, str] = {}
    for role, column in roles.items():
        if not ROLES[role].shares_column and taken.setdefault(column, role) != role:
            raise LogError(
                f"{log.name}: column {quoted(column)} is given as both {flag(taken[column])} and {flag(role)}. "
                "Name a different column for one."
            )


def _refuse_clash_with_position(log: Input, roles: Roles, by: Sequence[str], options: ReadOptions) -> None:
    if "position" not in roles:
        return
    clash = f"{log.name}: --position cannot go with"
    if options.context:
        raise LogError(
            f"{clash} --context, since a policy fills a page before it meets the users of that page's rows. "
            "Drop one of them."
        )
    if "weight" in roles:
        raise LogError(
            f"{clash} the weights in column {quoted(roles['weight'])}, since a thinned log has no whole pages. "
            "Use the full log."
        )
    if roles["position"] in by:
        raise LogError(f"{clash} --by on the same column, since a page needs all its slots. Drop --by.")
