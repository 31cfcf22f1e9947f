from datetime import UTC, date, datetime
from decimal import Decimal

import polars as pl
import pytest

from tests.adapters.support import read, refusal


def frame(**columns):
    rows = len(next(iter(columns.values())))
    return pl.DataFrame({"arm": ["a"] * rows, "click": [0] * rows} | columns)


def micros(*fields):
    return (datetime(*fields, tzinfo=UTC) - datetime(1970, 1, 1, tzinfo=UTC)) // datetime.resolution


@pytest.mark.parametrize(
    ("header", "options", "expected"),
    [
        ("arm,click,reward", {}, "several columns could be the reward: 'click', 'reward'. Choose one with --reward"),
        ("arm,score,spend", {}, "Name it with --reward. The columns are 'arm', 'score', 'spend'"),
        ("arm,click,x", {"arm": "ad"}, "there is no column 'ad', given as --arm"),
        ("arm,click,click", {"reward": "click"}, "Rename all but one"),
        ("arm,click,x", {"arm": "x", "reward": "X"}, "given as both --arm and --reward"),
        ("arm,click,x", {"cumulative": True}, "--cumulative is for a table of counts"),
        ("arm,click,x", {"reward_range": (1, 1)}, "is not a range"),
    ],
)
def test_unclear_roles_are_refused(write, header, options, expected):
    assert expected in refusal(write(f"{header}\n1,1,1\n"), **options)


def test_kuairand_needs_no_options_and_is_warned_about(write):
    path = write(
        "user_id,video_id,date,time_ms,is_click,is_rand\n1,5,20220422,1650600000000,1,1\n1,6,20220422,1650600000001,0,0\n"
    )
    log = read(path)
    assert log.columns == {"arm": "video_id", "reward": "is_click", "time": "time_ms", "user": "user_id"}
    assert "--where is_rand=1" in log.notes["partly-randomised"]
    kept = read(path, where=(("is_rand", "1"),))
    assert (kept.arms, kept.notes, kept.time) == (["5"], {}, [1650600000000000])


def test_none_switches_a_column_off():
    log = read(frame(time=["soon"], prob=[7]), time="none", propensity="none")
    assert (log.time, log.propensity) == (None, None)


@pytest.mark.parametrize(
    ("values", "expected"),
    [
        (pl.Series([0, 7, 7]), ["0", "7", "7"]),
        (pl.Series([-1, 10**18, 7]), ["-1", "1000000000000000000", "7"]),
        (pl.Series([10**20, 7, 7], dtype=pl.Int128), ["100000000000000000000", "7", "7"]),
        (pl.Series([7.0, 7.5, 7.0]), ["7", "7.5", "7"]),
        (pl.Series([True, False, True]), ["true", "false", "true"]),
        (pl.Series([b"a", b"\xff", bytes(range(16))]), ["a", "ff", "00010203-0405-0607-0809-0a0b0c0d0e0f"]),
        (pl.Series(["b", "b", "c"], dtype=pl.Enum(["unused", "c", "b"])), ["b", "b", "c"]),
        (pl.Series(["b", "x", "c", "b"], dtype=pl.Categorical).gather([0, 2, 3]), ["b", "c", "b"]),
    ],
)
def test_arms_of_any_type_are_text_with_no_phantoms(values, expected):
    log = read(frame(arm=values))
    assert log.arm == expected and log.arms == sorted(set(expected))


def test_a_user_id_as_the_arm_is_refused():
    assert len(read(frame(arm=range(10_000))).arms) == 10_000
    assert "a user id given as --arm" in refusal(frame(arm=range(10_001)))


@pytest.mark.parametrize("as_text", [False, True])
@pytest.mark.parametrize(
    ("column", "value", "expected"),
    [
        ("propensity", 0.0, "holds '0"),
        ("propensity", -2.3, "log-probabilities"),
        ("propensity", 25.0, "percentages"),
        ("propensity", float("nan"), "holds 'NaN'"),
        ("propensity", None, "is blank"),
        ("click", 2.0, "--reward-range LO HI"),
        ("click", -1.0, "--reward-range LO HI"),
        ("click", 49.99, "holds '49.99'"),
        ("click", 1 + 1e-12, "--reward-range LO HI"),
        ("click", float("nan"), "holds 'NaN'"),
        ("click", None, "is blank"),
        ("arm", None, "is blank"),
    ],
)
def test_a_bad_value_is_named_and_never_clamped(column, value, expected, as_text):
    values = pl.Series([0.5, value, 0.5])
    log = frame(**{column: values.cast(pl.String) if as_text else values})
    message = refusal(log)
    assert f"row 2: column '{column}'" in message and expected in message
    assert len(read(log, skip_bad_rows=True).arm) == 2


def test_the_earliest_bad_row_is_the_one_named(write):
    assert "row 3: column 'prob'" in refusal(write("arm,click,prob\na,1,1\na,1,7\n,1,1\na,9,1\na\n"))


def test_skipped_rows_are_counted_once_and_leave_no_arms(write):
    log = read(write("arm,click,prob\na,1,1\nx,7,7\ny,1,0\n ,1,1\nz\nb,0,1\n"), skip_bad_rows=True)
    assert log.arms == ["a", "b"]
    assert log.skipped == {"bad reward": 1, "bad propensity": 1, "blank arm": 1, "wrong number of fields": 1}
    assert "Left out 4 bad rows (bad propensity: 1, bad reward: 1" in log.notes["skipped-rows"]
    assert "every row was left out (bad reward: 1)" in refusal(frame(click=[5]), skip_bad_rows=True)


