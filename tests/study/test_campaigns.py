"""Logs whose arms come and go, or change places: the advice, its replay by period, and the arms on offer."""

import shlex

import numpy as np
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

import replay
from benchmarks import answers, calibration_action, calibration_campaign
from benchmarks.campaigns import Campaign
from tests.support import codes, holds, message, prose

USUAL = "thompson:prior=0.4,half_life=7d"
QUICK = {"policies": ["thompson"], "runs": 2, "rounds": 1000, "budgets": [1], "attacks": ["flip"], "jobs": 1}


def table(rates, shown=2000, seed=None):
    """Daily counts from rates by day and arm, where 0 is not on offer. Without a seed, clicks are as expected."""
    rates = np.array(rates)
    shown = (rates > 0) * np.array(shown)
    clicks = np.round(shown * rates) if seed is None else np.random.default_rng(seed).binomial(shown, rates)
    day, arm = np.nonzero(shown)
    counts = {"impressions": shown[day, arm], "clicks": clicks[day, arm].astype(int)}
    return pl.DataFrame({"date": np.datetime64("2026-01-06") + day, "arm": np.array(list("abcdef"))[arm], **counts})


def as_rows(counts, seed=0):
    """One row for each impression, with its propensity and a time within its day."""
    rows = counts.with_columns(propensity=pl.col("impressions") / pl.col("impressions").sum().over("date"))
    rows = rows.with_columns(place=pl.int_ranges("impressions")).explode("place")
    seconds = pl.Series(np.random.default_rng(seed).integers(86_400, size=len(rows)))
    time = pl.col("date").cast(pl.Datetime) + pl.duration(seconds=seconds)
    return rows.select("arm", "propensity", click=pl.col("place") < pl.col("clicks"), timestamp=time).sort("timestamp")


RELAY = [[0.02, 0.04, 0, 0]] * 8 + [[0.02, 0, 0.06, 0]] * 8 + [[0, 0, 0.06, 0.01]] * 8
"""Two arms are on offer each day. The policies learn six days as they were logged, and play eighteen."""


def test_the_replay_by_period_earns_each_days_own_rates():
    """Over 18 days of 4,000, an equal split earns 2 x 120 + 8 x 160 + 8 x 140, and the best arm 2 x 160 + 16 x 240."""
    found = answers.pick(table(RELAY), policies=["uniform", "thompson"], horizon="9d")["by_period"]
    assert (found["first_played"], found["rounds"], found["cadence"]) == (6, 36_000, "1d")
    assert found["lost"]["uniform"] == found["logged_split"] == approx((4160 - 2640) / 2)
    # Plain Thompson sampling gives d nearly all of its first day, which costs 200. It is right to do so for c.
    assert found["lost"]["thompson"] == approx(0.94 * 200 / 2, rel=0.1)
    assert found["policy"] == "thompson:prior=0.4"
    assert found["gain"]["mean"] == approx(760 - found["lost"][found["policy"]])
    shares = {each["arm"]: each for each in found["shares"]}
    assert shares["c"]["logged"] == [0] * 8 + [0.5] * 16 and min(shares["c"]["advised"][9:16]) > 0.99


