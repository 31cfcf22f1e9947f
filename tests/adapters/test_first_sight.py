"""Tables without the usual names, and labels that are no arms. All logs are synthetic."""

import datetime as dt

import numpy as np
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from adapters import ReadOptions, open_log, write_ingested
from adapters.errors import OpenChoice
from tests.adapters.support import read, refusal
from tests.adapters.test_invariants import COUNTS, DAILY, DATE, fetched, sums
from tests.adapters.test_reports import counts

RNG, SIZE = np.random.default_rng(7), 1200
ARMS, CLICKED = RNG.choice(["oak", "elm"], SIZE), (RNG.random(SIZE) < 0.15).astype(int)
COIN, DEVICES = RNG.integers(2, size=SIZE), RNG.choice(["phone", "desk", "tv"], SIZE, p=[0.6, 0.3, 0.1])
TESTED = np.where(ARMS == "oak", "control", "new")
TRUTH = {arm: (int((arm == ARMS).sum()), int(CLICKED[arm == ARMS].sum())) for arm in ("oak", "elm")}
ADS = {"oak": (9100, 310), "elm": (8700, 420), "ash": (7300, 150)}


def users(**columns):
    return pl.DataFrame({"customer": np.arange(SIZE), "device": DEVICES, "is_new": COIN, **columns})


def report(arm="Ad name", shown="Impressions", clicks="Clicks", **more):
    return pl.DataFrame([(ad, *own) for ad, own in ADS.items()], [arm, shown, clicks], orient="row").with_columns(
        pl.Series(name, values) for name, values in more.items()
    )


def choice(source, **options):
    with pytest.raises(OpenChoice) as caught:
        read(source, **options)
    return caught.value.likeliest


@pytest.mark.parametrize(
    ("arm", "reward"),
    [("group", "converted"), ("Test Bucket", "has_purchased"), ("subjectLine", "link_clicked"), ("variant", "signup")],
)
def test_the_only_columns_that_fit_are_taken_and_named(arm, reward):
    log = read(users(**{arm: ARMS, reward: CLICKED, "purchased_before": COIN}))
    assert counts(log) == TRUTH and arm in log.notes["guessed-columns"] and reward in log.notes["guessed-columns"]


def test_values_can_show_the_arm_and_a_click_comes_before_other_outcomes():
    log = read(users(con_treat=TESTED, opened=COIN, link_clicks_n=CLICKED * (1 + COIN)))
    assert log.columns == {"arm": "con_treat", "reward": "link_clicks_n"} and log.reward == CLICKED.tolist()


