"""The forecast and the recommendation, against simulations that share no code with them."""

import numpy as np
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

import replay
from benchmarks import calibration_forecast, truth
from benchmarks.calibration_forecast import FIVE, INCUMBENT, ONE_FAR_AHEAD
from benchmarks.truth import rising, steady, switching
from replay.options import Options
from replay.runs.request import parse_request
from replay.stats.choice import choose
from tests.support import codes, holds, least_held, make_log, message

QUICK = {"runs": 3, "attacks": ["promote"], "budgets": ["1%"]}


def pick(log, *policies, **options):
    return replay.pick(log, policies=policies, details=True, **QUICK | options)


def prose(result):
    return " ".join(repr(result).split())


@pytest.mark.parametrize(
    ("rates", "rows", "policies"),
    [(ONE_FAR_AHEAD, 50_000, ["epsilon-greedy", "ucb1"]), (INCUMBENT, 30_000, ["fixed:arm=0", "thompson"])],
    ids=["one far ahead", "incumbent"],
)
def test_the_right_policy_depends_on_the_horizon(rates, rows, policies):
    (short, at_short), (long, at_long) = (
        calibration_forecast.right_policy(rates, rows, policies, times, logs=4) for times in (1, 100)
    )
    assert [short, long] == policies
    assert min(at_short, at_long) >= 0.75


def test_the_forecast_holds_the_truth_of_a_log_that_a_bandit_wrote_while_all_rates_rose():
    (rate, lift), reliable = calibration_forecast.coverage(rising(*FIVE), 0.02, logs=40, rows=40_000)
    assert min(rate, lift, reliable) >= least_held(40, shares=3)


def test_the_gain_is_over_the_logged_split_and_showing_the_best_arm_gains_more():
    log = make_log([0.1, 0.2], 60_000, split=[0.8, 0.2])
    found = pick(log, "uniform", "thompson", horizon="10d", traffic=100_000, update_every="1h").to_dict()
    deploy, forecast = found["verdict"]["deploy"], found["projection"]
    assert (deploy["policy"], deploy["horizon"], deploy["basis"], deploy["clear"]) == (
        "thompson",
        10**6,
        "forecast",
        True,
    )
    assert forecast["update_every"] == 4167
    assert holds(deploy["gain"], 80_000 - 4167 * 0.05)
    assert deploy["gain"]["high"] - deploy["gain"]["low"] == approx(
        2 * 1.96 * 0.8e6 * (0.09 / 48e3 + 0.16 / 12e3) ** 0.5, rel=0.2
    )
    assert (deploy["chance_best"], deploy["expected_loss"]) == (1, 0)
    assert forecast["best_arm"]["arm"] == "1"
    assert forecast["best_arm"]["gain"]["mean"] - deploy["gain"]["mean"] == approx(4167 * 0.05, rel=0.15)


def test_on_identical_arms_the_headline_is_that_the_log_cannot_tell():
    result = pick(make_log([0.1] * 4, 40_000), "uniform", "thompson", "ucb1")
    assert not result.to_dict()["verdict"]["deploy"]["clear"]
    assert "These arms: Wait." in prose(result) and "This log cannot tell which policy to run." in prose(result)


def test_where_the_policies_are_alike_the_choice_hardly_matters():
    result = pick(make_log([0.1, 0.3], 20_000), "thompson", "kl-ucb", horizon=10**6)
    assert result.to_dict()["verdict"]["deploy"]["hardly_matters"]
    assert "does as well, to within 1%" in prose(result)


def test_the_chance_of_attack_at_which_to_switch_evens_the_two_choices():
    found = pick(make_log([0.1, 0.2], 20_000), "thompson", "uniform", budgets=["60%"]).to_dict()
    rate = {(r["policy"], bool(r["attack"])): r["ctr"]["mean"] for r in found["projection"]["results"]}
    verdict = found["verdict"]
    assert (verdict["deploy"]["policy"], verdict["deploy_under_fraud"]["policy"]) == ("thompson", "uniform")
    q = verdict["switch_at"]
    assert (1 - q) * rate["thompson", False] + q * rate["thompson", True] == approx(rate["uniform", False], rel=0.01)