def test_no_policy_profits_from_the_luck_of_the_day_that_it_is_scored_on():
    """All arms are equal, and each cell expects 6 clicks, so the best of a day seems far better than the rest."""
    rates = [[0.03 * (day // 4 % 6 != arm and (day // 4 + 1) % 6 != arm) for arm in range(6)] for day in range(24)]
    found = [answers.pick(table(rates, 200, seed), **QUICK, update_every="1h")["by_period"] for seed in range(12)]
    assert np.mean([each["gain_share"] for each in found]) == approx(0, abs=0.04)
    assert sum(holds(each["gain"], 0) for each in found) >= 11


@pytest.mark.parametrize(("pace", "lost"), [({"delay": "3d"}, 4 * 188), ({"update_every": "4d"}, 160 + 4 * 188)])
def test_late_rewards_and_rare_updates_cost_clicks(pace, lost):
    """Either way d keeps its 94% for four days. Between two updates, c also gets only half of its first two days."""
    found = answers.pick(table(RELAY), **QUICK, **pace, horizon="18d")["by_period"]
    assert found["lost"]["thompson"] == approx(lost, rel=0.05)


def test_following_the_advice_earns_what_a_reference_policy_does_and_what_was_forecast():
    campaign = Campaign(at_once=4, life=9, a_day=3000, rate=0.06)
    trials = [calibration_campaign.trial(campaign, 16, 6, np.random.default_rng(seed)) for seed in range(4)]
    assert sum(each.advised for each in trials) > 0.9 * sum(each.reference for each in trials) > 0
    assert sum(holds(each.gain, each.true_gain) for each in trials) >= 3


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    path = tmp_path_factory.mktemp("my ads (1)") / "daily report.csv"
    table(RELAY, 500, 0).with_columns(pl.col("arm").replace("c", "<b>c's")).rename({"arm": "Visuel"}).write_csv(path)
    options = {"arm": "Visuel", "runs": 2, "rounds": 300, "attacks": ["promote"], "update_every": "1d"}
    return replay.pick(path, **options), answers.pick(path, **options)


def test_both_parts_are_one_and_the_command_gives_nothing_to_retired_arms(cli, saved):
    verdict = saved[0].to_dict()["verdict"]
    action, test = verdict["action"], verdict["next_test"]
    assert (action["do"], action["policy"], action["reason"]) == ("run", USUAL, "arms-come-and-go")
    assert all(action[key] == test[key] for key in ("do", "policy", "gain", "command"))
    assert (verdict["answer"]["policy"], verdict["deploy"]["basis"]) == (USUAL, "forecast")
    split = cli(*shlex.split(shlex.join(action["command"]))[1:], "--format", "json").json
    assert split["allocation"]["weights"] == {"<b>c's": approx(1, abs=0.01), "a": 0, "b": 0, "d": approx(0, abs=0.01)}
    assert "'a', 'b'" in message(split, "retired-arms")


def test_the_quick_screen_is_that_of_the_whole_result(saved, tmp_path):
    whole, quick = saved
    assert repr(whole) == repr(replay.Result(quick)) and repr(whole).count("\n") <= 32
    text = prose(quick)
    assert "the gain is optimistic" in text and "What if bots" in text and "next test" not in text
    whole.save(tmp_path / "page.html")
    chart = (tmp_path / "page.html").read_text().partition('class="glance shares"')[2].partition("<h3>Which arm is")[0]
    assert chart.count("<svg") == 2 and "&lt;b&gt;c" in chart and "<b>c" not in chart


def test_bots_that_promote_the_worst_arm_on_offer_take_every_day_but_the_first():
    """They fake far more clicks than there are. The worst arm loses 2 x 80 + 8 x 160 + 8 x 200, less its first days."""
    found = answers.pick(table(RELAY), policies=["thompson"], horizon="18d", bots="100x1000", attacks=["promote"])
    (threat,) = found["by_period"]["threats"]
    assert 0.6 * 3040 < threat["lost"]["thompson:prior=0.4"] <= 3040


def test_a_screen_is_advised_only_where_it_keeps_the_honest_days():
    steady = np.array([[0.06, 0.04, 0.05, 0]] * 12 + [[0.06, 0.04, 0, 0.05]] * 12)
    swinging = steady * np.where(np.arange(24)[:, None] % 3 == np.arange(4) % 3, 2.2, 1)
    for rates, is_advised in ((steady, True), (swinging, False)):
        action = answers.pick(log := as_rows(table(rates, 4000, 0)), policies=["thompson"])["verdict"]["action"]
        assert ("screen" in action["policy"]) == is_advised
        set_aside = replay.allocate(log, policies=["thompson:prior=0.4,screen=1.5"]).to_dict()["allocation"][
            "set_aside"
        ]
        assert bool(set_aside) != is_advised


def test_a_test_whose_days_conflict_gets_no_screen_either():
    rates = np.outer(np.tile([1, 1, 2.5], 4), [0.02, 0.05])
    found = answers.pick(table(rates, 5000), policies=["thompson"], runs=2, rounds=1000, update_every="1d")
    assert "raid" in found["verdict"]["defended"]["falls"] and "screen" not in found["verdict"]["defended"]["policy"]


def test_a_floor_counts_the_arms_that_are_on_offer_at_once():
    assert replay.pick(table(RELAY), policies=["thompson:floor=0.4"], runs=2, update_every="1d").to_dict()["by_period"]
    with pytest.raises(replay.UsageError, match="each of 2 arms"):
        replay.pick(table(RELAY), policies=["thompson:floor=0.6"])


def test_a_policy_that_would_never_try_a_new_arm_is_not_advised():
    """An A/B test ends on a, which stays the best, so it earns the most here."""
    log = table([[0.05, 0.04, 0.01, 0]] * 12 + [[0.05, 0.04, 0, 0.01]] * 12, 500)
    found = answers.pick(log, **QUICK | {"policies": ["ab-test", "thompson"]})["by_period"]
    assert (next(iter(found["lost"])), found["policy"]) == ("ab-test", "thompson:prior=0.4")


def test_logged_propensities_need_no_word_on_the_audience():
    assert "optimistic" not in prose(answers.pick(as_rows(table(RELAY, 500)), **QUICK))


def test_a_platform_that_already_does_better_is_kept():
    shown = np.where(np.array(RELAY) == np.max(RELAY, axis=1, keepdims=True), 20_000, 200)
    found = answers.pick(table(RELAY, shown), **QUICK | {"policies": ["uniform"]})
    assert (found["verdict"]["action"]["do"], found["verdict"]["action"]["reason"]) == ("keep", "no-gain")
    assert "Keep today's split" in prose(found)


@pytest.mark.parametrize("asked", [{"budgets": ["10%"]}, {"attacks": ["flip"]}])
def test_fraud_that_the_screen_does_not_try_is_not_passed_over_in_silence(saved, asked):
    assert "--budget is not tried" in prose(answers.pick(table(RELAY, 500), **asked))
    assert "--budget" not in prose(saved[1])


def test_a_group_names_the_very_policy_whose_gain_it_shows(cli, tmp_path):
    pl.concat(table(RELAY, 200).with_columns(site=pl.lit(site)) for site in "xy").write_csv(tmp_path / "log.csv")
    shown = cli("pick", tmp_path / "log.csv", "--by", "site", "-p", "thompson", "--runs", "2", "--rounds", "300")
    assert shown.out.count("prior") == 2


def test_a_campaign_without_dates_counts_in_impressions(cli, tmp_path):
    as_rows(table(RELAY, 500)).drop("timestamp").write_parquet(tmp_path / "log.parquet")
    action = (data := answers.pick(tmp_path / "log.parquet"))["verdict"]["action"]
    assert "add --traffic" in prose(data)
    assert action["do"] == "run" and action["command"][-1].isdigit()
    assert cli(*action["command"][1:], "--format", "json").json["allocation"]["weights"]["c"] > 0.95


WEEKDAYS = [[0.02, 0.035, 0.08 * ((day + 1) % 7 < 5)] for day in range(13)]


@pytest.mark.parametrize(
    ("rates", "arms", "best"),
    [
        (WEEKDAYS[:7], "abc", "c"),  # c rests at the weekend, and the log ends on a Monday
        (WEEKDAYS, "abc", "c"),  # or on a Sunday
        ([[0.02, 0.035, 0.08]] * 5 + [[0.02, 0.035, 0]] * 5, "ab", "b"),
        ([[0.02, 0.035, 0]] * 5 + [[0.02, 0.035, 0.08]] * 5, "abc", "c"),
    ],
)
def test_a_test_with_a_pause_a_retirement_or_a_late_start_is_still_a_test(rates, arms, best):
    """The replay stops within the first day, which must change nothing."""
    found = answers.pick(log := table(rates), **QUICK | {"rounds": 100})
    assert (found["by_period"], found["projection"]["arms"]) == (None, list(arms))
    assert (found["verdict"]["action"]["do"], found["verdict"]["action"]["arm"]) == ("show", best)
    assert replay.allocate(log, policies=["thompson"]).weights[best] > 0.99


def test_a_good_arm_that_dwindled_and_ended_has_retired():
    rates = [[0.02, 0.035, 0.08]] * 6 + [[0.02, 0.035, 0]] * 6
    log = table(rates, [[2000] * 3] * 5 + [[2000, 2000, 25]] * 7)
    assert answers.pick(log, **QUICK)["projection"]["arms"] == ["a", "b"]


def test_an_arm_that_the_policy_starved_can_come_back_and_a_paused_one_is_named():
    shown = [[2000, 2000]] + [[0, 4000]] * 9
    split = replay.allocate(table([[0.01, 0.1]] * 10, shown), policies=["thompson:half_life=2d"]).to_dict()
    assert "retired-arms" not in codes(split)
    paused = replay.allocate(table(WEEKDAYS), policies=["thompson"]).to_dict()
    assert "'c'" in message(paused, "resting-arms")


@settings(max_examples=15)
@given(st.integers(1, 3), st.integers(0, 6), st.booleans())
def test_a_nearly_empty_day_hardly_moves_a_rate(clicks, day, by_row):
    """c has 1,000 impressions at 2% on six days, and on the other only a few, which are all clicked."""
    rates, shown = np.tile([0.03, 0.04, 0.02], (7, 1)), np.full((7, 3), 1000)
    rates[day, 2], shown[day, 2] = 1, clicks
    log = table(rates, shown)
    found = replay.inspect(as_rows(log) if by_row else log).to_dict()
    assert [arm["rate"] for arm in found["log"]["arms"]] == approx([0.03, 0.04, 0.02], abs=0.0015)


def test_a_rate_that_is_not_clicks_over_impressions_says_why():
    """b earns 20% on the days when it is seldom shown, and 6% on the others. Each day counts by its traffic."""
    result = replay.inspect(table([[0.05, 0.2], [0.05, 0.06]] * 2, [[5000, 500], [5000, 6000]] * 2))
    assert result.arms["rate"][1] == approx((0.2 * 5500 + 0.06 * 11_000) / 16_500)
    assert "'b' is not its clicks over" in message(result.to_dict(), "reweighted-rates")
    assert "not simply the total over the rows" in " ".join(repr(result).split())
    assert "not simply" not in repr(replay.inspect(table([[0.05, 0.06]] * 2)))


@pytest.mark.parametrize("lucky", [(6, 3), (12, 5), (40, 9)])
def test_a_few_lucky_rows_on_the_next_day_make_no_burst(lucky):
    rates = [[0.022, 0.028, 0.029, 0]] * 12 + [[0.022, 0.028, 0.029, 0.027], [0.022, 0.028, 0.029, lucky[1] / lucky[0]]]
    log = table(rates, [[3000] * 4] * 12 + [[200, 200, 200, 9000], [3000, 3000, 3000, lucky[0]]])
    assert [replay.inspect(each).to_dict()["log"]["bursts"] for each in (log, as_rows(log))] == [[], []]


ENDED = [[0.08, 0.02, 0.035]] * 8 + [[0, 0.02, 0.035]] * 8


@pytest.mark.parametrize(
    "log",
    [
        table([[0.08, 0.02, 0.035]] * 16, [[200_000] * 3] * 8 + [[2, 200_000, 200_000]] * 8),
        table(ENDED + [[0.08, 0, 0]] * 4, [[2000] * 3] * 16 + [[1, 0, 0]] * 4),
        as_rows(table(ENDED)).with_columns(1_700_000_000 + pl.col("timestamp").dt.epoch("s") % 10**7 // 12),
    ],
    ids=["a trickle of rows", "nearly empty last days", "a log of 32 hours"],
)
def test_pick_and_allocate_agree_that_an_arm_has_retired(log):
    found = answers.pick(log, **QUICK)
    assert found["projection"]["arms"] == ["b", "c"]
    assert (found["verdict"]["action"]["do"], found["verdict"]["action"]["arm"]) == ("show", "c")
    split = replay.allocate(log, policies=["thompson:prior=0.4"], update_every="2h" if "click" in log else "1d")
    assert split.weights["a"] == 0 and "'a'" in message(split.to_dict(), "retired-arms")


def test_a_log_that_is_sorted_by_arm_or_too_short_to_tell_retires_no_arm():
    rows = as_rows(table(ENDED[:1], 600)).drop("timestamp")
    for log in (rows.sort("arm"), rows.head(24)):
        assert "retired-arms" not in codes(replay.allocate(log, policies=["thompson"], update_every=900).to_dict())


@pytest.mark.parametrize(("step", "cadence"), [("1w", "7d"), ("1mo", "30d"), ("1h", "1h")])
def test_a_table_is_played_by_its_own_periods(step, cadence):
    offsets = pl.format(f"{{}}{step[1:]}", (pl.col("date") - pl.col("date").min()).dt.total_days())
    log = table(RELAY).with_columns(date=pl.datetime(2024, 1, 1).dt.offset_by(offsets))
    found = answers.pick(log, policies=["uniform", "thompson"], horizon=36_000)["by_period"]
    assert (found["cadence"], found["periods"]) == (cadence, list(range(24)))
    assert found["lost"]["uniform"] == approx(760)
    assert max(threat["lost"]["thompson:prior=0.4"] for threat in found["threats"]) > 760 / 2


def test_a_policy_that_crowns_new_arms_is_advised_with_a_warning_if_no_other_learns():
    found = answers.pick(table(RELAY), **QUICK | {"policies": ["epsilon-greedy", "uniform"]}, update_every="1h")
    assert found["verdict"]["action"]["policy"] == "epsilon-greedy"
    assert "New arms" in prose(found) and "rounds --update-every" in prose(found)


def test_a_campaign_with_a_click_or_two_in_each_cell_is_still_a_campaign():
    assert answers.pick(table(np.array(RELAY) / 50, seed=0), **QUICK)["by_period"]["reason"] == "arms-come-and-go"


def test_swings_that_last_some_days_are_seldom_taken_for_a_change_for_good():
    rng, traffic = np.random.default_rng(0), calibration_action.Traffic(swing=0.2, carried=0.5)
    logs = [table(traffic.rates(np.full(3, 0.03), 21, rng), 20_000, seed) for seed in range(12)]
    options = QUICK | {"policies": ["uniform"], "update_every": "1d", "rounds": 100}
    assert sum(bool(answers.pick(log, **options)["by_period"]) for log in logs) <= 2
