import csv
import gzip
import io
import json
import os
import tempfile
from datetime import datetime, timedelta
from pathlib import Path
from unittest.mock import patch

import numpy as np
import polars as pl
from hypothesis import given, settings
from hypothesis import strategies as st

from adapters import LogError, ReadOptions, open_log, write_ingested
from adapters.columns.labels import Lookup, Names
from tests.adapters.support import read, save

EFFORT = int(os.environ.get("REPLAY_TEST_EFFORT", "1"))
SEEDED = {"derandomize": True, "deadline": None, "database": None}

labels = st.one_of(
    st.sampled_from(["7", "007", "NA", "true", "1e5", "click"]),
    st.text("ab1 ,;|\t\"'\n\\é日", min_size=1, max_size=5).filter(lambda text: text == text.strip()),
)
rows = st.tuples(
    labels,
    st.sampled_from([0.0, 1.0, 0.25]),
    st.floats(1e-9, 1),
    st.integers(10**9, 2 * 10**9),
    st.integers(-50, 50),
)
NAMES = ["arm", "click", "propensity", "timestamp", "x"]


def as_csv(log, separator):
    text = io.StringIO()
    csv.writer(text, delimiter=separator).writerows([NAMES, *log])
    return text.getvalue()


@settings(max_examples=20 * EFFORT, **SEEDED)
@given(st.lists(rows, min_size=1, max_size=12), st.sampled_from(",;\t|"), st.integers(1, 9), st.integers(8, 400))
def test_any_log_gives_the_same_rows_through_every_table_format(log, separator, batch_rows, block):
    frame = pl.DataFrame(log, NAMES, orient="row")
    truth = read(frame, context=("x",))
    assert list(zip(truth.arm, truth.reward, truth.propensity, truth.time, strict=True)) == [
        (arm, reward, propensity, time * 10**6) for arm, reward, propensity, time, _ in log
    ]
    dated = [(*row[:3], (datetime(1970, 1, 1) + timedelta(seconds=row[3])).isoformat(), row[4]) for row in log]
    with tempfile.TemporaryDirectory() as name, patch("adapters.sources.text.BLOCK_BYTES", block):
        folder, half = Path(name), len(log) // 2
        frame.write_parquet(folder / "log.parquet")
        frame[:half].write_parquet(folder / "first.parquet")
        write_ingested(open_log(frame, ReadOptions(context=("x",))), folder / "ingested", logging=None)
        sources = [
            frame.lazy(),
            frame.to_arrow(),
            frame.to_pandas(),
            folder / "log.parquet",
            folder / "ingested",
            save(folder / "log.csv", as_csv(log, separator)),
            save(folder / "log.gz", gzip.compress(as_csv(dated, separator).encode("utf-16"))),
            save(folder / "log.jsonl", "".join(json.dumps(dict(zip(NAMES, row, strict=True))) + "\n" for row in log)),
            [folder / "first.parquet", save(folder / "second.csv", as_csv(dated[half:], separator))],
        ]
        for source in sources:
            assert read(source, context=("x",), batch_rows=batch_rows) == truth


@settings(max_examples=15 * EFFORT, **SEEDED)
@given(st.lists(st.tuples(st.integers(1, 4), st.integers(0, 1)), min_size=1, max_size=10))
def test_any_log_gives_the_same_rows_through_every_event_format(log):
    texts = ["", "", "", ""]
    for arm, click in log:
        label = {"_label_cost": -click, "_label_probability": 0.25, "_label_Action": arm, "a": [4, 2, 3, 1]}
        texts[0] += f"{arm}:{-click}:0.25 | f\n"
        texts[1] += "".join(f"{f'0:{-click}:0.25 ' * (i == arm)}| a{i}\n" for i in (1, 2, 3, 4)) + "\n"
        texts[2] += json.dumps(label) + "\n"
        texts[3] += f"1241160900 {arm} {click} |user 1 |3 |1 |4 |2\n"
    with tempfile.TemporaryDirectory() as folder:
        for text in texts:
            got = read(save(Path(folder, "log"), text))
            assert [(int(arm), reward) for arm, reward in zip(got.arm, got.reward, strict=True)] == log
            assert set(got.propensity) == {0.25}


SAMPLES = [
    (
        b'timestamp,arm,click,prob,x\n2024-03-14T10:00:00Z,"a,b",1,50%,1.5\n14/03/2024 1:00 pm,c,no,0.5,\n',
        {"context": ("x",)},
    ),
    (b"timestamp;arm;click;bot;g\n1710428645;a;1;0;x\n1710428645000;b;0,5;1;y\n", {"fraud_label": "bot", "by": "g"}),
    (b"day,arm,impressions,clicks\n2024-03-14,a,9,1\n2024-03-14,b,7,2\n", {"clicks": "clicks"}),
    (b'{"arm": "a", "click": 1, "ts": 5}\n{"arm": 7, "click": false, "ts": 6.5}\n', {}),
    (b"1:0:0.5 | a:1 b\n1 2:1:0.5 't |n:2 c\n", {}),
    (b"shared |u a:1\n0:-1:0.5 |a id=x\n|a id=y\n\nshared |u b\n|a id=y\n0:0:0.5 |a id=x\n\n", {}),
    (
        b'{"_label_cost":-1,"_label_probability":0.5,"_label_Action":1,"a":[1,2],"c":{"u":[1],"_multi":[{"id":1},{}]}}\n'
        * 2,
        {},
    ),
    (b"1241160900 5 0 |user 1:0.5 |5 1:1 |6 1:1\n1241160901 6 1 |user 2 |5 |6\n", {}),
]
SHRAPNEL = [bytes([byte]) for byte in b'\n\r\t\0 ",;|:{}[]-.019e\xff\xc3'] + [
    b"nan",
    b"1e999",
    b"\\ud800",
    b"null",
    b"",
]
edits = st.tuples(st.integers(0, 250), st.sampled_from([0, 0, 1, 1, 3, 999]), st.sampled_from(SHRAPNEL))


@settings(max_examples=300 * EFFORT, **SEEDED)
@given(st.sampled_from(SAMPLES), st.lists(edits, min_size=1, max_size=4), st.booleans())
def test_damaged_text_ends_in_valid_rows_or_a_clear_error(sample, damage, skip):
    data, options = sample
    for at, removed, inserted in damage:
        at %= len(data) + 1
        data = data[:at] + inserted + data[at + removed :]
    with tempfile.TemporaryDirectory() as folder:
        try:
            log = read(save(Path(folder, "damaged"), data), skip_bad_rows=skip, own_context=True, **options)
        except LogError as error:
            assert "damaged" in str(error) and str(error).isprintable()
        else:
            assert all(log.arm) and all(0 <= reward <= 1 for reward in log.reward)
            assert all(0 < propensity <= 1 for propensity in log.propensity or ())
            assert log.pool is None or all(arm in pool for arm, pool in zip(log.arm, log.pool, strict=True))
            assert all(abs(value) < 10 for row in log.context or () for value in row)


@settings(max_examples=40 * EFFORT, **SEEDED)
@given(st.lists(st.lists(st.none() | labels | st.sampled_from(["", " 7", "a long label, not stored inline"]))))
def test_labels_that_share_a_slot_keep_their_own_numbers(chunks):
    with patch("adapters.columns.labels._SLOTS", 4):
        names = Names(1000, "", "log", blank="(blank)")
        lookup = Lookup(names.number, np.int16)
        for chunk in chunks * 2:
            numbers = lookup(pl.Series(chunk, dtype=pl.String))
            assert [names.names[number] for number in numbers] == [(text or "(blank)").strip() for text in chunk]
