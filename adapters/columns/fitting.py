"""Points for the columns that could be a table's arm, outcome and time, where no usual name settles them.

Values make a column a candidate, and its name earns most of its points. It is taken if it has a whole point and no
other comes near. Otherwise the table is refused once, for all its open roles, with the likeliest column of each.
"""

import re
from collections.abc import Mapping, Sequence

import polars as pl

from adapters.columns.guesses import click_times, decides_outcome, is_flag, whole_numbers
from adapters.columns.labels import as_text, is_blank, is_placeholder
from adapters.columns.names import EXPOSURES, PERIODS, SUCCESSES, flag, key, named, words
from adapters.columns.numbers import counts, to_numbers
from adapters.columns.times import like_times
from adapters.declare import spaced
from adapters.errors import LogError, OpenChoice, listed, quoted
from adapters.options import ROLES

Points = dict[str, float]
Fits = dict[str, Points]

_TESTED = {*spaced("test ab experiment exp split variant variation treatment arm assigned assignment")}
_SHOWN = {*spaced("group version bucket cell condition branch experience combination variant variation treatment arm")}
_SHOWN |= {*spaced("campaign ad adset item creative banner headline subject layout design template offer treated")}
_FILLERS, _LOOSE = {*spaced("name id key label title line set email a b is")}, {*spaced("segment cohort test ab name")}
_CONTROL = r"(?i)^(control|ctrl|baseline|holdout|treatment|variant|variation)([^a-z]|$)"
_REACHED = EXPOSURES | {*spaced("impression recipients delivered deliveries sends participants units denominator")}
_CLICKED = re.compile(r"click(s|ed|throughs?)?|taps?|tapped|swipes?")
_EARNED = re.compile(
    r"conver(t|ted|ters|sions?)|purchase[sd]?|bought|booked|order(s|ed)|sign(ups?|ed)|subscribed|install(s|ed)?|open(s|ed)?"
    r"|visit(ed)?|retention|retained|success(es)?|outcome|respon(se|ded)|interactions|engage(d|ments)|leads|numerator"
)
_EARLIER = {*spaced("previous previously prev prior before past last pre ever no non not birth joined updated end")}
_QUALIFIERS = {*spaced("is has did of n num number count total unique all link website ad cta button goal metric")}
_QUALIFIERS |= {*spaced("up ups value day days user users flag email pin paid outbound through")}
_TIMED = {*spaced("date datetime time timestamp ts day week period at created")}
_MANY, _FEW_ARMS, _LONG = 30, 10, 10_000

_STRONG, _ENOUGH, _WEAK, _SLIGHT = 2.0, 1.0, 0.5, 0.25
"""The points that one sign can earn a column."""
_NEAR = 0.75
"""A column that is less than so many points behind the best is its rival."""


def fitting_outcome(rows: pl.DataFrame, roles: Mapping[str, str], decimal_comma: bool) -> Fits:
    """The candidates for `impressions` and `clicks` if the rows are sums, and otherwise for the `reward`."""
    filled = {own.name: own.filter(~is_blank(own)) for own in rows}
    free = [column for column in filled if column not in roles.values()]
    sums = {c: found for c, own in filled.items() if (found := whole_numbers(own, decimal_comma)) is not None}
    rewards: Points = dict.fromkeys(click_times(rows.select(free).to_dict()), 0)
    rewards |= {c: _earned(c) for c in free if is_flag(filled[c]) and to_numbers(filled[c]).sum()}
    # A column of clicks is no flag if some visitors clicked twice.
    rewards |= {c: _STRONG for c in free if c in sums and _earned(c) == _STRONG and sums[c].median() == 0}

    usual = [roles["impressions"]] if "impressions" in roles else named(ROLES["impressions"].names, [*sums])[:1]
    large = [c for c in sums if _mostly(sums[c] >= _MANY) and not _earned(c)]
    shown = dict.fromkeys(usual, _ENOUGH) or {c: points for c in large if (points := _counted(c, _REACHED, EXPOSURES))}
    most = max((sums[column].sum() for column in shown if column in sums), default=0)
    # A row for each visitor has sums too, but seldom several successes, and its labels are those of other rows.
    several = [c for c in free if c in sums and c not in shown and (usual or _mostly(sums[c] > 1))]
    several = [c for c in several if _earned(c) or "impressions" not in words(c)]
    clicks = {c: _earned(c) + _counted(c, set(), SUCCESSES) for c in several if sums[c].sum() < most}
    labels = rows.select(c for c in filled if to_numbers(filled[c]).has_nulls())
    are_sums = any(clicks.values()) and (usual or not labels.width or not labels.is_duplicated().any())
    if roles.keys() & {"impressions", "clicks"} or are_sums or (clicks and not any(rewards.values())):
        return {"impressions": shown, "clicks": clicks}
    return {"reward": {column: points for column, points in rewards.items() if points or rows.height >= _MANY}}


