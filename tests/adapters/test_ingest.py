import json
from pathlib import Path

import polars as pl
import pyarrow.parquet as pq
import pytest

from adapters import LogError, ReadOptions, open_log, write_ingested
from tests.adapters.support import drain, read, refusal

SOURCE = (
    "When,Ad,Spend,P,Bot,Site,Slot,age,os\n"
    "2024-03-02,007,5,0.5,no,x,1,30,mac\n"
    "2024-03-01,7,10,0.25,yes,y,1,10,linux\n"
    "2024-03-03,7,oops,0.25,no,y,1,10,linux\n"
    "2024-03-04,9,0,0.25,no,y,2,10,linux\n"
)
SOURCE_2 = "timestamp,arm,click,prob,Who,Stands for\n1,a,1,0.5,007,1\n2,b,0,0.5,,3\n3,a,0,0.5,007,3\n4,b,1,0.5,7,1\n"
OPTIONS = {
    "arm": "Ad",
    "reward": "Spend",
    "propensity": "P",
    "time": "When",
    "fraud_label": "Bot",
    "by": "Site",
    "context": ("age", "os"),
    "where": (("Slot", "1"),),
    "reward_range": (0, 10),
    "skip_bad_rows": True,
}


def ingest(source, path, order=None, **options):
    log = open_log(source, ReadOptions(**options))
    log = log.reordered(order) if order else log
    rows = write_ingested(log, path, logging="fixed")
    assert rows == len(drain(log).arm)
    return log


@pytest.fixture(params=["fresh", "kept"])
def stored(request, write, tmp_path):
    """The synthetic log above, ingested now or by the version that defined format 1."""
    if request.param == "kept":
        return Path(__file__).parent / "fixtures" / "synthetic-format-1.parquet"
    ingest(write(SOURCE), tmp_path / "clean.parquet", "time", **OPTIONS)
    return tmp_path / "clean.parquet"


def test_an_ingested_log_opens_with_no_options(stored):
    log = read(stored)
    assert (log.arm, log.reward, log.propensity, log.flagged) == (["7", "007"], [1, 0.5], [0.25, 0.5], [True, False])
    assert (log.time, log.context, log.skipped) == ([1709251200000000, 1709337600000000], None, {"bad reward": 1})
    assert set(log.notes) == {"skipped-rows", "pooled-groups"}
    assert log.columns["arm"] == "Ad" and open_log(stored).logging == "fixed"


@pytest.mark.parametrize("kept", [False, True])
def test_format_2_adds_users_and_weights_and_remembers_a_shuffle(kept, write, tmp_path):
    path = Path(__file__).parent / "fixtures" / "synthetic-format-2.parquet" if kept else tmp_path / "clean.parquet"
    if not kept:
        ingest(write(SOURCE_2), path, "time-then-random", user="Who", weight="Stands for")
    log = open_log(path)
    found, keys = drain(log), next(log.batches()).user.tolist()
    assert (found.arm, found.reward, found.propensity) == (list("abab"), [1, 0, 0, 1], [1, 1 / 3, 1 / 3, 1])
    assert (keys[1], keys[0]) == (0, keys[2]) and log.user_names([keys[0], keys[3]]) == {keys[0]: "007", keys[3]: "7"}
    assert set(found.notes) == {"weighted", "shuffled-ties"}
    assert (found.columns["user"], found.columns["weight"]) == ("Who", "Stands for")


def test_context_and_groups_are_kept(stored):
    assert read(stored, own_context=True).context == [[-1, 1, 0], [1, 0, 1]]
    assert read(stored, context=("o*",)).features == ["os=linux", "os=mac"]
    assert read(stored, where=(("site", "x"),)).arm == ["007"]
    assert [name for name, _ in open_log(stored, ReadOptions(by="Site")).groups()] == ["x", "y"]


def test_conditions_on_one_column_are_alternatives_under_either_of_its_names(stored):
    assert read(stored, where=(("Ad", "7"), ("arm", "007"))).arm == ["7", "007"]


def test_the_original_options_can_be_given_again(stored, write):
    assert read(stored, **OPTIONS) == drain(open_log(write(SOURCE), ReadOptions(**OPTIONS)).reordered("time"))


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({"reward": "age"}, "was ingested with --reward 'Spend'"),
        ({"reward_range": (0, 5)}, "Drop --reward-range"),
        ({"where": (("Slot", "2"),)}, "column 'Slot', given as --where, was not kept"),
        ({"context": ("Spend",)}, "is the reward"),
    ],
)
def test_options_that_ingesting_ruled_out_are_refused(stored, options, expected):
    assert expected in refusal(stored, **options)


