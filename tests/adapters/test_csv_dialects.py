"""Quoting styles, footers and missing headers, each beside files that only look like them."""

import csv
import io

import pytest

from tests.adapters.support import read, refusal

ARMS = [f"ad {i % 3}" for i in range(300)]
CLICKS = [int(i % 7 == 0) for i in range(300)]


@pytest.fixture(autouse=True, params=[50, 1 << 20], ids=["small blocks", "one block"])
def blocks(request, monkeypatch):
    monkeypatch.setattr("adapters.sources.text.BLOCK_BYTES", request.param * 10)


def table(titles, separator=",", usual="x"):
    rows = [(arm, click, titles.get(i, usual)) for i, (arm, click) in enumerate(zip(ARMS, CLICKS, strict=True))]
    return "".join(separator.join(map(str, row)) + "\n" for row in [("arm", "click", "title"), *rows])


def whole(path, **options):
    log = read(path, **options)
    assert (log.arm, log.reward) == (ARMS, CLICKS)
    return log.notes


@pytest.mark.parametrize("titles", [{10: '"Best deal', 280: 'TV 55"'}, {150: '"Best deal'}, {299: '"Best deal'}])
def test_tsv_without_quoting_loses_no_row(write, titles):
    assert "plain text" in whole(write(table(titles, "\t")))["quoting"]


def test_quoted_tsv_keeps_its_quoting(write):
    assert whole(write(table({10: '"two\nlines"', 200: '"a\tb"', 250: 'TV 55"'}, "\t"))) == {}


def test_tsv_that_is_quoted_but_for_a_few_rows_is_not_guessed_at(write):
    path = write(table({250: '"Best deal', 251: "x", 252: 'TV 55"'}, "\t", '"x"'))
    assert "row 252" in refusal(path) and "--quotes none" in refusal(path)
    assert whole(path, quotes="none") == {}


def test_stray_marks_that_pair_up_do_not_swallow_rows_of_csv(write):
    path = write(table({10: '"Best deal', 200: 'TV 55"'}))
    assert "row 12: a stray quotation mark joins this row to those down to row 202" in refusal(path)
    assert whole(path, quotes="none") == {}
    assert len(read(path, quotes="standard").arm) == 110


def test_free_text_with_commas_on_each_line_is_one_row(write):
    assert whole(write(table({10: '"Hello\nred, green, blue\none, 2, three"'}))) == {}


@pytest.mark.parametrize("title", [r'"a 5\" screen, new"', r'"TV 55\""', r"one\, two", "one\\\ntwo"])
@pytest.mark.parametrize("rows", [[200], range(300)], ids=["late", "throughout"])
def test_backslash_escapes(write, title, rows):
    assert "escapes" in whole(write(table(dict.fromkeys(rows, title))))["quoting"]


def test_backslash_escapes_are_undone_in_arms(write):
    assert read(write('arm,click\n"TV 55\\"",1\n"a\\\\b",0\n')).arm == ['TV 55"', "a\\b"]


def test_backslashes_in_standard_csv_are_text(write):
    arms = ["C:\\ads\\", '{"a": "5\\" x, y"}', "a\\,b", "\\n"] * 50
    text = io.StringIO()
    csv.writer(text).writerows([("arm", "click"), *((arm, 0) for arm in arms)])
    log = read(write(text.getvalue()))
    assert (log.arm, log.notes) == (arms, {})


@pytest.mark.parametrize("title", ["x", r'"5\""'])
def test_a_null_mark_is_a_blank(write, title):
    log = read(write(f"arm,click,bot,title\na,1,\\N,{title}\n\\Na,0,1,\\N\n"), fraud_label="bot")
    assert log.flagged == [False, True] and "column 'bot'" in log.notes["null-marks"]
    assert "row 2: column 'arm' is blank" in refusal(write(f"arm,click,title\n\\N,1,{title}\nb,0,x\n"))


@pytest.mark.parametrize(
    "footer",
    [
        "\nFigures are provisional.\n",
        "Figures are provisional\n",
        "(300 rows)",
        ",,\nFigures are provisional,,\n,,\n",
        '\n"\u00a92026 Some Company, Inc. All rights reserved. "\n\n',
        "\nExported,2026-03-02\nCurrency,EUR\n",
        "\n# end\n",
    ],
)
def test_a_footer_is_left_out_and_stated(write, footer):
    assert "below the table as a footer" in whole(write(table({}) + footer))["footer"]


@pytest.mark.parametrize("last", ["ad 1,0\n", "\nad 1,0\n", "ad 1\n", "new ad", "other,1\n", "\nad 1,0,x,y\n"])
def test_a_damaged_last_row_is_no_footer(write, last):
    message = refusal(write(table({}) + last))
    assert "fields, not 3" in message or "field, not 3" in message


def test_remarks_inside_a_table_or_a_field_are_no_footer(write):
    assert "row 303: " in refusal(write(table({}) + "\nSecond page.\nad 1,0,x\n"))
    assert whole(write(table({299: '"Dear all\n\nThis is the end."'}))) == {}


def test_footers_of_many_files_are_one_note(write, tmp_path):
    for name in ("1.csv", "2.csv", "3.csv"):
        write("arm,click\na,1\n\nFigures are provisional.\n", name)
    assert read(tmp_path).notes["footer"].endswith("'Figures are provisional.'. Likewise in 2 more files.")


def test_rows_above_the_header_are_stated(write):
    assert "1 of them" in whole(write("ad 0,1,x\n" + table({})))["rows-above-header"]


@pytest.mark.parametrize("rows", ["red,1,0.5\nblue,0,0.5\n", "treatment\t0\ncontrol\t1\n", "2026-03-02;7;true\n"])
def test_a_file_with_no_header_is_told_so(write, rows):
    message = refusal(write(rows))
    assert "seems to have no header" in message and "| replay inspect -" in message


def test_numbers_may_be_the_names_of_columns(write):
    assert read(write("0,1,2\n7,1,5\n8,0,5\n"), arm="0", reward="1").arm == ["7", "8"]
    assert read(write("ad,2026\nx,1\ny,0\n"), arm="ad", reward="2026").arm == ["x", "y"]


@pytest.mark.parametrize("rows", ["a,1\nb,0,x,y\n", "a,1,x,\nb,0\n", "a,1\nb,0,x,"])
def test_a_short_row_and_a_long_one_do_not_cancel_out(write, rows):
    log = read(write(table({}) + rows), skip_bad_rows=True)
    assert len(log.arm) == 300 and log.skipped == {"wrong number of fields": 2}


def test_text_that_starts_like_compressed_data(write):
    assert read(write("arm,click\nx^,1\nx^,0\n")).arm == ["x^", "x^"]
