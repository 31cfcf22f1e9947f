"""Columns that no role uses, but whose values, or name and values, suggest that they would change the answer."""

from collections.abc import Sequence
from dataclasses import replace

import polars as pl

from adapters.columns.event_kinds import usual_event_column
from adapters.columns.evidence import Evidence
from adapters.columns.guesses import Peek, is_flag, why_not_a_weight
from adapters.columns.labels import as_text
from adapters.columns.names import IMPRESSION_IDS, flag, key, named, typed, words
from adapters.columns.numbers import to_numbers
from adapters.contract import Note
from adapters.errors import quoted
from adapters.options import ROLES
from adapters.plan import Plan, Staged
from adapters.rows.raw import RawRows

_IDS = {"id", "uid", "uuid", "guid", "key", "hash", "token"}
_PEOPLE = {"user", "visitor", "customer", "client", "member", "player", "person", "account", "cookie", "session"}
_PEOPLE |= {"subscriber", "recipient", "email", "ip", "idfa", "gaid", "device", "browser"}
_FRAUD = {"bot", "bots", "robot", "crawler", "fraud", "fraudulent", "invalid", "ivt", "spam", "fake", "suspicious"}
_CHANCES = {"p", "ps", "prob", "proba", "probability", "pscore", "chance"}
_PREDICTIONS = {"click", "ctr", "cvr", "pred", "predicted", "conversion", "churn", "fraud", "bot", "value", "purchase"}
_WEIGHTS = {"weight", "weights", "wt", "wgt", "w"}
_SAMPLING = {"sample", "sampling", "downsample", "downsampling", "subsample", "subsampling", "keep"}
_ROW_COUNTS = ("count", "event_count", "events", "total_events", "cnt")
_USUAL_USERS = {key(name) for name in ROLES["user"].names}
_COLUMNS_EXAMINED = 50
_FEWEST_USERS = 30
_REPEATED_SHARE = 0.02


def examine_unused(raw: RawRows, plan: Plan) -> Staged[RawRows]:
    """The stage that looks at the first rows of the columns with no role, and changes no row."""
    taken = {*plan.roles.values(), *(column for _, column in plan.given)}
    free = [column for column in plan.free_columns if column not in taken]
    # A count table's other columns are examined whole, and a stream's rows are not yet impressions.
    examined = [] if plan.is_count_table or plan.joins_events else free[:_COLUMNS_EXAMINED]
    evidence = Evidence(plan.log.sample.frame([*plan.columns, *examined] if examined else []), examined, plan)
    return raw, replace(plan, copied_id=evidence.copied_id), _notes(plan, free, evidence)


def _notes(plan: Plan, free: Sequence[str], evidence: Evidence) -> list[Note]:
    """An option that was given, even as `none`, settles its role."""
    options, peek, notes = plan.options, plan.log.sample, []
    if plan.guessed:
        taken = " ".join(f"{flag(role)} {typed(plan.shown[role])}" for role in plan.guessed)
        notes.append(Note("guessed-columns", f"Some columns were guessed: {taken}. If that is wrong, name others."))
    if "propensity" not in plan.roles and options.propensity is None:
        notes += _propensity_notes([column for column in free if _names_a_chance(column)], peek)
    if plan.is_count_table:
        return notes
    ids = named([*IMPRESSION_IDS, options.id or ""], free)  # their repeats are dealt with as rows are read
    if "user" not in plan.roles and options.user is None:
        notes += _user_notes([column for column in free if names_a_person(column)], peek) or _unit_notes(evidence, ids)
    elif options.user is None and (user := plan.roles["user"]) in evidence.rows.columns:
        notes += _finer_unit_notes(user, evidence, ids)
    if options.fraud_label is None:
        notes += _flag_notes([column for column in free if column not in plan.context], peek, evidence)
    if "weight" not in plan.roles and options.weight is None:
        notes += _weight_notes([c for c in free if _names_a_weight(c) and key(c) != "sampleweight"], peek)
        for column in named(ROLES["weight"].usual[0], free):
            if column not in plan.context and (why := why_not_a_weight(column, plan.roles, peek)):
                message = f"Column {quoted(column)} is not used, since {why}. To use it, pass --weight {typed(column)}."
                notes.append(Note("unused-weight", message))
    if "weight" not in plan.roles and options.weight is None and (size := evidence.size_of_groups()):
        message = (
            f"The click rates are wrong if column {quoted(size)} counts impressions. Each arm has one row with a click "
            "and one without, as GROUP BY gives them, and each was read as one impression. Pass --impressions "
            f"{typed(size)} --reward {typed(plan.roles['reward'])}; or, if it is no count, --weight none."
        )
        notes.append(Note("unused-counts", message))
    elif options.reward is None and "weight" not in plan.roles:
        notes += _count_notes(free, peek, events=plan.joins_events)
    if not plan.joins_events and options.reward is None and (events := usual_event_column(free, peek, both=True)):
        message = (
            f"Column {quoted(events.name)} holds both impressions and clicks, and every row was read as an impression. "
            f"If a click is a row of its own, pass --event {typed(events.name)}."
        )
        notes.append(Note("unused-event", message))
    return notes


def _count_notes(free: Sequence[str], peek: Peek, *, events: bool) -> list[Note]:
    shown = [] if events else named(ROLES["impressions"].names, free)
    for column, values in peek([*shown, *named(_ROW_COUNTS, free)]).items():
        if (to_numbers(values, words=False) > 1).any():
            fix = (
                f"pass --impressions {typed(column)}" if column in shown else "sum them into columns for --impressions"
            )
            message = (
                f"Column {quoted(column)} looks like a count, and is not used. Each row was read as one "
                f"{'event' if events else 'impression'}. If rows are sums, the rates are wrong: {fix} and --clicks."
            )
            return [Note("unused-counts", message)]
    return []


