"""Finding the rows of a count table that sum other rows: by their words, their arithmetic and their place."""

from __future__ import annotations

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
_TRAILING = rf"(?i)\S ({_WORDS})$"
_ALL = r"(?i)^(alle?|tou(te)?s|tod[ao]s|tutt[ei])\b"
_OVERALL = r"(?i)^(overall|summary)\b"
_AVERAGE = r"(?i)^(average|avg\.?|mean|durchschnitt|mittelwert|moyenne|promedio|m[ée]dia)$"
_MENTIONED = rf"(?i)\b({_WORDS}|all|overall|summary)\b"
_FEWEST_IMPRESSIONS = 100
"""Smaller counts add up by chance."""
_NEARLY = 0.01
"""How far a total may be from the sum of its rows, if the two were taken a moment apart."""

_SHOWN, _CLICKED, _TOTAL = pl.col("shown"), pl.col("clicked"), pl.col("total")


def find_totals(rows: pl.DataFrame, labels: Sequence[str], chosen: Collection[str]) -> tuple[pl.Series, pl.Series]:
    """Which rows are totals, and which others add up like one but may be an arm.

    `rows` has `table`, the counts `shown` and `clicked`, and as text `arm`, `period` and the `labels`. A blank is "".
    The user selects or groups by the `chosen` labels, and so has said which level of a hierarchy is meant.
    """
    texts = ["arm", "period", *labels]
    rows = rows.with_columns(
        total=False,
        doubtful=False,
        worded=pl.any_horizontal(_matching(rows[text], _PLAIN, _QUALIFIED) for text in texts),
        mentions=pl.any_horizontal(_matching(rows[text], _MENTIONED) for text in texts),
        named_total=_matching(rows["arm"], _PLAIN, _QUALIFIED),
        headed=_matching(rows["arm"], _HEADED),
        position=pl.int_range(pl.len()),
    )
    rows = _by_words(rows)
    scopes = [[], ["period"], *([label] for label in labels)]
    finer = [["arm"], ["period", "arm"], *(["period", label] for label in labels)]
    nameless = (pl.col("arm") == "") | pl.col("named_total")
    for marked in (nameless, nameless | pl.col("worded")):
        rows = _by_sums(rows, marked, [*scopes, *finer], least=1)
    for text in texts[1:]:  # as SQL's ROLLUP writes them, or with "All" for a value
        marked = (pl.col(text) == "") | _matching(rows[text], _ALL)
        rows = _by_sums(rows, marked, [*scopes, *finer], least=2)
    rows = _by_headings(rows)
    if labels and rows.n_unique(["table", "period", "arm"]) < rows.height:
        for label in labels:
            rows = _by_segment(rows, label)
    for label in labels:
        rows = rows if label in chosen else _by_level(rows, label)
    rows = _averages(rows)
    for scope in (["period"], [], *scopes[2:]):
        rows = _by_place(rows, scope)
    rows = _suspects(rows)
    return rows["total"], rows["doubtful"] & ~rows["total"]


def _matching(texts: pl.Series, *patterns: str) -> pl.Expr:
    distinct = texts.unique()
    found = distinct.filter(distinct.str.contains("|".join(f"(?:{pattern})" for pattern in patterns)))
    return pl.col(texts.name).is_in(found.implode())


def _by_words(rows: pl.DataFrame) -> pl.DataFrame:
    """Totals that need not add up, since a platform's total may count ads that the report leaves out."""
    nameless = pl.col("arm") == ""
    ordinary = ~(nameless | pl.col("named_total") | _matching(rows["period"], _PLAIN, _QUALIFIED))
    if rows.select(ordinary.all()).item():
        return rows
    rows = rows.with_columns(ordinary=ordinary)
    ordinary, position = pl.col("ordinary"), pl.col("position")
    rows = rows.with_columns(
        outside=~position.is_between(position.filter(ordinary).min(), position.filter(ordinary).max()).over("table"),
        covers=_covers(ordinary).over("table"),
        total=(nameless & pl.col("worded")) | _matching(rows["period"], _PLAIN, _QUALIFIED),
    )
    outside = pl.col("outside").fill_null(False)
    # Rows with no name are ads like any other if the total needs them to add up.
    parts = ordinary | (nameless & ~pl.col("worded") & ~pl.col("covers"))
    counted_in = (~parts & (_SHOWN.filter(parts).sum() == _SHOWN)).any()
    beside_a_total = ((outside & pl.col("covers")).any() & ~counted_in).over("table")
    return rows.with_columns(
        total=_TOTAL | (outside & (pl.col("covers") | pl.col("headed") | (nameless & beside_a_total)))
    )


