"""A log whose non-clicks were thinned gives the answers of the traffic that it stands for."""

import json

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


def test_events_dropped_by_the_logger_count_for_those_they_stand_for(tmp_path):
    """In busy hours the other arm is best, and nine events in ten are dropped."""
    random, rates, split = np.random.default_rng(6), np.array([[0.3, 0.1], [0.1, 0.7]]), np.array([0.3, 0.7])
    busy, arm = np.arange(30_000) // 500 % 2, random.choice(2, 30_000, p=split)
    events = np.column_stack([busy, arm, random.random(30_000) < rates[busy, arm]])
    lines = (
        {"_label_cost": -click, "_label_probability": split[shown], "_label_Action": shown + 1, "a": [1, 2]}
        | {"c": {"_multi": [{"k": "one"}, {"k": "two"}]}, "pdrop": 0.9 * thinned}
        for thinned, shown, click in events[(busy == 0) | (random.random(30_000) < 0.1)].tolist()
    )
    path = tmp_path / "log.dsjson"
    path.write_text("".join(json.dumps(line) + "\n" for line in lines))
    truth = rates.mean(axis=0)
    result = replay.run(path, policies=["uniform"], runs=2).to_dict()
    assert result["estimates"][0]["ips"]["mean"] == pytest.approx(truth.mean(), rel=0.06)
    assert "propensity-mismatch" not in [warning["code"] for warning in result["warnings"]]
    result = replay.pick(path, policies=["uniform", "thompson"], budgets=[1], runs=8, horizon=ROWS).to_dict()
    assert result["verdict"]["deploy"]["gain"]["mean"] == pytest.approx(ROWS * (truth.max() - split @ truth), rel=0.15)
