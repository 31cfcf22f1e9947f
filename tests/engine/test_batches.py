"""One call of a rule serves all of its runs, and where updates are few it is asked only at those."""

import numpy as np
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import replay
from replay.engine import drive
from tests.engine.test_law import changing_log
from tests.support import entry, make_log

START = 1_767_225_600


def lessons(log, **options):
    """The impressions that one run learned from at each update. It always shows the first arm."""
    learned = []

    class Spy:
        def __init__(self, n_arms):
            pass

        def probabilities(self):
            return [1, 0]

        def learn(self, shown, clicks):
            learned.append((id(self), int(shown.sum())))

    replay.run(log, policies=[Spy], runs=1, jobs=1, **options)
    return [shown for owner, shown in learned if owner == learned[0][0]]


def in_pairs(seconds):
    """Each moment has a row for each of two arms."""
    rng, arms = np.random.default_rng(0), np.random.default_rng(1).permuted(np.tile([0, 1], (len(seconds), 1)), axis=1)
    clicks = (rng.random(arms.size) < 0.2).astype(int)
    return pl.DataFrame({"timestamp": START + np.repeat(seconds, 2), "arm": arms.ravel(), "click": clicks})


@pytest.mark.parametrize("batch_rows", [100, 600, 5000])
def test_hourly_updates_bring_the_rewards_of_the_logs_own_hours(batch_rows):
    """The third hour has no traffic."""
    hours = {0: 300, 1: 120, 3: 450, 4: 600}
    seconds = np.concatenate([3600 * hour + np.arange(count) * 6 for hour, count in hours.items()])
    assert lessons(in_pairs(seconds), update_every="1h", batch_rows=batch_rows) == [300, 120, 450]


def test_updates_by_rounds_bring_that_many_rewards():
    assert lessons(in_pairs(np.arange(1200)), update_every=250, rounds=1000) == [250, 250, 250]


def test_thompson_in_batches_agrees_with_a_plain_simulation():
    rates, every, updates, runs = np.array([0.1, 0.13, 0.18]), 150, 8, 1500
    rng, (shown, clicks) = np.random.default_rng(0), np.zeros((2, runs, 3))
    for _ in range(updates):
        drawn = rng.beta(1 + clicks, 1 + shown - clicks, (every, runs, 3)).argmax(axis=2)
        new = (drawn[:, :, None] == np.arange(3)).sum(axis=0)
        shown, clicks = shown + new, clicks + rng.binomial(new, rates)
    truth = shown[:, 2] / (every * updates)
    options = {"policies": ["thompson"], "rounds": every * updates, "runs": runs, "update_every": every}
    found = replay.run(live=rates.tolist(), **options).to_dict()["results"][0]["pulls"]["2"]
    assert found == pytest.approx(truth.mean(), abs=4 * truth.std() * (2 / runs) ** 0.5)


@settings(max_examples=8)
@given(
    seed=st.integers(0, 2**32),
    batch_rows=st.integers(40, 4000),
    cadence=st.sampled_from([{}, {"delay": 7}, {"update_every": 100}, {"update_every": "12m"}]),
)
def test_a_run_is_not_changed_by_those_that_share_its_rule(seed, batch_rows, cadence):
    log = changing_log(seed).drop("bot", "age").with_columns(timestamp=START + pl.int_range(3000))
    policies = [
        "thompson:half_life=200,floor=0.05",
        "barbar-ctr:lam=4",
        "tsallis-ctr:floor=0.01",
        "growthbook:every=90",
    ]
    options = {"policies": policies, "seed": seed, "runs": 2, "rounds": 400, "explain": True, "jobs": 1, **cadence}
    together = replay.run(log, **options).to_dict()
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(drive, "_WAVE_BYTES", 8 * 40_000)  # which leaves room for a run or two in a group
        apart = replay.run(log, batch_rows=batch_rows, **options).to_dict()
    assert apart["results"] == together["results"]


def test_a_rule_with_short_days_takes_no_step_for_each_in_a_long_forecast():
    """A billion impressions are a hundred million of its days, and a thousand updates."""
    options = {"policies": ["growthbook:every=10"], "horizon": 10**9, "runs": 1, "rounds": 200}
    forecast = replay.run(make_log([0.2, 0.6], 2000), **options).to_dict()["projection"]
    assert entry(forecast, "growthbook:every=10")["ctr"]["mean"] > 0.55
