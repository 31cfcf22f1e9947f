"""Contextual policies, against a plain live simulation of their formulas."""

import numpy as np
import pytest

import replay
from benchmarks.truth import contextual_log, linear_click_rate
from tests.support import SAMPLES, agree, codes, entry, holds

ROUNDS = 600


@pytest.mark.parametrize(("policy", "alpha", "cap"), [("linucb", 1, np.inf), ("cw-oful", 1.5, 0.2)])
def test_replay_agrees_with_a_live_simulation_and_its_intervals_hold(policy, alpha, cap):
    attack = {"attacks": ["promote:target=2"], "budgets": [40], "runs": 4}
    logs = [
        replay.run(
            contextual_log(3600, s, (0.5, 0.3, 0.2)), context="x", policies=[policy], rounds=ROUNDS, seed=s, **attack
        ).to_dict()
        for s in range(50)
    ]
    for index, promoted in enumerate((0, 40)):
        truth, found = linear_click_rate(alpha, cap, ROUNDS, promoted), [log["results"][index]["ctr"] for log in logs]
        means = np.array([ctr["mean"] for ctr in found])
        assert means.mean() == pytest.approx(truth, abs=4.3 * means.std() / 50**0.5)
        assert np.mean([holds(ctr, truth) for ctr in found]) >= 0.9


def test_linucb_beats_every_fixed_arm_and_its_regret_is_negative():
    fixed = [f"fixed:arm={arm}" for arm in range(3)]
    found = replay.pick(
        contextual_log(15_000, 0), context="x", policies=["linucb", *fixed], runs=6, budgets=[10]
    ).to_dict()
    linucb = entry(found, "linucb")
    assert found["verdict"]["clean"]["pick"] == "linucb"
    assert linucb["ctr"]["mean"] == pytest.approx(0.7, abs=0.03)
    assert linucb["regret"]["high"] < 0
    assert linucb["curve"]["regret"][-1] == pytest.approx(linucb["regret"]["mean"], abs=1e-3)
    assert "negative-regret" in codes(found)


def test_cw_oful_loses_fewer_clicks_than_linucb_under_the_attack_that_the_docs_show():
    attack = {"attacks": ["blackout:target=0"], "budgets": ["5%"]}
    found = replay.fraud(
        SAMPLES / "segments.parquet", context="segment", policies=["linucb", "cw-oful"], **attack
    ).to_dict()
    losses = [entry(found, policy, attack["attacks"][0])["loss"] for policy in ("linucb", "cw-oful")]
    assert losses[1]["high"] < losses[0]["low"]


def test_late_rewards_keep_their_own_context():
    shared = {"context": "x", "policies": ["linucb"], "runs": 4}
    prompt, late = (replay.run(contextual_log(15_000, 1), delay=delay, **shared).to_dict() for delay in (0, 7))
    assert agree(prompt["results"][0]["ctr"], late["results"][0]["ctr"], sigmas=2)


def test_a_contextual_policy_needs_features():
    with pytest.raises(replay.UsageError, match="--context"):
        replay.run(contextual_log(300, 0), policies=["linucb"])
    with pytest.raises(replay.UsageError, match="live arms have none"):
        replay.run(live="0.1,0.2", rounds=10, policies=["cw-oful"])
