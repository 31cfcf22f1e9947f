"""The columns of sources and of trusted rows: found unasked, never a reason to refuse a log, and kept by ingest."""

import json
from pathlib import Path

import polars as pl
import pyarrow.parquet as pq
import pytest

from adapters import LogError, ReadOptions, open_log, write_ingested

SOURCE = "timestamp,arm,click,user_id,Client IP,is_trusted\n1,a,1,7,10.0.0.1,yes\n2,b,0,8,,no\n3,a,0,9,10.0.0.1,\n"


def ingest(raw, path, **options):
    write_ingested(open_log(raw, ReadOptions(**options)), path, logging=None)
    return json.loads(pq.read_metadata(path).metadata[b"barbar-replay.log"])["format"]


@pytest.mark.parametrize("kind", ["raw", "ingested", "kept"])
def test_both_are_read_from_a_raw_log_and_from_format_3(kind, write, tmp_path):
    path = Path(__file__).parent / "fixtures" / "synthetic-format-3.parquet" if kind == "kept" else write(SOURCE)
    if kind == "ingested":
        assert ingest(path, tmp_path / "clean.parquet") == 3
        path = tmp_path / "clean.parquet"
    log = open_log(path, ReadOptions(trusted="is_trusted"))
    (batch,) = log.batches(time=True)
    keys = batch.source.tolist()
    assert batch.trusted.tolist() == [True, False, False] and keys == [keys[0], 0, keys[0]]
    assert log.user_names(keys[:1], "source") == {keys[0]: "10.0.0.1"} and log.columns["source"] == "Client IP"
    assert "source" not in open_log(path, ReadOptions(source="none")).columns


def test_a_log_without_them_stays_in_format_2_and_joins_one_with_them(write, tmp_path):
    old = tmp_path / "1.parquet"
    assert ingest(write(SOURCE.replace("is_trusted", "paying")), old, source="none") == 2
    ingest(write(SOURCE), tmp_path / "2.parquet")
    both = open_log(tmp_path / "*.parquet")
    assert sum(len(batch.arm) for batch in both.batches()) == 6 and not {"source", "trusted"} & both.columns.keys()
    with pytest.raises(LogError, match="renamed to 'trusted'"):
        open_log(old, ReadOptions(trusted="paying"))


def test_columns_that_only_have_the_names_refuse_nothing(write, tmp_path):
    write("arm,click,ip,trusted\na,1,x,1\nb,0,y,0\n", "1.csv")
    write("arm,click\na,1\nb,0\n", "2.csv")
    nested = pl.DataFrame({"arm": ["a", "b"], "click": [1, 0], "ip": [[1, 3], [2]], "trusted": [0.3, 0.9]})
    for source in (tmp_path / "*.csv", nested):
        log = open_log(source)
        assert list(log.batches(time=True)) and "trusted" not in log.columns


def test_they_stay_with_impressions_that_are_joined_to_clicks(write):
    events = "event,impression_id,arm,ip,trusted\nimpression,1,a,x,1\nimpression,2,b,y,0\nclick,2,b,z,\n"
    log = open_log(write(events))
    (batch,) = log.batches(time=True)
    assert (batch.reward.tolist(), batch.trusted.tolist()) == ([0, 1], [True, False])
    assert sorted(log.user_names(batch.source.tolist(), "source").values()) == ["x", "y"]
