"""What must hold of any log, under names that no list of ours has. All logs are synthetic."""

import datetime as dt
from collections import Counter

import numpy as np
import polars as pl
import pytest

from tests.adapters.support import read, refusal
from tests.adapters.test_reports import BODY, HEAD, TRUTH, counts, days

FIRST = dt.date(2025, 5, 24)


def daily(length=12):
    rng = np.random.default_rng(1)
    rows = [
        (FIRST + dt.timedelta(day), ad, int(rng.integers(300, 400)), int(rng.integers(least, least + 6)))
        for day in range(length)
        for ad, least in (("fig", 8), ("yew", 20))
    ]
    return pl.DataFrame(rows, ["date", "creative", "imps", "link_clicks"], orient="row")


def sums(table):
    return {ad: (shown, clicks) for ad, shown, clicks in table.group_by("creative").agg(pl.col(COUNTS).sum()).rows()}


COUNTS, DAILY = ("imps", "link_clicks"), daily()
SHOWN, CLICKS, DATE = pl.col("imps"), pl.col("link_clicks"), pl.col("date")


def fetched(days_later, share):
    when = DATE.cast(pl.Datetime) + dt.timedelta(days=days_later, hours=5)
    return DAILY.with_columns((pl.col(COUNTS) * share).cast(pl.Int64), pulled=when)


@pytest.mark.parametrize("stamp", [pl.col("pulled"), pl.col("pulled").dt.epoch("ms"), pl.col("pulled").dt.date()])
def test_the_latest_copy_of_a_period_counts(stamp):
    table = pl.concat([fetched(3, 1), fetched(0, 0.3), fetched(1, 0.98).head(9)]).with_columns(stamp)
    table = table.with_columns(job="job " + pl.col("pulled").cast(pl.String))
    table = pl.concat(table.with_columns(pl.col(COUNTS) * k, screen=pl.lit(s)) for k, s in ((1, "s"), (2, "l")))
    log = read(table)
    assert counts(log) == sums(DAILY.with_columns(pl.col(COUNTS) * 3)) and "'pulled'" in log.notes["superseded-rows"]
    assert counts(read(table, id="none")) == sums(table)


def test_copies_with_no_stamp_are_named_with_what_differs():
    table = pl.concat([DAILY.with_columns(load=1), DAILY.tail(4).with_columns(SHOWN + 2, load=2)])
    assert "repeats 4 rows" in (said := read(table).notes["repeated-rows"]) and "'imps', 'load'" in said
    assert "exact copies" in read(pl.concat([DAILY, DAILY.head(1)])).notes["repeated-rows"]
    with_ids = table.drop("load").with_columns(raw="r" + pl.int_range(pl.len()).cast(pl.String))
    assert "repeats 4 rows" in read(with_ids).notes["repeated-rows"]


def test_counts_that_shrink_with_a_later_date_are_no_copies():
    table = pl.concat([fetched(1, 1), fetched(2, 0.4)])
    assert counts(read(table)) == sums(table) and "may be older copies" in read(table).notes["repeated-rows"]


@pytest.mark.parametrize(
    "segments",
    [
        [pl.lit("phone"), pl.lit("tablet")],
        [DATE.cast(pl.Datetime) + dt.timedelta(hours=hour) for hour in (6, 18)],
    ],
)
def test_one_day_and_ad_in_two_segments_draws_no_alarm(segments):
    table = pl.concat(DAILY.with_columns(SHOWN + 9 * k, part=segment) for k, segment in enumerate(segments))
    log = read(table)
    assert counts(log) == sums(table) and list(log.notes) == ["synthetic-order"]


