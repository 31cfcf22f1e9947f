"""What to do with the log's own arms, on logs whose truth is known."""

import numpy as np
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

import replay
from benchmarks import answers, calibration_action, truth
from replay.stats import days
from replay.summary.moments import MOMENTS, ROWS, WR, WRR, WW, W
from tests.support import as_saved_earlier, holds, least_held, make_log, prose

QUICK = {"policies": ["thompson"], "runs": 2, "rounds": 2000, "budgets": [1], "attacks": ["flip"], "jobs": 1}


def pick(log, **options):
    return answers.pick(log, **QUICK | options)


def action(log, **options):
    return pick(log, **options)["verdict"]["action"]


def daily(rates, shown=20_000, seed=0):
    """A table of counts, from rates by day and arm."""
    day, arm = np.indices(np.shape(rates)).reshape(2, -1)
    clicks = np.random.default_rng(seed).binomial(shown, rates).ravel()
    names = np.array(list("abcd"))[arm]
    return pl.DataFrame(
        {"date": np.datetime64("2026-01-05") + day, "arm": names, "impressions": shown, "clicks": clicks}
    )


@pytest.mark.parametrize("horizon", [3000, 10**5, 10**8])
@pytest.mark.parametrize("rates", [(0.05, 0.1), (0.02, 0.06, 0.03, 0.035)])
def test_no_policy_is_advised_for_these_arms_where_showing_a_sure_winner_earns_more(rates, horizon):
    """On steady arms nothing earns more than the best arm, since every policy also shows the others."""
    policies = ["thompson", "ucb1", "barbar-ctr", "ab-test"]
    verdict = pick(make_log(rates, 30_000), policies=policies, horizon=horizon)["verdict"]
    found = verdict["action"]
    assert (found["do"], found["arm"], found["policy"], found["command"]) == ("show", "1", None, None)
    assert holds(found["gain"], horizon * (max(rates) - np.mean(rates)))
    assert verdict["answer"]["best"]["gain"]["mean"] > verdict["deploy"]["gain"]["mean"]


def test_the_gain_is_nine_tenths_of_the_logged_one_give_or_take_a_fifth():
    """The rates are known to a hundredth of their gap, so chance adds nothing: 0.9 +- 1.96 x 0.2 of 50,000."""
    counts = pl.DataFrame({"arm": ["a", "b"], "impressions": 500_000, "clicks": [50_000, 100_000]})
    found = action(counts, horizon=10**6)
    assert list(found["gain"].values()) == approx([45_000, 25_400, 64_600], rel=0.005)
    assert found["gain_share"] == approx(0.3, rel=0.005)


@pytest.mark.parametrize("case", list(calibration_action.CASES)[:2])
def test_the_gain_holds_and_equal_arms_are_seldom_sure(case):
    shares = calibration_action.CASES[case].shares(range(10))
    assert shares["`gain` held"] >= least_held(10) and shares["Equal arms called sure"] <= 0.1 < shares["`show`"]


def test_a_large_lead_is_sure_through_daily_swings_and_its_interval_is_wider():
    swings = np.random.default_rng(1).lognormal(-0.02, 0.2, (14, 2))
    steady, swinging = (pick(daily(np.array([0.03, 0.042]) * by), horizon="7d") for by in (np.ones((14, 2)), swings))
    sure, less_sure = (data["verdict"]["action"] for data in (steady, swinging))
    assert (sure["do"], less_sure["do"], sure["varies_by_day"], less_sure["varies_by_day"]) == (
        "show",
        "show",
        False,
        True,
    )
    width = [(each["gain"]["high"] - each["gain"]["low"]) / each["gain"]["mean"] for each in (sure, less_sure)]
    assert width[1] > 1.4 * width[0] and "varies from day to day" in prose(swinging)


def test_a_swing_that_all_arms_share_takes_nothing_from_a_lead():
    found = action(daily(np.outer(np.random.default_rng(0).lognormal(0, 0.3, 10), [0.05, 0.053])))
    assert (found["do"], found["arm"], found["varies_by_day"]) == ("show", "b", False)