def test_usual_names_are_no_guess():
    log = read(
        users(
            group=DEVICES,
            variant=ARMS,
            click=CLICKED,
            converted=COIN,
            seen_at=["2026-01-01", "2026-01-02"] * (SIZE // 2),
        )
    )
    assert counts(log) == TRUTH and not log.notes and "time" not in log.columns


def test_a_usual_name_that_is_there_twice_does_not_give_way_to_a_guess(write):
    assert "Rename all but one" in refusal(write("variant,variant,group,click\na,a,x,1\nb,b,y,0\n"))


def test_an_id_and_its_name_are_one_choice():
    assert counts(read(users(campaign_id=ARMS == "oak", campaign_name=ARMS, click=CLICKED))) == TRUTH


@pytest.mark.parametrize(
    ("columns", "likeliest"),
    [
        ({"age_segment": DEVICES, "segment": ARMS, "click": CLICKED}, {"arm": "segment"}),
        ({"age_group": ARMS, "click": CLICKED}, {"arm": "age_group"}),
        ({"layout": DEVICES, "group": ARMS, "click": CLICKED}, {"arm": "layout"}),
        ({"version": ARMS, "retained_1": COIN, "retained_7": CLICKED}, {"arm": "version", "reward": "retained_1"}),
        ({"variant": ARMS, "one_click_on": COIN, "purchased": CLICKED}, {"arm": "variant", "reward": "purchased"}),
        ({"version": DEVICES, "page": np.where(COIN, "A", "B"), "click": CLICKED}, {"arm": "version"}),
        ({"variant": ARMS}, {"arm": "variant", "reward": "is_new"}),
    ],
)
def test_a_doubt_is_refused_with_every_option_that_settles_it(columns, likeliest):
    assert choice(users(**columns)) == likeliest
    assert likeliest.items() <= read(users(**columns), **likeliest).columns.items()


@pytest.mark.parametrize(
    "caused",
    [
        np.where(CLICKED, "buyer", "browser"),
        np.where(CLICKED | COIN, "checkout", "home"),
        np.where(CLICKED ^ (np.arange(SIZE) % 20 == 0), "vip", "plain"),
        np.where(CLICKED, TESTED, ""),
        np.where(CLICKED, TESTED, "-"),
    ],
)
def test_what_the_outcome_may_have_caused_is_never_the_arm(caused):
    table = users(test_group=caused, segment=ARMS, converted=CLICKED)
    assert "'test_group' all but decides the outcome" in refusal(table) and choice(table)["arm"] == "segment"
    assert read(table, arm="test_group", skip_bad_rows=True).columns["arm"] == "test_group"


@pytest.mark.parametrize(("separator", "mark"), [(",", ""), (",", ","), (";", "."), (";", " ")])
def test_counts_with_thousands_marks_show_what_the_outcome_may_have_caused(write, separator, mark):
    def table(*rows):
        lines = [("group", "Impressions", "Clicks"), *rows]
        return write("".join(separator.join(f'"{cell.replace("_", mark)}"' for cell in line) + "\n" for line in lines))

    assert "all but decides" in refusal(table(("buyer", "9_100", "9_100"), ("browser", "87_000", "0")))
    assert "all but decides" in refusal(table(("buyer", "9_100", "8_200"), ("browser", "87_000", "1_300")))
    log = read(table(("oak", "91_000", "3_100"), ("elm", "1_200", "45")))
    assert counts(log) == {"oak": (91_000, 3_100), "elm": (1_200, 45)}


def test_an_action_that_is_the_click_is_not_the_arm():
    table = users(action=np.where(CLICKED, "click", "view"), group=ARMS, click=CLICKED)
    assert choice(table) == choice(table.with_columns(action=np.where(CLICKED, ARMS, "-"))) == {"arm": "group"}
    assert read(table.with_columns(action=np.where(COIN, "click_to_call", "show_price"))).columns["arm"] == "action"
    assert "all but decides" in refusal(users(group=CLICKED, converted=CLICKED).head(100))


def test_the_start_of_a_long_log_may_hold_one_arm():
    table = pl.DataFrame({"group": "oak", "campaign": ["x", "y"] * 6000, "click": [0, 0, 1] * 4000})
    assert "several columns could be the arm" in refusal(table)


@pytest.mark.parametrize(
    "names",
    [("Campaign Name", "# of Impressions", "# of Link Clicks"), ("Experience", "Total Recipients", "Swipe Ups")],
)
def test_counts_are_found_by_their_words(names):
    log = read(report(*names, Spend=["$1.50", "$2.10", "$9.00"], Reach=[5000, 6000, 4000], Orders=[1, 0, 1]))
    assert counts(log) == ADS and names[2] in log.notes["guessed-columns"]


def test_a_second_column_of_impressions_is_not_taken_for_the_clicks():
    assert choice(report(clicks="Things", **{"Paid impressions": [5000, 6000, 4000]}))["clicks"] == "Things"


def test_rows_of_visitors_are_not_taken_for_counts():
    table = users(variant=ARMS, page_views=50 + COIN, orders=2 + COIN)
    assert counts(read(table.with_columns(converted=CLICKED))) == TRUTH
    assert "column 'clicks' holds '2'" in refusal(table.with_columns(clicks=CLICKED * (1 + COIN)))


def test_a_guessed_table_gets_its_period_but_not_its_launch():
    table = DAILY.rename({"date": "Start Time", "creative": "Campaign"})
    table = table.with_columns(launch_date=pl.date(2025, 1 + (pl.col("Campaign") == "fig"), 1))
    assert read(table).columns["time"] == "Start Time" and counts(read(table)) == sums(DAILY)


def test_a_column_of_placeholders_is_not_the_arm():
    for empty in (" --", "(not set)", ""):
        assert counts(read(report(video_id=[empty] * 3))) == ADS
    assert counts(read(report(video_id=["--", "v1", "--"]))) == counts(read(report(item_id=["--", "1", "2"]))) == ADS
    assert counts(read(report("Campaign", ad=["--"] * 3))) == ADS
    more = report(video_id=["--", "v1", "--"]).vstack(report(video_id=["--", "v2", "--"]))
    assert choice(more) == {"arm": "Ad name"}
    log = read(report(video_id=["--", "v1", "--"]), arm="video_id")
    assert log.arms == ["v1"] and "2 rows (16,400 impressions)" in log.notes["no-arm"]
    assert "totals-rows" not in log.notes


def test_a_dash_in_a_row_of_totals_changes_nothing():
    total = pl.DataFrame({"Ad name": "Total: account", "Impressions": 25100, "Clicks": 880, "ad_id": "--"})
    log = read(pl.concat([report(ad_id=["1", "2", "3"]), total]))
    assert log.arms == ["1", "2", "3"] and not {"no-arm", "guessed-columns"} & log.notes.keys()


@pytest.mark.parametrize(("shown", "code"), [(25100, "totals-rows"), (31000, "no-arm")])
def test_a_row_with_no_name_is_a_total_only_if_it_adds_up(shown, code):
    log = read(pl.concat([pl.DataFrame({"Ad name": "", "Impressions": shown, "Clicks": 880}), report()]))
    assert counts(log) == ADS and {"totals-rows", "no-arm"} & log.notes.keys() == {code}


LABELS = {"$multiple": False, "(not set)": False, "__multiple__": False, "<None>": False, "\u2014": False}
LABELS |= {"multiple": True, "none": True, "(control)": True, "$5 off": True, "NA": True, "other": True, "_blank": True}


@settings(max_examples=15)
@given(st.lists(st.sampled_from(list(LABELS)), max_size=12), st.integers(1, 5))
def test_placeholders_are_left_out_and_counted(labels, batch_rows):
    arms, kept = ["oak", *labels], ["oak", *(label for label in labels if LABELS[label])]
    table = pl.DataFrame({"arm": arms, "click": 1})
    log = read(table, batch_rows=batch_rows)
    assert log.arm == kept and log.arms == sorted({*kept}) and not log.skipped
    assert log.notes.get("no-arm", "Left out 0 row").startswith(f"Left out {len(arms) - len(kept)} row")


def test_the_ledger_holds_the_rows_with_no_arm():
    table = pl.concat([report(), pl.DataFrame({"Ad name": "$multiple", "Impressions": 400, "Clicks": 70})])
    log = open_log(table)
    assert [(step.rows, step.impressions, step.clicks) for step in log.account.steps] == [(1, 400, 70)]
    assert read(table, where=[("Ad name", "oak"), ("Ad name", "$multiple")]).arms == ["$multiple", "oak"]
    assert "placeholder" in refusal(table.tail(1), arm="Ad name")


def test_an_ingested_log_keeps_the_arms_that_it_was_stored_with(tmp_path, monkeypatch):
    with monkeypatch.context() as earlier:
        earlier.setattr("adapters.rows.decoder.PLACEHOLDER", "")
        log = open_log(pl.DataFrame({"arm": ["a", "$multiple"], "click": [0, 1]}), ReadOptions())
        write_ingested(log, tmp_path / "log.parquet", logging=None)
    assert read(tmp_path / "log.parquet").arm == ["a", "$multiple"]


@pytest.mark.parametrize("parts", [("feed", "story"), ("18-24", "25-34"), (1, 2)])
@pytest.mark.parametrize("at_once", [False, True])
def test_parts_that_were_loaded_apart_are_no_copies(parts, at_once):
    day = (DATE.max() if at_once else DATE).cast(pl.Datetime) + dt.timedelta(days=1)
    table = pl.concat(
        DAILY.with_columns(pl.col(COUNTS) + k, age=pl.lit(part), pulled=day + dt.timedelta(minutes=k))
        for k, part in enumerate(parts)
    )
    assert counts(read(table)) == sums(table)


@pytest.mark.parametrize(("column", "hours"), [("batch_id", 0.25), ("state", 24)])
def test_copies_may_differ_in_a_loaders_id_or_in_their_state(column, hours):
    earlier = fetched(2, 0.97).with_columns(pl.col("pulled") - dt.timedelta(hours=hours), pl.lit("a").alias(column))
    assert counts(read(pl.concat([earlier, fetched(2, 1).with_columns(pl.lit("b").alias(column))]))) == sums(DAILY)


def test_like_parts_that_were_loaded_hours_apart_are_no_copies():
    men = fetched(1, 1).with_columns(job_title=pl.lit("men"))
    women = fetched(1.5, 1).with_columns(pl.col(COUNTS).shift(2).fill_null(strategy="backward"))
    women = women.with_columns(pl.col("imps").clip(360), job_title=pl.lit("women"))
    assert counts(read(pl.concat([men, women]))) == sums(pl.concat([men, women]))


def test_parts_that_were_loaded_hours_apart_may_have_parts_that_were_loaded_minutes_apart():
    parts = [("feed", "top", 1, 0), ("feed", "side", 1, 5), ("story", "video", 13, 0), ("story", "photo", 13, 5)]
    table = pl.concat(
        DAILY.with_columns(
            pl.col(COUNTS) * size, place=pl.lit(place), kind=pl.lit(kind), pulled=dt.datetime(2030, 1, 1, hour, minute)
        )
        for size, (place, kind, hour, minute) in zip((1, 3, 9, 27), parts, strict=True)
    )
    assert counts(read(table)) == sums(table)


def test_copies_of_parts_that_were_loaded_apart_are_still_copies():
    table = pl.concat(
        fetched(days, share).with_columns(pl.col(COUNTS) * k, pl.col("pulled") + dt.timedelta(minutes=k), place=place)
        for days, share in ((1, 0.95), (2, 1))
        for k, place in ((1, pl.lit("feed")), (2, pl.lit("story")))
    )
    assert counts(read(table)) == sums(DAILY.with_columns(pl.col(COUNTS) * 3))


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("time_local", "14/Mar/2024:03:30:00 -0700"),
        ("time", "[14/Mar/2024:10:30:00 +0000]"),
        ("time", "[Thu Mar 14 10:30:00.000000 2024]"),
        ("time", "2024/03/14 10:30:00"),
        ("time_iso8601", "2024-03-14T11:30:00+01:00"),
        ("timestamp", "45365.4375"),
    ],
)
def test_times_of_web_servers_and_spreadsheets(name, text):
    moment = dt.datetime(2024, 3, 14, 10, 30, tzinfo=dt.UTC).timestamp() * 1e6
    assert read(pl.DataFrame({name: [text], "arm": "a", "click": 1})).time == [moment]


def test_a_name_alone_does_not_make_a_web_servers_time():
    assert read(pl.DataFrame({"time_local": ["10:30"], "arm": "a", "click": 1})).time is None


def test_a_header_of_counts_is_found_below_a_long_title_but_not_in_a_summary(write):
    title = "Test,Hero\nType,A/B\nOwner,Web\nMetric,Sales\n\n"
    assert read(write(title + "Experience,Visitors,Conversions\nA,900,40\nB,950,60\n")).arms == ["A", "B"]
    summary = "Users,Sessions,Conversions,Views\n5,6,2,9\n\n"
    assert read(write(summary + "date,ad,impressions,clicks\n2026-03-01,A,900,40\n")).arms == ["A"]


def test_seconds_are_not_taken_for_a_spreadsheets_dates():
    table = pl.DataFrame({"arm": "a", "click": [0, 1]})
    assert read(table.with_columns(date=45365)).time[0] == dt.datetime(2024, 3, 14, tzinfo=dt.UTC).timestamp() * 1e6
    assert read(table.with_columns(timestamp=45365)).time[0] == 45365 * 10**6
    assert read(table.with_columns(time=pl.Series([41000.5, 48000.5]))).time[0] == 41000.5 * 10**6
