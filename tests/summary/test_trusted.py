"""The column that marks trusted rows, and the ages of a log's users."""

import numpy as np
import polars as pl
import pytest
from pytest import approx

from adapters import LogError
from tests.summary.test_one_pass import busy_log, summarised

ROW = pl.int_range(pl.len())


@pytest.mark.parametrize(("column", "named"), [("Is Trusted", None), ("paying", "paying")])
def test_trusted_rates_are_those_of_a_group_by(column, named):
    frame = busy_log().with_columns((ROW % 5 == 0).alias(column)).drop("user_id")
    found = summarised(frame, fraud_label="bot", trusted=named, batch_rows=700)[1].trusted
    weight, rate = (
        1 / pl.col("propensity"),
        (pl.col("click") / pl.col("propensity")).sum() / (1 / pl.col("propensity")).sum(),
    )
    variance = (weight * (pl.col("click") - rate)).pow(2).sum() / weight.sum() ** 2
    truth = frame.filter(column, ~pl.col("bot")).group_by("arm").agg(rows=pl.len(), rate=rate, var=variance).sort("arm")
    assert (found.column, found.share) == (column, approx(truth["rows"].sum() / (~frame["bot"]).sum()))
    assert found.rows.tolist() == truth["rows"].to_list() and found.rate == approx(truth["rate"].to_numpy())
    assert found.variance == approx(truth["var"].to_numpy(), rel=0.1)


def test_an_arm_without_trusted_rows_does_not_look_known():
    found = summarised(busy_log().with_columns(trusted=pl.col("arm") == "1"))[1].trusted
    assert found.rows[0] == 0 and found.variance[0] >= 0.25


@pytest.mark.parametrize(
    ("marks", "refusal"),
    [
        (True, "marks every row.*trusted=0.05"),
        (False, "marks no row.*trusted=0.05"),
        ("gold", "a mark of trust is 1/0"),
    ],
)
def test_a_useless_column_is_refused_if_named_and_ignored_if_not(marks, refusal):
    frame = busy_log().with_columns(trusted=pl.lit(marks))
    assert summarised(frame)[1].trusted is None
    with pytest.raises(LogError, match=refusal):
        summarised(frame, trusted="trusted")


def test_ages_count_days_since_each_users_first():
    frame = busy_log()
    day = pl.col("timestamp") // 86_400
    age = pl.when(pl.col("user_id").is_null()).then(0).otherwise(day - day.min().over("user_id"))
    ages = frame.select(age).to_series().filter(~frame["bot"]).to_numpy()
    assert summarised(frame, fraud_label="bot")[1].visits.ages == approx(np.bincount(ages) / len(ages))
    assert summarised(frame.drop("timestamp"))[1].visits.ages.tolist() == [1.0]
