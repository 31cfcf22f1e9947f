"""Finding the rows of a count table that sum other rows: by their words, their arithmetic and their place.

`find_totals` applies the rules in the order in which they are written. Each marks more rows as totals, and the rows
that are still unmarked are called live. No sum reaches from one table of the log into another.
"""

from collections.abc import Collection, Sequence

import polars as pl

_WORDS = (
    r"(grand |sub-?|sous-|report |account )?totals?|totale[ns]?|totaal|totalt|totais|total g[ée]n[ée]ral|total geral"
    r"|sum|summe|summa|suma|gesamt(summe|ergebnis)?|ergebnis|insgesamt|zwischensumme|i alt|yhteensä"
    r"|razem|łącznie|celkem|spolu"
    r"|összesen|toplam|σύνολο|итого?|всего|усього|разом|jumlah|tổng( cộng)?|รวม|الإجمالي|المجموع|סה\"כ|कुल"
    r"|合計|合计|总计|總計|総計|小計|小计|합계|총계"
)
_QUALIFIED = rf"(?i)^({_WORDS})( ?[:\uff1a].*| of \d.*| \(.*\)|( \p{{Pd}}| for| of)? all .*)$"
_HEADED = rf"(?i)^({_WORDS}) ?[:\uff1a]"
_PLAIN = rf"(?i)^\**({_WORDS})\**$"
A_TOTAL = f"(?:{_PLAIN})|(?:{_QUALIFIED})"
_TRAILING = rf"(?i)\S ({_WORDS})$"
_ALL = r"(?i)^(alle?|tou(te)?s|tod[ao]s|tutt[ei])\b"
_OVERALL = r"(?i)^(overall|summary)\b"
_AVERAGE = r"(?i)^(average|avg\.?|mean|durchschnitt|mittelwert|moyenne|promedio|m[ée]dia)$"
_MENTIONED = rf"(?i)\b({_WORDS}|all|overall|summary)\b"
_FEWEST_IMPRESSIONS = 100
"""Smaller counts add up by chance."""
_NEARLY = 0.01
"""How far a total may be from the sum of its rows, if the two were taken a moment apart."""

_SHOWN, _CLICKED, _POSITION = pl.col("impressions"), pl.col("clicks"), pl.col("position")
_TOTAL, _LIVE = pl.col("total"), ~pl.col("total")
_NAMELESS = pl.col("arm") == ""
_NAMED_TOTAL = pl.col("named_total")
"""The arm is a word for a total."""
_WORDED = pl.col("worded")
"""The arm, the period or some label is a word for a total."""

Scope = Sequence[str]
"""The columns whose values some rows of a table share. With no columns, it is the whole table."""


def find_totals(rows: pl.DataFrame, labels: Sequence[str], chosen: Collection[str]) -> tuple[pl.Series, pl.Series]:
    """Which rows are totals, and which others add up like one but may be an arm.

    `rows` has `table`, `impressions` and `clicks`, and as text `arm`, `period` and the `labels`. A blank is "".
    The user selects or groups by the `chosen` labels, and so has said which level of a hierarchy is meant.
    """
    texts = ["arm", "period", *labels]
    by_label = [[label] for label in labels]
    scopes = [[], ["period"], ["arm"], ["period", "arm"], *by_label, *(["period", label] for label in labels)]
    rows = rows.with_columns(
        total=False,
        doubtful=False,
        position=pl.int_range(pl.len()),
        named_total=_matching(rows["arm"], A_TOTAL),
        worded=pl.any_horizontal(_matching(rows[text], A_TOTAL) for text in texts),
    )
    rows = _mark_stated_totals(rows)
    rows = _mark_totals_above_or_below(rows)
    rows = _mark_subtotals(rows, scopes)
    for column in ("period", *labels):
        rows = _mark_rollups(rows, column, scopes)
    rows = _mark_pivot_totals(rows)
    if labels and rows.n_unique(["table", "period", "arm"]) < rows.height:
        for label in labels:
            rows = _mark_summing_segments(rows, label)
    for label in labels:
        if label not in chosen:
            rows = _mark_parent_levels(rows, label)
    rows = _mark_averages(rows)
    for scope in (["period"], [], *by_label):
        rows = _mark_summing_arms(rows, scope, texts)
    rows = _mark_near_sums(rows)
    return rows["total"], rows["doubtful"] & ~rows["total"]


