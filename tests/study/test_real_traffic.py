"""Rates that swing, users who keep their arm, gaps that fade, a check that knows its power, and past tests pooled."""

from dataclasses import replace

import numpy as np
import polars as pl
import pytest
from pytest import approx

import replay
from benchmarks.calibration_real import Site
from replay.engine.plan import Plan
from tests.forecast.test_stepping import cell, stepped, world_of
from tests.support import holds, make_log, with_times

QUICK = {"runs": 2, "budgets": [1], "attacks": ["flip"]}


def test_swings_fool_thompson_as_an_independent_simulation_found_and_not_its_stratified_form():
    steady, plan = world_of((0.05, 0.055), 3_000_000, a_day=100_000), Plan(600, 0, update_every=100_000)
    swinging = replace(steady, levels=np.exp(np.random.default_rng(0).normal(0, 0.25, (600, 30))))
    assert stepped(cell("thompson"), steady, plan).mean() == approx(255, rel=0.1)
    fooled = stepped(cell("thompson"), swinging, plan)
    assert fooled.mean() == approx(2100, rel=0.25)
    assert np.mean(fooled > 7500) == approx(0.1, abs=0.04)
    assert stepped(cell("thompson-stratified"), swinging, plan).mean() < 300


@pytest.mark.parametrize("swing", [0, 0.25])
def test_only_a_log_that_swings_gets_swings_and_a_policy_for_them(swing):
    found = replay.run(Site(a_day=4000, swing=swing).log(0), horizon="20d", update_every="1d", runs=1).to_dict()
    assert ("thompson-stratified" in [result["policy"] for result in found["results"]]) == bool(swing)
    assert ("swing together" in found["projection"]["model"]) == bool(swing)


def rising(rows):
    rng = np.random.default_rng(0)
    arm = rng.integers(2, size=rows)
    click = rng.random(rows) < np.array([0.05, 0.1])[arm] * np.linspace(0.4, 2.6, rows)
    return with_times(pl.DataFrame({"arm": arm, "click": click}))


def test_a_replay_that_stops_early_is_compared_with_the_same_rows_and_a_trend_is_no_swing():
    found = replay.pick(rising(300_000), policies=["thompson"], rounds=30_000, **QUICK).to_dict()
    assert found["verdict"]["deploy"]["gain_share"] == approx(1 / 3, abs=0.07)
    assert "swing" not in found["projection"]["model"]

    class Second:
        def __init__(self, n_arms, rng): ...
        def update(self, arm, reward, context): ...
        def choose(self):
            return 1

    log = rising(100_000).with_columns(x=pl.int_range(pl.len()) % 3)
    replayed = replay.pick(log, policies=[Second], context="x", rounds=8000, runs=1, budgets=[1], attacks=["flip"])
    deploy = replayed.to_dict()["verdict"]["deploy"]
    assert (deploy["basis"], deploy["gain_share"]) == ("replay", approx(1 / 3, abs=0.15))


def test_users_who_keep_their_arm_go_on_seeing_the_tests_losers():
    """After a test of 4 days, half the visits are from users of 2 days before: the test costs one more day."""
    world = world_of((0.1, 0.3), 200_000, a_day=10_000.3)
    world = replace(world, setting=replace(world.setting, user_ages=(0.5, 0, 0.5), sticky=True))
    plan = Plan(5, 0, update_every=10_000)
    for policy, days in (("ab-test", 5), ("ab-test:sticky=0", 4), ("ab-test:per_user=1", 5)):
        assert stepped(cell(policy), world, plan) == approx(days * 10_000 * 0.1)


def test_the_forecast_keeps_users_on_their_arm_as_the_log_does():
    site, policies = Site(a_day=8000, returning=0.6), ["thompson", "thompson:sticky=0"]
    found = replay.run(site.log(0), policies=policies, horizon="20d", update_every="1d", runs=1).to_dict()
    kept, drawn = (result["regret"]["mean"] for result in found["projection"]["results"])
    assert kept > 1.15 * drawn


def test_the_gain_if_gaps_fade_is_three_quarters_and_may_be_none():
    deploy = replay.pick(make_log([0.1, 0.2], 40_000), policies=["thompson"], horizon=10**6, **QUICK).to_dict()[
        "verdict"
    ]["deploy"]
    gain, fading = deploy["gain"]["mean"], deploy["gain_if_fading"]
    assert [fading[key] / gain for key in ("mean", "low", "high")] == approx([0.76, 0.08, 1.48], abs=0.1)
    assert deploy["over_ab_test"]["mean"] == approx(gain / 5, rel=0.05)


@pytest.mark.parametrize(
    ("rates", "options", "check"),
    [
        ([0.1, 0.3], {}, "agrees"),
        ([0.1, 0.105], {}, "too_weak"),
        ([0.1, 0.3], {"update_every": 50_000}, "agrees"),
        ([0.1, 0.3], {"update_every": 10**6}, "too_weak"),
    ],
)
def test_the_check_agrees_only_if_it_could_have_missed_half_the_gain(rates, options, check):
    options |= {"policies": ["thompson"], "horizon": 10**6, "budgets": [1], "runs": 8}
    found = replay.pick(make_log(rates, 60_000), **options).to_dict()
    assert (found["verdict"]["deploy"]["check"], found["verdict"]["deploy"]["basis"]) == (check, "forecast")
    assert found["projection"]["reliable"]
    assert ("agrees" in found["projection"]["check"]) == (check == "agrees")


def test_past_tests_give_the_policy_for_a_new_one():
    """In each test one of three arms earns double, so the best arm alone would gain 50%."""
    rng = np.random.default_rng(0)
    rows = [(t, a, 1500, rng.binomial(1500, 0.1 if a == t % 3 else 0.05)) for t in range(8) for a in range(3)]
    table = pl.DataFrame(rows, ["test", "arm", "impressions", "clicks"], orient="row")
    found = replay.pick(table, by="test", policies=["uniform", "thompson"], horizon=200_000, **QUICK).to_dict()
    deploy, own = found["verdict"]["deploy"], [group["verdict"]["deploy"]["gain"]["mean"] for group in found["groups"]]
    assert (deploy["policy"], deploy["clear"], deploy["horizon"]) == ("thompson", True, 200_000)
    assert deploy["gain_share"] == approx(0.49, abs=0.06)
    assert deploy["gain"]["mean"] == approx(np.mean(own), rel=0.03)
    assert holds(deploy["gain"], 200_000 * 0.1 / 3)
