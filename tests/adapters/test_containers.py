"""Archives, workbooks, JSON arrays and globs."""

import bz2
import gzip
import io
import json
import sys
import zipfile
from datetime import date, time

import openpyxl
import polars as pl
import pytest

from adapters import LogError
from adapters.atomic import check_output
from tests.adapters.support import read, refusal

LOG = "arm,click\na,1\nb,0\n"


def zipped(members):
    data = io.BytesIO()
    with zipfile.ZipFile(data, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return data.getvalue()


def workbook(**sheets):
    book, data = openpyxl.Workbook(), io.BytesIO()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        sheet.sheet_state = "hidden" if title == "hidden" else "visible"
        for row in rows:
            sheet.append(row)
    book.save(data)
    return data.getvalue()


@pytest.mark.parametrize("level", [1, 5, 9])
def test_bz2_at_any_level(write, level):
    data = bz2.compress(LOG[:12].encode(), level) + bz2.compress(LOG[12:].encode(), level)
    assert read(write(data, "log.bz2")).arm == ["a", "b"]
    assert "the bz2 data is cut short" in refusal(write(data[:-5], "log.bz2"))


def test_a_zip_is_read_as_a_folder_and_leaves_nothing(write, tmp_path, monkeypatch):
    parquet = io.BytesIO()
    pl.DataFrame({"arm": ["d"], "click": [0]}).write_parquet(parquet)
    members = {
        "site=x/part-10.parquet": parquet.getvalue(),
        "site=x/part-2.csv.gz": gzip.compress(b"arm,click\nc,1\n"),
        "site=w/part.csv": LOG,
        "__MACOSX/._part.csv": "junk",
        "README.txt": "junk",
    }
    path = write(zipped(members), "export.zip")
    (tmp_path / "scratch").mkdir()
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path / "scratch"))
    assert read(path).arm == ["a", "b", "c", "d"]
    assert read(path, where=(("site", "x"),)).arm == ["c", "d"]
    assert list((tmp_path / "scratch").iterdir()) == []


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        (zipped({"log.csv": LOG + ",1\n"}), "export.zip/log.csv, row 4: "),
        (zipped({"log.csv": LOG})[:-30], "cut short or damaged"),
        (zipped({"log.csv": LOG * 9}).replace(b"log.csvK", b"log.csvL"), "cut short or damaged"),
        (zipped({"../log.csv": LOG}), "outside its own folder"),
        (zipped({"log.csv": LOG, "./log.csv": LOG}), "twice"),
        (zipped({"README.md": "x"}), "holds no log files"),
        (zipped({"inner.zip": zipped({"log.csv": LOG})}), "inside another compressed file"),
    ],
    ids=["bad row", "cut", "damaged", "outside", "twice", "no log", "nested"],
)
def test_bad_archives(write, content, expected):
    assert expected in refusal(write(content, "export.zip"))


@pytest.mark.parametrize("name", ["log.csv.gz", "log.csv.zip", "log.zip"])
def test_a_file_beside_its_packed_copy_is_not_counted_twice(write, tmp_path, name):
    files = [write(LOG), write(zipped({"log.csv": LOG}) if "zip" in name else gzip.compress(LOG.encode()), name)]
    assert "would count twice" in refusal(tmp_path)
    assert len(read(files).arm) == 4


def test_a_workbook_with_a_title_a_footer_and_typed_cells(write):
    rows = [
        [],
        [None, "Clicks; by ad"],
        [None, "date", "time", "arm", "click", "Propensity\nscore"],
        [None, date(2026, 3, 2), time(0, 1), "café", True, 0.25],
        [None, date(2026, 3, 2), time(0, 2), 7, 0, 0.75],
        [],
        [None, "Figures are provisional."],
    ]
    log = read(write(workbook(ads=rows, hidden=[["x"]]), "report.xlsx"), encoding="cp1251")
    assert (log.arm, log.reward, log.propensity) == (["café", "7"], [1, 0], [0.25, 0.75])
    assert log.time == [1772409660_000000, 1772409720_000000] and "from row 7" in log.notes["footer"]


