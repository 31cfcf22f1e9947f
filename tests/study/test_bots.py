"""Botnets, breaking points and defences, from a log to the report."""

import numpy as np
import polars as pl
import pytest
from pytest import approx

import replay
from tests.support import codes, make_log, message, with_times

RATES = (0.021, 0.026, 0.030, 0.035, 0.040, 0.055)
MONTH = {"horizon": "30d", "traffic": 100_000, "update_every": "1d", "runs": 2, "rounds": 5000}


@pytest.fixture(scope="module")
def known_arms():
    """Counts so exact and so large that the rates are all but known."""
    table = pl.DataFrame({"arm": list("abcdef"), "shown": 500_000, "clicked": [round(500_000 * r) for r in RATES]})
    return {"log": table, "impressions": "shown", "clicks": "clicked"}


def regret(found, policy, bots):
    (result,) = [
        r for r in found["projection"]["results"] if (r["policy"], r["bots"], r["budget"]) == (policy, bots, 0)
    ]
    return result["regret"]["mean"]


def points(found):
    return {(point["policy"], point["visits"]): point["bots"] for point in found["breaking_points"]}


def test_four_loud_bots_break_a_daily_thompson_and_a_cap_needs_hundreds(known_arms):
    """Bots on the worst arm outbid the best once (2100 + v) / (100,000 + v) > 0.055: at v = 3,600 visits a day."""
    policies = ["thompson:floor=0.01", "thompson:floor=0.01,cap=5", "uniform"]
    found = replay.run(**known_arms, **MONTH, policies=policies, bots=["10x1000", "5000x2"]).to_dict()
    assert regret(found, "uniform", "10x1000") == approx(61_500, rel=0.02)
    assert regret(found, policies[0], "10x1000") == approx(98_301, rel=0.1)
    assert regret(found, policies[1], "10x1000") == approx(5_619, rel=0.1)
    assert regret(found, policies[1], "5000x2") == approx(regret(found, policies[0], "5000x2"), rel=0.01)
    assert points(found)[policies[0], 1000] == 4
    assert points(found)[policies[1], 1000] == approx(3600 / 5, rel=0.08)
    assert points(found)[policies[0], 2] == approx(3600 / 2, rel=0.08)
    assert points(found)["uniform", 1000] is None
    assert "cap-without-users" in codes(found)


def test_pick_tries_defences_on_its_leader_and_is_even_handed(known_arms):
    result = replay.pick(**known_arms, **MONTH, policies=["thompson", "uniform"], details=True)
    cap, floor, *_ = found = result.to_dict()["defences"]
    added = [d["policy"].partition(":")[2] for d in found]
    assert added == ["cap=5", "floor=0.01", "half_life=3d", "prior=0.4,screen=1.5"]
    saved = {saving["bots"]: saving["clicks"]["mean"] for saving in cap["savings"]}
    assert saved["10x1000"] > 90_000
    assert abs(saved["5000x2"]) < 500
    assert cap["cost"]["mean"] is None
    assert floor["cost"]["mean"] == approx(0.06 * 61_500, rel=0.15)
    assert all(saving["clicks"]["mean"] < 5000 for saving in floor["savings"])
    assert "unknown" in repr(result)


def test_a_named_policy_keeps_its_rows_when_it_is_also_tried_as_a_defence(known_arms):
    result = replay.pick(**known_arms, **MONTH, policies=["thompson", "thompson:cap=5"], details=True)
    assert "thompson:cap=5" in [defence["policy"] for defence in result.to_dict()["defences"]]
    for title in ("Real clicks lost in", "Forecast for"):
        table = repr(result).partition(f"\n{title}")[2].partition("\n\n")[0]
        assert "thompson:cap=5" in table
        assert "floor" not in table


def test_a_cap_on_live_arms_says_that_it_does_nothing():
    plain, capped = (
        replay.run(live="0.1,0.2", rounds=500, runs=2, policies=[policy]).to_dict()
        for policy in ("thompson", "thompson:cap=1")
    )
    assert capped["results"][0]["ctr"] == plain["results"][0]["ctr"]
    assert "thompson:cap=1 does nothing" in message(capped, "cap-without-users")
    assert "cap-without-users" not in codes(plain)


