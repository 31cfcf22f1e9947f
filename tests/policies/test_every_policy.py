"""Checks that every policy without context must pass. A new entry of the registry is picked up."""

import numpy as np
import pytest
from scipy import stats

from benchmarks.paper_play import Arena
from replay import run
from replay.params import Number
from replay.policies import POLICIES
from tests.policies.driver import LEARNERS, WITHOUT_CONTEXT, Driver, spelled

IGNORE_NAMES = [name for name in WITHOUT_CONTEXT if "arm" not in POLICIES[name].params]
EXTREMES = [
    spelled(name, **{key: value})
    for name in WITHOUT_CONTEXT
    for key, param in POLICIES[name].params.items()
    if isinstance(param, Number)
    for value in (0 if param.zero else 1e-12, param.most)
]


def quick(name):
    """With a lambda that lets it learn within thousands of rounds."""
    return spelled(name, lam=32)


def best_arm_share(policy, **options):
    (result,) = run(live="0.1,0.9,0.1", policies=[policy], runs=4, jobs=1, **options).to_dict()["results"]
    return result["pulls"]["1"]


@pytest.mark.parametrize("name", LEARNERS)
def test_learns_an_easy_instance(name):
    assert best_arm_share(quick(name), rounds=60_000) > 0.85


@pytest.mark.parametrize("late", [{"delay": 200}, {"update_every": 200}, {"delay": 150, "update_every": 70}], ids=str)
@pytest.mark.parametrize("name", LEARNERS)
def test_learns_from_late_rewards(name, late):
    assert best_arm_share(quick(name), rounds=60_000, **late) > 0.8


@pytest.mark.parametrize("name", WITHOUT_CONTEXT)
def test_rewards_that_never_arrive_teach_nothing(name):
    def pulls(rates):
        return run(live=rates, policies=[quick(name)], rounds=2000, delay=2000, runs=2).to_dict()["results"][0]["pulls"]

    assert pulls("0.9,0.1") == pulls("0.1,0.9")


@pytest.mark.parametrize(("rates", "rounds"), [("0x4", 2), ("0x4", 601), ("1x4", 601)])
@pytest.mark.parametrize("name", IGNORE_NAMES)
def test_ties_favour_no_position(name, rates, rounds):
    pulls = Arena(rates, rounds, 200).play(spelled(name, lam=2))["pulls"]
    np.testing.assert_array_less(abs(pulls.mean(axis=0) - rounds / 4), 4.5 * stats.sem(pulls) + 1e-9)


@pytest.mark.parametrize("name", IGNORE_NAMES)
def test_arm_order_does_not_matter(name):
    forward = Arena("0.9,0.6,0.1", 3000, 60).play(quick(name))["pulls"]
    backward = Arena("0.1,0.6,0.9", 3000, 60, seed=1).play(quick(name))["pulls"][:, ::-1]
    error = np.hypot(stats.sem(forward), stats.sem(backward))
    np.testing.assert_array_less(abs(forward.mean(axis=0) - backward.mean(axis=0)), 4.5 * error + 1e-9)


@pytest.mark.parametrize("text", [*map(spelled, WITHOUT_CONTEXT), *EXTREMES])
def test_extremes_give_no_nan(text):
    for rates in ((0, 0, 0), (1, 1, 1), (1, 0, 0.5)):
        policy = Driver(text, 3, rounds=300, base_rate=max(np.mean(rates), 1e-3))
        policy.play(rates, 300, np.random.default_rng(0))
        assert not [name for name in policy.fields if np.isnan(policy[name]).any()]
        for rounds in (1, 5000):
            assert Arena(",".join(map(str, rates)), rounds).play(text, "flip", rounds // 3)["pulls"].sum() == rounds


@pytest.mark.parametrize("name", WITHOUT_CONTEXT)
def test_plays_only_arms_on_offer(name):
    rng, rates = np.random.default_rng(0), (0.9, 0.5, 0.3, 0.1, 0)
    policy = Driver(spelled(name, lam=2, c=0), 5, pool=[3, 4])
    for _ in range(60):
        pool = np.sort(rng.choice(5, rng.integers(1, 6), replace=False))
        policy.offer(pool)
        assert policy.play(rates, 100, rng)[pool].sum() == 100


@pytest.mark.parametrize("name", LEARNERS)
def test_learns_when_rewards_arrive_after_the_pool_has_changed(name):
    rng, rates, pulls = np.random.default_rng(0), (0.1, 0.1, 0.1, 0.9), np.zeros(4)
    policy = Driver(spelled(name, lam=16, c=0), 4)
    for batch in range(700):
        late = [(policy.choose(), policy["ticket"]) for _ in range(20)]
        policy.offer([batch % 3, 3])
        for arm, ticket in late:
            pulls[arm] += batch >= 600
            policy.state["ticket"] = ticket
            policy.update(arm, float(rng.random() < rates[arm]))
    assert pulls[3] / pulls.sum() > 0.7


@pytest.mark.parametrize("name", LEARNERS)
def test_a_poor_new_arm_does_not_take_over(name):
    rng, rates = np.random.default_rng(0), (0.6, 0.1, 0)
    policy = Driver(quick(name), 3, pool=[0, 1])
    policy.play(rates, 8000, rng)
    policy.offer([0, 1, 2])
    assert policy.play(rates, 3000, rng)[2] < 0.6 * 3000


@pytest.mark.parametrize("name", LEARNERS)
def test_a_good_new_arm_is_found(name):
    rng, rates = np.random.default_rng(0), (0.1, 0.05, 0.9)
    policy = Driver(quick(name), 3, pool=[0, 1])
    policy.play(rates, 1000, rng)
    policy.offer([0, 1, 2])
    policy.play(rates, 16_000, rng)
    assert policy.play(rates, 1000, rng)[2] > 700


def test_fixed_plays_its_arm_and_uniform_all_alike():
    arena = Arena("0.9,0.5,0.1", 30_000)
    assert arena.play("fixed:arm=1")["pulls"].tolist() == [[0, 30_000, 0]]
    assert stats.chisquare(arena.play("uniform")["pulls"][0]).pvalue > 1e-3
