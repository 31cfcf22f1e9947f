"""The four threats, the defences that stop them, and the advice."""

import numpy as np
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

import replay
from replay.attacks.bots import Botnet, parse_bots
from replay.engine.plan import Plan
from replay.policies.defences.base import Audience
from tests.forecast.test_stepping import SIX, cell, stepped, world_of
from tests.support import codes, entry, make_log, message

MONTH = world_of(SIX, 3_000_000, a_day=100_000, audience=Audience(ever=(0, 0.25, 1), knows_users=True))
DAILY = Plan(100, 0, update_every=100_000)
CASES = [
    (None, None),
    *(("promote", bots) for bots in ("10x1000", "5000x2", "new:10000", "new:300000:1d")),
    *(("suppress", bots) for bots in ("new:10000", "new:300000:1d")),
]
QUICK = {"runs": 2, "traffic": 100_000, "horizon": "30d", "update_every": "1d"}


def lost(policy, attack, bots, world=MONTH):
    return stepped(cell(policy, attack, bots=bots), world, DAILY).mean()


@pytest.mark.parametrize(
    ("policy", "losses"),
    [
        ("thompson", (2050, 100_650, 100_650, 100_650, 100_650, 2050, 45_600)),
        ("thompson:cap=5", (2050, 2050, 100_650, 100_650, 100_650, 2050, 45_600)),
        ("thompson:per_user=1", (2090, 2090, 7900, 100_650, 100_650, 36_000, 45_700)),
        ("thompson:screen=1.5", (2050, 100_650, 100_650, 100_650, 7500, 2050, 4100)),
        ("thompson:per_user=1,screen=1.5", (2090, 2090, 7500, 100_650, 7500, 36_000, 4100)),  # steady bots pass
        ("thompson:trusted=0.05", (2900,) * 7),
    ],
)
def test_defences_stop_what_an_independent_simulation_found(policy, losses):
    assert [lost(policy, *case) for case in CASES] == approx(losses, rel=0.15)


def test_barbar_wins_a_raid_at_launch_and_loses_a_later_one():
    early, late = (
        [lost(p, a, "100x1000:1d") for p in ("barbar-ctr", "thompson")] for a in ("promote", "promote:when=0.3")
    )
    assert early == approx([6900, 69_000], rel=0.15)
    assert late[0] > 5 * late[1]


def test_the_screens_known_limit_is_a_long_raid_at_launch():
    assert lost("thompson:screen=1.5", "promote", "new:300000:3d") == approx(21_100, rel=0.15)


def test_growthbook_counts_users_so_loud_bots_are_few_users():
    assert lost("growthbook", "promote", "57x1000") == approx(lost("growthbook", None, None), rel=0.1)
    assert lost("growthbook:per_user=0", "promote", "57x1000") > 90_000


@given(st.integers(1, 10**12), st.integers(1, 10**12), st.sampled_from([None, "36h"]), st.booleans())
def test_a_botnet_reads_back_as_it_is_spelled(bots, visits, stay, new_ids):
    botnet = Botnet.of(
        bots, 1 if new_ids else visits, parse_bots("1x1:36h").duration if stay else None, new_ids=new_ids
    )
    assert parse_bots(botnet.text) == botnet


