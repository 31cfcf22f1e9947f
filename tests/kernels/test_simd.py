"""The SIMD code, against numpy and scipy, at every length and with junk in the room after the arrays."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx
from scipy.optimize import brentq

from replay.kernels.jit import kernel
from replay.kernels.rng import _STEP, _gamma_from, _scramble, gamma_step, gammas, uniform
from replay.kernels.search import best, draw
from replay.kernels.structs import CStruct, Floats, Ints, Keys, Structs
from tests.policies.driver import Driver

SEEDS = st.integers(0, 2**32)


class Case(CStruct):
    rng: Keys
    size: int
    pool: Ints
    values: Floats
    step: Floats
    together: Floats
    singly: Floats


@kernel
def _best(s: Case) -> int:
    return best(s.values, s.pool, s.size, s.rng)


@kernel
def _draw(s: Case) -> int:
    return draw(s.values, s.size, s.rng)


@kernel
def _uniform(s: Case) -> float:
    return uniform(s.rng)


@kernel
def _gammas_both_ways(s: Case) -> None:
    start = s.rng[0]
    for k in range(s.size):
        s.step[k] = gamma_step(s.values[k])
        s.singly[k] = _gamma_from(s.rng, _scramble(start + _STEP * np.uint64(k + 1)), s.values[k], s.step[k])
    s.rng[0] = start
    gammas(s.rng, s.size, s.values, s.step, s.together)


def call(function, seed, size=0, **arrays):
    case = Structs(Case, {"rng": [seed], "size": size, "pool": range(size), **arrays})
    return function(case.address())


def with_junk(values, junk):
    return np.array([*values, *[junk] * 4], float)


JUNK = st.sampled_from([0, np.inf, -np.inf, np.nan])


@given(st.lists(st.sampled_from([-np.inf, 0, 1, np.inf]) | st.floats(-9, 9), min_size=1, max_size=70), JUNK, SEEDS)
def test_best_is_an_argmax(scores, junk, seed):
    place = call(_best, seed, len(scores), values=with_junk(scores, junk))
    assert scores[place] == max(scores)


@given(st.lists(st.integers(0, 3), min_size=1, max_size=20).filter(any), JUNK, SEEDS)
def test_draw_is_a_search_of_the_running_sums(weights, junk, seed):
    sums, mark = np.cumsum(weights), call(_uniform, seed) * sum(weights)
    place = call(_draw, seed, len(sums), values=with_junk(sums, junk))
    assert place == np.searchsorted(sums, mark, "right")


@given(st.integers(1, 200), JUNK, SEEDS)
def test_gamma_draws_in_vectors_are_those_made_singly(count, junk, seed):
    """But for the few that need more random numbers, which the two take from different places."""
    shape = with_junk(np.random.default_rng(seed).uniform(50, 5000, count), junk)
    step, together, singly = (with_junk(np.zeros(count), junk) for _ in range(3))
    call(_gammas_both_ways, seed, count, values=shape, step=step, together=together, singly=singly)
    assert np.all(together[:count] > 0)
    assert np.sum(together[:count] != singly[:count]) <= 3 + count / 20


@given(st.integers(1, 40), st.sampled_from([0.01, 1, 1e3, 1e7]), st.integers(0, 10**9), SEEDS)
def test_tsallis_weights_solve_their_equation_from_near_and_far(arms, scale, rounds, seed):
    policy, rng = Driver("tsallis-inf", arms), np.random.default_rng(seed)
    policy.state["round"], eta = rounds, 4 / np.sqrt(rounds + 1)
    for nudge in (scale, 1e-3 / eta, 1e-2 / eta):
        policy["loss"][:] += nudge * rng.random(arms)
        policy.choose()
        behind = eta * (policy["loss"] - policy["loss"].min()) / 2
        offset = brentq(lambda x, behind=behind: np.sum((behind + x) ** -2.0) - 1, 0.5, arms + 1, xtol=1e-14)
        assert policy["weight"] == approx((behind + offset) ** -2.0, rel=1e-9)


def test_a_tsallis_arm_keeps_its_loss_while_it_is_away_and_takes_a_late_reward():
    policy = Driver("tsallis-inf", 6)
    policy["loss"][:] = 0, 1, 2, 3, 4, 5
    policy.offer([1, 4])
    policy.choose()
    policy.state["ticket"] = 0.25
    policy.update(5, 0.0)
    policy.offer(range(6))
    assert policy["loss"].tolist() == [0, 0, 2, 3, 3, 9]  # eta is 4, so no weight earns the baseline