def test_chance_in_the_days_of_many_steady_arms_does_not_hide_their_winner():
    log = make_log([0.07] + [0.03] * 59, 90_000, seed=2)
    logs = log, log.with_columns(timestamp=1_767_225_600 + 7 * pl.int_range(len(log)))
    undated, dated = (action(each, update_every=9000) for each in logs)
    assert (undated["do"], dated["do"], dated["arm"], dated["varies_by_day"]) == ("show", "show", "0", False)
    assert dated["gain"]["mean"] == approx(undated["gain"]["mean"], rel=0.05)


def test_a_leader_that_is_no_longer_on_offer_is_not_shown():
    log = daily([[0.06, 0.03]] * 20, 3000).filter((pl.col("arm") == "b") | (pl.int_range(pl.len()) < 20))
    found = action(log)
    assert found["do"] == "wait" and "'a', was no longer shown" in found["explanation"]


def test_where_the_split_has_moved_the_gain_is_over_todays():
    """The winner has had 80% since halfway, so showing it adds 0.2 x 10% and not the whole log's 0.35 x 10%."""
    halves = [
        make_log([0.1, 0.2], 20_000, split=split, seed=seed) for seed, split in enumerate(([0.5, 0.5], [0.2, 0.8]))
    ]
    data = pick(pl.concat(halves), horizon=10**6)
    found = data["verdict"]["action"]
    assert found["gain"]["mean"] == approx(0.9 * 20_000, rel=0.1) and found["gain_share"] == approx(0.1, rel=0.1)
    assert found["over"] == "latest_split" and "over today's split" in prose(data)


def test_this_logs_winner_is_no_policy_for_the_next_test():
    verdict = pick(make_log([0.1, 0.2], 10_000), policies=["thompson", "fixed:arm=1"])["verdict"]
    assert (verdict["deploy"]["policy"], verdict["next_test"]["do"], verdict["answer"]["do"]) == (
        "fixed:arm=1",
        "wait",
        "show",
    )


def test_a_leader_that_broke_in_the_last_days_is_not_shown():
    found = action(log := daily([[0.05, 0.03]] * 27 + [[0.01, 0.03]] * 3, 5000), policies=None)
    assert (found["do"], found["arm"], found["reason"]) == ("run", None, "arms-change-places")
    assert replay.allocate(log, policies=[found["policy"]]).weights["b"] > 0.9
    assert "'a' leads in the first 92% of the log, and 'b' in the rest" in found["explanation"]


def sums_of(rows, clicks):
    sums = np.zeros((*np.shape(clicks), MOMENTS))
    sums[..., [ROWS, W, WW]], sums[..., [WR, WRR]] = rows, np.asarray(clicks)[..., None]
    return sums


def test_with_two_arms_the_days_give_a_paired_t_interval():
    """The daily leads are 1% +- 1% in turn. Their mean has a variance of (8 / 7) x 0.01^2 / 8, and t(7) is 2.365."""
    leads = np.tile([0, 0.02], 4)
    found = days.measure(sums_of(1e8, 1e8 * (0.1 + np.outer(leads, [0.5, -0.5]))), np.ones(2))
    assert found.variance.sum() == approx(0.01**2 / 7 * (2.365 / 1.96) ** 2, rel=0.02)


@pytest.mark.parametrize("seed", range(3))
def test_chance_in_the_days_of_many_steady_arms_widens_hardly_any_interval(seed):
    """Without pooling, chance would widen about a dozen of the 60. One log in twenty has an arm that is not pooled."""
    found = days.measure(sums_of(2000, np.random.default_rng(seed).binomial(2000, 0.03, (7, 60))), np.ones(60))
    assert (found.variance > 0.5 * 0.03 * 0.97 / 14_000).sum() <= 1 and not found.are_beyond_chance


@settings(max_examples=50)
@given(st.lists(st.lists(st.tuples(st.integers(0, 10**6), st.floats(0, 1)), min_size=3, max_size=3), max_size=9))
def test_any_table_of_days_gives_variances_that_are_finite_and_never_negative(table):
    rows, rates = np.reshape(table, (len(table), 3, 2)).transpose(2, 0, 1)
    found = days.measure(sums_of(rows[..., None], np.round(rows * rates)), np.ones(3))
    assert (found is None) == (np.count_nonzero(np.round(rows * rates).any(axis=1)) < 5)
    assert found is None or (np.isfinite(found.variance).all() and (found.variance >= 0).all())