def test_impressions_that_repeat_for_each_kind_of_click_count_once():
    parts = (("logo", CLICKS // 3), ("text", CLICKS - CLICKS // 3))
    log = read(pl.concat(DAILY.with_columns(clicks, target=pl.lit(name)) for name, clicks in parts))
    assert counts(log) == sums(DAILY) and "'target'" in log.notes["repeated-impressions"]
    assert counts(read(pl.concat(DAILY.with_columns(goal=pl.lit(goal)) for goal in "xy"))) == sums(DAILY)
    designed = pl.concat(DAILY.with_columns(imps=500, region=pl.lit(region)) for region in "xy")
    assert counts(read(designed)) == sums(designed)


def test_parents_among_their_ads_are_left_out(write):
    rows = "group,trees,324,18\nitem,oak,121,7\nitem,elm,203,11\ngroup,more trees,95,2\nitem,ash,95,2\n"
    path = write("Tier," + HEAD + rows)
    assert counts(read(path)) == TRUTH
    assert read(path, where=(("Tier", "group"),)).arms == ["more trees", "trees"]


def test_a_total_taken_a_moment_earlier(write):
    ads = "oak,12100,700\nelm,20300,1100\nash,9500,200\n"
    assert read(write(HEAD + "Summary,41850,1996\n" + ads)).arms == ["ash", "elm", "oak"]
    assert "'Kokku' may be a total" in read(write(HEAD + ads + "Kokku,41850,1997\n")).notes["possible-totals"]
    for row in ("control,41850,1985", "Overalls sale,9000,310", "Total Comfort,9000,310"):
        assert list(read(write(f"{HEAD}{ads}{row}\n")).notes) == ["synthetic-order"]


def test_nameless_ads_that_the_total_counts_are_no_totals(write):
    assert "row 5: column 'Ad name' is blank" in refusal(write(HEAD + BODY + ",50,3\nGesamt,469,23\n"))


def running(*within):
    return daily(20).with_columns(pl.col(COUNTS).cum_sum().over("creative", *within))


@pytest.mark.parametrize(
    "table",
    [
        running(DATE.dt.month()),
        running(DATE.dt.week()),
        running().with_columns(SHOWN - 450 * (pl.int_range(pl.len()) == 21)),
    ],
)
def test_running_totals_may_start_afresh_or_be_corrected(table):
    assert "--cumulative" in read(table).notes["possibly-cumulative"]
    assert counts(read(table, cumulative=True)) == sums(daily(20))


def test_a_faulty_day_is_no_fresh_start():
    table = running().with_columns(pl.col(COUNTS) * (dt.date(2025, 6, 4) != DATE))
    assert "less than in the period before" in refusal(table, cumulative=True)


def test_a_click_from_before_the_table_is_left_out(write):
    log = read(write(days("a,0,1 b,90,5", "a,80,5 b,90,5")))
    assert counts(log) == {"a": (80, 5), "b": (180, 10)} and "1 click" in log.notes["stray-clicks"]


def test_min_share_is_not_advised_against_the_best_arm(write):
    path = write(days(*["a,5000,50 b,5000,90 gem,30,9"] * 3))
    assert "'gem'" in (said := read(path).notes["starved-arms"]) and "--min-share" not in said
    assert "'gem', the arm with the highest rate." in read(path, min_share=0.01).notes["min-share"]
    said = read(write(days(*["a,5000,50 b,5000,90 dud,30,0"] * 3))).notes["starved-arms"]
    assert "--min-share" in said and "'dud'" in said


@pytest.mark.parametrize(
    "rows",
    [
        "warm,a,900,300\ncold,a,9100,0\nwarm,b,2000,500\ncold,b,8000,0\n",
        "sale,a,900,30\n,a,9100,100\nsale,b,2000,50\n,b,8000,90\n",
        "x,a,900,9\ny,a,910,10\nx,b,2000,20\ny,b,800,9\nz,best,900,90\n",
    ],
)
def test_no_split_by_an_outcome_is_advised(write, rows):
    log = read(write("Stage," + HEAD + rows))
    assert "'Stage'" in (said := " ".join(log.notes.values())) and "--by" not in said
    assert "cold" not in rows or set(log.propensity) == {0.5}


def test_a_group_by_table_is_noticed_and_its_advice_works():
    groups = [(ad, os, hit, n) for ad, (s, c) in TRUTH.items() for os in "xy" for hit, n in ((True, c), (False, s - c))]
    table = pl.DataFrame(groups, ["arm", "os", "won", "f0_"], orient="row")
    assert "--impressions f0_ --reward won" in read(table, reward="won").notes["unused-counts"]
    log = read(table, impressions="f0_", reward="won")
    assert counts(log) == {ad: (2 * s, 2 * c) for ad, (s, c) in TRUTH.items()} and list(log.notes) == [
        "synthetic-order"
    ]
    assert "Drop --reward" in refusal(table.with_columns(won=0.3), impressions="f0_", reward="won")


def test_sums_of_people_and_successes_need_no_option(write):
    assert counts(read(write("variation,Unique sessions,Goal conversions\n" + BODY))) == TRUTH


def visits(rows=3000, **columns):
    rng = np.random.default_rng(2)
    log = pl.DataFrame({"arm": rng.choice(["a", "b"], rows), "click": (rng.random(rows) < 0.2).astype(int)})
    return log.with_columns(**columns)


ROW = pl.int_range(pl.len())
TIME = 1_750_000_000 + 7 * ROW


def test_rows_delivered_twice_are_found_under_any_id(tmp_path):
    log = visits(ts=TIME, msg=ROW.hash().cast(pl.String), stored=TIME + 1)
    log.head(2000).write_csv(tmp_path / "1.csv")
    log.tail(1100).with_columns(pl.col("stored") + 900).write_csv(tmp_path / "2.csv")
    found = read(tmp_path)
    assert found.reward == log["click"].to_list() and "'msg'" in found.notes["repeated-impressions"]
    assert len(found.notes) == 1


def test_identical_rows_and_harmless_columns_draw_no_alarm():
    rng = np.random.default_rng(3)
    others = {"cents": rng.integers(900, size=3000), "new": rng.random(3000) < 0.3, "score": rng.random(3000)}
    log = visits(ts=1_750_000_000 + ROW // 20, prob=0.5, **others)
    log = log.with_columns(bought=pl.col("click") * (ROW % 2), seconds=pl.col("click") * (ROW % 400))
    for table in (log, log.select("ts", "arm", "click")):
        assert len((found := read(table)).arm) == 3000 and found.notes == {}


def test_an_id_is_known_by_what_its_rows_share():
    who = np.random.default_rng(4).integers(700, size=3000)
    assert "--user kunde" in read(visits(kunde=who, arm=who % 2)).notes["unused-user"]
    assert "share their reward" in read(visits(kunde=who, click=who % 5 == 0)).notes["unused-user"]
    assert "--user tab" in read(visits(user_id=who // 2, tab=who, arm=who % 2)).notes["other-unit"]
    assert read(visits(user_id=who // 2, tab=who, arm=who // 2 % 2)).notes == {}


def test_a_flag_is_named_if_it_changes_the_lead_or_speaks_of_fraud():
    staff = (ROW % 4 == 0) & (pl.col("arm") == "a")
    log = visits(qa=staff, click=staff | ((pl.col("click") == 1) & ((pl.col("arm") == "b") | (ROW % 2 == 1))))
    assert "'a' does, but 'b' clearly beats it" in read(log).notes["unused-flag"]
    assert read(log, fraud_label="qa").notes == read(visits(spam=False)).notes == {}
    assert "--fraud-label invalidTraffic" in read(visits(invalidTraffic=ROW % 50 == 0)).notes["unused-flag"]


@pytest.mark.parametrize("when", [TIME, pl.from_epoch(TIME), pl.from_epoch(TIME).dt.strftime("%d/%m/%Y %H:%M")])
def test_the_time_of_a_click_is_a_click(when):
    log = visits(opened=pl.when(click=1).then(when))
    assert read(log.drop("click"), reward="opened").reward == log["click"].to_list()
    assert "may be the reward: 'opened'. Name it with --reward" in refusal(log.drop("click"))


def test_a_time_that_stands_for_none_is_no_click():
    log = pl.DataFrame({"arm": list("aba"), "opened": ["2025-05-24 10:00:00", "1970-01-01 00:00:00", None]})
    assert "but a reward" in refusal(log, reward="opened")


@pytest.mark.parametrize("packed", [20250524, 2025052400, 202505240000, 20250524000000])
def test_dates_packed_into_a_number(packed):
    assert read(visits(1, ts=packed)).time == [1_748_044_800_000_000]


def two_tests(column, *, clicks_name_it):
    """Each user meets test p and then q. In p, users 0 and 1 click; in q, user 2."""
    shown = [(user, 10 * k, test, "on", "view") for user in range(4) for k, test in enumerate("pq")]
    clicks = [(user, 30, test if clicks_name_it else None, None, "tap") for user, test in enumerate("ppq")]
    return pl.DataFrame(shown + clicks, ["uid", "ts", column, "arm", "kind"], orient="row")


def test_a_click_stays_in_the_experiment_that_it_names():
    events = two_tests("layer", clicks_name_it=True)
    assert read(events, where=(("layer", "p"),)).reward == [1, 1, 0, 0]
    assert read(events, by="layer").reward == [1, 0, 1, 0, 0, 1, 0, 0]
    one_request = events.rename({"uid": "request_id"})
    assert read(one_request, where=(("layer", "q"),)).reward == [0, 0, 1, 0]


def test_a_click_that_names_no_experiment_counts_in_each():
    assert read(two_tests("ab_test", clicks_name_it=False), where=(("ab_test", "p"),)).reward == [1, 1, 1, 0]
    log = read(two_tests("layer", clicks_name_it=False), where=(("layer", "p"),))
    assert "'layer' is blank in 3 clicks" in log.notes["unscoped-clicks"]


def test_a_clicks_own_page_is_no_experiment():
    events = two_tests("page", clicks_name_it=True).with_columns(
        page=pl.when(kind="tap").then(pl.lit("landing")).otherwise("page")
    )
    assert Counter(read(events, where=(("page", "q"),)).reward) == {1: 3, 0: 1}