def _mark_stated_totals(rows: pl.DataFrame) -> pl.DataFrame:
    """A row is a total, whatever its counts, if its period says so, or if it has no arm and a label says so.

    Examples are a row whose day is "Total", and one with a blank ad whose campaign is "Total: account".
    """
    return _mark(rows, _matching(rows["period"], A_TOTAL) | (_NAMELESS & _WORDED))


def _mark_totals_above_or_below(rows: pl.DataFrame) -> pl.DataFrame:
    """A platform's total need not add up, since it may count ads that the report leaves out.

    It lies above or below all the ordinary rows, and its arm is blank or a word for a total. Examples are a last row
    "Total" that counts at least as much as the ads, and "Total: Search" with any counts. A row with no name that covers
    the ads, or lies beside such a total, is only doubtful unless it adds up.
    """
    ordinary = _LIVE & ~_NAMELESS & ~_NAMED_TOTAL
    if not _any(rows, ~ordinary):
        return rows
    first, last = _first_and_last(ordinary)
    facts = rows.with_columns(outside=~_POSITION.is_between(first, last).fill_null(True), covers=_covers(ordinary))
    outside, covers = pl.col("outside"), pl.col("covers")
    # Rows with no name are ads like any other if the total needs them to add up.
    ads = ordinary | (_NAMELESS & ~_WORDED & ~covers)
    adds_up = (~ads & (_SHOWN.filter(ads).sum() == _SHOWN)).any()
    beside_a_total = _NAMELESS & ((outside & covers).any() & ~adds_up).over("table")
    found = _values(facts, outside & (covers | beside_a_total | _matching(rows["arm"], _HEADED)))
    return _mark(rows, found & _values(rows, ~_NAMELESS | _near_sum(ordinary)), doubtful=found)


def _mark_subtotals(rows: pl.DataFrame, scopes: Sequence[Scope]) -> pl.DataFrame:
    """A row with no arm, or with a word for a total, is a total wherever it lies if it is the exact sum of other rows.

    An example is "Subtotal" below each campaign's ads. Rows that have the word only in a label are tried second.
    """
    rows = _mark(rows, _exact_sums(rows, _NAMELESS | _NAMED_TOTAL, scopes, fewest=1))
    return _mark(rows, _exact_sums(rows, _NAMELESS | _WORDED, scopes, fewest=1))


def _mark_rollups(rows: pl.DataFrame, column: str, scopes: Sequence[Scope]) -> pl.DataFrame:
    """A row with a blank or "All" in this column is a total if it is the exact sum of several other rows.

    An example is an ad's row with no day, as SQL's ROLLUP writes it, or one whose device is "All devices".
    """
    return _mark(rows, _exact_sums(rows, (pl.col(column) == "") | _matching(rows[column], _ALL), scopes, fewest=2))


def _mark_pivot_totals(rows: pl.DataFrame) -> pl.DataFrame:
    """An arm that ends in a word for a total, such as a pivot table's "Spring Total", is one if it is an exact sum.

    It may sum a single row, or small counts, only if another such total sums several rows.
    """
    trailing = _matching(rows["arm"], _TRAILING)
    candidates, scopes = trailing | _NAMED_TOTAL, [["period"]]
    if not _any(rows, trailing & _LIVE) or not _exact_sums(rows, candidates, scopes, fewest=2).any():
        return rows
    return _mark(rows, _exact_sums(rows.with_columns(worded=_WORDED | trailing), candidates, scopes, fewest=1))