def _covers(others: pl.Expr) -> pl.Expr:
    """Whether a row counts at least as much as the others together. A total may leave its clicks blank."""
    return (_SHOWN.filter(others).sum() <= _SHOWN) & ((_CLICKED.filter(others).sum() <= _CLICKED) | (_CLICKED == 0))


def _by_headings(rows: pl.DataFrame) -> pl.DataFrame:
    """A pivot table's "Spring Total". It may sum one row only if another such total sums several."""
    trailing = _matching(rows["arm"], _TRAILING)
    if not rows.select((trailing & ~_TOTAL).any()).item():
        return rows
    marked, scopes = trailing | pl.col("named_total"), [["period"]]
    found = _by_sums(rows, marked, scopes, least=2)
    if found["total"].sum() == rows["total"].sum():
        return rows
    return _by_sums(found.with_columns(worded=pl.col("worded") | trailing), marked, scopes, least=1)


def _by_segment(rows: pl.DataFrame, label: str) -> pl.DataFrame:
    """A value of a breakdown, in words that we do not know, whose every row sums its arm's others in the period."""
    within, live = ["table", "period", "arm"], ~_TOTAL
    shown, clicked, parts = ((value * live).sum().over(within) for value in (_SHOWN, _CLICKED, 1))
    rows = rows.with_columns(sums=(shown == 2 * _SHOWN) & (clicked == 2 * _CLICKED), parts=parts - 1)
    if not rows["sums"].any():
        return rows
    # Round counts may add up by design.
    telling = ((pl.col("parts") >= 2) & (_CLICKED > 0) & (_SHOWN % 10 != 0) & live).sum() >= 2
    return rows.with_columns(total=_TOTAL | ((pl.col("sums") | _TOTAL).all() & telling).over("table", label))


def _by_level(rows: pl.DataFrame, label: str) -> pl.DataFrame:
    """Campaigns listed among their ads: a value of the label has the counts of another, on fewer rows of other arms."""
    live = rows.filter(~_TOTAL)
    if live.n_unique(["table", "arm", label]) > live.n_unique(["table", "arm"]):
        return rows
    levels = live.group_by("table", label).agg(_SHOWN.sum(), _CLICKED.sum(), arms=pl.col("arm").n_unique())
    arms, alike = pl.col("arms"), (_SHOWN.n_unique() == 1) & (_CLICKED.n_unique() == 1)
    parents = levels.filter(alike.over("table"), arms < arms.max().over("table"), arms > 1, _CLICKED > 0)
    found = pl.struct("table", label).is_in(parents.select("table", label).to_struct().implode())
    return rows.with_columns(total=_TOTAL | found)


def _averages(rows: pl.DataFrame) -> pl.DataFrame:
    if not rows.select((named := _matching(rows["arm"], _AVERAGE)).any()).item():
        return rows
    others = ~named & ~_TOTAL
    near = pl.all_horizontal((count - count.filter(others).mean()).abs() < 1 for count in (_SHOWN, _CLICKED))
    differ = _SHOWN.filter(others).n_unique() > 1
    return rows.with_columns(total=_TOTAL | (named & (near & differ).over("table").fill_null(False)))


