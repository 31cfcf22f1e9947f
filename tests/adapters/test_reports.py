"""Count tables as ad platforms export them. All are synthetic."""

from collections import Counter

import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from adapters import ReadOptions, open_log, write_ingested
from tests.adapters.support import read, refusal

HEAD = "Ad name,Impr.,Link clicks\n"
BODY = "oak,121,7\nelm,203,11\nash,95,2\n"
TRUTH = {"oak": (121, 7), "elm": (203, 11), "ash": (95, 2)}
DAILY = "Day,Ad,Impressions,Clicks\n"


def counts(log):
    shown = Counter(log.arm)
    clicked = Counter(arm for arm, reward in zip(log.arm, log.reward, strict=True) if reward)
    return {arm: (shown[arm], clicked[arm]) for arm in shown}


def days(*periods):
    return DAILY + "".join(f"2026-03-{day:02},{row}\n" for day, rows in enumerate(periods, 1) for row in rows.split())


def test_usual_headers_need_no_options(write):
    log = read(write(HEAD + BODY))
    assert counts(log) == TRUTH and list(log.notes) == ["synthetic-order"]
    assert counts(read(write("arm,impressions,click\noak,121,7\nelm,203,11\nash,95,2\n"))) == TRUTH


def test_rows_that_are_single_impressions_keep_their_order(write):
    assert read(write("arm,impressions,clicks\na,1,0\nb,1,1\na,1,1\n")).reward == [0, 1, 1]
    assert read(write("arm,impressions,click\na,7,0\nb,9,1\n")).arm == ["a", "b"]


@pytest.mark.parametrize(
    "text",
    [
        HEAD + BODY + "Total,419,20\n",
        HEAD + BODY + "Total of 3 results,419,20\n",
        HEAD + BODY + "Total: Search,300,9\nTotal: Account,5000,99\n",
        HEAD + BODY + "Gesamt,900,31\n",
        HEAD + BODY + "Kokku,419,20\n",
        HEAD + BODY + "--,419,20\n--,100,3\n",
        HEAD + ",419,20\n" + BODY,
        HEAD + "Samtals,419,20\n" + BODY,
        HEAD + "oak,121,7\nelm,203,11\nSubtotal,324,18\nash,95,2\nSubtotal,95,2\nGrand total,419,20\n",
        "Status," + HEAD + "on,oak,121,7\non,elm,203,11\nTotal: Removed, --,12,1\noff,ash,95,2\n",
        "Age," + HEAD + "young,oak,100,5\nold,oak,21,2\nTotal,oak,121,7\nyoung,elm,203,11\nyoung,ash,95,2\n",
        days("oak,100,5 elm,3,0 ash,90,1 Kokku,193,6", "oak,21,2 elm,200,11 ash,5,1 Kokku,226,14") + ",Kõik,419,20\n",
        days("oak,100,5 elm,3,0 ash,95,2", "oak,21,2 elm,200,11") + ",oak,121,7\n,elm,203,11\n,,419,20\n",
        days("oak,121,7 elm,203,11 ash,95,2") + "Total,,1000,50\n",
    ],
)
def test_totals_are_left_out_and_announced(write, text):
    log = read(write(text))
    assert counts(log) == TRUTH and "of totals" in log.notes["totals-rows"]


@pytest.mark.parametrize(
    "text",
    [
        HEAD + BODY + "Total Care,500,20\n",
        HEAD + BODY + "big,419,21\n",
        HEAD + "Total (EU),50,2\n" + BODY + "Suma,60,3\n",
        HEAD + "oak,121,7\nbig,419,20\nelm,203,11\nash,95,2\n",
        HEAD + "a,500,10\nb,500,10\n",
        HEAD + "a,1,0\nb,2,1\nc,3,1\n",
        "Brand," + HEAD + "Total,a,500,10\nTotal,b,500,10\nShell,c,400,10\n",
        days("a,101,1 b,102,2 c,203,3", "a,101,1 b,102,2 c,90,3"),
    ],
)
def test_look_alikes_of_totals_stay(write, text):
    log = read(write(text))
    assert len(log.arm) == sum(int(line.split(",")[-2]) for line in text.splitlines()[1:])
    assert not {"totals-rows", "possible-totals"} & set(log.notes)