def test_when_the_best_arm_switches_the_decision_rests_on_the_replay():
    log = truth.log(switching(steady(0.1, 0.2, 0.1), steady(0.2, 0.1, 0.1)), 30_000, seed=0)
    result = pick(log, "uniform", "thompson", horizon=10**7)
    found = result.to_dict()
    assert not found["projection"]["reliable"]
    assert (found["verdict"]["deploy"]["basis"], found["verdict"]["deploy"]["horizon"]) == ("replay", found["rounds"])
    assert "change places" in message(found, "forecast-unreliable")
    assert "No arm can be called the best. The arms change places" in prose(result)


def test_a_forecast_that_the_replay_contradicts_is_not_reliable():
    """The arms trade places every 300 rows, too fast for the check of their standing, and a fading policy follows."""
    rng, rows = np.random.default_rng(0), 72_000
    arm = rng.integers(2, size=rows)
    log = pl.DataFrame({"arm": arm, "click": rng.random(rows) < np.where(arm == np.arange(rows) // 300 % 2, 0.6, 0.1)})
    found = pick(log, "uniform", "thompson:half_life=20", update_every=25, attacks=["promote"], budgets=[1]).to_dict()
    assert "replay disagrees" in found["projection"]["check"]
    assert (found["verdict"]["deploy"]["policy"], found["verdict"]["deploy"]["basis"]) == (
        "thompson:half_life=20",
        "replay",
    )


def test_a_contextual_policy_does_not_lose_by_being_left_out():
    result = pick(truth.contextual_log(9000, 0), "thompson", "linucb", context="x", horizon=10**6)
    deploy = result.to_dict()["verdict"]["deploy"]
    assert (deploy["policy"], deploy["basis"], deploy["clear"]) == ("linucb", "replay", True)
    assert holds(deploy["gain"], (truth.linear_click_rate(1, np.inf, 2900, runs=20) - 0.4) * deploy["horizon"])
    assert f"The {deploy['horizon']:,} impressions that a replay keeps, not your 1 million impressions" in prose(result)
    assert "leaves out linucb" in prose(result) and "only your own code can serve" in prose(result)
    assert result.to_dict()["verdict"]["next_test"]["command"] is None


def test_a_log_by_a_bandit_with_no_floor_still_gets_a_recommendation():
    found = pick(truth.log(steady(0.01, 0.02, 0.1), 50_000, seed=1, floor=0.0), "uniform", "thompson").to_dict()
    assert found["rounds"] < 200
    assert (found["verdict"]["deploy"]["policy"], found["verdict"]["deploy"]["basis"]) == ("thompson", "forecast")
    assert "barely-known-arms" in codes(found)


def test_a_logger_that_chose_by_user_is_not_taken_for_its_split():
    rng = np.random.default_rng(0)
    keen, usual = rng.random(20_000) < 0.5, rng.random(20_000) < 0.9
    log = pl.DataFrame({"arm": keen == usual, "click": rng.random(20_000) < np.where(usual, 0.3, 0.1)})
    assert "logger-used-context" in codes(
        pick(log.with_columns(propensity=np.where(usual, 0.9, 0.1)), "thompson").to_dict()
    )


class Greedy:
    def __init__(self, n_arms, rng):
        self.pulls, self.clicks = [1] * n_arms, [1] * n_arms

    def choose(self):
        return max(range(len(self.pulls)), key=lambda arm: self.clicks[arm] / self.pulls[arm])

    def update(self, arm, reward):
        self.pulls[arm] += 1
        self.clicks[arm] += reward


def test_a_users_class_is_forecast_round_by_round_up_to_a_stated_limit():
    log = make_log([0.1, 0.5], 600)
    near, far = (pick(log, "uniform", Greedy, horizon=horizon, runs=2).to_dict() for horizon in (300, 10**9))
    assert (near["verdict"]["deploy"]["policy"], near["verdict"]["deploy"]["basis"]) == ("Greedy", "forecast")
    assert far["verdict"]["deploy"]["basis"] == "replay"
    assert "Greedy: played round by round, which reaches a horizon of 500,000" in far["projection"]["left_out"][0]


def test_an_attack_that_cannot_be_stepped_is_named_as_left_out():
    found = replay.fraud(
        make_log([0.1, 0.3], 3000), policies=["thompson"], attacks=["reactive"], horizon=10**9, runs=2, details=True
    )
    assert "Left out: reactive" in prose(found)


def test_the_chart_of_horizons_shows_the_leader_change_and_hears_barbar():
    result = pick(make_log(ONE_FAR_AHEAD, 50_000), "epsilon-greedy", "ucb1", "barbar")
    forecast = result.to_dict()["projection"]
    leaders = dict(zip(forecast["by_horizon"]["horizons"], forecast["by_horizon"]["leaders"], strict=True))
    assert (leaders[10**4], leaders[10**6]) == ("epsilon-greedy", "ucb1")
    # Ten arms, gaps near 0.15, lambda near 10^4: the three uniform epochs take two million rounds.
    assert forecast["barbar"]["pays_from"] == 10**8
    assert "halves an equal split's loss from 100 million impressions" in prose(result)


def test_the_csv_of_pick_gains_rows_only_when_a_forecast_was_asked_for():
    log = make_log([0.1, 0.3], 3000)
    plain, asked = (pick(log, "uniform", "thompson", **more).to_polars() for more in ({}, {"horizon": 9000}))
    assert plain["basis"].to_list() == ["replay"] * 4
    assert plain.filter(pl.col("attack").is_null(), "deploy")["policy"].to_list() == ["thompson"]
    assert asked["basis"].to_list() == ["replay"] * 4 + ["projection"] * 4


def test_a_choice_worked_by_hand():
    found = choose(np.array([[1.0, 1, 1, 5], [2, 2, 2, 0], [2, 0, 0, 0]]))
    assert (found.best, found.runner_up, found.chance_best, found.expected_loss) == (0, 1, 0.25, 0.75)
    assert not found.clear


SPELLINGS = st.text("0123456789.,_-+ exXsmhdw%:/=\n", max_size=10) | st.text(max_size=6)


@given(st.sampled_from(["horizon", "delay", "update_every", "bots", "budgets", "live", "where"]), SPELLINGS)
def test_any_option_is_taken_or_refused(name, text):
    try:
        request = parse_request("fraud", None, Options.of({name: text}))
    except replay.UsageError as error:
        assert "--" in str(error)
    else:
        assert request.policies


@given(
    st.sampled_from(["thompson", "ab-test", "epsilon-greedy", "fixed", "given", "barbar", "promote", "reactive"]),
    st.lists(
        st.tuples(st.sampled_from(["cap", "floor", "half_life", "length", "arm", "lam", "when"]), SPELLINGS), max_size=2
    ),
)
def test_any_policy_or_attack_is_taken_or_refused(name, parameters):
    text = f"{name}:" + ",".join(f"{key}={value}" for key, value in parameters)
    try:
        request = parse_request(
            "fraud", None, Options.of({"attacks" if name in ("promote", "reactive") else "policies": [text]})
        )
    except replay.UsageError as error:
        assert name in str(error) or "parameter" in str(error)
    else:
        assert request.policies and request.attacks


@pytest.mark.parametrize("policy", ["growthbook:every=100", "thompson:half_life=3000"])
def test_a_policy_with_periods_of_its_own_is_not_stepped_without_end(policy):
    log, options = make_log([0.1, 0.3], 3000), {"policies": [policy], "update_every": 100, "runs": 2}
    assert replay.run(log, horizon=10**4, **options).to_dict()["projection"]["by_horizon"]["horizons"][-1] == 10**6
    assert "--update-every" in replay.run(log, horizon=10**11, **options).to_dict()["projection"]["left_out"][0]


def test_a_bandits_log_gives_the_rates_of_the_arms_that_it_starved_while_all_rates_rose():
    """Raw means would put the starved arms 40% too low, and weights alone leave them all but unknown."""
    rates, lifts = truth.rising(0.1, 0.2, 0.3), []
    for seed in range(8):
        log = truth.log(rates, 100_000, seed, floor=0.0)
        found = replay.run(log, policies=["thompson"], project=10**7, runs=1).to_dict()["projection"]
        assert found["arms"] == ["0", "1", "2"]
        lifts.append(found["results"][0]["lift"]["mean"])
    assert np.mean(lifts) == approx(0.5, abs=0.08)