@pytest.mark.parametrize(("share", "do"), [(0.97, "keep"), (0.9, "show"), (0.03, "show")])
def test_a_split_that_already_favours_the_winner_is_kept(share, do):
    found = action(make_log([0.05, 0.15], 30_000, split=[1 - share, share]))
    assert (found["do"], found["arm"]) == (do, "1")


def test_a_bandit_that_has_settled_on_the_winner_is_kept():
    data = pick(truth.log(truth.steady(0.05, 0.06, 0.1), 40_000, seed=0, floor=0.01))
    assert (data["verdict"]["action"]["do"], data["verdict"]["action"]["arm"]) == ("keep", "2")
    assert "Keep today's split. '2' already has nearly all the traffic." in prose(data)


def test_a_logger_that_chose_by_user_and_earned_more_is_kept():
    """Half of the users prefer arm 1, at 40% against 10%, and the rest arm 0, at 30% against 10%. Each gets theirs nine
    times in ten, which earns 32.5%. Arm 1 alone is surely the better arm, and earns 25%."""
    rng = np.random.default_rng(0)
    keen, usual = rng.random(20_000) < 0.5, rng.random(20_000) < 0.9
    click = rng.random(20_000) < np.where(usual, np.where(keen, 0.4, 0.3), 0.1)
    found = action(pl.DataFrame({"arm": keen == usual, "click": click, "propensity": np.where(usual, 0.9, 0.1)}))
    assert (found["do"], found["reason"]) == ("keep", "chooses-by-user") and holds(found["gain"], 20_000 * -0.075)


def test_waiting_names_the_arms_to_drop_and_how_long_the_two_best_need():
    """10% against 10.5% takes 57,800 impressions an arm at 5% and 80% power, and the log has 10,000."""
    counts = pl.DataFrame({"arm": ["red", "blue", "grey"], "impressions": 10_000, "clicks": [1000, 1050, 500]})
    data = pick(counts)
    found = data["verdict"]["action"]
    assert (found["do"], found["arm"], found["behind"]) == ("wait", "blue", ["grey"])
    assert found["more_traffic"] == approx(4.78, rel=0.02)
    assert found["risk"] == approx(30_000 * (1.96 * 0.00429 - 0.005), rel=0.01)
    assert "Drop grey is clearly behind." in prose(data)


@pytest.mark.parametrize(("rows", "behind"), [(29, []), (30, ["grey"])])
def test_an_arm_is_dropped_only_on_enough_rows(rows, behind):
    counts = pl.DataFrame({"arm": ["red", "blue", "grey"], "impressions": [500, 500, rows], "clicks": [300, 305, 1]})
    found = action(counts)
    assert (found["do"], found["behind"]) == ("wait", behind)


@pytest.mark.parametrize(
    ("names", "control"),
    [
        (["Control", "video", "coupon"], "Control"),
        (["A (baseline)", "B", "C"], "A (baseline)"),
        (["remote_controller", "video", "coupon"], None),
        (["control_1", "control_2", "coupon"], None),
        (["popup", "video", "control"], None),
    ],
)
def test_the_lift_is_over_the_one_arm_that_is_named_as_the_control(names, control):
    """Katz's interval for 1,500 against 1,000 clicks in 10,000 is 1.5 x exp(+- 1.96 x 0.0383)."""
    data = pick(pl.DataFrame({"arm": names, "impressions": 10_000, "clicks": [1000, 1200, 1500]}))
    found = data["verdict"]["action"]
    assert found["control"] == control and ("Lift" in prose(data)) == bool(control)
    if control:
        assert list(found["lift"].values()) == approx([0.5, 0.392, 0.617], abs=0.003)
        assert f"+50% (+39 to +62) over {control}" in prose(data)


