"""Impressions and clicks as separate rows, and impressions that a log holds twice."""

import random
from datetime import datetime, timedelta

import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from adapters import LogError, ReadOptions, open_log, write_ingested
from tests.adapters.support import read, refusal

START = datetime(2026, 3, 2)
STREAM = (
    "timestamp,impression_id,variant,event\n"
    "2026-03-02 10:00:01,1,a,impression\n"
    "2026-03-02 10:00:02,2,b,Impression\n"
    "2026-03-02 10:00:02,2,b,impression\n"
    "2026-03-02 10:00:03,3,a,\uff49mpression\n"
    "2026-03-02 10:00:04,,b,impression\n"
    "2026-03-02 10:00:05,,b,impression\n"
    "2026-03-02 10:00:09,1,a,click\n"
    "2026-03-02 10:00:10,1,,click\n"
    "2026-03-02 10:00:11,9,a,click\n"
    "2026-03-02 10:00:12,,b,click\n"
    "2026-03-02 10:00:13,1,a,purchase\n"
    "2026-03-02 12:00:00,2,b,click\n"
)


@pytest.fixture
def spilled(monkeypatch, small_blocks):
    monkeypatch.setattr("adapters.rows.keyed.BUCKET_ROWS", 16)
    monkeypatch.setattr("adapters.rows.keyed._BUCKETS", 4)
    monkeypatch.setattr("adapters.rows.repeats.IDS_HELD", 16)


def events(*rows, key="user_id"):
    """From (seconds, key, arm, event)."""
    rows = [(START + timedelta(seconds=row[0]), *row[1:]) for row in rows]
    return pl.DataFrame(rows, ["timestamp", key, "arm", "event"], orient="row")


def test_one_stream_needs_no_options_and_everything_left_out_is_counted(write):
    log = read(write(STREAM))
    assert (log.arm, log.reward) == (list("ababb"), [1, 1, 0, 0, 0])
    assert "2 of 5 impressions" in log.notes["joined-events"]
    assert log.notes["joined-events"].endswith(
        "Left out: 1 repeated impression, 1 repeated click, 2 clicks with no impression, 1 other event ('purchase')."
    )


def test_a_window_leaves_out_late_clicks(write):
    log = read(write(STREAM), window="10m")
    assert log.reward == [1, 0, 0, 0, 0] and "1 click outside --window 10m" in log.notes["joined-events"]
    assert "no click came within" in refusal(write(STREAM), window="1s")
    assert "needs the times" in refusal(write(STREAM), window="1h", time="none")


def test_a_click_goes_to_the_users_last_impression_of_its_arm():
    log = events(
        (1, "u", "a", "view"),
        (2, "u", "a", "view"),
        (3, "u", "b", "view"),
        (3, "v", "a", "view"),
        (4, "u", "a", "click"),
        (5, "u", "a", "view"),
        (6, "w", "a", "click"),
        (7, "v", None, "click"),
    )
    assert read(log).reward == read(log, time="none").reward == [0, 1, 0, 1, 0]
    assert read(log.reverse()).reward == [0, 1, 0, 1, 0]


def test_with_dates_alone_a_users_impressions_are_not_repeats():
    log = events(*((0, "u", "a", kind) for kind in ("view", "click", "view", "click", "view")))
    assert read(log).reward == [1, 1, 0]


def test_a_users_experiments_are_kept_apart():
    log = events((1, "u", "a", "view"), (2, "u", "a", "view"), (3, "u", "a", "click"))
    assert read(log.with_columns(experiment_id=pl.Series(["x", "y", "x"]))).reward == [1, 0]


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.lists(st.tuples(st.integers(1, 3), st.sampled_from("ab"), st.booleans()), max_size=25), st.integers(1, 6))
def test_a_join_by_user_agrees_with_a_plain_loop(steps, window):
    steps = [(1, "a", False), (1, "a", True), *steps]
    last, rewards = {}, []
    for second, (user, arm, click) in enumerate(steps):
        if not click:
            last[user, arm] = second, len(rewards)
            rewards.append(0)
        elif (user, arm) in last and second - last[user, arm][0] <= window:
            rewards[last[user, arm][1]] = 1
    log = events(*((i + 1, user, arm, "click" if click else "view") for i, (user, arm, click) in enumerate(steps)))
    assert read(log, window=f"{window}s").reward == rewards


def test_two_tables_in_unlike_formats_join_through_the_disk(spilled, write, tmp_path):
    clicked = set(random.Random(1).sample(range(200), 40))
    for part in (0, 1):
        ids = range(100 * part, 100 * part + 100)
        pl.DataFrame({"request_id": ids, "arm": "a"}).write_parquet(tmp_path / f"shown-{part}.parquet")
    clicks = write("Request ID\n" + "".join(f"{number}.0\n" for number in clicked), "clicks.csv")
    log = read(tmp_path / "shown-*", click_log=str(clicks))
    assert log.reward == [number in clicked for number in range(200)]