def test_three_round_counts_that_add_up_stay_with_a_warning(write):
    log = read(write(HEAD + "a,100,1\nb,200,2\nc,300,3\n"))
    assert len(log.arm) == 600 and "'c'" in log.notes["possible-totals"]


def test_each_file_has_its_own_total_and_where_does_not_hide_it(write, tmp_path):
    for name in "12":
        write("Site," + HEAD + "x,oak,121,7\ny,elm,203,11\nx,ash,95,2\nx,Kokku,419,20\n", f"parts/{name}.csv")
    assert counts(read(tmp_path / "parts", where=(("site", "x"),))) == {"oak": (242, 14), "ash": (190, 4)}


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.lists(st.tuples(st.integers(40, 300), st.integers(1, 40)), min_size=3, max_size=6), st.booleans())
def test_a_total_in_unknown_words_is_found_at_either_end(ads, first):
    rows = [(f"ad {number}", *ad) for number, ad in enumerate(ads)]
    rows.insert(len(rows), ("???", *map(sum, zip(*ads, strict=True))))
    table = pl.DataFrame(rows[::-1] if first else rows, ["ad", "impressions", "clicks"], orient="row")
    assert "???" not in read(table).arms


def test_blanks_and_dashes_are_zero_and_a_footer_is_passed_over(write):
    log = read(write(HEAD + "oak,121,\nelm,203,11\nash,95, --\nfir,-,-\nFigures may change.,,\n"))
    assert counts(log) == {"oak": (121, 0), "elm": (203, 11), "ash": (95, 0)}
    assert "in 2 rows, which was read as 0" in log.notes["blank-counts"]
    typed = pl.DataFrame({"ad": ["a", "b"], "impressions": [5, 6], "clicks": [float("nan"), 2.0]})
    assert counts(read(typed)) == {"a": (5, 0), "b": (6, 2)}


def test_a_blank_that_can_hardly_be_zero_is_refused_where_zeros_are_written(write):
    assert "row 4: column 'Link clicks' is blank" in refusal(write(HEAD + "a,1000,50\nb,9,0\nc,1000,\n"))
    assert "is blank" in refusal(write(HEAD + "a,1000,\nb,9,\n"))
    assert "column 'Impr.' is blank" in refusal(write(HEAD + "a,1000,5\nb,,90\n"))


def test_late_clicks_go_back_to_their_impressions(write):
    log = read(write(days("a,50,5 b,50,5", "a,1,3 b,50,5", "a,,1 b,50,5")))
    assert counts(log) == {"a": (51, 9), "b": (150, 15)} and "Moved 3 clicks" in log.notes["late-clicks"]
    assert sum(log.reward[:100]) == 13


@pytest.mark.parametrize("periods", [("a,1,3 b,50,5", "a,50,5 b,50,5"), ("a,500,5 b,50,5", "a,5,400 b,50,5")])
def test_too_many_clicks_are_not_taken_for_late_ones(write, periods):
    assert "too many to have come late" in refusal(write(days(*periods)))
    assert read(write(days(*periods)), skip_bad_rows=True).skipped == {"more clicks than impressions": 1}


def test_running_totals(write, tmp_path):
    path = write(days("a,10,1 b,12,0", "a,25,1 b,20,2", "a,31,4 b,33,2"))
    assert "--cumulative" in read(path).notes["possibly-cumulative"]
    log = read(path, cumulative=True)
    assert counts(log) == {"a": (31, 4), "b": (33, 2)} and sorted(Counter(log.time).values()) == [19, 22, 23]
    write_ingested(open_log(path, ReadOptions(cumulative=True)), tmp_path / "clean.parquet", logging=None)
    assert read(tmp_path / "clean.parquet", cumulative=True).arm == log.arm
    assert "cannot change an ingested log" in refusal(tmp_path / "clean.parquet", min_share=0.1)


