"""How often the stages of reading go through a file, and that none changes what it was given. Logs are synthetic."""

from copy import deepcopy
from dataclasses import fields

import numpy as np
import polars as pl
import pytest

import replay
from adapters import open_log, stages
from adapters.rows.parts import Parts
from tests.adapters.support import read
from tests.adapters.test_late_rewards import YOUNG, in_layout, shop

ROWS = 6000


@pytest.fixture
def passes(monkeypatch):
    """The columns of each pass that reaches the end of a log's tables. A look at the first rows is no pass."""
    monkeypatch.setattr("adapters.sources.text.BLOCK_BYTES", 20_000)
    monkeypatch.setattr("adapters.formats.table.CHUNK_ROWS", 512)
    monkeypatch.setattr("adapters.rows.sample._ROWS", 1000)
    finished, chunks = [], Parts.chunks

    def counted(parts, columns, *others):
        yield from chunks(parts, columns, *others)
        finished.append(set(columns))

    monkeypatch.setattr(Parts, "chunks", counted)
    return finished


def plain():
    return shop(0.001, rows=ROWS).drop("bought_at")


def with_repeats():
    frame = plain().with_row_index("impression_id")
    return pl.concat([frame, frame.gather_every(50)]).sort("impression_id")


def ranked():
    items = np.random.default_rng(0).random((ROWS // 3, 5)).argsort()[:, :3].ravel()
    return plain().with_columns(arm=items, position=np.arange(ROWS) % 3)


LOGS = {
    "plain": (plain, {}, 1),
    "ids": (lambda: plain().with_row_index("impression_id"), {}, 2),
    "repeated ids": (with_repeats, {}, 2),
    "late clicks": (lambda: shop(3, rows=ROWS), {}, 2),
    "ranked": (ranked, {"position": "position"}, 1),
    "ranked, with ids": (lambda: ranked().with_columns(request_id=np.arange(ROWS) // 3), {"position": "position"}, 2),
}


@pytest.mark.parametrize("form", ["csv", "parquet"])
@pytest.mark.parametrize("kind", LOGS)
def test_only_a_stage_that_may_drop_rows_adds_a_pass(kind, form, passes, tmp_path):
    make, options, expected = LOGS[kind]
    getattr(make(), f"write_{form}")(path := tmp_path / f"log.{form}")
    found = replay.inspect(path, **options).to_dict()["log"]
    assert found["rows"] + found["skipped_rows"] == ROWS and bool(found["skipped_rows"]) == (kind == "late clicks")
    assert len(passes) == expected


def test_ids_that_never_repeat_are_read_alone(passes):
    open_log(plain().with_row_index("impression_id")).close()
    assert passes == [{"impression_id"}]


def test_a_repeat_beyond_the_first_chunk_is_found(passes):
    frame = plain().with_row_index("impression_id")
    assert len(read(pl.concat([frame, frame[-1]])).arm) == ROWS


def test_a_row_with_no_time_is_not_too_young(passes):
    frame = shop(3, rows=ROWS)
    young = read(frame).skipped[YOUNG]
    frame[-1, "timestamp"] = None
    assert read(frame, skip_bad_rows=True).skipped == {"bad time": 1, YOUNG: pytest.approx(young - 1, abs=2)}


def settled(plan):
    return deepcopy({f.name: getattr(plan, f.name) for f in fields(plan) if f.name not in ("log", "click_log")})


def test_no_stage_changes_the_plan_that_it_takes(monkeypatch, tmp_path):
    gave_a_plan = set()

    def watched(stage):
        def run(rows, plan):
            before, result = settled(plan), stage(rows, plan)
            assert settled(plan) == before
            gave_a_plan.update([stage.__name__] if settled(result[1]) != before else [])
            return result

        return run

    for name in ("RAW_IMPRESSIONS", "RAW_COUNTS", "DECODED_COUNTS"):
        monkeypatch.setattr(stages, name, [watched(stage) for stage in getattr(stages, name)])
    amounts = {"date": "2026-03-02", "time": ["09:00", "10:00", "11:00"], "arm": "a", "spend": [2.5, 3.5, 9.0]}
    read(pl.DataFrame(amounts), reward="spend")
    counts = {"year": 2026, "month": 3, "day": 2, "arm": list("aabb"), "n": [90, 10, 80, 20], "clicked": [0, 1, 0, 1]}
    read(pl.DataFrame(counts), impressions="n", reward="clicked")
    source, options = in_layout(shop(3, rows=ROWS), "click log", tmp_path)
    read(source, **options)
    expected = {"join_clock", "own_range", "join_calendar", "clicks_from_outcome", "tidy_report", "join_events"}
    assert gave_a_plan == expected