def _suspects(rows: pl.DataFrame) -> pl.DataFrame:
    """A first or last row that is nearly the sum of the rest, or is called "All ads" or the like and exceeds it.

    It is a total if both its words and its counts say so. On either alone, it may as well be an ad.
    """
    live, position = ~_TOTAL, pl.col("position")
    ends = (position == position.filter(live).min()) | (position == position.filter(live).max())
    shown, clicked = ((count * live).sum() - count for count in (_SHOWN, _CLICKED))
    near = ((_SHOWN - shown).abs() <= _NEARLY * shown) & ((_CLICKED - clicked).abs() <= _NEARLY * clicked)
    # A control with half the traffic is near as well, but its rate differs from the others' by chance at least.
    same_rate = (_CLICKED - clicked * _SHOWN / shown).abs() < 0.05 * (2 * clicked).sqrt()
    rows = rows.with_columns(
        suspect=live & (ends & (live.sum() > 2)).over("table"),
        near=(near & (_SHOWN >= _FEWEST_IMPRESSIONS) & (_CLICKED > 0)).over("table"),
        telling=(same_rate & (shown != _SHOWN) & (live.sum() > 3)).over("table"),
        larger=((shown <= _SHOWN) & ((clicked <= _CLICKED) | (_CLICKED == 0))).over("table"),
    )
    suspect, near, named = pl.col("suspect"), pl.col("near"), _matching(rows["arm"], _ALL, _OVERALL)
    return rows.with_columns(
        total=_TOTAL | (suspect & near & (named | pl.col("named_total"))),
        doubtful=pl.col("doubtful") | (suspect & ((named & pl.col("larger")) | (near & pl.col("telling")))),
    )


def _by_sums(rows: pl.DataFrame, marked: pl.Expr, scopes: Sequence[Sequence[str]], least: int) -> pl.DataFrame:
    """Marked rows that equal the sum of at least so many others: in some scope, or just above or below them."""
    rows = rows.with_columns(marked=marked | _TOTAL)
    marked = pl.col("marked")
    if not (rows["marked"] & ~rows["total"]).any() or rows["marked"].all():
        return rows
    rows = rows.with_columns(above=marked.cum_sum(reverse=True), below=marked.cum_sum())
    for scope in (*scopes, ["above"], ["below"]):
        shown, clicked, parts = ((value * ~marked).sum().over("table", *scope) for value in (_SHOWN, _CLICKED, 1))
        large = pl.col("worded") | (pl.col("arm") == "") | (_SHOWN >= _FEWEST_IMPRESSIONS)
        adds_up = (shown == _SHOWN) & (clicked == _CLICKED) & (parts >= least) & large
        rows = rows.with_columns(total=_TOTAL | (marked & adds_up))
    return rows


def _by_place(rows: pl.DataFrame, scope: Sequence[str]) -> pl.DataFrame:
    """An arm in words that we do not know, whose every row is first or last in its scope and sums the rest."""
    within, live = ["table", *scope], ~_TOTAL
    shown, clicked = ((value * live).sum().over(within) for value in (_SHOWN, _CLICKED))
    rows = rows.with_columns(sums=live & (shown == 2 * _SHOWN) & (clicked == 2 * _CLICKED))
    if not rows["sums"].any():
        return rows
    position = pl.col("position")
    ends = (position == position.filter(live).min()) | (position == position.filter(live).max())
    rows = rows.with_columns(
        sums=pl.col("sums") & ends.over(within),
        others=live.sum().over(within) - 1,
        designed=((_SHOWN % 10 == 0) | _TOTAL).all().over(within),
    )
    always = (pl.col("sums") | _TOTAL).all() & (pl.col("others").max() >= 2) & (_SHOWN.sum() >= _FEWEST_IMPRESSIONS)
    # Three arms with round counts, such as 1,000, 2,000 and 3,000, add up by design.
    telling = (_CLICKED.sum() > 0) & ((pl.col("others") > 2) | ~pl.col("designed")).any()
    rows = rows.with_columns(
        found=always.over("table", "arm") & live, sure=(telling | pl.col("mentions").all()).over("table", "arm")
    )
    found = pl.col("found")
    return rows.with_columns(total=_TOTAL | (found & pl.col("sure")), doubtful=pl.col("doubtful") | found)