def _mark_summing_segments(rows: pl.DataFrame, label: str) -> pl.DataFrame:
    """A value of a breakdown is a total, in any words, if its every row sums its arm's other rows in the period.

    An example is the device "Combined" beside "Mobile" and "Desktop".
    """
    scope = ["period", "arm"]
    sums = _values(rows, _LIVE & _equals_sum(_LIVE, scope))
    if not sums.any():
        return rows
    facts = rows.with_columns(sums=sums, parts=_sum_of_others(1, _LIVE, scope))
    always = (pl.col("sums") | _TOTAL).all()
    # Round counts may add up by design.
    telling = (_LIVE & (pl.col("parts") >= 2) & (_CLICKED > 0) & (_SHOWN % 10 != 0)).sum() >= 2
    return _mark(rows, _values(facts, (always & telling).over("table", label)))


def _mark_parent_levels(rows: pl.DataFrame, label: str) -> pl.DataFrame:
    """If each value of a label has arms of its own and the same counts in all, those with fewer arms sum the others.

    An example is the rows whose level is "Campaign", listed among those whose level is "Ad".
    """
    live = rows.filter(_LIVE)
    if live.n_unique(["table", "arm", label]) > live.n_unique(["table", "arm"]):
        return rows
    levels = live.group_by("table", label).agg(_SHOWN.sum(), _CLICKED.sum(), arms=pl.col("arm").n_unique())
    arms, alike = pl.col("arms"), (_SHOWN.n_unique() == 1) & (_CLICKED.n_unique() == 1)
    parents = levels.filter(alike.over("table"), arms < arms.max().over("table"), arms > 1, _CLICKED > 0)
    return _mark(rows, pl.struct("table", label).is_in(parents.select("table", label).to_struct().implode()))


def _mark_averages(rows: pl.DataFrame) -> pl.DataFrame:
    """A row called "Average" or the like goes with the totals if it holds the mean of rows that are not all equal."""
    named = _matching(rows["arm"], _AVERAGE)
    if not _any(rows, named):
        return rows
    others = _LIVE & ~named
    near = pl.all_horizontal((count - count.filter(others).mean()).abs() < 1 for count in (_SHOWN, _CLICKED))
    differ = _SHOWN.filter(others).n_unique() > 1
    return _mark(rows, named & (near & differ).over("table").fill_null(False))


def _mark_summing_arms(rows: pl.DataFrame, scope: Scope, texts: Sequence[str]) -> pl.DataFrame:
    """An arm is a total, in any words, if its every row is first or last in its scope and is the sum of the rest.

    An example is "Account" below each day's ads. Three arms with round counts, such as 1,000, 2,000 and 3,000, may add
    up by design, and arms with no clicks say little. Such an arm is only doubtful, unless its rows mention a total.
    """
    sums = _values(rows, _LIVE & _equals_sum(_LIVE, scope))
    if not sums.any():
        return rows
    facts = rows.with_columns(
        sums=_is_first_or_last(_LIVE, scope) & sums,
        size=_LIVE.sum().over("table", *scope),
        round=((_SHOWN % 10 == 0) | _TOTAL).all().over("table", *scope),
        mentions=pl.any_horizontal(_matching(rows[text], _MENTIONED) for text in texts),
    )
    size = pl.col("size")
    among_totals = (size == 0).any()  # the arm also has a row in a scope that holds only totals
    always = (pl.col("sums") | _TOTAL).all() & (_SHOWN.sum() >= _FEWEST_IMPRESSIONS)
    always &= (size >= 3).any() | among_totals
    telling = (_CLICKED.sum() > 0) & (((size > 3) | ~pl.col("round")).any() | among_totals)
    found = _values(facts, always.over("table", "arm"))
    sure = _values(facts, (telling | pl.col("mentions").all()).over("table", "arm"))
    return _mark(rows, found & sure, doubtful=found)


def _mark_near_sums(rows: pl.DataFrame) -> pl.DataFrame:
    """A first or last row is a total if it is nearly the sum of the rest, and is called "All ads" or the like.

    On its counts alone, or on its words if it counts as much as the rest, it may as well be an ad, and is doubtful.
    """
    size = _LIVE.sum().over("table")
    suspect = _LIVE & _is_first_or_last(_LIVE) & (size >= 3)
    named = _matching(rows["arm"], _ALL, _OVERALL)
    shown, clicked = _sum_of_others(_SHOWN, _LIVE), _sum_of_others(_CLICKED, _LIVE)
    near = _near_sum(_LIVE) & (_SHOWN >= _FEWEST_IMPRESSIONS) & (_CLICKED > 0)
    # A control with half the traffic is near as well, but its rate differs from the others' by chance at least.
    same_rate = (_CLICKED - clicked * _SHOWN / shown).abs() < 0.05 * (2 * clicked).sqrt()
    telling = near & same_rate & (shown != _SHOWN) & (size > 3)
    return _mark(rows, suspect & near & (named | _NAMED_TOTAL), doubtful=suspect & (telling | (named & _covers(_LIVE))))


