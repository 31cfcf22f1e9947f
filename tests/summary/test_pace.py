"""The traffic a day of running totals that began before their table did."""

from datetime import datetime, timedelta

import polars as pl
import pytest

import replay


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
    ledger = replay.inspect(running_totals(days), cumulative=True).to_dict()["inspection"]["ledger"]
    assert ledger["impressions"] == 600 * days[-1]
    assert ledger["impressions_a_day"] == pytest.approx(600)