def with_users(log):
    return log.with_columns(user_id=np.random.default_rng(1).integers(len(log) // 4, size=len(log)))


@pytest.fixture(scope="module")
def picked():
    log = with_users(make_log(SIX, 120_000))
    return replay.pick(log, policies=["thompson", "barbar", "barbar-ctr"], **QUICK).to_dict()


def test_pick_advises_the_defences_that_hold_and_says_what_still_wins(picked):
    verdict = picked["verdict"]
    assert verdict["deploy"]["policy"] == "thompson"
    advice = verdict["defended"]
    assert (advice["policy"], advice["robust"]) == ("thompson:prior=0.4,per_user=1,screen=1.5", "barbar-ctr")
    assert (advice["holds"], advice["falls"], advice["worsens"]) == (
        ["loud", "quiet", "raid"],
        ["rotating"],
        ["rotating"],
    )
    assert abs(advice["cost"]) < 0.02 * verdict["deploy"]["gain"]["mean"]
    assert [found["policy"] for found in picked["defences"]][:3] == [
        f"thompson:{defence}" for defence in ("cap=5", "floor=0.01", "half_life=3d")
    ]


def test_the_threats_spend_the_same_visits(picked):
    assert [(threat["name"], threat["attack"], threat["bots"]) for threat in picked["threats"][::2]] == [
        ("loud", "promote", "10x1000"),
        ("quiet", "promote", "5000x2"),
        ("rotating", "promote", "new:10000"),
        ("raid", "promote", "new:300000:1d"),
        ("raid", "promote:when=0.3", "new:300000:1d"),
    ]
    fake = 10_000 / 6
    assert [t["fake_share"] for t in picked["threats"]] == approx([fake / (fake + 3450), 0] * 5, abs=0.01)


def test_half_the_gain_goes_before_a_policy_is_worse_than_an_equal_split(picked):
    points = {
        (p["attack"], p["visits"], p["duration"]): p for p in picked["breaking_points"] if p["policy"] == "thompson"
    }
    loud, raid = points["promote", 1000, None], points["suppress", 1, "1d"]
    assert loud["half_gain_bots"] <= loud["bots"]
    fake = loud["half_gain_bots"] * 1000 / 6
    assert loud["fake_share"] == approx(fake / (fake + 3450), abs=0.01)
    assert raid["bots"] is None
    assert raid["half_gain_bots"] > 1000


def test_identical_arms_have_no_breaking_point_and_get_no_defence():
    found = replay.pick(make_log([0.05] * 4, 40_000), policies=["thompson", "ucb1"], **QUICK).to_dict()
    assert {(point["bots"], point["half_gain_bots"]) for point in found["breaking_points"]} == {(None, None)}
    assert found["verdict"]["defended"] is None


def test_a_share_of_fake_clicks_sizes_the_threats():
    found = replay.fraud(make_log([0.02, 0.06], 20_000), policies=["uniform"], fake_share="20%", **QUICK).to_dict()
    assert [t["fake_share"] for t in found["threats"] if t["attack"].startswith("promote")] == approx(
        [0.2] * 5, abs=0.002
    )


def trusted_log(their_rates):
    everyone, theirs = make_log([0.05, 0.1], 36_000), make_log(their_rates, 4000, seed=1)
    log = pl.concat([everyone.with_columns(paying=False), theirs.with_columns(paying=True)])
    return log.sample(fraction=1, shuffle=True, seed=0)


def test_a_policy_learns_at_the_trusted_rows_rates_and_is_scored_on_everyones():
    found = replay.run(trusted_log([0.2, 0.05]), policies=["thompson:trusted=paying"], runs=2, horizon=10**6).to_dict()
    assert "'0' leads among them" in message(found, "trusted-differ")
    assert found["results"][0]["pulls"]["0"] > 0.9
    assert found["projection"]["results"][0]["ctr"]["mean"] == approx(0.9 * 0.05 + 0.1 * 0.2, rel=0.06)


def test_a_trusted_column_is_advised_where_the_log_has_one():
    log = trusted_log([0.05, 0.1]).rename({"paying": "trusted"})
    found = replay.pick(log, policies=["thompson"], **QUICK).to_dict()
    assert (found["verdict"]["defended"]["policy"], found["verdict"]["defended"]["falls"]) == (
        "thompson:prior=0.4,trusted=trusted",
        [],
    )
    assert "trusted-differ" not in codes(found)


def test_a_trusted_share_hears_no_attack_and_no_flagged_click():
    log = make_log([0.05, 0.2], 30_000).with_columns(bot=pl.int_range(pl.len()) % 4 == 0)
    log = log.with_columns(click=pl.when("bot").then(pl.col("arm") == "0").otherwise("click").cast(pl.Int8))
    policies = ["thompson", "thompson:trusted=0.2"]
    found = replay.run(log, policies=policies, fraud_label="bot", budgets=["20%"], runs=2).to_dict()
    assert [entry(found, policy, "promote")["pulls"]["1"] > 0.85 for policy in policies] == [False, True]


def test_per_user_without_ids_says_that_each_row_is_a_user():
    found = replay.run(make_log([0.1, 0.2], 3000), policies=["ucb1", "ucb1:per_user=1"], runs=2).to_dict()
    assert "each honest row counts as a user" in message(found, "per-user-without-users")
    assert found["results"][0]["pulls"] == found["results"][1]["pulls"]


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("--traffic 100 --bots new:", "new:5000"),
        ("--traffic 100 --bots new:5x2", "BOTSxVISITS or new:VISITS"),
        ("--traffic 100 --bots new:5:soon", "30d"),
        ("--fake-share 10%", "--traffic"),
        ("--traffic 100 --fake-share 120%", "below 100%"),
        ("--traffic 100 --fake-share 5% --bots 1x1", "one of the two"),
        ("-p thompson:screen=1.5 --traffic 100 --horizon 2d --update-every 1d", "longer --horizon"),
        ("-p thompson:screen=0.5", "such as 1.5"),
        ("-p thompson:trusted=7", "share above 0"),
        ("-p thompson:trusted=absent", "'absent'"),
        ("-p thompson:trusted=a -p ucb1:trusted=b", "one at a time"),
    ],
)
def test_a_bad_threat_or_defence_names_the_fix(cli, small_log, arguments, words):
    cli("fraud", small_log, *arguments.split()).refused(words)


@pytest.mark.parametrize("mark", [True, False])
def test_a_trusted_column_must_mark_some_rows_and_not_all(mark):
    with pytest.raises(ValueError, match="paying"):
        replay.run(make_log([0.1, 0.2], 500).with_columns(paying=mark), policies=["ucb1:trusted=paying"])


def test_the_answer_alone_is_the_answer_of_the_whole_result(cli, tmp_path):
    with_users(make_log([0.02, 0.03, 0.06], 30_000)).write_parquet(log := tmp_path / "log.parquet")
    month = "--traffic 1e4 --horizon 9d --update-every 1d"
    pick = ["pick", log, *f"-p thompson -p barbar-ctr -p ucb1 {month}".split()]
    alone, whole = cli(*pick, "--runs", 2).out, cli(*pick, "--runs", 2, "-o", tmp_path / "all.json").out
    assert "as advised" in alone
    assert alone.partition("More:")[0] == whole.partition("More:")[0]