def test_sheets_are_chosen_by_name(write):
    head = ["arm", "click"]
    path = write(workbook(March=[head, ["a", 1]], April=[[], head, ["b", 0], ["c", "#DIV/0!"]]), "report.xlsx")
    assert "several sheets hold data: 'March', 'April'. Choose one with --sheet" in refusal(path)
    assert read(path, sheet="march").arm == ["a"]
    assert "sheet 'April', row 4: column 'click' holds '#ERROR'" in refusal(path, sheet="April")
    assert "there is no sheet 'May'" in refusal(path, sheet="May")
    assert "is empty" in refusal(path, sheet="Sheet")


def test_a_sheet_of_remarks_is_passed_over(write):
    log = read(write(workbook(about=[["Read me"], ["Exported today."]], ads=[["arm", "click"], ["a", 1]]), "r.xlsx"))
    assert log.arm == ["a"] and "('about')" in log.notes["sheet"]


def test_workbooks_that_cannot_be_read(write, monkeypatch):
    assert "cannot be read as an Excel workbook" in refusal(write(b"\xd0\xcf\x11\xe0" + bytes(600), "report.xls"))
    monkeypatch.setitem(sys.modules, "fastexcel", None)
    assert "pip install fastexcel" in refusal(write(workbook(ads=[["arm"]]), "report.xlsx"))


RECORDS = [{"arm": arm, "click": i % 2} for i, arm in enumerate(["é", "}],{", 'x"\n', "b"] * 5)]


@pytest.mark.parametrize(
    "content",
    [
        json.dumps(RECORDS),
        json.dumps(RECORDS, indent=2, ensure_ascii=False).replace("\n", "\r\n").encode("utf-16"),
        gzip.compress(json.dumps(RECORDS, ensure_ascii=False).encode()),
        json.dumps(RECORDS[:7]) + "\n[]\n" + json.dumps(RECORDS[7:]),
    ],
    ids=["one line", "indented", "gzip", "pages"],
)
def test_json_arrays_stream_past_the_limit_on_a_line(write, small_blocks, monkeypatch, content):
    monkeypatch.setattr("adapters.limits.LINE_BYTES", 200)
    log = read(write(content, "log.txt"))
    assert (log.arm, log.reward) == (["é", "}],{", 'x"', "b"] * 5, [0, 1] * 10)


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        (json.dumps(RECORDS)[:-1], "row 21: the JSON array is cut short"),
        (json.dumps(RECORDS)[:-5], "row 20: the JSON array is cut short"),
        (json.dumps([*RECORDS, 3]), "row 21: the JSON array goes on with '3]'"),
        (json.dumps([*RECORDS, {"click": 1}]), "row 21: column 'arm' is blank"),
        ("[]", "the file is empty"),
    ],
    ids=["unclosed", "cut", "number", "bad row", "empty"],
)
def test_bad_json_arrays(write, content, expected):
    assert expected in refusal(write(content, "log.json"))


@pytest.mark.parametrize("pattern", ["**/*.csv", "**", "*", "**/part*", "../logs/**/*.csv"])
def test_globs_skip_what_folders_skip(write, tmp_path, pattern):
    for name in ("_day=1/part-0.csv", "_temporary/0/part-0.csv", ".staging/part-0.csv", "_day=1/_part-0.csv"):
        write(LOG, f"logs/{name}")
    for name in ("README.md", "_SUCCESS", "manifest.csv", "_day=1/part-0.crc", "~$report.xlsx"):
        write("junk", f"logs/{name}")
    assert read(f"{tmp_path}/logs/{pattern}").arm == ["a", "b"]


def test_a_glob_reads_what_it_spells_out(write, tmp_path):
    write(LOG, "_old/_a.csv")
    write(LOG, "more/log.sql")
    assert read(f"{tmp_path}/_old/_*.csv").arm == read(f"{tmp_path}/*/*.sql").arm == ["a", "b"]
    assert "matches only files that are not taken for logs" in refusal(f"{tmp_path}/_old/*.csv")
    check_output(tmp_path / "_old/_b.csv", [f"{tmp_path}/**/*.csv"])
    with pytest.raises(LogError, match="part of the input"):
        check_output(tmp_path / "more/b.csv", [f"{tmp_path}/**/*.csv"])
