"""Finding the user column, keeping it, and reading a log as before where it is of no use."""

import polars as pl
import pytest

from adapters import ReadOptions, open_log, write_ingested
from tests.adapters.support import read, refusal


def frame(**columns):
    rows = len(next(iter(columns.values())))
    return pl.DataFrame({"arm": ["a"] * rows, "click": [0] * rows} | columns)


def users(source, order=None, **options):
    """Each row's user as text, and None for a blank."""
    log = open_log(source, ReadOptions(**options))
    log = log.reordered(order) if order else log
    keys = [int(key) for batch in log.batches() for key in batch.user]
    names = log.user_names(set(keys) - {0})
    return [names[key] if key else None for key in keys]


@pytest.mark.parametrize("name", ["user_id", "userId", "Visitor ID", "anonymous_id", "user_pseudo_id", "uid"])
def test_usual_names_and_none(name):
    log = frame(**{name: ["x", "y", "x"]})
    assert users(log) == ["x", "y", "x"]
    assert "user" not in read(log, user="none").columns


def test_an_id_for_all_beats_one_for_those_who_logged_in():
    assert read(frame(user_id=["u", None, None], anonymous_id=["a", "b", "b"])).columns["user"] == "anonymous_id"
    assert read(frame(anonymous_id=["a", "b", "c"], user_id=["u", "v", "v"])).columns["user"] == "user_id"


@pytest.mark.parametrize("ids", [[7, None, 8, 7], [7.0, float("nan"), 8.0, 7.0], ["7", " ", "8", "7"]])
def test_a_blank_stays_blank_through_sorting_and_ingesting(ids, tmp_path):
    log = frame(user_id=ids, timestamp=[4, 3, 2, 1])
    assert users(log, "time") == ["7", "8", None, "7"]
    write_ingested(open_log(log), tmp_path / "clean.parquet", logging=None)
    assert users(tmp_path / "clean.parquet") == users(tmp_path / "clean.parquet", user="user_id") == users(log)
    assert "user" not in read(tmp_path / "clean.parquet", user="none").columns


@pytest.mark.parametrize("second", [[7.0, None], ["7", None], pl.Series([7, None], dtype=pl.UInt64)])
def test_files_may_store_one_user_in_different_types(second, tmp_path):
    frame(user_id=[7, 8]).write_parquet(tmp_path / "1.parquet")
    frame(user_id=second).write_parquet(tmp_path / "2.parquet")
    assert users(tmp_path) == ["7", "8", "7", None]


def test_a_user_column_of_no_use_fails_nothing(write, tmp_path):
    assert len(read(frame(user_id=[[1, 2], [3, 4]])).arm) == 2
    assert len(read(write("arm,click,user_id,user_id\na,1,2,3\n")).arm) == 1
    assert read(write("arm,click,user_id,userId\na,1,2,3\n")).columns["user"] == "user_id"
    assert "user" not in read(frame(device_id=[1, 2] * 100)).columns
    assert "user" not in read(frame(user_id=[1, 2]), arm="user_id").columns
    assert read(frame(user_id=[1, 2], user_age=[3, 4]), context=("user_*",)).features == ["user_age", "user_id"]
    write("arm,click,user_id\na,1,2\n", "parts/1.csv")
    write("arm,click\nb,1\n", "parts/2.csv")
    assert "missing from some files" in read(tmp_path / "parts").notes["unused-user"]
    assert "--user none" in refusal(tmp_path / "parts", user="user_id")


def test_logs_ingested_with_and_without_users_still_join(tmp_path):
    for name, user in (("1", None), ("2", "none")):
        log = open_log(frame(user_id=[1, 2]), ReadOptions(user=user))
        write_ingested(log, tmp_path / f"{name}.parquet", logging=None)
    both = read(tmp_path)
    assert len(both.arm) == 4 and "user" not in both.columns and "unused-user" in both.notes


def test_a_repeating_id_draws_a_warning_and_its_look_alikes_none():
    repeating = [row % 50 for row in range(200)]
    assert "--user customer_id" in read(frame(customer_id=repeating)).notes["unused-user"]
    assert "--user 'Session ID'" in read(frame(**{"Session ID": repeating})).notes["unused-user"]
    assert read(frame(customer_id=repeating), user="none").notes == {}
    assert read(frame(row_id=range(200), campaign_id=repeating, paid=repeating, device=["a", "b"] * 100)).notes == {}
