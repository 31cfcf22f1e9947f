"""`prior=` on the Thompson policies, and what a policy does with an arm that it hardly knows."""

import numpy as np
import pytest
from pytest import approx
from scipy.stats import beta

import replay
from benchmarks import answers
from tests.support import agree, codes, entry, make_log, message

KNOWN = make_log([0.02, 0.03, 0.04], 90_000, names=["a", "b", "c"])


def split(policy, offer="a,b,c,new"):
    return replay.allocate(KNOWN, policies=[policy], offer=offer, update_every=30_000).to_dict()


@pytest.mark.parametrize("name", ["thompson", "thompson-stratified"])
@pytest.mark.parametrize("spread", [0.2, 0.4, 0.8])
def test_a_new_arm_gets_its_chance_of_beating_the_leader(name, spread):
    """A Beta law with mean m and standard deviation s m has a + b = (1 - m) / (m s^2) - 1."""
    rates = KNOWN.group_by("arm").mean()["click"]
    size = (1 - rates.mean()) / (rates.mean() * spread**2) - 1
    found = split(f"{name}:prior={spread}")
    chance = beta.sf(rates.max(), size * rates.mean(), size * (1 - rates.mean()))
    assert found["allocation"]["weights"]["new"] == approx(chance, abs=0.015)
    assert "unknown-arm-leads" not in codes(found)


@pytest.mark.parametrize("policy", ["thompson", "ucb1", "epsilon-greedy"])
@pytest.mark.parametrize("new", ["new", "new,newer"])
def test_allocate_warns_where_arms_that_it_hardly_knows_take_the_traffic(policy, new):
    assert "'new'" in message(split(policy, f"a,b,c,{new}"), "unknown-arm-leads")
    assert "unknown-arm-leads" not in codes(split(policy, "a,b,c"))


def test_a_log_without_clicks_gives_a_sound_split():
    found = replay.allocate(make_log([0, 0], 200), policies=["thompson:prior=0.4"], offer="0,1,2", update_every=100)
    assert min(found.weights.values()) > 0.2 and sum(found.weights.values()) == approx(1)


def test_the_replay_and_the_forecast_both_play_the_prior():
    """With so narrow a prior, 1,500 rounds teach nothing, and the policy earns what an equal split does."""
    policies, log = ["thompson", "thompson:prior=0.001", "uniform"], make_log([0.1, 0.3], 20_000)
    found = replay.run(log, policies=policies, rounds=1500, project=1500, update_every=100, runs=4).to_dict()
    for results in (found, found["projection"]):
        plain, narrow, equal = (entry(results, policy)["ctr"] for policy in policies)
        assert plain["mean"] > 0.27 and agree(narrow, equal)


@pytest.mark.parametrize("options", [{}, {"traffic": 10_000}])
def test_the_policy_that_pick_advises_is_safe_with_a_new_arm_or_says_that_it_is_not(options):
    for policy, is_safe in (("thompson", True), ("epsilon-greedy:epsilon=0.02", False)):
        log = make_log([0.1, 0.15, 0.3], 9000)
        found = answers.pick(log, policies=[policy], runs=2, horizon=200_000, update_every=1000, **options)
        test = found["verdict"]["next_test"]
        weights = replay.allocate(log, policies=[test["policy"]], offer="0,1,2,3", update_every=1000).weights
        assert (weights["3"] < 0.5) == is_safe != test["crowns_new_arms"]
        assert ("New arms" in repr(replay.Result(found))) != is_safe
        assert np.isclose(sum(weights.values()), 1)