def _names_a_chance(column: str) -> bool:
    parts = set(words(column))
    return bool(parts & _CHANCES or "propens" in key(column)) and not parts & _PREDICTIONS


def _propensity_notes(candidates: Sequence[str], peek: Peek) -> list[Note]:
    for column, values in peek(candidates).items():
        numbers = to_numbers(values, words=False).drop_nulls()
        if 2 * len(numbers) > len(values) and numbers.is_between(0, 1, "right").all() and (numbers < 1).any():
            message = (
                f"Column {quoted(column)} looks like a propensity, and is not used. If it is the chance that the "
                f"logged arm had, the ranking may be wrong without it: pass --propensity {typed(column)}."
            )
            return [Note("unused-propensity", message)]
    for column in named(ROLES["propensity"].usual[1], candidates):
        message = (
            f"Column {quoted(column)} is not used, since its first rows hold no propensities. If it is the chance "
            f"that the logged arm had, mend it and pass --propensity {typed(column)}."
        )
        return [Note("unused-propensity", message)]
    return []


def _names_a_weight(column: str) -> bool:
    parts = set(words(column))
    if parts & _SAMPLING and parts & {"rate", "ratio", "factor", "fraction", "prob", "probability"}:
        return True
    return bool(parts & _WEIGHTS) and parts <= _WEIGHTS | _SAMPLING | {"row", "event", "importance", "ips", "example"}


def _weight_notes(candidates: Sequence[str], peek: Peek) -> list[Note]:
    for column, values in peek(candidates).items():
        numbers = to_numbers(values, words=False).drop_nulls()
        if numbers.n_unique() > 1 and (numbers > 0).all():
            fix = "store 1 / the share kept for --weight" if (numbers <= 1).all() else f"pass --weight {typed(column)}"
            message = (
                f"Column {quoted(column)} looks like a weight or a sampling rate, and is not used. If rows were "
                f"thinned, the rates are wrong without it: {fix}."
            )
            return [Note("unused-weight", message)]
    return []


def _flag_notes(free: Sequence[str], peek: Peek, evidence: Evidence) -> list[Note]:
    for column, values in peek([column for column in free if _FRAUD & set(words(column))]).items():
        if is_flag(values) and (marked := int((to_numbers(values) == 1).sum())):
            message = (
                f"Column {quoted(column)} looks like a fraud label, and is not used. It is true in {marked:,} of the "
                f"first {len(values):,} rows. If it marks fraud, pass --fraud-label "
                f"{typed(column)}."
            )
            return [Note("unused-flag", message)]
    if (found := evidence.deciding_flag()) and found[0] in free:
        column, leader, other = found
        message = (
            f"Column {quoted(column)} is not used, and changes which arm leads. In the first {evidence.rows.height:,} "
            f"rows {quoted(leader)} does, but {quoted(other)} clearly beats it without those that have the rarer "
            "value. If they are bots or tests, use --fraud-label or --where. If the column is an outcome, leave it."
        )
        return [Note("unused-flag", message)]
    return []


def _unit_notes(evidence: Evidence, ids: Sequence[str]) -> list[Note]:
    found, alike = evidence.unit(0, ids), "looks like an id, and rows that share it tend to share their"
    return [_user_note(found[0], f"{alike} {found[1]}")] if found else []


def _finer_unit_notes(user: str, evidence: Evidence, ids: Sequence[str]) -> list[Note]:
    found = evidence.unit(evidence.rows[user].n_unique(), ids)
    if not found or found[1] != "arm" or not evidence.changes_arm(user):
        return []
    message = (
        f"Arms seem to be assigned by column {quoted(found[0])}, and not by {quoted(user)}. So a user may have seen "
        f"several, which blurs their differences. Intervals count {quoted(user)}; for the other, pass --user "
        f"{typed(found[0])}."
    )
    return [Note("other-unit", message)]


def names_a_person(column: str) -> bool:
    parts = words(column)
    joined = any(key(column).endswith(person + suffix) for person in _PEOPLE for suffix in _IDS)
    return joined or bool(_PEOPLE & set(parts[-1:])) or key(column) in _USUAL_USERS


def _user_notes(candidates: Sequence[str], peek: Peek) -> list[Note]:
    values = peek(candidates)
    for column in candidates:
        if column not in values and key(column) in _USUAL_USERS:
            return [_user_note(column, "is missing from some files, is there twice or does not hold one id a row")]
        if column in values and (repeats := _repeats(values[column])):
            return [_user_note(column, f"looks like an id, and {repeats}")]
    return []


def _user_note(column: str, found: str) -> Note:
    message = (
        f"Column {quoted(column)} may name users, and is not used. It {found}. Each row is taken for another user, "
        f"which makes the intervals too narrow if users return. If it says who saw the row, pass --user "
        f"{typed(column)}; if not, --user none."
    )
    return Note("unused-user", message)


def _repeats(values: pl.Series) -> str | None:
    ids = as_text(values)
    ids = ids.filter(ids != "")
    distinct = ids.n_unique()
    if distinct < _FEWEST_USERS or distinct > (1 - _REPEATED_SHARE) * len(ids):
        return None
    return f"repeats: {distinct:,} values in the first {len(ids):,} rows that have one"
