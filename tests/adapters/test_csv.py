import gzip

import pyarrow as pa
import pytest

from adapters import ReadOptions, open_log
from tests.adapters.support import read, refusal

CLEAN = "arm,click,propensity\ncafé,1,0.25\nb,0,0.5\ncafé,0,0.0294\n"
SEMICOLONS = CLEAN.replace(",", ";")

FORMS = {
    "clean": CLEAN,
    "semicolons": SEMICOLONS,
    "decimal commas": SEMICOLONS.replace(".", ","),
    "quoted decimal commas": 'arm,click,propensity\ncafé,1,"0,25"\nb,0,"0,5"\ncafé,0,"0,0294"\n',
    "tabs": CLEAN.replace(",", "\t"),
    "pipes": CLEAN.replace(",", "|"),
    "bom": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf-16 with no mark": CLEAN.encode("utf-16-le"),
    "windows-1252": CLEAN.encode("cp1252"),
    "decomposed accent": CLEAN.replace("é", "e\u0301", 1),
    "nul padding": CLEAN.replace("é", "é\0\0", 1),
    "joined files with marks": CLEAN.replace("\ncafé,0", "\n\ufeffcafé,0"),
    "indented quotes": CLEAN.replace("café", ' "café"'),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.rstrip(),
    "title": "Clicks, by arm; March\n\nExported:,today,\n" + CLEAN,
    "sep line": "sep=;\n" + SEMICOLONS,
    "empty rows": CLEAN.replace("\nb", "\n\n  \n,,\nb") + "\n,,\n",
    "header spelling": CLEAN.replace("arm,click,propensity", " Item ID ,IsClick,PROPENSITY_SCORE"),
    "words": CLEAN.replace(",1,", ",Yes,").replace(",0,", ",FALSE,"),
    "percent": "arm,click,propensity\ncafé,1.0,25%\nb,0,50 %\ncafé,0e0,2.94%\n",
    "spaces and quotes": '"arm", "click", "propensity"\n"café", "1", "0.25"\n b , 0 , 0.5\n"café", "0", "0.0294"\n',
    "separator after every line": CLEAN.replace("\n", ",\n"),
    "separator after rows only": CLEAN.replace("\n", ",\n").replace(",\n", "\n", 1),
    "separator after header only": CLEAN.replace("\n", ",\n", 1),
    "header repeated": CLEAN.replace("\nb", "\narm,click,propensity\nb"),
    "free text": 'note,arm,click,propensity\n"a,\n""b""",café,1,0.25\n5" tv,b,0,0.5\n,café,0,0.0294\n',
    "gzip": gzip.compress(CLEAN[:30].encode()) + gzip.compress(CLEAN[30:].encode()),
    "zstd": pa.compress(CLEAN.encode(), "zstd", asbytes=True),
}


@pytest.mark.parametrize("block", [7, 1 << 20])
@pytest.mark.parametrize("form", FORMS)
def test_every_saved_form_gives_the_clean_rows(write, monkeypatch, form, block):
    monkeypatch.setattr("adapters.sources.text.BLOCK_BYTES", block)
    log = read(write(FORMS[form]))
    assert (log.arm, log.reward, log.propensity) == (["café", "b", "café"], [1, 0, 0], [0.25, 0.5, 0.0294])
    assert log.notes == {} and log.arms == ["b", "café"]


def test_arms_are_opaque_whatever_the_first_rows_look_like(write, small_blocks):
    arms = ["7"] * 40 + ["007", "8.0", "NA", "null", "100000000000000000000", "=1+1", "\x1b[31mx"]
    log = read(write("arm,click\n" + "".join(f"{arm},0\n" for arm in arms)))
    assert log.arm == arms and log.arms == sorted(set(arms))


def test_rows_are_numbered_as_an_editor_shows_them(write):
    path = write('Title\n\narm,click,note\na,1,"two\nlines"\n\nb,0,\nc,2,\n')
    assert "log.csv, row 8: column 'click' holds '2'" in refusal(path)
    log = open_log(path, ReadOptions(skip_bad_rows=True))
    assert [log.locate(0), log.locate(1)] == [f"{path}, row 4", f"{path}, row 7"]


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("", "the file is empty"),
        (" \n\n", "the file is empty"),
        ("arm,click\n", "the log has no rows"),
        ("arm,click,x\na,1,x\nb,0\nc,1,x\n", "row 3: 'b,0' has 2 fields, not 3"),
        ("arm,click\na,1\nb,c,0\nd,1\n", "row 3: 'b,c,0' has 3 fields, not 2"),
        ("arm,click,x\na,1,\nb,1,0,\nd,1,\n", "row 3: 'b,1,0,' has 4 fields, not 3"),
        ("arm,click,x\na,1,x\nb,0,x\nc,1", "row 4: the last line is cut short"),
        ("click,arm\n" + "0,red\n1,blue\n" * 20 + "1,bl", "row 42: the last line is cut short"),
        ("arm,click,prob\n" + "a,0,0.025\n" * 30 + "a,1,0.02", "row 32: the last line is cut short"),
        ('click,arm\n1,a\n0,"b\n1,c\n', "row 3: a quotation mark opens here and never closes"),
        ('click,arm\n1,a\n0,"b', "row 3: a quotation mark opens here and never closes"),
        ('arm,x,click\na,"5,1\nb,6,0\nc,"7,1\n', "row 2: a stray quotation mark joins this row to those down to row 4"),
        ("arm,click\nжилищ,1\n".encode("cp1251"), "row 2: the file is neither all UTF-8 nor all Windows-1252"),
        ("arm,click\ncafé,1\n".encode() + "café,0\n".encode("cp1252"), "row 3: the file is neither"),
        (CLEAN.encode("utf-16")[:-1], "cut short inside a character"),
        (gzip.compress(CLEAN.encode())[:-4], "the gzip data is cut short"),
        (pa.compress(CLEAN.encode(), "zstd", asbytes=True)[:-4], "the zstd data is cut short"),
        (b"PK\x03\x04abc", "an Excel workbook"),
        (b"PAR1abc", "cannot be read as Parquet"),
    ],
)
def test_refusals_name_the_cause(write, content, expected):
    assert expected in refusal(write(content))


def test_a_cut_gzip_file_is_refused_even_when_skipping(write):
    data = gzip.compress(("arm,click\n" + "".join(f"a{i % 97},0\n" for i in range(90_000))).encode())
    assert "cut short" in refusal(write(data[:-20]), skip_bad_rows=True)


def test_encoding_names_another_code_page(write):
    assert read(write("arm,click\nжилищ,1\n".encode("cp1251")), encoding="cp1251").arm == ["жилищ"]
    assert "is not a text encoding" in refusal(write(CLEAN), encoding="hex")


def test_an_endless_line_is_refused_at_the_limit(write, monkeypatch, small_blocks):
    monkeypatch.setattr("adapters.limits.LINE_BYTES", 1000)
    assert "row 3: the line is longer than the limit of 1,000" in refusal(write("arm,click\na,1\n" + "x" * 5000))


def test_a_header_with_no_usual_names_is_listed(write):
    message = refusal(write("My export\nwhat;won;spend\na;1;0,5\nb;0;1,5\n"))
    assert "--arm" in message and "'what', 'won', 'spend'" in message
