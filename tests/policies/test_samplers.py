"""The samplers behind Thompson sampling, against scipy's distributions."""

import numpy as np
from scipy import integrate, stats

from replay.kernels.jit import compiled
from replay.kernels.rng import _next, _normal_from, gamma_step, gammas
from replay.kernels.structs import CStruct, Floats, Own, Structs, finder
from tests.policies.driver import Driver

TAIL = np.array([1e-5, 1e-4, 3e-4, 1e-3, 1e-2])
EDGES = np.concatenate([[0], TAIL, np.linspace(0.02, 0.98, 97), 1 - TAIL[::-1], [1]])
SHAPES = (1.0, 2.0, 7.0, 300.0, 1e7)


class Draws(CStruct):
    shape: Floats
    step: Floats
    out: Floats


_draws_at = finder(Draws)


@compiled
def _normals(rng, found):
    for k in range(len(found)):
        found[k] = _normal_from(rng, _next(rng))


@compiled
def _gammas(rng, address, found):
    s, (size, count) = _draws_at(address), found.shape
    for sweep in range(size):
        gammas(rng, count, s.shape, s.step, s.out)
        for k in range(count):
            found[sweep, k] = s.out[k]


def normal_draws(size):
    _normals(np.array([7], np.uint64), found := np.empty(size))
    return found


def gamma_draws(shapes, size):
    count, steps = len(shapes), [gamma_step(shape) for shape in shapes]
    draws = Structs(Draws, {"shape": Own(count, shapes), "step": Own(count, steps), "out": Own(count)})
    _gammas(np.array([7], np.uint64), draws.address(), found := np.empty((size, count)))
    return found


def assert_follows(sample, law):
    counts, expected = np.histogram(sample, law.ppf(EDGES))[0], len(sample) * np.diff(EDGES)
    assert stats.chisquare(counts, expected).pvalue > 1e-3
    assert np.all(abs(counts - expected) < 4.5 * np.sqrt(expected))


def test_normal():
    sample = normal_draws(8_000_000)
    assert_follows(sample, stats.norm)
    assert stats.kstest(abs(sample[abs(sample) > 3.7]), stats.truncnorm(3.7, np.inf).cdf).pvalue > 1e-3


def test_gamma():
    sample = gamma_draws(np.array(SHAPES), 2_000_000)
    for draws, shape in zip(sample.T, SHAPES, strict=True):
        assert_follows(draws, stats.gamma(shape))
    this_sweep_and_next = np.hstack([sample[:-1], sample[1:]])
    assert abs(np.corrcoef(this_sweep_and_next.T) - np.eye(2 * len(SHAPES))).max() < 4.5 / np.sqrt(len(sample))


def test_thompson_plays_an_arm_as_often_as_its_posterior_wins():
    policy = Driver("thompson", 2)
    for arm, clicks, misses in ((0, 3, 40), (1, 0, 25)):
        for reward in [1.0] * clicks + [0.0] * misses:
            policy.update(arm, reward)
    first, second = stats.beta(4, 41), stats.beta(1, 26)
    chance = integrate.quad(lambda x: second.pdf(x) * first.cdf(x), 0, 1)[0]
    assert stats.binomtest(sum(policy.choose() for _ in range(30_000)), 30_000, chance).pvalue > 1e-3


def test_thompson_counts_a_partial_reward_as_a_click_that_often():
    policy = Driver("thompson", 1)
    for _ in range(5_000):
        policy.update(0, 0.3)
    assert policy["clicks"][0] + policy["misses"][0] == 5_000
    assert stats.binomtest(int(policy["clicks"][0]), 5_000, 0.3).pvalue > 1e-3