def test_daily_counts_are_not_running_totals(write):
    assert "possibly-cumulative" not in read(write(days(*["a,10,1 b,12,1"] * 5))).notes
    path = write(days("a,10,1 b,12,0", "a,25,3 b,20,2", "a,31,2 b,33,2"))
    assert "possibly-cumulative" not in read(path).notes
    assert "row 6: column 'Clicks' is 1 less than in the period before" in refusal(path, cumulative=True)
    assert "--time" in refusal(write(HEAD + BODY), cumulative=True)


def test_running_totals_by_segment(write):
    rows = [f"{day},{age},{ad},{10 * day},{day}\n" for day in (1, 2, 3) for age in ("young", "old") for ad in "ab"]
    log = read(write("Day,Age,Ad,Impressions,Clicks\n" + "".join(rows)), cumulative=True)
    assert counts(log) == {"a": (60, 6), "b": (60, 6)}


def test_dates_split_over_folders_or_columns(write, tmp_path):
    for month in (9, 10):
        write(HEAD + "a,1,0\nb,1,1\n", f"lake/year=2026/month={month}/day=1/part.csv")
    expected = [1788220800000000] * 2 + [1790812800000000] * 2
    assert read(tmp_path / "lake", clicks="Link clicks").time == expected
    rows = "2026,Oct,1,a,2,0\n2026,Oct,1,b,2,1\n2026,Sep,1,a,2,0\n2026,Sep,1,b,2,1\nTotal,,,,8,2\n"
    assert sorted(set(read(write("Year,Month,Day," + HEAD + rows)).time)) == expected[1:3]
    weeks = read(write("Year,Week," + HEAD + "2026,1,a,2,0\n2026,1,b,2,1\n2025,52,c,2,0\n2025,52,d,2,1\n"))
    assert weeks.pool[0] == ["c", "d"]
    whole = read(write("Month," + days("a,2,0 b,2,1").replace("\n2", "\n3,2")))
    assert whole.columns["time"] == "Day"
    assert read(write("Month,Day," + HEAD + "2,40,a,2,0\n2,40,b,2,1\n")).columns["time"] == "Day"


def segments(*rows):
    return pl.DataFrame(rows, ["Device", "Ad", "Impressions", "Clicks"], orient="row").with_columns(
        Day=1, CTR=pl.lit("1%")
    )


def test_a_breakdown_gives_each_segment_its_own_shares():
    log = read(segments(("pc", "a", 900, 90), ("pc", "b", 100, 12), ("tv", "a", 100, 1), ("tv", "b", 900, 27)))
    rated = Counter()
    for arm, reward, propensity in zip(log.arm, log.reward, log.propensity, strict=True):
        rated[arm] += reward / propensity / 2000
    assert rated == pytest.approx({"a": (0.10 + 0.01) / 2, "b": (0.12 + 0.03) / 2})
    assert "--by Device" in log.notes["breakdown"]


def test_segments_that_lack_an_arm_draw_a_warning_and_even_ones_none():
    log = read(segments(("pc", "a", 900, 90), ("pc", "b", 100, 12), ("tv", "b", 900, 27)))
    assert "--by Device" in log.notes["pooled-counts"]
    even = read(segments(("pc", "a", 510, 9), ("pc", "b", 490, 12), ("tv", "a", 90, 1), ("tv", "b", 110, 2)))
    assert list(even.notes) == ["synthetic-order"] and set(even.propensity) == {0.5}


def test_overlapping_exports_draw_a_warning(write):
    assert "repeats 2 rows" in read(write(days("a,100,5 b,100,6 a,100,5 b,100,6"))).notes["repeated-rows"]


def test_min_share_is_suggested_and_applied(write):
    path = write(days("a,500,5 b,500,9 c,500,4", "a,700,5 b,700,9 c,2,0"))
    assert "--min-share 0.002 " in read(path).notes["starved-arms"]
    log = read(path, min_share=0.002)
    assert log.pool[-1] == ["a", "b"] and set(log.propensity) == {1 / 3, 1 / 2}
    assert "2 of the 2,902 impressions" in log.notes["min-share"]
    assert "Give less" in refusal(path, min_share=0.9)
    assert "starved-arms" not in read(write(HEAD + "control,9000,90\nnew,1000,9\n")).notes
