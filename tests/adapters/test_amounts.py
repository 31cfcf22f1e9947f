"""A column of amounts that --reward names takes its own range. Clicks with something odd among them do not."""

import polars as pl
import pytest

import replay
from tests.adapters.support import read, refusal
from tests.support import make_log, message


def log(values, name="revenue", **more):
    return pl.DataFrame({"arm": "a", name: values, **more}, strict=False)


@pytest.mark.parametrize(
    ("values", "low", "high"),
    [
        ([0] * 500 + [12.5, 80, 0.5, 31], 0, 80),
        ([0, 0, 9.99, 0, 9.99], 0, 9.99),
        ([1, 2, 3, 4, 5], 0, 5),
        ([0, -20, 15, 60], -20, 60),
    ],
    ids=["rare", "one price", "ratings", "refunds"],
)
def test_amounts_take_their_own_range(values, low, high):
    found = read(log(values), reward="revenue")
    assert found.reward == pytest.approx([(value - low) / (high - low) for value in values])
    assert f"from {low} to {high}." in found.notes["reward-range"]


@pytest.mark.parametrize(
    "values",
    [
        [0, 1] * 20 + [49.99],
        [0] * 40 + [49.99],
        [0, 0, -1, -1, 1] * 9,
        [0, 1] * 9 + [2, 3, 7],
        ["1,500", "20", "30", "40"],
    ],
    ids=["stray", "lone", "code for unknown", "counts", "thousands"],
)
def test_odd_values_are_still_errors(values):
    assert "--reward-range LO HI" in refusal(log(values), reward="revenue")


def test_sums_and_unnamed_columns_are_not_amounts():
    assert "--impressions" in refusal(log([30, 41, 52], "orders", impressions=900), reward="orders")
    assert "--reward-range LO HI" in refusal(log([3.5, 4.5, 5.5], "reward"))


def test_the_range_is_that_of_the_selected_rows():
    frame = log([0, 10, 20, 40, 9000], currency=[*"eeee", "y"])
    assert read(frame, reward="revenue", where=(("currency", "e"),)).reward == [0, 0.25, 0.5, 1]


def test_the_result_is_that_of_the_declared_range():
    frame = make_log([0.1, 0.2], 2000).with_columns(sale=pl.col("click") * (5 + pl.int_range(2000) % 46)).drop("click")
    study = {"reward": "sale", "policies": ["uniform"], "runs": 2}
    own, declared = replay.run(frame, **study).to_dict(), replay.run(frame, reward_range=(0, 50), **study).to_dict()
    assert own["results"] == declared["results"] and own["log"]["reward_range"] == [0, 50]
    assert "'sale' was read as amounts" in message(own, "reward-range")
