import gzip
import io
import os
import subprocess
import sys
import threading
from types import SimpleNamespace

import pandas as pd
import polars as pl
import pyarrow.parquet as pq
import pytest

from adapters import LogError, ReadOptions, open_log
from tests.adapters.support import read, refusal

FRAME = pl.DataFrame({"arm": ["a", "b", "a"], "click": [1, 0, 0]})


def test_a_folder_of_unlike_parts_is_read_in_natural_order(write, tmp_path):
    write("arm,click\na,1\n", "part-1.csv")
    write(gzip.compress(b"Click;extra;ARM\n0;x;b\n"), "part-2.csv.gz")
    write('{"click": true, "arm": 7}\n', "part-9.jsonl")
    pl.DataFrame({"arm": [7, 8], "click": [0.5, 0.0]}).write_parquet(tmp_path / "part-10.parquet")
    write("arm,click\n", "part-11.csv")
    for name in ("_SUCCESS", ".part-1.csv.crc", "README.txt", "_tmp/part-3.csv"):
        write("junk", name)
    log = read(tmp_path)
    assert (log.arm, log.reward, log.notes) == (["a", "b", "7", "7", "8"], [1, 0, 1, 0.5, 0], {})
    assert read(str(tmp_path / "part-?.csv*")).arm == ["a", "b"]
    assert read([tmp_path / "part-9.jsonl", str(tmp_path / "part-1.csv")]).arm == ["7", "a"]


def test_hive_folders_are_columns(tmp_path):
    frame = pl.DataFrame({"arm": ["a/b", "007", "007"], "date": ["2024-03-02", "2024-03-01", "2024-03-02"], "click": 1})
    pq.write_to_dataset(frame.to_arrow(), tmp_path, partition_cols=["date", "arm"])
    log = read(tmp_path)
    assert (log.arm, log.time[0]) == (["007", "007", "a/b"], 1709251200000000)
    assert read(tmp_path, where=(("date", "2024-03-01"),)).arm == ["007"]


def test_a_folder_that_every_file_lies_in_fills_no_role_unasked(write):
    path = write("arm,click\na,1\n", "prob=0.1/log.csv")
    assert read(path).propensity is None and read(path, propensity="prob").propensity == [0.1]


def test_a_part_without_a_column_in_use_is_refused(write):
    parts = [write("arm,click\na,1\n", "1.csv"), write("arm,click,prob\na,1,0.5\n", "2.csv")]
    assert "1.csv: there is no column 'prob'" in refusal(parts)
    assert read(parts, propensity="none").arm == ["a", "a"]


def test_missing_empty_and_repeated_files(write, tmp_path):
    assert "no such file or folder" in refusal(tmp_path / "absent.csv")
    assert "no file matches" in refusal(tmp_path / "*.csv")
    assert "holds no log files" in refusal(tmp_path)
    full, empty = write("arm,click\na,1\n", "log[1].csv"), write("", "none.csv")
    assert "given twice" in refusal([full, full])
    assert "none.csv: the file is empty" in refusal([full, empty])
    assert "'none.csv'" in read(tmp_path).notes["empty-files"]
    assert "Cannot read a log from dict" in refusal({})


