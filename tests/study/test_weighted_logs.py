"""A log whose non-clicks were thinned gives the answers of the traffic that it stands for."""

import numpy as np
import polars as pl
import pytest

import replay

RATES, ROWS = np.array([0.02, 0.04, 0.09]), 300_000


def test_rates_and_the_gain_over_the_logged_split():
    random = np.random.default_rng(5)
    arm = random.integers(3, size=ROWS)
    click = random.random(ROWS) < RATES[arm]
    log = pl.DataFrame({"arm": 2 - arm, "click": click, "sample_weight": np.where(click, 1, 20)})
    thinned = log.filter(click | (random.random(ROWS) < 1 / 20))
    result = replay.pick(thinned, policies=["uniform", "thompson"], budgets=[1], runs=8, horizon=ROWS).to_dict()
    assert [arm["rate"] for arm in result["log"]["arms"]] == pytest.approx(RATES[::-1], rel=0.08)
    assert result["results"][0]["ctr"]["mean"] == pytest.approx(RATES.mean(), rel=0.08)
    assert result["verdict"]["deploy"]["gain"]["mean"] == pytest.approx(ROWS * (RATES.max() - RATES.mean()), rel=0.1)
    assert "propensity-mismatch" not in [warning["code"] for warning in result["warnings"]]
