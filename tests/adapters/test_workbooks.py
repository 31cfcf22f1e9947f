"""Workbooks as people lay them out, and the limits on workbooks and archives."""

import struct
import zipfile
from datetime import UTC, date, datetime, time

import openpyxl
import pytest

from tests.adapters.support import read, refusal


def excel(path, *, merged=(), far=None, epoch=None, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    book.epoch = epoch or book.epoch
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        sheet.sheet_state = "hidden" if title == "hidden" else "visible"
        for row in rows:
            sheet.append(row)
    for cells in merged:
        sheet.merge_cells(cells)
    if far:
        sheet[far] = "x"
    book.save(path)
    return path


def zipped(path, members):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return path


def cell(value, kind="string", more=""):
    stored = {"string": "", "float": f'office:value="{value}"'}.get(kind, f'office:{kind}-value="{value}"')
    return f'<table:table-cell office:value-type="{kind}" {stored} {more}><text:p>{value}</text:p></table:table-cell>'


def row(*cells, times=1):
    return f'<table:table-row table:number-rows-repeated="{times}">{"".join(cells)}</table:table-row>'


def gap(columns):
    return f'<table:table-cell table:number-columns-repeated="{columns}"/>'


def open_document(path, *rows):
    spaces = " ".join(f'xmlns:{n}="urn:oasis:names:tc:opendocument:xmlns:{n}:1.0"' for n in ("office", "table", "text"))
    table = f'<office:spreadsheet><table:table table:name="log">{"".join(rows)}</table:table></office:spreadsheet>'
    body = f"<office:body>{table}</office:body>"
    members = {
        "mimetype": "application/vnd.oasis.opendocument.spreadsheet",
        "META-INF/manifest.xml": "<manifest:manifest/>",
        "content.xml": f"<office:document-content {spaces}>{body}</office:document-content>",
    }
    return zipped(path, members)


def totals(log):
    rows = list(zip(log.arm, log.reward, strict=True))
    return {arm: (log.arm.count(arm), rows.count((arm, 1))) for arm in log.arms}


def micros(*parts):
    return int(datetime(*parts, tzinfo=UTC).timestamp()) * 10**6


MAY = [date(2025, 5, day) for day in (1, 2)]


def test_a_sheet_for_each_arm(tmp_path):
    old = [["day", "impressions", "clicks"], [MAY[0], 30, 3], [MAY[1], 20, 1]]
    new = [["Checkout test"], ["Clicks", "Day", "Impressions"], [5, MAY[0], 28], [4, MAY[1], 22]]
    log = read(excel(tmp_path / "test.xlsx", about=[["Read me"]], old=old, new=new))
    assert totals(log) == {"old": (50, 4), "new": (50, 9)} and "'old', 'new'" in log.notes["sheet"]
    new[3][0] = "many"
    assert "sheet 'new', row 4" in refusal(
        excel(tmp_path / "test.xlsx", old=old, new=new), impressions="impressions", clicks="clicks"
    )


def test_sheets_are_no_arms_unasked_if_a_column_could_be(tmp_path):
    rows = [["motif", "click"], ["sun", 1], ["moon", 0]]
    path = excel(tmp_path / "test.xlsx", May=rows, June=rows[:2])
    assert "pass --arm sheet" in refusal(path)
    assert totals(read(path, arm="sheet")) == {"May": (2, 1), "June": (1, 1)}
    assert totals(read(path, arm="motif", where=(("sheet", "June"),))) == {"sun": (1, 1)}


def test_merged_labels_hold_for_all_their_rows(tmp_path):
    rows = [[], [None, "arm", "day", "impressions", "clicks"], []]
    rows += [[None, arm, day, 10 * arm, arm] for arm in (7, 8) for day in MAY]
    path = excel(tmp_path / "pivot.xlsx", merged=["B2:B3", "C2:C3", "D2:D3", "E2:E3", "B4:B5", "B6:B7"], pivot=rows)
    assert totals(read(path)) == {"7": (140, 14), "8": (160, 16)}


def test_a_merged_sum_is_not_repeated(tmp_path):
    rows = [["arm", "click"], ["a", 1], ["b", 1], ["b", 0]]
    assert "row 3: column 'click' is blank" in refusal(excel(tmp_path / "log.xlsx", merged=["B2:B3"], log=rows))


def test_times_of_day_in_the_1904_calendar(tmp_path):
    rows = [["arm", "click", "Date", "Time"], ["a", 1, MAY[0], time(0, 0)], ["b", 0, MAY[1], time(17, 5, 9)]]
    log = read(excel(tmp_path / "mac.xlsx", epoch=datetime(1904, 1, 1), log=rows))
    assert log.time == [micros(2025, 5, 1), micros(2025, 5, 2, 17, 5, 9)]


def test_open_document_times_merged_cells_and_padding(tmp_path):
    day, covered = cell(MAY[0], "date", 'table:number-rows-spanned="2"'), "<table:covered-table-cell/>"
    path = open_document(
        tmp_path / "log.ods",
        row(gap(1024), times=2),
        row(gap(2), *map(cell, ["date", "time", "arm", "click"])),
        row(gap(2), day, cell("PT09H30M00S", "time"), cell("a"), cell(1, "float"), gap(16000)),
        row(gap(2), covered, cell("PT23H59M01S", "time"), cell("b"), cell(0, "float")),
        row(gap(16384), times=1_000_000),
    )
    assert read(path).time == [micros(2025, 5, 1, 9, 30), micros(2025, 5, 1, 23, 59, 1)]


LOG = [["arm", "click"], ["a", 1], ["b", 0]]


@pytest.mark.parametrize("far", ["XFD1048576", "ZZ90000"])
def test_a_far_cell_is_refused_unless_its_sheet_is_not_read(tmp_path, far):
    message = refusal(excel(tmp_path / "a.xlsx", far=far, log=LOG))
    assert f"sheet 'log': its values reach as far as {far}" in message and "5,000,000" in message
    assert read(excel(tmp_path / "b.xlsx", far=far, log=LOG, hidden=LOG)).arm == ["a", "b"]
    assert read(excel(tmp_path / "c.xlsx", far=far, log=LOG, notes=LOG), sheet="log").arm == ["a", "b"]


def test_far_cells_in_the_other_formats(tmp_path):
    far = [row(cell("arm")), row(gap(1), times=999_998), row(gap(701), cell("x"))]
    assert "as far as ZZ1000000" in refusal(open_document(tmp_path / "far.ods", *far))
    full = row(cell(1, "float", 'table:number-columns-repeated="1000"'), times=60_000)
    assert "The limit is 50,000,000" in refusal(open_document(tmp_path / "full.ods", full))
    records = b"".join(struct.pack("<BBI BBIId", 0, 4, r, 5, 16, c, 0, 1.0) for r, c in ((0, 0), (999_999, 701)))
    binary = {"xl/workbook.bin": b"", "xl/worksheets/sheet1.bin": b"\x81\x01\x00" + records}
    assert "as far as ZZ1000000" in refusal(zipped(tmp_path / "far.xlsb", binary))


def test_a_broken_sheet_is_called_damage(tmp_path):
    with zipfile.ZipFile(excel(tmp_path / "whole.xlsx", log=LOG)) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    members["xl/worksheets/sheet1.xml"] = members["xl/worksheets/sheet1.xml"][:-60]
    assert "damaged" in refusal(zipped(tmp_path / "cut.xlsx", members))


def test_limits_on_what_is_unpacked(tmp_path, monkeypatch):
    path = zipped(tmp_path / "log.zip", {"1.csv": "arm,click\n" + "a,1\n" * 100_000, "2.csv": "arm,click\nb,0\n"})
    assert len(read(path).arm) == 100_001
    monkeypatch.setattr("adapters.limits.ZIP_FILES", 1)
    assert "more than 1 files" in refusal(path)
    monkeypatch.setattr("adapters.limits.ZIP_BYTES", 1000)
    assert "unpacks to 400,024. The limit is 1,000 bytes, or 200 times" in refusal(path)
    monkeypatch.setattr("adapters.limits.WORKBOOK_BYTES", 1000)
    assert "this workbook unpacks to" in refusal(excel(tmp_path / "log.xlsx", log=LOG))