@pytest.mark.parametrize("kind", ["gzip", "parquet"])
def test_standard_input_is_read_twice_and_leaves_nothing(monkeypatch, tmp_path, kind):
    data = io.BytesIO()
    FRAME.write_parquet(data) if kind == "parquet" else data.write(gzip.compress(FRAME.write_csv().encode()))
    data.seek(0)
    monkeypatch.setattr("sys.stdin", SimpleNamespace(buffer=data, isatty=lambda: False))
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    assert read("-").arm == ["a", "b", "a"]
    assert list(tmp_path.iterdir()) == []


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="needs named pipes")
def test_a_named_pipe(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    threading.Thread(target=(tmp_path / "pipe").write_text, args=[FRAME.write_csv()], daemon=True).start()
    assert read(tmp_path / "pipe").arm == ["a", "b", "a"]


def test_pandas_with_a_time_index_and_mixed_labels():
    index = pd.DatetimeIndex(["2024-03-01", "2024-03-02"], name="timestamp", tz="Europe/Paris")
    log = read(pd.DataFrame({"arm": [10**20, "x"], "click": [True, False], 3: [1, 2]}, index))
    assert (log.arm, log.time[0]) == (["100000000000000000000", "x"], 1709247600000000)


def test_a_key_on_the_last_line_of_json_is_a_column(write, small_blocks):
    path = write('{"arm": "a", "click": 0}\n' * 30 + '{"arm": "a", "click": 0, "propensity": 0.5}\n', "log.jsonl")
    assert "row 1: column 'propensity' is blank" in refusal(path)


@pytest.mark.parametrize(
    ("last", "expected"),
    [
        ('{"arm": "b", "cli', "row 3: the last line is cut short"),
        ('{"arm": "b", "click": NaN}\n', "row 3: column 'click' holds 'nan'"),
        ("[1]\n", "row 3: '[1]' is not one whole JSON object"),
        ('{"arm": ' + "[" * 200_000 + "]" * 200_000 + "}\n", "row 3: "),
    ],
    ids=["cut", "nan", "array", "deep"],
)
def test_bad_json_lines(write, last, expected):
    assert expected in refusal(write('{"arm": "a", "click": 1}\n\n' + last, "log.txt"))


@pytest.mark.parametrize("name", ["log.csv", "log.parquet"])
@pytest.mark.parametrize("midway", [False, True])
def test_a_file_that_grows_is_an_error(tmp_path, name, midway):
    path = tmp_path / name
    FRAME.write_csv(path) if name == "log.csv" else FRAME.write_parquet(path)
    log = open_log(path, ReadOptions(batch_rows=1))
    batches = log.batches()
    if midway:
        next(batches)
    else:
        list(log.batches())
    with path.open("a") as file:
        file.write("b,1\n")
    with pytest.raises(LogError, match="changed while it was being read"):
        list(batches)


@pytest.mark.parametrize("group_rows", [10, 1000])
def test_parquet_row_groups_with_their_own_dictionaries(tmp_path, small_blocks, group_rows):
    arms = [f"ad{(i * i + i // 30) % (3 + i // 20)}" for i in range(200)]
    frame = pl.DataFrame({"arm": arms, "click": [i % 2 for i in range(200)], "prob": 0.5})
    pq.write_table(frame.to_arrow(), tmp_path / "log.parquet", row_group_size=group_rows)
    log = read(tmp_path / "log.parquet")
    assert (log.arm, log.reward, log.propensity) == (arms, [0, 1] * 100, [0.5] * 200)


def test_one_huge_row_group_is_read_a_chunk_at_a_time(tmp_path, small_blocks):
    from adapters.formats.parquet import ParquetTable
    from adapters.sources.files import File

    pq.write_table(pl.concat([FRAME] * 100).to_arrow(), tmp_path / "log.parquet")
    heights = [chunk.frame.height for chunk in ParquetTable(File(str(tmp_path / "log.parquet"))).chunks(["arm"])]
    assert sum(heights) == 300 and max(heights) <= 16


def test_locate_counts_across_files_and_left_out_rows(tmp_path):
    for name in ("1.parquet", "2.parquet"):
        FRAME.write_parquet(tmp_path / name)
    whole, part = open_log(tmp_path), open_log(tmp_path, ReadOptions(where=(("arm", "a"),)))
    assert whole.rows_hint == 6 and part.rows_hint is None
    list(whole.batches())
    assert whole.locate(4).endswith("2.parquet, row 2") and part.locate(3).endswith("2.parquet, row 3")


def test_an_abandoned_first_pass_counts_nothing_twice(write, small_blocks):
    log = open_log(write("arm,click\n" + "a,1\na,7\n" * 50), ReadOptions(skip_bad_rows=True, batch_rows=4))
    next(log.batches())
    sizes = [len(batch.arm) for batch in log.batches()]
    assert (sum(sizes), max(sizes), log.skipped) == (50, 4, {"bad reward": 50})


def test_imports_stay_light(tmp_path):
    FRAME.write_parquet(tmp_path / "log.parquet")
    FRAME.write_csv(tmp_path / "log.csv")
    script = (
        "import sys, adapters, adapters.atomic\n"
        "assert not {'numpy', 'polars', 'pyarrow'} & set(sys.modules)\n"
        f"adapters.write_ingested(adapters.open_log({str(tmp_path)!r}), {str(tmp_path / '_out')!r}, logging=None)\n"
        "assert not {'pandas', 'numba', 'replay'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", script], check=True)