def test_a_cap_costs_what_it_ignores_of_honest_users():
    """Each user makes 50 visits a day, so a cap of 5 learns as slowly as on a tenth of the traffic."""
    log = with_times(make_log([0.1, 0.13], 40_000)).with_columns(user_id=pl.int_range(pl.len()) % 800)
    log = log.with_columns(timestamp=1_767_225_600 + pl.int_range(pl.len()))
    capped, plain = (
        replay.run(log, policies=[policy], horizon=horizon, runs=2).to_dict()["projection"]["results"][0]
        for policy, horizon in (("thompson:cap=5", 50_000), ("thompson", 5000))
    )
    assert capped["regret"]["mean"] == approx(10 * plain["regret"]["mean"], rel=0.2)


def test_botnets_come_unasked_only_with_a_clock_and_no_budget():
    log, quick = make_log([0.1, 0.2], 4320), {"policies": ["thompson"], "runs": 2}
    timed = log.with_columns(timestamp=1_767_225_600 + 2 * pl.int_range(pl.len()))
    found = replay.fraud(timed, **quick)
    tried = [result["bots"] for result in found.to_dict()["projection"]["results"]]
    assert list(dict.fromkeys(tried)) == [None, "4x1000", "2000x2", "new:4000", "new:4000:1d"]
    assert repr(found).index("loud bots") < repr(found).index("by budget")
    assert replay.fraud(timed, **quick, budgets=["1%"]).to_dict()["projection"] is None
    assert replay.fraud(log, **quick).to_dict()["projection"] is None
    assert replay.run(timed, **quick).to_dict()["projection"] is None


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["--bots", "10"], ["BOTSxVISITS", "10x1000"]),
        (["--bots", "0x5"], ["from 1"]),
        (["--bots", "10x1000:soon"], ["30d"]),
        (["--bots", "10x1000"], ["--traffic"]),
        (["--bots", "10x1000", "--traffic", 1000, "--attack", "flip"], ["flip", "promote or suppress"]),
        (["--bots", "10x1000", "--traffic", 1000, "--attack", "promote:when=steady"], ["when="]),
        (["-p", "thompson:floor=0.5"], ["floor", "3"]),
        (["-p", "thompson:half_life=1d"], ["--traffic"]),
        (["--horizon", 10, "--project", 10], ["one of them"]),
    ],
)
def test_a_wrong_call_names_its_fix(cli, small_log, arguments, words):
    cli("run", small_log, *arguments).refused(*words)


def test_a_half_life_beats_plain_thompson_in_a_replay_whose_best_arm_switches():
    log = pl.concat([make_log([0.3, 0.1], 20_000), make_log([0.1, 0.3], 20_000, seed=1)])
    policies = ["thompson", "thompson:half_life=1000"]
    verdict = replay.pick(log, policies=policies, runs=8, attacks=["promote"], budgets=["1%"]).to_dict()["verdict"]
    assert verdict["clean"]["pick"] == verdict["deploy"]["policy"] == "thompson:half_life=1000"
    assert verdict["deploy"]["basis"] == "replay"


@pytest.mark.parametrize("seed", range(3))
def test_breaking_points_agree_with_the_losses_beside_them_where_the_arms_are_barely_known(seed):
    log, bots = make_log([0.01] * 7 + [0.014], 8000, seed=seed), ["1x10", "3x10", "20x10"]
    found = replay.run(
        log, policies=["thompson", "uniform"], bots=bots, traffic=1000, update_every="1d", runs=2
    ).to_dict()
    equal_split, breaks = regret(found, "uniform", None), points(found)["thompson", 10] or np.inf
    for botnet in bots:
        assert regret(found, "uniform", botnet) == equal_split
        worse_by = regret(found, "thompson", botnet) - equal_split
        assert worse_by > 0 if int(botnet.partition("x")[0]) >= breaks else worse_by < 0.01


def test_no_defence_is_tried_on_a_learner_that_only_ties_with_the_equal_split_to_deploy():
    late = {"delay": "30d", "traffic": 1000, "bots": "3x10", "runs": 2}
    found = replay.pick(make_log([0.1, 0.2], 2000), policies=["thompson", "uniform"], **late).to_dict()
    assert (found["verdict"]["deploy"]["policy"], found["defences"]) == ("uniform", [])
