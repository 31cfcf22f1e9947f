"""Small versions of the paper benchmark's experiments."""

import numpy as np
import pytest
from pytest import approx

from benchmarks import paper_figures, paper_theory
from benchmarks.paper_play import Arena
from replay import run


def assert_holds(claims):
    assert claims
    assert [claim for claim in claims if not claim.holds] == []


def test_the_benchmark_plays_the_runs_that_a_report_shows():
    report = run(live="0.6,0.4", rounds=2000, runs=5, policies=["thompson"], attacks=["swap"], budgets=[100]).to_dict()
    assert Arena("0.6,0.4", 2000, 5).regret("thompson", "swap", 100) == approx(report["results"][1]["regret"]["mean"])


def test_barbar_is_logarithmic_and_a_small_attack_makes_aae_linear():
    assert_holds(paper_theory.horizons([250_000, 1_000_000, 4_000_000], budget=500, runs=1).claims)


def test_barbar_adds_a_term_linear_in_c():
    assert_holds(paper_theory.budgets(8_000_000, [30_000, 100_000, 300_000, 1_000_000], runs=1).claims)


def test_appendix_b_costs_barbar_k_times_c_and_known_best_only_a_fresh_start():
    lines = paper_theory.appendix_b([6, 6, 6], lam=32).lines
    poor_arms = np.array([3, 7, 15])
    assert lines["barbar"][1] == approx(4 * poor_arms, rel=0.1)
    assert lines["barbar-known-best"][1] == approx(6 * poor_arms / 4**5, rel=0.25)  # six more epochs of lambda pulls


def test_no_policy_escapes_the_lower_bound():
    assert_holds(paper_theory.lower_bound([500, 5000], runs=12).claims)


def test_special_cases_do_not_pay_for_k_as_barbar_does():
    finding = paper_theory.special_cases(10_000, lam=64)
    assert_holds(finding.claims)
    few, _, many = finding.lines["barbar"][1]
    assert many > 3 * few


@pytest.mark.parametrize("row", paper_figures.XU_AND_LI, ids=lambda row: row[0])
def test_xu_and_li_within_a_quarter(row):
    _, policy, attack, budget, published = row
    regrets = paper_figures.xu_and_li_regrets(policy, attack, budget, runs=12)
    assert abs(regrets.mean() - published) < 0.25 * published


def test_blackout_captures_ucb_and_thompson():
    assert_holds(paper_figures.capture(runs=20).claims)


SIMULATED_APART = {
    "barbar": (10, (4498, 4498, 4498, 4498), (5, 5, 5, 5)),
    "barbar-ctr": (200, (1512, 1507, 1768, 4730), (229, 242, 490, 391)),
    "thompson": (30, (339, 1292, 8500, 6309), (108, 106, 157, 669)),
    "ucb1": (30, (2766, 3326, 6494, 6525), (61, 55, 52, 52)),
    "tsallis-inf": (30, (1282, 1393, 2340, 4669), (408, 395, 746, 1076)),
    "tsallis-ctr": (30, (442, 545, 1684, 4738), (124, 187, 564, 1240)),
}
"""From a simulation that shares no code with this project: its runs, and each scenario's mean regret and the standard
deviation of one run."""


@pytest.mark.parametrize("policy", paper_figures.ON_CLICKS)
def test_regrets_at_click_rates_agree_with_a_separate_simulation(policy):
    arena, (runs, means, spreads) = Arena(paper_figures.CLICK_RATES, 300_000, runs=12), SIMULATED_APART[policy]
    for (attack, budget), mean, spread in zip(paper_figures.SCENARIOS.values(), means, spreads, strict=True):
        regrets = arena.regrets(policy, attack, budget)
        pooled = np.average([regrets.var(ddof=1), spread**2], weights=[arena.runs - 1, runs - 1])
        assert abs(regrets.mean() - mean) < 4 * np.sqrt(pooled * (1 / arena.runs + 1 / runs))
