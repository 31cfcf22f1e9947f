"""The columns of a log of ranked lists."""

from pathlib import Path

import numpy as np
import polars as pl
import pytest

from adapters import ReadOptions, open_log, write_ingested
from tests.adapters.support import read, refusal

PAGES = pl.DataFrame(
    {
        "request_id": ["p", "p", "q", "q", "r", "r"],
        "position": ["top", "side"] * 3,
        "arm": list("abbcca"),
        "click": [1, 0, 0, 0, 0, 1],
    }
)

RANKED = [
    (1772409600 + 60 * page, f"visit-{page}", slot, "abcd"[(page + place) % 4], int(page % 5 == place), 0.25)
    for page in range(12)
    for place, slot in enumerate(["top", "middle", "bottom"])
]
"""Twelve pages of three slots. A row is its time, page, slot, arm, click and propensity."""


def slots_and_pages(source, **options):
    log = open_log(source, ReadOptions(**options))
    batches = list(log.batches(time=True))
    slots = [log.positions[index] for batch in batches for index in batch.position]
    pages = np.concatenate([batch.page for batch in batches])
    return slots, [pages.tolist().index(page) for page in pages]


def test_slots_and_pages_are_read_and_survive_ingesting(tmp_path):
    expected = ["top", "side"] * 3, [0, 0, 2, 2, 4, 4]
    assert slots_and_pages(PAGES, position="position", batch_rows=4) == expected
    write_ingested(open_log(PAGES, ReadOptions(position="position")), tmp_path / "pages.parquet", logging=None)
    assert slots_and_pages(tmp_path / "pages.parquet") == expected


def test_a_ranked_log_in_format_3_opens_whole():
    """The fixture is RANKED, as release 419d264 ingested it with --position Slot --page Visit."""
    path = Path(__file__).parent / "fixtures" / "synthetic-format-3-ranked.parquet"
    seconds, pages, slots, arms, clicks, propensities = map(list, zip(*RANKED, strict=True))
    log = read(path)
    assert (log.arm, log.reward, log.propensity) == (arms, clicks, propensities)
    assert log.time == [second * 10**6 for second in seconds]
    assert slots_and_pages(path) == (slots, [pages.index(page) for page in pages])
    assert (log.columns["position"], log.columns["page"], log.notes, log.skipped) == ("Slot", "Visit", {}, {})


def test_the_rows_of_a_page_are_no_repeats_but_a_copy_of_one_is():
    assert read(PAGES, position="position").notes == {}
    twice = read(pl.concat([PAGES, PAGES[:1]]), position="position")
    assert len(twice.arm) == 6 and list(twice.notes) == ["repeated-impressions"]


def test_a_count_tables_shares_are_taken_within_each_slot():
    table = pl.DataFrame(
        {"arm": list("abab"), "slot": [1, 1, 2, 2], "impressions": [8, 2, 2, 8], "clicks": [2, 0, 0, 1]}
    )
    log = open_log(table, ReadOptions(position="slot"))
    (batch,) = log.batches()
    cells = {
        (log.arms[a], log.positions[s], p) for a, s, p in zip(batch.arm, batch.position, batch.propensity, strict=True)
    }
    assert cells == {("a", "1", 0.8), ("b", "1", 0.2), ("a", "2", 0.2), ("b", "2", 0.8)}
    assert [note.code for note in log.notes] == ["synthetic-order"]


def test_a_column_of_positions_is_never_guessed_but_draws_a_warning():
    pooled = read(PAGES)
    assert "position" not in pooled.columns and "page" not in pooled.columns
    assert "--position position" in pooled.notes["ranked-list"]
    assert "ranked-list" not in read(PAGES, where=(("position", "top"),)).notes
    (_, group), _ = open_log(PAGES, ReadOptions(by="position")).groups()
    assert "ranked-list" in [note.code for note in group.notes]


@pytest.mark.parametrize(
    ("log", "options", "words"),
    [
        (PAGES, {"page": "request_id"}, "--page is for"),
        (PAGES, {"position": "position", "by": "position"}, "Drop --by"),
        (PAGES, {"position": "position", "context": ("request_id",)}, "cannot go with --context"),
        (PAGES.with_columns(position=pl.Series([1, 2, 1, None, 1, 2])), {"position": "position"}, "row 4"),
        (pl.concat([PAGES] * 20).with_columns(position=pl.int_range(120)), {"position": "position"}, "100 positions"),
    ],
)
def test_what_cannot_work_is_refused(log, options, words):
    assert words in refusal(log, **options)
