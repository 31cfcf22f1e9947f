"""Where pools, rates or the split change, and meet other features."""

import numpy as np
import polars as pl
import pytest
from pytest import approx

import replay
from tests.support import codes, entry, holds, make_log, message, with_times


def run(log, **options):
    return replay.run(log, **{"policies": ["uniform", "thompson"], "runs": 4} | options).to_dict()


@pytest.fixture
def late_starters():
    return pl.concat([make_log([0.1, 0.2], 10_000), make_log([0.1, 0.2, 0.4, 0.02], 20_000, seed=1)])


def test_attacks_aim_at_arms_that_are_on_offer(late_starters):
    targets = {"promote": "0", "suppress": "1", "promote:when=0.7": "3", "suppress:when=0.7": "2"}
    found = run(late_starters, attacks=list(targets), budgets=["3%"])
    assert {attack: entry(found, "thompson", attack)["target"] for attack in targets} == targets
    assert entry(found, "thompson", "promote")["loss"]["low"] > 0
    assert entry(found, "thompson")["best_arm_share"] > 0.9
    assert "idle-attack" in codes(run(late_starters, attacks=["promote:target=3"]))


@pytest.mark.parametrize("propensity", [0.5, 0.01])
def test_one_stray_click_does_not_make_a_best_arm(propensity):
    log = make_log([0.1, 0.2], 2000)
    log = pl.concat([log[:900], pl.DataFrame([["typo", 1, propensity]], log.schema, orient="row"), log[900:]])
    assert run(log)["log"]["best_arm"] == "1"


def test_a_common_trend_does_not_favour_an_arm_that_starts_late():
    found = [
        run(pl.concat([make_log([0.05] * 2, 10_000, seed=s), make_log([0.1] * 3, 15_000, seed=s + 99)]), project=2000)
        for s in range(12)
    ]
    assert sum(holds(result["regret"], 0) for each in found for result in each["results"]) >= 21
    assert sum(holds(each["projection"]["results"][1]["lift"], 0) for each in found) >= 11


def test_staggered_arms_at_steady_rates_get_intervals_that_hold():
    rates, held = np.array([0.1, 0.3, 0.2, 0.15, 0.35, 0.1, 0.25]), []
    truth = np.mean([rates[k : k + 3].max() - rates[k : k + 3].mean() for k in range(5)])
    for seed in range(30):
        parts = [
            make_log(rates[k : k + 3], 3000, names=list("abcdefg")[k : k + 3], seed=9 * seed + k) for k in range(5)
        ]
        found = run(pl.concat(parts), policies=["uniform"])
        held.append(holds(found["results"][0]["regret"], truth * found["rounds"]))
    assert np.mean(held) >= 0.9


def test_with_drift_a_capped_replay_is_judged_on_its_own_rows():
    log = pl.concat([make_log([0.1, 0.05], 15_000), make_log([0.1, 0.3], 45_000, seed=1)])
    assert run(log, policies=["fixed:arm=0"], rounds=5000)["results"][0]["regret"]["high"] < 30


def test_regret_counts_only_the_pools_that_the_rounds_reached():
    early, late = make_log([0.2, 0.1], 20_000, names=["a", "b"]), make_log([0.1, 0.9], 20_000, names=["b", "c"], seed=1)
    found = run(pl.concat([early, late]), rounds=5000)
    assert holds(entry(found, "uniform")["regret"], 0.05 * 5000)
    assert entry(found, "uniform")["regret"]["high"] < 320


def test_a_policy_that_follows_drift_may_beat_the_best_single_arm():
    log = pl.concat([make_log([0.9, 0.1], 4000), make_log([0.1, 0.9], 4000, seed=1)])
    assert entry(run(log, policies=["aae-restart"]), "aae-restart")["regret"]["high"] < 0


def test_an_arm_that_pauses_stalls_nobody():
    both, paused = make_log([0.5, 0.1, 0.1], 6000, seed=1), make_log([0.1, 0.1], 6000, names=["1", "2"], seed=2)
    found = run(pl.concat([both, paused, both]))
    assert "short-runs" not in codes(found)
    assert entry(found, "thompson")["pulls"]["0"] == approx(4 / 7, abs=0.04)


def counts(rows, period="day"):
    table = pl.DataFrame(rows, [period, "arm", "n", "k"], orient="row")
    return {"log": table, "impressions": "n", "clicks": "k"}