def test_pools_notes_and_own_features_are_kept(write, tmp_path):
    source = write("1 2:-1:0.5 | a b:3\n| x\n3 4:0:0.5 | b\n", "log.vw")
    log = ingest(source, tmp_path / "clean.parquet", own_context=True)
    assert read(tmp_path / "clean.parquet", own_context=True) == drain(log)


def test_a_count_table_keeps_each_groups_shares_and_pools(tmp_path):
    rows = [("x", 1, "a", 6), ("x", 1, "b", 2), ("y", 1, "a", 3), ("y", 1, "c", 3), ("y", 2, "a", 1), ("y", 2, "d", 4)]
    table = pl.DataFrame(rows, ["test", "day", "arm", "n"], orient="row").with_columns(clicks=1)
    source = ingest(table, tmp_path / "clean.parquet", impressions="n", by="test")
    stored = open_log(tmp_path / "clean.parquet", ReadOptions(by="test"))
    x, y = (drain(log) for _, log in stored.groups())
    assert [x, y] == [drain(log) for _, log in source.groups()]
    assert (set(x.propensity), x.pool, y.pool[-1]) == ({0.75, 0.25}, None, ["a", "d"])
    assert read(tmp_path / "clean.parquet", where=(("test", "x"),), impressions="n", clicks="clicks") == x


def test_a_shuffled_log_is_stored_without_the_times_that_would_undo_it(tmp_path):
    frame = pl.DataFrame({"arm": range(20), "click": 0, "timestamp": range(20)})
    log = ingest(frame, tmp_path / "clean.parquet", "random")
    stored = read(tmp_path / "clean.parquet", time="timestamp")
    assert (stored.arm, stored.time) == (drain(log).arm, None)


@pytest.mark.parametrize(
    ("order", "codes"), [("random", ["shuffled"]), ("time-then-random", ["shuffled-ties"]), ("time", [])]
)
def test_a_shuffle_is_remembered_through_any_number_of_ingests(order, codes, tmp_path):
    ingest(pl.DataFrame({"arm": range(20), "click": 0, "timestamp": 5}), tmp_path / "once.parquet", order)
    ingest(tmp_path / "once.parquet", tmp_path / "twice.parquet")
    assert list(read(tmp_path / "once.parquet").notes) == list(read(tmp_path / "twice.parquet").notes) == codes


def test_a_format_1_log_that_lost_its_times_was_shuffled(tmp_path):
    kept = pq.ParquetFile(Path(__file__).parent / "fixtures" / "synthetic-format-1.parquet")
    shuffled = kept.read().drop_columns("time").replace_schema_metadata(kept.metadata.metadata)
    pq.write_table(shuffled, tmp_path / "shuffled.parquet")
    assert "shuffled" in read(tmp_path / "shuffled.parquet").notes


def test_ingested_logs_join_each_other_but_not_raw_ones(write, tmp_path):
    for name in "12":
        ingest(write(f"arm,click\n{name},1\n,1\n"), tmp_path / f"{name}.parquet", skip_bad_rows=True)
    both = read(tmp_path / "*.parquet")
    assert (both.arm, both.skipped) == (["1", "2"], {"blank arm": 2})
    assert "this file is not ingested" in refusal(tmp_path)


def test_a_newer_format_is_refused(stored, tmp_path):
    newer = pq.read_table(stored).replace_schema_metadata({"barbar-replay.log": json.dumps({"format": 4})})
    pq.write_table(newer, tmp_path / "newer.parquet")
    assert "ingested in format 4, and this version reads up to format 3" in refusal(tmp_path / "newer.parquet")


def test_a_failed_ingest_leaves_the_old_file(write, tmp_path):
    source, old = write("arm,click\na,1\nb,7\n"), write("old", "clean.parquet")
    with pytest.raises(LogError, match="row 3"):
        write_ingested(open_log(source), old, logging=None)
    with pytest.raises(LogError, match="part of the input"):
        write_ingested(open_log(source), source, logging=None)
    assert old.read_text() == "old" and sorted(tmp_path.iterdir()) == [old, source]
