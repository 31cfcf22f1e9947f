"""Finding the rows of a count table that sum other rows: by their words, their arithmetic and their place."""

from __future__ import annotations

from collections.abc import Sequence

import polars as pl

_WORDS = (
    r"(grand |sub-?|sous-|report |account )?totals?|totale[ns]?|totaal|totalt|totais|total g[ée]n[ée]ral|total geral"
    r"|sum|summe|summa|suma|gesamt(summe|ergebnis)?|insgesamt|zwischensumme|i alt|yhteensä|razem|łącznie|celkem|spolu"
    r"|összesen|toplam|σύνολο|итого?|всего|усього|разом|jumlah|tổng( cộng)?|รวม|الإجمالي|المجموع|סה\"כ|कुल"
    r"|合計|合计|总计|總計|総計|小計|小计|합계|총계"
)
_QUALIFIED = rf"(?i)^({_WORDS})( ?[:\uff1a].*| of \d.*| \(.*\))$"
_HEADED = rf"(?i)^({_WORDS}) ?[:\uff1a]"
_PLAIN = rf"(?i)^({_WORDS})$"
_MENTIONED = rf"(?i)\b({_WORDS}|all|overall|summary)\b"
_FEWEST_IMPRESSIONS = 100
"""Smaller counts add up by chance."""

_SHOWN, _CLICKED, _TOTAL = pl.col("shown"), pl.col("clicked"), pl.col("total")


def find_totals(rows: pl.DataFrame, labels: Sequence[str]) -> tuple[pl.Series, pl.Series]:
    """Which rows are totals, and which others add up like one but may be an arm.

    `rows` has `table`, the counts `shown` and `clicked`, and as text `arm`, `period` and the `labels`. A blank is "".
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
        marked = (pl.col(text) == "") | pl.col(text).str.contains("(?i)^all$")
        rows = _by_sums(rows, marked, [*scopes, *finer], least=2)
    for scope in (["period"], [], *scopes[2:]):
        rows = _by_place(rows, scope)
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
        covers=(_SHOWN.filter(ordinary).sum() <= _SHOWN).over("table"),
        total=(nameless & pl.col("worded")) | _matching(rows["period"], _PLAIN, _QUALIFIED),
    )
    outside = pl.col("outside").fill_null(False)
    beside_a_total = (outside & pl.col("covers")).any().over("table")
    return rows.with_columns(
        total=_TOTAL | (outside & (pl.col("covers") | pl.col("headed") | (nameless & beside_a_total)))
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