def _exact_sums(rows: pl.DataFrame, candidates: pl.Expr, scopes: Sequence[Scope], fewest: int) -> pl.Series:
    """The live candidates that equal the sum of at least `fewest` live rows that are not candidates.

    Those are all such rows in one of the scopes, or the unbroken run of them just above or just below.
    """
    found = pl.repeat(False, rows.height, eager=True)
    parts = _LIVE & ~candidates
    eligible = _LIVE & candidates & (_WORDED | _NAMELESS | (_SHOWN >= _FEWEST_IMPRESSIONS))
    if not _any(rows, eligible) or not _any(rows, parts):
        return found
    facts = rows.with_columns(
        part=parts, eligible=eligible, run_above=(~parts).cum_sum(reverse=True), run_below=(~parts).cum_sum()
    )
    part = pl.col("part")
    for scope in (*scopes, ["run_above"], ["run_below"]):
        equal = _values(facts, pl.col("eligible") & _equals_sum(part, scope))
        if equal.any():
            found |= equal & _values(facts, _sum_of_others(1, part, scope) >= fewest)
    return found


def _sum_of_others(count: pl.Expr | int, among: pl.Expr, scope: Scope = ()) -> pl.Expr:
    """For each row, the sum of a count over the other rows of its scope for which `among` holds."""
    return (count * among).sum().over("table", *scope) - count * among


def _equals_sum(among: pl.Expr, scope: Scope) -> pl.Expr:
    """Whether a row counts exactly as much as the others together."""
    return pl.all_horizontal(count == _sum_of_others(count, among, scope) for count in (_SHOWN, _CLICKED))


def _near_sum(among: pl.Expr) -> pl.Expr:
    """Whether a row counts nearly as much as the others together. A total may leave its clicks blank."""
    shown, clicked = ((count / _sum_of_others(count, among) - 1).abs() <= _NEARLY for count in (_SHOWN, _CLICKED))
    return shown & (clicked | (_CLICKED == 0))


def _covers(among: pl.Expr) -> pl.Expr:
    """Whether a row counts at least as much as the others together. A total may leave its clicks blank."""
    shown, clicked = (count >= _sum_of_others(count, among) for count in (_SHOWN, _CLICKED))
    return shown & (clicked | (_CLICKED == 0))


def _first_and_last(among: pl.Expr, scope: Scope = ()) -> tuple[pl.Expr, pl.Expr]:
    positions = pl.when(among).then(_POSITION)
    return positions.min().over("table", *scope), positions.max().over("table", *scope)


def _is_first_or_last(among: pl.Expr, scope: Scope = ()) -> pl.Expr:
    return pl.any_horizontal(end == _POSITION for end in _first_and_last(among, scope))


def _matching(texts: pl.Series, *patterns: str) -> pl.Expr:
    """Whether a row's text in this column matches any of the patterns. Each distinct text is tested once."""
    distinct = texts.unique()
    found = distinct.filter(distinct.str.contains("|".join(f"(?:{pattern})" for pattern in patterns)))
    return pl.col(texts.name).is_in(found.implode())


def _mark(rows: pl.DataFrame, total: pl.Expr | pl.Series, doubtful: pl.Expr | pl.Series | bool = False) -> pl.DataFrame:
    return rows.with_columns(total=_TOTAL | total, doubtful=pl.col("doubtful") | doubtful)


def _values(rows: pl.DataFrame, test: pl.Expr) -> pl.Series:
    return rows.select(test).to_series()


def _any(rows: pl.DataFrame, test: pl.Expr) -> bool:
    return _values(rows, test).any()