def test_a_row_skipped_for_its_time_stays_out_of_later_passes():
    assert read(frame(arm=["a", "b", "c"], timestamp=[1, None, 3]), skip_bad_rows=True).arm == ["a", "c"]


def test_control_characters_are_escaped_in_messages():
    assert "holds '\\x1b[2Jx'" in refusal(frame(click=["\x1b[2Jx"]))


def test_reward_range_rescales_and_still_checks():
    assert read(frame(click=[Decimal(-10), Decimal(0), Decimal(30)]), reward_range=(-10, 30)).reward == [0, 0.25, 1]
    assert "outside --reward-range 0 5" in refusal(frame(click=[6]), reward_range=(0, 5))
    assert "a decimal mark or a thousands mark" in refusal(frame(click=["1,500"]), reward_range=(0, 2000))
    assert read(frame(click=["1,500.00"]), reward_range=(0, 2000)).reward == [0.75]


def test_fraud_labels():
    log = read(frame(click=[1, 1, 0, 1], bot=["yes", "", "0", "TRUE"]), fraud_label="bot")
    assert (log.flagged, log.reward) == ([True, False, False, True], [1, 1, 0, 1])
    assert "row 1: column 'bot' holds '0.7'" in refusal(frame(bot=[0.7]), fraud_label="bot")


@pytest.mark.parametrize(
    "written",
    [
        "2024-03-14T15:04:05",
        "2024-03-14 15:04:05.000",
        "2024-03-14T15:04:05Z",
        "2024-03-14T20:34:05+05:30",
        "2024-03-14 10:04:05 -0500",
        "2024-03-14 15:04:05 UTC",
        "2024/03/14 15:04:05",
        "14/03/2024 15:04:05",
        "3/14/24 3:04:05 PM",
        "14.03.2024 15:04:05",
        "14-03-24 15:04:05",
        "Thu, 14 Mar 2024 15:04:05 GMT",
        "March 14, 2024 3:04:05 pm",
        "1710428645",
        "1.710428645e9",
        1710428645,
        1710428645.0,
        1710428645000,
        1710428645000000,
        1710428645000000000,
        datetime(2024, 3, 14, 15, 4, 5),
    ],
)
def test_one_moment_however_it_is_written(written):
    assert read(frame(timestamp=[written])).time == [1710428645000000]


def test_times_in_mixed_spellings_and_units():
    written = ["2024-03-14", "2024-03-14T00:00:01.5Z", "1710374402", "1710374403000", "3/14/2024 12:00 AM"]
    assert [time - micros(2024, 3, 14) for time in read(frame(timestamp=written)).time] == [0, 1.5e6, 2e6, 3e6, 0]


def test_a_counter_keeps_its_order_across_the_sizes_of_epochs():
    assert read(frame(timestamp=[5, 9 * 10**10, 2 * 10**11])).time == [5000, 9 * 10**13, 2 * 10**14]


def test_a_time_of_day_takes_its_date_from_the_date_column():
    assert read(frame(Date=[date(2024, 3, 14)], Time=["9:30"])).time == [micros(2024, 3, 14, 9, 30)]
    assert "a time of day with no date" in refusal(frame(time=["9:30"]))


def test_the_last_row_can_settle_the_order_of_day_and_month(small_blocks):
    unclear = ["01/02/2024"] * 40
    assert read(frame(date=[*unclear, "13/02/2024"])).time[0] == micros(2024, 2, 1)
    assert read(frame(date=[*unclear, "02/13/2024"])).time[0] == micros(2024, 1, 2)
    assert "--date-order day-first or --date-order month-first" in refusal(frame(date=unclear))
    assert read(frame(date=unclear), date_order="month-first").time[0] == micros(2024, 1, 2)
    assert "is month-first" in refusal(frame(date=["13/02/2024", *unclear, "02/13/2024"]), skip_bad_rows=True)
    assert "not a month-first date" in refusal(frame(date=["13/02/2024"]), date_order="month-first")


@pytest.mark.parametrize("written", ["2024-02-30", "2024-03-14 25:00", "yesterday", "", "inf"])
def test_impossible_times_are_bad_rows(written):
    assert "row 2: column 'timestamp'" in refusal(frame(timestamp=["2024-03-14", written]))


def test_a_two_digit_year_in_front_is_not_read_as_a_day():
    assert "four-digit years" in refusal(frame(date=["24-03-30", "24-03-31", "24-04-01"]))


def test_where_takes_either_value_of_a_column_and_all_columns():
    log = frame(arm=list("abcde"), click=[1, 0, 1, 9, 0], slot=[1.0, 2.0, 1.0, 3.0, 2.0], app=[True] * 4 + [False])
    kept = read(log, where=(("Slot", "1"), ("slot", "2"), ("app", "TRUE")))
    assert (kept.arms, kept.notes) == (["a", "b", "c"], {})
    assert read(frame(arm=["007", "7"]), where=(("arm", "7"),)).arm == ["7"]
    assert "whose values include '1', '2', '3'" in refusal(log, where=(("slot", "4"),))
    assert "at once" in refusal(log, where=(("slot", "1"), ("app", "false")))
    assert "'4'" in read(log, where=(("slot", "1"), ("slot", "4"))).notes["unmatched-where"]


def test_pooled_positions_are_announced_only_when_they_are_pooled():
    log = frame(position=[1, 2, 3], page=["x", "y", "y"])
    assert "--where position=1" in read(log).notes["pooled-positions"]
    assert list(read(log, by="position").notes) == ["ranked-list"]
    assert read(log, where=(("page", "x"),)).notes == {}


def test_a_nested_column_is_refused():
    assert "row 2: column 'arm' holds a list of 2 values" in refusal(frame(arm=[[1], [2, 3]]))