def test_a_click_log_is_read_with_care(write):
    shown = write("imp_id,arm\n1,a\n2,b\n3,a\n")
    for text in ("imp_id,clicked\n1,0\n2,1\n3,\n", "imp_id,type\n1,hover\n2,click\n"):
        assert read(shown, click_log=str(write(text, "clicks.csv"))).reward == [0, 1, 0]
    assert "none of its 1 click" in refusal(shown, click_log=str(write("imp_id\n007\n", "clicks.csv")))
    assert "--id" in refusal(shown, click_log=str(write("other\n1\n", "clicks.csv")))
    assert "both the log and --click-log" in refusal(shown, click_log=str(shown))
    assert "Drop --reward" in refusal(shown, click_log=str(shown), reward="imp_id")


def test_slots_that_share_an_id_need_the_clicks_arm(write):
    shown = write("request_id,arm\n1,a\n1,b\n")
    assert read(shown, click_log=str(write("request_id,arm\n1,b\n", "clicks.csv"))).reward == [0, 1]
    assert "several arms share" in refusal(shown, click_log=str(write("request_id\n1\n", "clicks.csv")))


def test_an_impression_is_flagged_if_all_its_clicks_are(write):
    shown, clicks = write("imp_id,arm\n1,a\n2,b\n3,a\n"), write("imp_id,bot\n1,1\n2,1\n2,0\n", "clicks.csv")
    log = read(shown, click_log=str(clicks), fraud_label="bot")
    assert (log.reward, log.flagged) == ([1, 1, 0], [True, False, False])
    stream = write("imp_id,arm,event,bot\n1,a,view,0\n2,a,view,yes\n3,b,view,\n1,a,click,1\n")
    assert read(stream, fraud_label="bot").flagged == [True, True, False]


def test_unclear_events_are_refused_and_can_be_named():
    log = events((1, "u", "a", "page_view"), (2, "u", "b", "item_view"), (3, "u", "b", "bought"))
    assert "any of 'item_view', 'page_view' could mean an impression" in refusal(log)
    assert read(log, event="event=Item View,bought").reward == [1]
    assert "no value means a click" in refusal(log, event="event=item_view,sold")
    assert "COLUMN=SHOWN,CLICKED" in refusal(log, event="event=a")
    assert "nothing ties a click" in refusal(log, event="event=item_view,bought", user="none")


def test_a_log_with_rewards_is_not_joined_unasked(write):
    path = write("imp_id,arm,event,click\n1,a,view,0\n2,b,view,0\n1,a,click,1\n")
    assert len(read(path, id="none").arm) == 3 and "--event event" in read(path).notes["unused-event"]
    assert read(path, event="event").reward == [1, 0]
    assert read(write("arm,event,click\na,view,0\nb,view,1\n")).notes == {}
    assert "--window is for" in refusal(write("arm,click\na,1\n"), window="1h")


def test_bad_rows_among_events_are_named(write):
    assert "row 5: column 'variant' is blank" in refusal(write(STREAM.replace("3,a,", "3,,")))
    path = write(STREAM.replace("2026-03-02 10:00:09", "soon"))
    assert "row 8: column 'timestamp' holds 'soon'" in refusal(path, window="1h")
    assert read(path, window="1h", skip_bad_rows=True).skipped == {"bad time": 1}


def test_joined_events_can_be_ingested_but_not_over_their_clicks(write, tmp_path):
    shown, clicks = write("imp_id,arm\n1,a\n2,b\n"), write("imp_id\n2\n", "clicks.csv")
    log = open_log(shown, ReadOptions(click_log=str(clicks)))
    write_ingested(log, tmp_path / "clean.parquet", logging=None)
    assert read(tmp_path / "clean.parquet", click_log=str(clicks)) == read(shown, click_log=str(clicks))
    with pytest.raises(LogError, match="part of the input"):
        write_ingested(log, clicks, logging=None)


def test_rows_exported_twice_count_once_with_their_highest_reward(spilled):
    once = pl.DataFrame({"impression_id": range(100), "arm": ["a", "b"] * 50, "timestamp": range(100), "click": 0})
    twice = pl.concat([once, once[40:].with_columns(click=(pl.col("impression_id") == 50).cast(pl.Int32))])
    log = read(twice)
    assert sorted(log.time) == [second * 10**6 for second in range(100)] and sum(log.reward) == 1
    assert "Left out 60 rows" in log.notes["repeated-impressions"]
    assert len(read(twice, id="none").arm) == 160 and read(once).notes == {}


@pytest.mark.parametrize("ids", [[1, 1, 2, 2] * 2, [0] * 8, [None] * 8, ["null"] * 8])
def test_ids_that_are_not_an_impressions_own_drop_nothing(ids):
    assert len(read(pl.DataFrame({"request_id": ids, "arm": ["a", "b"] * 4, "click": 0})).arm) == 8


def test_an_id_seen_again_later_is_kept_until_it_is_named():
    log = pl.DataFrame({"request_id": [1, 2, 1], "arm": "a", "timestamp": [1, 2, 3], "click": [0, 0, 1]})
    assert "--id request_id" in read(log).notes["repeated-rows"]
    assert read(log, id="request_id").reward == [0, 1]