def test_a_projection_leaves_out_retired_arms():
    days = [(d, a, 2000, k) for d in range(6) for a, k in (("A", 100), ("B", 200), ("C", 800)) if a != "C" or d < 3]
    projection = run(**counts(days), project=5000)["projection"]
    assert projection["arms"] == ["A", "B"]
    assert projection["results"][1]["ctr"]["mean"] == approx(0.1, abs=0.01)


def test_a_projection_keeps_the_spread_of_fractional_rewards():
    log = make_log([0.5] * 3, 9000)
    noise = np.random.default_rng(0).normal(0, 0.01, 9000)
    found = run(
        log.with_columns(click=0.5 + 0.01 * log["arm"].cast(int) + noise), policies=["epsilon-greedy"], project=2900
    )
    assert found["projection"]["results"][0]["regret"]["high"] < 15  # about 3 for exploring; 15 and more on clicks


def test_a_projection_has_every_budget_once_and_says_that_it_lacks_flagged_clicks():
    log = make_log([0.1, 0.2], 1000).with_columns(bot=pl.int_range(1000) % 50 == 0)
    found = run(log, policies=["ucb1"], fraud_label="bot", budgets=["0.1%", 1, "1%", 100], project=10_000)["projection"]
    assert sorted(result["budget"] for result in found["results"]) == [0, 1, 10, 100]
    assert "flagged clicks are NOT" in found["model"]


def test_counts_that_are_added_up_over_an_unknown_period_say_so():
    days = [(1, "A", 9000, 270), (1, "B", 1000, 20), (2, "A", 1000, 110), (2, "B", 9000, 900)]
    assert "--time" in message(run(**counts(days, "flight")), "pooled-counts")
    for found in (run(**counts(days, "flight"), time="flight"), run(**counts(days, "Reporting starts"))):
        assert [arm["rate"] for arm in found["log"]["arms"]] == approx([0.07, 0.06])


def test_a_split_that_changes_but_evens_out_is_not_taken_for_an_equal_one():
    halves = [make_log([0.05] * 2, 10_000, split=[0.6, 0.4]), make_log([0.15] * 2, 10_000, split=[0.4, 0.6], seed=1)]
    log = pl.concat(halves).drop("propensity")
    with pytest.raises(replay.LogError, match="the split changes through the log"):
        run(log)
    assert "split changes" in message(run(log, logging="fixed"), "propensity-mismatch")


def test_a_handover_with_a_short_overlap_is_not_taken_for_sorting():
    parts = [
        make_log([0.1], 9000, names=["A"]),
        make_log([0.1] * 2, 2000, names=["A", "B"]),
        make_log([0.1], 9000, names=["B"]),
    ]
    assert "changing-pool" in codes(run(with_times(pl.concat(parts).drop("propensity"))))


def test_a_burst_on_one_arm_that_the_propensities_rule_out_is_reported():
    log = make_log([0.1] * 3, 20_000)
    burst = log[:600].with_columns(arm=pl.lit("2"))
    assert "burst" in message(run(pl.concat([log[:9000], burst, log[9000:]])), "propensity-mismatch")


def test_a_few_tiny_propensities_are_not_drift():
    for seed in range(15):
        log = make_log([0.1, 0.2], 20_000, seed=seed)
        log[[5000, 15_000], "propensity"] = 0.0007
        assert "drift" not in codes(run(log, runs=1, policies=["uniform"]))


def test_small_rewards_are_not_few_clicks():
    log = make_log([0.5] * 2, 3000)
    reward = 0.001 * (1 + log["arm"].cast(int)) * np.random.default_rng(0).uniform(0.9, 1.1, 3000)
    assert codes(run(log.with_columns(click=reward))) == []


def test_the_lift_over_many_small_groups_is_the_ratio_of_their_clicks():
    log = make_log([0.02] * 3, 36_000).with_columns(test=pl.int_range(36_000) // 600)
    uniform, thompson = run(log, by="test", runs=2)["summary"]["policies"]
    assert thompson["lift"]["mean"] == approx(thompson["clicks"] / uniform["clicks"] - 1)
    assert holds(thompson["lift"], 0)


def test_a_tuned_rate_on_a_tiny_log_is_still_a_rate():
    (tuning,) = run(make_log([0.1, 0.2], 400), policies=["epsilon-greedy:epsilon=0/0.5"], rounds=5)["tuning"]
    assert 0 <= tuning["ctr"]["low"] <= tuning["ctr"]["mean"] <= tuning["ctr"]["high"] <= 1
