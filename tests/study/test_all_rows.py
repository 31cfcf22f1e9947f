"""IPS and SNIPS for policies that do not learn."""

import os
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from pytest import approx

import replay
from tests.support import codes, holds, make_log


def estimates(log, *policies, **options):
    found = replay.run(log, policies=policies, runs=1, **options).to_dict()
    return {each["policy"]: each for each in found["estimates"]}, found


def test_a_worked_example():
    log = pl.DataFrame(
        {"arm": list("abab"), "click": [1, 1, 0, 0], "propensity": [0.8, 0.2, 0.5, 0.5], "mine": list("aabb")}
    )
    found, _ = estimates(log, "uniform", "fixed:arm=b", "given:arm=mine", "thompson")
    assert list(found) == ["uniform", "fixed:arm=b", "given:arm=mine"]
    means = {name: (each["ips"]["mean"], each["snips"]["mean"]) for name, each in found.items()}
    assert means["uniform"] == approx((3.125 / 4, 3.125 / 5.125))
    assert means["fixed:arm=b"] == approx((5 / 4, 5 / 7))
    assert means["given:arm=mine"] == approx((1.25 / 4, 1.25 / 3.25))


@pytest.mark.parametrize("users", [None, 150])
def test_the_intervals_hold_the_truth_and_count_users(users):
    held = []
    for seed in range(40):
        rng = np.random.default_rng(seed)
        user, arm = rng.integers(150, size=3000), (rng.random(3000) < 0.2).astype(int)
        keenness = rng.choice([0.2, 1.8], 150)[user] if users else 1
        log = pl.DataFrame({"arm": arm, "click": rng.random(3000) < np.where(arm, 0.3, 0.1) * keenness})
        log = log.with_columns(propensity=np.where(arm, 0.2, 0.8), **({"user_id": user} if users else {}))
        found = estimates(log, "uniform")[0]["uniform"]
        held += [holds(found["ips"], 0.2), holds(found["snips"], 0.2)]
    assert np.mean(held) >= 0.88


def test_an_arm_with_no_click_is_not_certain_and_plain_weights_draw_no_warning():
    found, result = estimates(make_log([0.0, 0.2], 400), "fixed:arm=0", "uniform")
    assert found["fixed:arm=0"]["snips"]["high"] == approx(3.84 / 204, rel=0.15)
    assert found["uniform"]["effective_rows"] == 400
    assert "heavy-weights" not in codes(result)


@pytest.mark.skipif("REPLAY_REAL_LOGS" not in os.environ, reason="needs the public logs")
def test_the_open_bandit_figures_of_obp_and_vw_estimators():
    found, result = estimates(Path(os.environ["REPLAY_REAL_LOGS"], "obd_bts_men.csv"), "uniform")
    assert found["uniform"]["ips"]["mean"] == approx(0.00300863, abs=1e-8)
    assert found["uniform"]["snips"]["mean"] == approx(0.00318942, abs=1e-8)
    assert found["uniform"]["effective_rows"] == 656
    assert holds(found["uniform"]["snips"], 0.0046)
    assert "heavy-weights" in codes(result)


@pytest.mark.parametrize("logged", [True, False])
def test_a_policy_gets_the_same_estimate_by_name_as_from_a_column_of_its_choices(logged):
    log = make_log([0.1, 0.2, 0.3], 2000, split=[0.6, 0.3, 0.1]).with_columns(third=1 / 3, last=pl.lit("2"))
    log = log.with_columns(click=0.5 + 0.125 * pl.col("click")).drop([] if logged else ["propensity"])
    policies = ["uniform", "given:probability=third", "fixed:arm=2", "given:arm=last"]
    found = replay.run(log, policies=policies, logging="fixed", runs=1).to_dict()["estimates"]
    for by_name, by_column in zip(found[::2], found[1::2], strict=True):
        for figure in ("ips", "snips", "effective_rows"):
            assert by_name[figure] == approx(by_column[figure])