def _mostly(holds: pl.Series) -> bool:
    return 2 * holds.sum() > len(holds)


def _counted(column: str, anywhere: set[str], last: set[str]) -> float:
    """Score a column of counts by the words of its name. The last word counts most, as in "Paid impressions"."""
    own = words(column)
    return _ENOUGH * bool(anywhere & {*own}) + _ENOUGH * ("impressions" in own) + _STRONG * bool(last & {*own[-1:]})


def _earned(column: str) -> float:
    """Score a name as that of an outcome. Clicks come first, an unknown word is a doubt, and a past event is none."""
    rest = {word for word in words(column) if word not in _QUALIFIERS and not word[0].isdigit()}
    clicks, others = set(filter(_CLICKED.fullmatch, rest)), set(filter(_EARNED.fullmatch, rest))
    if rest & _EARLIER or not (clicks or others):
        return 0
    if rest - clicks - others:
        return _WEAK
    return _STRONG if clicks else _ENOUGH


def fitting_arm(rows: pl.DataFrame, roles: Mapping[str, str], usual: Sequence[str]) -> Points:
    """Score the candidates for the arm. Columns that group the rows alike, such as an id and its name, count once."""
    points = Points()
    most = rows.height if "impressions" in roles else max(_FEW_ARMS, rows.height // _MANY)
    for own in sorted(rows, key=lambda own: (-own.n_unique(), "id" in words(own.name))):
        is_open = own.name not in roles.values() and (own.name in usual or own.n_unique() <= most)
        if is_open and (score := _arm_points(own, _STRONG if own.name in usual else _shown(own.name))) is not None:
            points[own.name] = score
    ranked = sorted(points, key=lambda column: (-points[column], is_placeholder(rows[column].unique()).any()))
    splits = {(*rows[column].arg_unique(), *rows[column].unique_counts()): column for column in reversed(ranked)}
    return {column: points[column] for column in ranked if column in splits.values()}


def _shown(column: str) -> float:
    """Score a name as that of the arm: "test_group" is strong, "group" is enough, and "age_group" is weak."""
    kept = [word for word in words(column) if word not in _FILLERS] or words(column)
    if _SHOWN & {*kept} and {*kept} <= _SHOWN | _TESTED:
        return _STRONG if _TESTED & {*kept} else _ENOUGH
    return _WEAK if (_SHOWN | _LOOSE) & {*kept[-1:]} else 0


def _arm_points(values: pl.Series, by_name: float) -> float | None:
    """Add what a column's values show to the points of its name. It is None if they cannot be arms."""
    labels = as_text(values.unique())
    labels = labels.filter((labels != "") & ~is_placeholder(labels))
    if labels.is_empty() or not (by_name or (labels.str.contains(r"\p{L}").all() and not like_times(labels))):
        return None
    points, are_few = by_name, len(labels) <= _FEW_ARMS
    if are_few and labels.str.contains(_CONTROL).any():
        points += _ENOUGH
    elif are_few and labels.str.contains("(?i)^[a-f]$").all():
        points += _WEAK
    is_even = len(values) < 1.1 * len(labels) * values.unique_counts().sort()[-len(labels)]
    if is_even and by_name < _ENOUGH:
        points += _SLIGHT
    if len(labels) == 1 and len(values) < _LONG:  # the start of a long log that is sorted by arm has only one
        points -= _ENOUGH
    return points


def one_column_an_arm(rows: pl.DataFrame) -> str | None:
    """What to tell the user, if these columns of a table with no arm column seem to be its arms."""
    shown, clicked = (
        {c: set(words(c)) - kind for c in rows.columns if kind & set(words(c))} for kind in (EXPOSURES, SUCCESSES)
    )
    paired = [column for column, arm in shown.items() if arm and arm in clicked.values()]
    if len(paired) > 1:
        return (
            f"this table has columns of counts for each arm ({listed(paired, 4)}). Reshape it to one row for each arm "
            "and period, with columns day, arm, impressions and clicks: pandas' wide_to_long or SQL's UNPIVOT does it."
        )
    tiers = (*PERIODS, *(tier for role in ROLES.values() for tier in role.usual), ("", "id", "index", "round"))
    usual = {key(name) for tier in tiers for name in tier}
    others = [column for column in rows.columns if key(column) not in usual and re.search(r"[^\W\d]", column)]
    values = (to_numbers(rows[column].filter(~is_blank(rows[column]))) for column in others)
    are_rewards = all(len(own) and own.is_between(0, 1).fill_null(False).all() for own in values)
    if len(others) < 2 or named(ROLES["reward"].names, rows.columns) or not are_rewards:
        return None
    return (
        f"this table has one column for each arm ({listed(others, 4)}), and a log has one row for each time an arm was "
        "shown. Reshape it, as with polars: table.unpivot(ARM_COLUMNS, variable_name='arm', value_name='click')"
        ".drop_nulls(). Then pass --shuffle."
    )


def fitting_time(rows: pl.DataFrame, roles: Mapping[str, str]) -> list[str]:
    """Return the columns with a time in every row, except those that are constant within each arm, as launches are."""
    free = [c for c in rows.columns if c not in roles.values() and _TIMED & {*words(c)} and not c.startswith("_")]
    free = [c for c in free if not (_earned(c) or _EARLIER & {*words(c)} or is_blank(rows[c]).any())]
    arms = pl.col(roles["arm"]) if roles["arm"] in rows.columns else pl.int_range(pl.len())
    return [c for c in free if like_times(rows[c]) and rows.n_unique([c, arms]) > rows.n_unique([arms])]


def caused_by_outcome(rows: pl.DataFrame, roles: Mapping[str, str], column: str, decimal_comma: bool) -> bool:
    """Whether the column predicts the outcome so well that it may be its result. Unjoined events are not tested."""
    if not {outcome := roles.get("clicks", roles.get("reward", "")), column} <= {*rows.columns}:
        return False
    shown = counts(rows[size], "", decimal_comma)[0] if (size := roles.get("impressions")) in rows.columns else 1
    clicks = to_numbers(rows[outcome]).fill_nan(None).fill_null(~is_blank(rows[outcome]))
    if "clicks" in roles:  # as a count, 1,200 is not 1.2
        whole, problem = counts(rows[outcome], "", decimal_comma)
        clicks = clicks.zip_with(pl.Series(problem.mask), whole) if problem else whole
    return decides_outcome(rows.select(label=rows[column], impressions=shown, clicks=clicks), "label", nearly=True)


def likeliest(points: Points) -> list[str]:
    """Return the column with the highest score and any that come near it, the highest first."""
    best = max(points.values(), default=0)
    return sorted((column for column in points if points[column] > best - _NEAR), key=lambda column: -points[column])


def choose(fits: Fits, log: str, caused: Sequence[str] = (), columns: Sequence[str] = ()) -> dict[str, str]:
    """Give each role its column, or raise one error for all that are unclear. None of the `caused` is chosen."""
    chosen, said = dict[str, str](), list[str]()
    for role, points in fits.items():
        found = likeliest(points)
        if doubtful := [column for column in found if column in caused]:
            said.append(f"Column {quoted(doubtful[0])} all but decides the outcome, so it may be a result and no arm.")
            found = likeliest({c: own for c, own in points.items() if c not in caused and own >= _WEAK})
        if doubtful or len(found) != 1 or points[found[0]] < _ENOUGH:
            fit = ("No column fits the {}", "One column may be the {}: ", "Several columns could be the {}: ")
            fix = "Choose one" if found[1:] else "Name it"
            said.append(f"{fit[min(len(found), 2)].format(role)}{listed(found, 8)}. {fix} with {flag(role)}.")
        chosen |= {role: found[0]} if found else {}
    if not said:
        return chosen
    message = f"{log}: {said[0][0].lower()}{' '.join(said)[1:]}"
    hint = " For counts pass --impressions and --clicks, and for clicks that are separate rows --event or --click-log."
    listing = f" The columns are {listed(columns)}.{hint * (fits.get('reward') == {})}"
    raise OpenChoice(message, chosen) if len(chosen) == len(fits) else LogError(message + listing)
