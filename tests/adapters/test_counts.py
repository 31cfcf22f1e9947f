from collections import Counter

import numpy as np
import polars as pl
import pytest

from adapters import LogError, ReadOptions, open_log
from tests.adapters.support import drain, read, refusal

COUNTS = {"impressions": "impressions", "clicks": "clicks"}
DAILY = pl.DataFrame(
    [("2024-03-02", "b", 30, 3), ("2024-03-01", "a", 10, 1), ("2024-03-01", "b", 30, 0), ("2024-03-02", "c", 30, 30)],
    ["day", "arm", "impressions", "clicks"],
    orient="row",
)


def test_one_row_an_arm_becomes_exactly_its_impressions():
    log = read(pl.DataFrame({"arm": ["a", "b", "idle"], "impressions": [300, 100, 0], "clicks": [6, 10, 0]}), **COUNTS)
    rows = Counter(zip(log.arm, log.reward, log.propensity, strict=True))
    assert rows == {("a", 1, 0.75): 6, ("a", 0, 0.75): 294, ("b", 1, 0.25): 10, ("b", 0, 0.25): 90}
    assert (log.arms, log.pool, log.time) == (["a", "b"], None, None)
    assert "trusted as its chance of random assignment" in log.notes["synthetic-order"]


def test_periods_come_in_time_order_with_their_own_shares_and_pools():
    log = read(DAILY, **COUNTS)
    assert log.time == [1709251200000000] * 40 + [1709337600000000] * 60
    assert log.pool == [["a", "b"]] * 40 + [["b", "c"]] * 60
    assert set(zip(log.arm[:40], log.propensity[:40], strict=True)) == {("a", 0.25), ("b", 0.75)}
    assert log.propensity[40:] == [0.5] * 60 and sum(log.reward) == 34


def test_the_order_depends_on_the_seed_alone():
    log = read(DAILY, **COUNTS)
    assert read(DAILY.reverse(), **COUNTS, batch_rows=7) == log
    assert read(DAILY, **COUNTS, seed=1).arm != log.arm


def test_blocks_add_up_to_a_uniform_shuffle(monkeypatch):
    monkeypatch.setattr("adapters.counts.expand.BLOCK_ROWS", 1000)
    log = read(pl.DataFrame({"arm": ["a", "b"], "impressions": [20_000, 20_000], "clicks": [2000, 0]}), **COUNTS)
    is_a = np.array(log.arm) == "a"
    assert is_a.sum() == 20_000 and sum(log.reward) == 2000
    assert np.mean(is_a[1:] == is_a[:-1]) == pytest.approx(0.5, abs=0.01)
    assert is_a.reshape(200, 200).sum(axis=1).var() == pytest.approx(50, rel=0.3)
    assert np.reshape(log.reward, (4, -1)).sum(axis=1) == pytest.approx([500] * 4, abs=70)


def test_a_huge_table_streams():
    log = open_log(pl.DataFrame({"arm": [1, 2], "impressions": 3 * 10**9, "clicks": 10**8}), ReadOptions(**COUNTS))
    assert log.rows_hint == 6 * 10**9
    assert next(log.batches()).reward.mean() == pytest.approx(1 / 30, abs=0.002)


def test_a_group_is_the_same_as_selecting_it_and_an_empty_one_fails_alone():
    table = pl.DataFrame({"test": list("yyxxz"), "arm": list("abaca"), "impressions": [9, 3, 5, 5, 0], "clicks": 0})
    groups = dict(open_log(table, ReadOptions(**COUNTS, by="test")).groups())
    assert list(groups) == ["x", "y", "z"]
    assert drain(groups["y"]) == read(table, **COUNTS, where=(("test", "y"),))
    assert set(drain(groups["x"]).propensity) == {0.5}
    with pytest.raises(LogError, match="no impressions"):
        drain(groups["z"])


def test_thousands_marks(write):
    assert len(read(write('arm,impressions,clicks\na,"1,000",5\nb,1 200,6.0\n'), **COUNTS).arm) == 2200
    assert len(read(write("arm;impressions;clicks\na;1.000;5\nb;1.200;6\n"), **COUNTS).arm) == 2200


@pytest.mark.parametrize(
    ("row", "expected"),
    [
        ("b,5,6", "row 3: column 'clicks' holds '6', more than the row's 5 impressions"),
        ("b,-5,0", "row 3: column 'impressions' holds '-5'"),
        ("b,5,0.5", "row 3: column 'clicks' holds '0.5'"),
        ("b,5.000,1", "a decimal mark or a thousands mark"),
        ("b,9000,2.125", "a decimal mark or a thousands mark"),
        ("Total,7,1", "looks like a row of totals"),
    ],
)
def test_bad_counts(write, row, expected):
    path = write(f"arm,impressions,clicks\na,10,1\n{row}\n")
    assert expected in refusal(path, **COUNTS)
    assert read(path, **COUNTS, skip_bad_rows=True).arm == ["a"] * 10


def test_a_date_for_each_arm_is_not_a_period():
    assert "--time none" in refusal(DAILY.filter(pl.col("arm") != "b"), **COUNTS)
