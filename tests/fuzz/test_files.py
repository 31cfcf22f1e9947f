"""Whatever a file holds, it gives valid rows or a LogError. REPLAY_TEST_EFFORT multiplies the number of cases."""

import json
import math
import tempfile
from contextlib import suppress
from datetime import datetime, timedelta
from pathlib import Path
from unittest.mock import patch

import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from adapters import LogError
from adapters.columns import numbers
from adapters.columns.times import Times
from tests.adapters.support import read, save
from tests.adapters.test_properties import EFFORT

NUMBERS = ["0", "1", "-1", "0.5", "2", "1e400", "nan", "-", "", "9" * 30, "\u0663", "1_0", "0,5", "50%"]
MARKS = ["\n", "\n\n", "\r", " ", "\t", ",", ";", "|", ":", '"', "'", "\\", "\\N", "\0", "\ufeff", "é", "\x85"]
EVENT = {"_label_cost": -1, "_label_probability": 0.5, "_label_Action": 1, "_labelIndex": 0, "a": [1, 2], "pdrop": 0.5}
EVENT |= {"c": {"u": {"x": 1}, "_multi": [{"id": "x"}, {"id": "y"}]}, "Timestamp": "2026-03-02"}
VALID = {
    "log.csv": 'Title\n\narm,click,prob,note\na,1,0.5,"x, y"\nb,0,0.5,z\na,0,0.25,"p\nq"\n\nThe end.\n',
    "log.tsv": 'arm\tclick\tnote\na\t1\t"x\nb\t0\t5\\"\na\t0\ty"\n',
    "log.jsonl": '{"arm": ["a"], "click": 1, "p": {"x": 1}}\n{"arm": "b", "click": 0}\n',
    "log.json": '[{"arm": "a", "click": 1},\n {"arm": "b", "click": 0}]',
    "one.vw": "1:0:0.5 | a b:2\n1 2:-1:0.5 'tag |n:2 c\n2:0:0.5 1:0:0 | a\n",
    "adf.vw": "shared |u x\n0:-1:0.5 |a id=1\n|a id=2\n\nshared |u y\n|a id=2\n0:0:0.5 |a id=1 f:3\n\n",
    "log.dsjson": (json.dumps(EVENT) + "\n") * 2,
    "yahoo": "1317513291 id-5 1 |user 1 9:2 |id-4 |id-5\n1317513292 id-4 0 |user 1 |id-5 |id-4\n",
}


def ends_well(name, content, block=1 << 20, **options):
    with tempfile.TemporaryDirectory() as folder, patch("adapters.sources.text.BLOCK_BYTES", block):
        try:
            log = read(save(Path(folder, name), content), own_context=True, **options)
        except LogError as error:
            assert folder in str(error) and str(error).isprintable()
            return
    assert log.arm and all(log.arm) and all(0 <= reward <= 1 for reward in log.reward)
    assert all(0 < p <= (1e18 if "weight" in log.columns else 1) for p in log.propensity or ())
    assert all(arm in pool for arm, pool in zip(log.arm, log.pool or (), strict=False))
    assert all(math.isfinite(value) for row in log.context or () for value in row)


edits = st.tuples(st.floats(0, 1), st.integers(0, 6), st.sampled_from([*NUMBERS, *MARKS, "[", "{", "}", "shared"]))


@pytest.mark.parametrize("name", VALID)
@settings(max_examples=40 * EFFORT)
@given(st.lists(edits, min_size=1, max_size=4), st.booleans(), st.sampled_from([16, 1 << 20]))
def test_an_edited_file(name, changes, skip, block):
    text = VALID[name]
    for place, length, new in changes:
        at = int(place * len(text))
        text = text[:at] + new + text[at + length :]
    ends_well(name, text, block, skip_bad_rows=skip)


@settings(max_examples=60 * EFFORT)
@given(
    st.sampled_from(list(VALID)),
    st.binary(max_size=40)
    | st.lists(st.sampled_from(["arm", "click", *NUMBERS[:4], *MARKS]), max_size=30).map("".join),
    st.sampled_from([None, "backslash", "none"]),
)
def test_a_file_of_noise(name, content, quotes):
    ends_well(name, content, quotes=quotes, skip_bad_rows=True)


