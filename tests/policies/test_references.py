"""The kernels play as the plain reference versions do: each arm's pulls agree within noise, clean and attacked."""

import numpy as np
import pytest

from benchmarks.paper_play import Arena
from tests.policies import references as plain
from tests.policies.references import ALL_RUNS_AT_ONCE, RUN_BY_RUN


def assert_agree(policy, rates, rounds, budget, expected):
    pulls = Arena(",".join(map(str, rates)), rounds, 200).play(policy, "promote", budget)["pulls"]
    error = np.sqrt(pulls.var(axis=0, ddof=1) * (1 / len(pulls) + 1 / len(expected)))
    np.testing.assert_array_less(abs(pulls.mean(axis=0) - expected.mean(axis=0)), 4 * error + 0.5)


@pytest.mark.parametrize("share", [0, 0.03])
@pytest.mark.parametrize("policy", ALL_RUNS_AT_ONCE)
def test_round_by_round_policies(policy, share):
    reference, rates, rounds = ALL_RUNS_AT_ONCE[policy]
    bandit = plain.Bandit(rates, rounds, int(share * rounds), np.random.default_rng(0), runs=200)
    reference(bandit)
    assert_agree(policy, rates, rounds, bandit.budget, bandit.pulls)


@pytest.mark.parametrize("share", [0, 0.1])
@pytest.mark.parametrize("policy", RUN_BY_RUN)
def test_policies_with_epochs_or_layers(policy, share):
    reference, rates, rounds, runs = RUN_BY_RUN[policy]
    bandits = [plain.Bandit(rates, rounds, int(share * rounds), np.random.default_rng(run)) for run in range(runs)]
    for bandit in bandits:
        reference(bandit)
    assert_agree(policy, rates, rounds, bandits[0].budget, np.concatenate([bandit.pulls for bandit in bandits]))
