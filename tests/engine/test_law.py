"""A replay is distributed as a live run is, and depends on nothing but the log and the seed."""

from dataclasses import replace

import numpy as np
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import replay
from replay.runs.request import Request
from tests.policies.driver import WITHOUT_CONTEXT, spelled
from tests.support import entry, make_log

RATES, ROUNDS, LOGS = [0.1, 0.5, 0.9], 600, 60
POLICIES = [spelled(name, lam=8, gap=0.4) for name in WITHOUT_CONTEXT]
ATTACK = {"attacks": ["promote:target=0,when=0.2"], "budgets": [60], "jobs": 1}


@pytest.fixture(scope="module")
def live():
    return replay.run(live=RATES, rounds=ROUNDS, runs=400, policies=POLICIES, seed=99, **ATTACK).to_dict()["results"]


@pytest.mark.parametrize("split", [None, [0.7, 0.2, 0.1]], ids=["uniform", "skewed"])
def test_every_policy_does_on_a_log_what_it_does_live(split, live, monkeypatch):
    """The base rate is pinned where it is a parameter, as a skewed log's differs from the live arms'."""
    plan = Request.plan  # twins only widen the intervals, which are not read here
    monkeypatch.setattr(Request, "plan", lambda *a, **k: replace(plan(*a, **k), twins=2, twin_runs=1))
    pinned = [spelled(name, lam=8, gap=0.4, base_rate=0.5) for name in WITHOUT_CONTEXT]
    logs = [
        replay.run(
            make_log(RATES, 8000, split=split, seed=seed), policies=pinned, rounds=ROUNDS, runs=1, seed=seed, **ATTACK
        )
        for seed in range(LOGS)
    ]
    results = [log.to_dict()["results"] for log in logs]
    for index, truth in enumerate(live):
        clicks = np.array([found[index]["ctr"]["mean"] for found in results])
        best = np.array([found[index]["pulls"]["2"] for found in results])
        assert clicks.mean() == pytest.approx(truth["ctr"]["mean"], abs=4.3 * clicks.std() / LOGS**0.5), truth["policy"]
        assert best.mean() == pytest.approx(truth["pulls"]["2"], abs=4.3 * best.std() / LOGS**0.5 + 0.002), truth[
            "policy"
        ]


def test_ucb1_replays_as_a_row_by_row_rejection_sampler_would():
    """With no ties and a uniform log, nothing is random: the clicks must be the same to the last one."""
    rng = np.random.default_rng(0)
    arms = np.concatenate([[0, 1, 2, 0, 1, 2, 0, 1, 2], rng.integers(3, size=3000)])
    rewards = np.concatenate([[0.25, 0.5, 0.75] * 3, rng.random(3000) ** (3 - arms[9:])]).astype(np.float32)
    log = pl.DataFrame({"arm": arms, "reward": rewards, "propensity": 1 / 3})
    found = replay.run(log, policies=["ucb1"], runs=1, rounds=800).to_dict()

    def by_hand(opening):
        pulls, sums = np.zeros(3), np.zeros(3)
        for arm, reward in zip(arms, rewards.tolist(), strict=True):
            t = int(pulls.sum())
            choice = opening[t] if t < 3 else np.argmax(sums / pulls + np.sqrt(2 * np.log(t) / pulls))
            if choice == arm and t < 800:
                pulls[arm] += 1
                sums[arm] += reward
        return sums.sum() / 800

    openings = [(0, 1, 2), (0, 2, 1), (1, 0, 2), (1, 2, 0), (2, 0, 1), (2, 1, 0)]
    assert min(abs(by_hand(opening) - found["results"][0]["ctr"]["mean"]) for opening in openings) < 1e-9


def changing_log(seed):
    """Skewed, with fractional rewards, flags, a feature and an arm that retires."""
    rng = np.random.default_rng(seed)
    early = make_log([0.2, 0.4, 0.6], 1500, split=[0.5, 0.3, 0.2], names=["x", "b", "a"], seed=seed)
    late = make_log([0.2, 0.4], 1500, split=[0.6, 0.4], names=["x", "b"], seed=seed + 1)
    log = pl.concat([early, late])
    return log.with_columns(click=log["click"] * rng.random(3000), bot=rng.random(3000) < 0.05, age=rng.random(3000))


@settings(max_examples=8)
@given(
    seed=st.integers(0, 2**32),
    batch_rows=st.integers(40, 4000),
    jobs=st.integers(1, 4),
    policies=st.permutations(["thompson", "barbar-ctr", "tsallis-inf", "linucb", "uniform"]),
    rounds=st.sampled_from([None, 200]),
)
def test_batches_jobs_and_the_line_up_change_no_number(seed, batch_rows, jobs, policies, rounds):
    log = changing_log(seed)
    shared = {"seed": seed, "runs": 3, "rounds": rounds, "fraud_label": "bot", "context": "age", "delay": 3}
    shared |= {"attacks": ["swap:when=steady", "blackout"], "budgets": ["5%"]}
    plain = replay.run(log, policies=sorted(policies), jobs=1, **shared).to_dict()
    other = replay.run(log, policies=["exp3", *policies[1:]], jobs=jobs, batch_rows=batch_rows, **shared).to_dict()
    assert other["log"] == plain["log"]
    for result in other["results"]:
        if result["policy"] != "exp3":
            assert result == entry(plain, result["policy"], result["attack"])


def test_another_seed_gives_other_numbers():
    log = make_log(RATES, 3000)
    assert (
        len({replay.run(log, policies=["thompson"], seed=s).to_dict()["results"][0]["ctr"]["mean"] for s in (0, 1)})
        == 2
    )


def test_an_attack_changes_what_is_seen_and_never_the_score():
    found = replay.run(
        make_log([0.1, 0.3], 8000), policies=["fixed:arm=0"], attacks=["promote:target=0"], budgets=[1000]
    ).to_dict()
    clean, attacked = found["results"]
    assert attacked["ctr"] == clean["ctr"]
    assert attacked["corruption"] == 1000
    assert attacked["fake_clicks"] == pytest.approx(900, abs=40)
    assert attacked["observed_ctr"] == pytest.approx(clean["ctr"]["mean"] + attacked["fake_clicks"] / found["rounds"])


@pytest.mark.parametrize(
    "attack", ["suppress", "flip:when=0.5", "swap:when=steady", "blackout", "promote:when=adaptive", "reactive"]
)
def test_every_attack_does_on_a_log_what_it_does_live(attack):
    shared = {"policies": ["ucb1"], "attacks": [attack], "budgets": [150], "rounds": ROUNDS, "jobs": 1}
    truth = replay.run(live=RATES, runs=600, **shared).to_dict()["results"][1]
    found = [
        replay.run(make_log(RATES, 2400, seed=s), runs=1, seed=s, **shared).to_dict()["results"][1] for s in range(50)
    ]
    for figure in ("observed_ctr", "target_share" if truth["target"] else "best_arm_share", "realised_regret"):
        values = np.array([result[figure] for result in found])
        slack = 6 if figure == "realised_regret" else 0  # a maximum over arms, of expected and not of drawn totals
        assert values.mean() == pytest.approx(truth[figure], abs=4.3 * values.std() / 50**0.5 + slack), figure


def test_too_many_runs_are_refused_before_memory_grows():
    with pytest.raises(replay.UsageError, match=r"10,000 arms need .* Lower --runs"):
        replay.run(live="0.5x10000", rounds=10, runs=100_000)
