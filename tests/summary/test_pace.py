"""The traffic a day of running totals that began before their table did."""

from datetime import datetime, timedelta

import polars as pl
import pytest

import replay

STUDY = {"policies": ["thompson", "uniform"], "runs": 2, "horizon": "10d", "cumulative": True}


def running_totals(days):
    """Two ads of 300 impressions a day each, as they stood so many days after their launch."""
    rows = [
        (datetime(2025, 9, 1) + timedelta(day), ad, round(300 * day), round(300 * day * rate))
        for day in days
        for ad, rate in (("left", 0.04), ("right", 0.08))
    ]
    return pl.DataFrame(rows, ["date", "ad", "impressions", "clicks"], orient="row")


@pytest.mark.parametrize(
    "days", [range(1, 8), range(30, 37), [20, 21, 24, 31], [9, 9.5, 10, 10.5]], ids=["new", "old", "gaps", "half days"]
)
def test_the_first_total_counts_but_does_not_set_the_traffic(days):
    found = replay.pick(running_totals(days), **STUDY).to_dict()
    assert found["log"]["rows"] == 600 * days[-1]
    assert found["projection"]["traffic"] == pytest.approx(600)


def test_each_group_has_its_own_first_total():
    tests = [running_totals(range(start, start + 4)).with_columns(test=start) for start in (3, 25)]
    groups = replay.pick(pl.concat(tests), by="test", **STUDY).to_dict()["groups"]
    assert [group["projection"]["traffic"] for group in groups] == pytest.approx([600, 600])
