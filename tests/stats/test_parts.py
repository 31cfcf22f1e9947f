"""The statistical building blocks, against textbook values and plain simulation."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx
from scipy import stats

from replay.stats import compare, maximum
from replay.stats.estimate import Estimate, Z, block_noise, wilson
from replay.stats.posterior import draw_rates


@given(st.integers(1, 5000).flatmap(lambda n: st.tuples(st.integers(0, n), st.just(n))))
def test_wilson_is_wilsons_interval(counts):
    clicks, n = counts
    found, truth = wilson(clicks / n, Z * (clicks * (n - clicks) / n**3) ** 0.5, n), stats.binomtest(clicks, n)
    assert (found.low, found.high) == approx(tuple(truth.proportion_ci(method="wilson")), abs=1e-9)


def test_live_runs_get_students_interval():
    runs = np.array([1.0, 4, 2, 8, 5])
    found = Estimate(runs.mean(), by_run=runs).interval()
    assert (found.low, found.high) == approx(tuple(stats.ttest_1samp(runs, 0).confidence_interval()))


def test_block_noise_measures_the_variance_and_ignores_a_slow_trend():
    rng, sd = np.random.default_rng(0), np.linspace(0.5, 2, 256)[:, None]
    sums = rng.normal(size=(256, 2000)) * sd + 3 * np.sin(np.linspace(0, 2 * np.pi, 256))[:, None]
    assert np.square(block_noise(sums)).sum(axis=0).mean() == approx(np.square(sd).sum(), rel=0.02)


def test_noise_that_two_estimates_share_cancels():
    shared = np.random.default_rng(0).normal(size=257)
    one, other = Estimate(5, shared, {"own": 3.0, "both": 9.0}), Estimate(2, shared, {"other": 4.0, "both": 9.0})
    assert ((one - other).mean, (one - other).standard_error()[0]) == approx((3, 5))


def test_the_curse_of_equal_means_is_the_expected_maximum_of_normals():
    assert maximum.winners_curse(np.zeros(2), np.ones(2)) == approx(1 / np.sqrt(np.pi), abs=1e-4)
    assert maximum.winners_curse(np.full(10, 0.3), np.full(10, 1e-4)) == approx(0.0153875, abs=1e-6)
    assert maximum.winners_curse(np.array([0.0, 50]), np.ones(2)) == 0


@pytest.mark.parametrize(
    "truth", [[0] * 20, [0] * 2, [0] * 19 + [3], np.linspace(-6, 0, 20), [0] * 5 + [-9] * 5], ids=range(5)
)
def test_the_floor_holds_whatever_the_truths_are(truth):
    rng, variances = np.random.default_rng(0), np.linspace(0.5, 2, len(truth))
    bounds = []
    for means in rng.normal(truth, np.sqrt(variances), (1500, len(truth))):
        mix, allowance = maximum.lower_bound(means, variances)
        bounds.append(mix @ means - Z * np.sqrt(mix**2 @ variances) - allowance)
    assert 0.94 <= np.mean(np.array(bounds) <= max(truth)) < 1


def test_the_floor_is_the_ordinary_bound_when_one_mean_stands_clear():
    mix, allowance = maximum.lower_bound(np.array([0.0, 20, 1]), np.ones(3))
    assert [*mix, allowance] == approx([0, 1, 0, 0], abs=1e-9)


def test_posterior_draws_follow_the_evidence():
    rng, variances = np.random.default_rng(0), np.full(4, 1e-4)
    clear = draw_rates(np.array([0.1, 0.3, 0.5, 0.7]), variances, 4000, rng)
    assert clear.mean(axis=0) == approx([0.1, 0.3, 0.5, 0.7], abs=0.002)
    assert clear.std(axis=0) == approx(0.01, rel=0.1)
    assert np.mean(np.ptp(draw_rates(np.array([0.3, 0.305, 0.295, 0.31]), variances, 400, rng), axis=1) == 0) > 0.5


def rate(mean, sd, name):
    return Estimate(mean, independent_errors={name: sd})


def test_the_number_of_comparisons_is_allowed_for():
    pair = {"a": [rate(3.2, 1, "a")], "b": [rate(0, 1, "b")]}  # z = 2.26
    assert compare.decide(pair).pick == "a"
    crowd = compare.decide(pair | {name: [rate(-50, 1, name)] for name in "cde"})
    assert (crowd.pick, crowd.unbeaten) == (None, ["a", "b"])


def test_the_best_worst_case_wins():
    scores = {"bold": [rate(90, 1, 1), rate(10, 1, 2)], "safe": [rate(50, 1, 3), rate(45, 1, 4)]}
    assert compare.decide(scores).pick == "safe"
    scores["safe"][0] = rate(50, 100, 3)  # this scenario may now be the worst of all
    assert compare.decide(scores).pick is None


@given(st.lists(st.tuples(st.floats(0, 10), st.floats(0, 3)), min_size=2, max_size=6))
def test_a_verdict_is_a_pick_or_a_tie_of_two_or_more(rates):
    verdict = compare.decide({str(k): [rate(mean, sd, k)] for k, (mean, sd) in enumerate(rates)})
    assert rates[int(verdict.leader)][0] == max(mean for mean, _ in rates)
    assert verdict.unbeaten == [verdict.pick] if verdict.pick else len(verdict.unbeaten) >= 2


def test_the_winner_among_equal_settings_is_not_flattered():
    draws = np.random.default_rng(0).normal(0.5, 0.01, (600, 6))
    found = [compare.tuned([rate(mean, 0.01, k) for k, mean in enumerate(means)])[1] for means in draws]
    assert draws.max(axis=1).mean() > 0.512
    assert np.mean([interval.mean for interval in found]) == approx(0.5, abs=0.0025)
    assert np.mean([interval.low <= 0.5 <= interval.high for interval in found]) >= 0.95


def test_a_lone_winner_is_not_shrunk_to_its_equal_rivals():
    rates, variance = np.array([*[0.03] * 19, 0.038]), 0.03 / 12_000
    drawn = draw_rates(rates, np.full(20, variance), 400, np.random.default_rng(0))
    assert drawn[:, -1].mean() == approx(0.038, abs=0.5 * variance**0.5)
