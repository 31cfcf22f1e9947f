"""Public logs with known facts. REPLAY_REAL_LOGS names their folder."""

import os
from pathlib import Path

import pytest
from pytest import approx

import replay
from tests.support import codes, entry, message

FOLDER = Path(os.environ.get("REPLAY_REAL_LOGS", ""))
HILLSTROM = {"log": FOLDER / "hillstrom.csv", "arm": "segment", "reward": "visit"}
pytestmark = pytest.mark.skipif("REPLAY_REAL_LOGS" not in os.environ, reason="REPLAY_REAL_LOGS is not set")


def test_hillstrom():
    found = replay.pick(**HILLSTROM).to_dict()
    rates = {arm["name"]: arm["rate"] for arm in found["log"]["arms"]}
    assert rates == approx({"Mens E-Mail": 3894 / 21307, "Womens E-Mail": 3238 / 21387, "No E-Mail": 2262 / 21306})
    assert entry(found, "thompson")["pulls"]["Mens E-Mail"] > 0.8
    for verdict in (found["verdict"]["clean"], found["verdict"]["under_fraud"]):
        assert "uniform" not in [verdict["pick"], *verdict["tied"]]


def test_hillstrom_with_context():
    context = "recency,history,mens,womens,newbie,channel"
    found = replay.run(**HILLSTROM, context=context, policies=["linucb", "cw-oful"], runs=4).to_dict()
    assert len(found["log"]["features"]) == 8
    assert all(result["lift"]["low"] > 0 for result in found["results"])


def test_open_bandit_random_cannot_tell():
    found = replay.pick(FOLDER / "obd_random_men.csv", attacks=["promote"], budgets=["1%"]).to_dict()
    assert "46 clicks cannot rank policies" in message(found, "few-clicks")
    assert "cannot tell" in found["verdict"]["advice"][0]
    assert sorted(codes(found)) == ["barbar-uniform", "barbar-uniform", "few-clicks", "pooled-positions", "ranked-list"]


def test_open_bandit_thompson_leaves_no_rounds():
    found = replay.run(FOLDER / "obd_bts_men.csv").to_dict()
    assert found["rounds"] == 0
    assert "0.000165" in message(found, "few-rounds")


def test_cookie_cats():
    found = replay.run(FOLDER / "cookie_cats.csv", arm="version", reward="retention_7", policies=["uniform"]).to_dict()
    assert found["results"][0]["ctr"]["mean"] == approx((8502 / 44700 + 8279 / 45489) / 2, abs=0.002)


def test_upworthy():
    counts = {"arm": "headline", "impressions": "impressions", "clicks": "clicks"}
    found = replay.run(
        FOLDER / "upworthy_counts.csv", **counts, where={"test_id": "51436061220cb800020001e7"}
    ).to_dict()
    assert found["log"]["arms"][0]["rate"] == approx(68 / 2629)


@pytest.mark.parametrize(
    ("name", "rows"), [("cb_load.dat", 113), ("dsjson_cb.json", 23), ("rcv1_raw_cb_small.vw", 1000)]
)
def test_vowpal_wabbit_samples(name, rows):
    found = replay.run(FOLDER / "vw" / name, policies=["thompson", "linucb"], runs=1).to_dict()
    assert found["log"]["rows"] == rows
    assert "costs-as-rewards" in codes(found)


@pytest.mark.parametrize(
    ("name", "ips", "snips"), [("obd_random_men", 0.00680000, 0.00687285), ("obd_bts_men", 0.00847571, 0.00797546)]
)
def test_a_fixed_page_gets_the_estimates_of_open_bandit_pipeline(name, ips, snips):
    """The figures are from obp 0.5.7, which gives them for each of the three slots."""
    found = replay.run(FOLDER / f"{name}.csv", position="position", policies=["fixed:arm=0+30+33"]).to_dict()
    assert [found["estimates"][0][kind]["mean"] / 3 for kind in ("ips", "snips")] == approx([ips, snips], abs=5e-9)
