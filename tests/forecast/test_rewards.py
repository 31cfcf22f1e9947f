"""Simulated rewards tell a policy no more about an arm than the log's own would."""

import numpy as np
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

import replay
from replay.kernels.draws import two_values

RATES = np.array([0.02, 0.025, 0.03, 0.035, 0.045])
HORIZON, EVERY = 2000, 20


@given(st.floats(0, 1), st.floats(0, 1))
def test_two_values_have_the_mean_and_variance_that_were_asked_for(mean, dispersion):
    low, high, chance = two_values(mean, dispersion)
    assert 0 <= low <= high <= 1 + 1e-9
    assert low + chance * (high - low) == approx(mean, abs=1e-9)
    assert chance * (1 - chance) * (high - low) ** 2 == approx(dispersion * mean * (1 - mean), abs=1e-9)


def live_lift(amounts, runs=2000):
    """The gain of epsilon-greedy over an equal split."""
    rng, earned, (shown, paid) = np.random.default_rng(1), 0.0, np.zeros((2, runs, len(RATES)))
    for turn in range(HORIZON):
        if turn % EVERY == 0:
            mean = np.where(shown > 0, paid / np.maximum(shown, 1), 9)
        greedy = (mean + 1e-12 * rng.random(mean.shape)).argmax(axis=1)
        arm = np.where(rng.random(runs) < 0.1, rng.integers(len(RATES), size=runs), greedy)
        shown[np.arange(runs), arm] += 1
        paid[np.arange(runs), arm] += (rng.random(runs) < RATES[arm]) * rng.choice(amounts, runs)
        earned += RATES[arm].mean()
    return earned / HORIZON / RATES.mean() - 1


@pytest.mark.parametrize("amounts", [[1.0], [0.1, 0.2, 0.3]], ids=["clicks", "sales"])
def test_a_greedy_policy_learns_nothing_from_an_impression_that_earns_nothing(amounts):
    """Each arm has two propensities, and its rewards fall a little more often on the likelier rows."""
    cells = [
        (arm, share, reward, round(rows * (rate * tilt / len(amounts) if reward else 1 - rate * tilt)))
        for arm, rate in enumerate(RATES)
        for share, rows, tilt in ((0.1, 20_000, 0.9), (0.3, 60_000, 1.1))
        for reward in [0.0, *amounts]
    ]
    arm, share, reward, rows = map(np.array, zip(*cells, strict=True))
    order = np.random.default_rng(0).permutation(np.repeat(np.arange(len(cells)), rows))
    log = pl.DataFrame({"arm": arm[order], "propensity": share[order], "reward": reward[order]})
    found = replay.run(log, policies=["epsilon-greedy"], project=HORIZON, update_every=EVERY, rounds=HORIZON, runs=2)
    assert found.to_dict()["projection"]["results"][0]["lift"]["mean"] == approx(live_lift(amounts), abs=0.04)
