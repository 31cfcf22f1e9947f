"""The binomial sampler and the chance of being best, against scipy."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx
from scipy import stats

from replay.kernels.draws import RunStreams
from replay.policies._chance_best import among_betas
from tests.policies.driver import Driver


@pytest.mark.parametrize(
    ("n", "p"), [(1, 0.3), (12, 0.9), (300, 0.03), (25, 0.45), (900, 0.7), (10**5, 0.05), (10**12, 4e-11), (10**9, 0.2)]
)
def test_binomial_draws_follow_the_law(n, p):
    law = stats.binom(n, p)
    (draws,) = RunStreams([7]).binomial(np.full((1, 20_000), float(n)), np.full((1, 1), p))
    edges = np.unique(law.ppf([0.002, *np.linspace(0.05, 0.95, 19), 0.998]))
    edges = edges[edges < n]
    seen = np.bincount(np.searchsorted(edges, draws), minlength=len(edges) + 1)
    assert stats.chisquare(seen, 20_000 * np.diff([0, *law.cdf(edges), 1])).pvalue > 1e-3


def chances(counts):
    clicks, misses = np.transpose(counts)
    return among_betas(1.0 + clicks[None], 1.0 + misses[None], np.ones(len(counts), bool))[0]


def exact(counts):
    laws = [stats.beta(1 + clicks, 1 + misses) for clicks, misses in counts]
    grid = np.unique([law.ppf(stats.norm.cdf(np.linspace(-7, 7, 400))) for law in laws])
    cdf, mass = np.array([law.cdf(grid) for law in laws]), -np.diff([law.sf(grid) for law in laws])
    middle = np.maximum(cdf[:, 1:] + cdf[:, :-1], 1e-300) / 2
    return (mass / middle * middle.prod(axis=0)).sum(axis=1)


@settings(max_examples=40)
@given(
    st.lists(
        st.tuples(st.floats(0.02, 0.05), st.sampled_from([0, 10, 100, 1000, 10**5, 10**9])), min_size=2, max_size=6
    )
)
def test_the_chance_of_being_best_is_within_two_points(arms):
    counts = [(round(rate * pulls), pulls - round(rate * pulls)) for rate, pulls in arms]
    assert chances(counts) == approx(exact(counts), abs=0.02)


@pytest.mark.parametrize("laggard", [(0, 150), (3, 400), (30, 1500), (400, 10**4)])
def test_a_laggards_small_chance_is_right_within_a_factor_of_two(laggard):
    counts = [(55_000, 10**6), laggard]
    assert exact(counts)[1] < 1e-3
    assert 0.5 < chances(counts)[1] / exact(counts)[1] < 2


@pytest.mark.parametrize(("last", "shares"), [(20, (0.0147, 0.1433, 0.8321, 0.0100)), (0, (None, None, None, 0.49))])
def test_growthbook_gives_its_published_weights(last, shares):
    policy = Driver("growthbook:every=4000", 4)
    policy.choose()
    for arm, clicks in enumerate((30, 40, 50, last)):
        for pull in range(1000):
            policy.update(arm, float(pull < clicks))
    policy.choose()
    for found, share in zip(np.diff(policy["cumulative"], prepend=0), shares, strict=True):
        assert share is None or found == approx(share, abs=0.001)