keys = st.sampled_from([*EVENT, "_label", "_multi", "_slots", "_text", "_tag", "Cost", "i", "id", "\ud800"])
values = st.recursive(
    st.sampled_from([None, True, 0, 1, 2, -1, 0.5, 1e308, math.nan, 10**400, "", "x", "1:0:0.5", "\ud800"]),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(keys, inner, max_size=3),
    max_leaves=6,
)


@settings(max_examples=80 * EFFORT)
@given(st.dictionaries(keys, values, max_size=3), st.dictionaries(keys, values, max_size=2), st.sets(keys, max_size=2))
def test_dsjson_with_any_values(outer, inner, absent):
    event = {key: value for key, value in (EVENT | {"c": EVENT["c"] | inner} | outer).items() if key not in absent}
    ends_well("log.dsjson", f"{json.dumps(event)}\n{json.dumps(EVENT)}\n", skip_bad_rows=True)


@pytest.mark.parametrize("unit", ['"', "\\", " ", "1:", "|", "1,", "[", '{"a":', "a\t"])
@pytest.mark.parametrize("name", ["log.csv", "one.vw", "log.dsjson", "yahoo"])
def test_a_long_run_of_one_mark(name, unit):
    """Long enough that a pattern which backtracks would seem to hang."""
    ends_well(name, VALID[name] + unit * 100_000 + "x\n")


def spelled(pieces):
    return st.lists(st.none() | st.lists(st.sampled_from(pieces), max_size=12).map("".join), min_size=1, max_size=4)


dates = st.from_regex(
    r"[0-9]{1,4}[-/.]?[0-9]{1,2}[-/.]?[0-9]{1,4}([T ][0-9:]{2,8}( ?pm|Z|[+-][0-9:]{1,5})?)?", fullmatch=True
)


@settings(max_examples=80 * EFFORT)
@given(
    spelled([*NUMBERS, *"-/:.T Z+", "2026", "03", "31", "mar", "pm", "9" * 18])
    | st.lists(dates, min_size=1, max_size=3),
    st.sampled_from([None, "day-first"]),
)
def test_any_text_as_times(texts, order):
    column = pl.Series(texts, dtype=pl.String)
    with suppress(LogError):
        micros, problem = Times("log", order, lambda: iter([column])).read(column)
        assert micros.dtype == pl.Int64 and len(micros) == len(texts)
        assert micros.is_null().to_list() == (problem.mask.tolist() if problem else [False] * len(texts))
        assert not problem or problem.explain(int(problem.mask.argmax()))


@settings(max_examples=80 * EFFORT)
@given(spelled([*NUMBERS, *",. %e+\u2212\u00a0'", "000", "inf", "yes"]), st.booleans())
def test_any_text_as_numbers(texts, decimal_comma):
    column = pl.Series(texts, dtype=pl.String)
    for (read_values, problem), low, high in (
        (numbers.rewards(column, None, decimal_comma), 0, 1),
        (numbers.rewards(column, (-5000, 5000), decimal_comma), 0, 1),
        (numbers.propensities(column), 1e-308, 1),
        (numbers.counts(column, "clicks", decimal_comma), 0, 1e11),
    ):
        for row, value in enumerate(read_values):
            assert problem.explain(row) if problem and problem.mask[row] else low <= value <= high


@settings(max_examples=40 * EFFORT)
@given(
    st.lists(st.datetimes(datetime(1700, 1, 1), datetime(2200, 1, 1)), min_size=1, max_size=3),
    st.sampled_from([("", 0), ("Z", 0), (" UTC", 0), ("+05:30", 330), ("-0800", -480), ("+01", 60)]),
    st.sampled_from(["", "0", "999"]),
)
def test_iso_times_agree_with_pythons_own(times, zone, nanoseconds):
    column = pl.Series([time.isoformat(" ", "microseconds") + nanoseconds + zone[0] for time in times])
    expected = [(time - datetime(1970, 1, 1)) // timedelta(microseconds=1) - zone[1] * 60_000_000 for time in times]
    assert Times("log", None, lambda: iter([column])).read(column)[0].to_list() == expected