def test_a_log_that_sees_no_update_checks_the_forecast_in_a_scale_model():
    """With 10 updates, Thompson sampling splits the first tenth equally and then shows the best arm: 0.9 x 50%."""
    options = {"horizon": "10d", "update_every": "1d", "traffic": 10**6, "rounds": None, "runs": 6}
    data = pick(make_log([0.1, 0.3], 30_000), **options)
    model = data["verdict"]["deploy"]["scale_model"]
    assert data["results"][0]["lift"]["high"] < 0.1
    assert (data["verdict"]["deploy"]["check"], model["updates"], model["rounds"]) == ("agrees", 10, data["rounds"])
    assert holds(model["replayed"], 0.45) and holds(model["forecast"], 0.45)
    figures = (f"{model[side]['mean']:+.0%}" for side in ("replayed", "forecast"))
    assert f"Replayed {next(figures)} (" in prose(data) and f"forecast says {next(figures)}" in prose(data)
    assert "Replayed" not in prose(pick(make_log([0.1, 0.3], 30_000), **options, shuffle=True))


@pytest.mark.parametrize("rates", [(0.05, 0.05, 0.05), (0.048, 0.05, 0.052)])
def test_groups_that_show_no_gain_get_no_advice_to_run_anything(rates):
    log = make_log(rates, 24_000, seed=3).with_columns(site=pl.int_range(pl.len()) % 4)
    data = pick(log, by="site", policies=["thompson", "ab-test"], horizon=10**6)
    assert data["verdict"]["deploy"]["gain_share"] > 0.01 and data["verdict"]["next_test"]["do"] == "wait"
    assert data["verdict"]["action"] is None and "Run " not in prose(data)


def test_a_policy_is_not_advised_for_a_gain_over_an_ab_test_that_may_be_a_loss():
    data = as_saved_earlier(pick(make_log([0.05, 0.1, 0.2], 20_000), horizon=10**5))
    assert replay.Result(data).to_dict()["verdict"]["next_test"]["do"] == "run"
    data["verdict"]["deploy"]["over_ab_test"]["low"] = -1
    assert replay.Result(data).to_dict()["verdict"]["next_test"]["do"] == "ab_test"


def test_many_groups_show_a_mean_gain_that_one_test_may_not_have():
    """Half the tests have no winner. In the rest, an A/B test loses 4,000 x 5% clicks, and Thompson sampling 20."""
    tests = [make_log([0.1, 0.1 + 0.1 * (n % 2)], 1500, seed=n).with_columns(site=n) for n in range(52)]
    verdict = pick(pl.concat(tests), by="site", horizon=20_000)["verdict"]
    one, mean = verdict["deploy"]["over_ab_test"], verdict["next_test"]["gain"]
    assert one["low"] <= 0 < mean["low"] and holds(mean, (20_000 / 5 * 0.05 - 20) / 2)


def test_a_result_has_its_action_weights_and_arms(small_log):
    picked, split = replay.pick(small_log, **QUICK), replay.allocate(small_log, policies=["uniform"], update_every=1000)
    assert picked.action == picked.to_dict()["verdict"]["action"] and picked.action["arm"] == "c"
    assert split.weights == approx(dict.fromkeys("abc", 1 / 3), abs=1e-5)
    assert picked.weights is split.action is None
    counted = pl.read_csv(small_log).group_by(name="arm").agg(rows=pl.len(), clicks=pl.sum("click")).sort("name")
    for result in (picked, split):
        assert result.arms.select("name", "rows", "clicks").rows() == counted.rows()
    by_site = replay.run(pl.read_csv(small_log).with_columns(site=pl.int_range(pl.len()) % 2), by="site", **QUICK)
    assert by_site.arms.select("group", "name").rows() == [(site, arm) for site in "01" for arm in "abc"]


def test_every_out_is_written_or_none_is(cli, small_log, tmp_path):
    call, outs = ("run", small_log, "-p", "uniform"), [tmp_path / name for name in ("a.json", "b.txt", "c.doc")]
    cli(*call, "-o", outs[0], "-o", outs[2]).refused("c.doc")
    assert not outs[0].exists()
    assert cli(*call, "-o", outs[0], "-o", outs[1]).out == outs[1].read_text() == cli("report", outs[0]).out
    cli("simulate", "-o", tmp_path / "a.csv", "-o", tmp_path / "b.csv").refused("Give it once")
