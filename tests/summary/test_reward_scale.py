"""The declared range of rewards sets the scale of a result, and nothing else."""

import numpy as np
import polars as pl
import pytest
from pytest import approx

import replay
from tests.support import entry, holds

STUDY = {"policies": ["uniform", "thompson", "ucb1", "fixed:arm=1"], "runs": 4, "budgets": ["1%"], "jobs": 1}


def orders(rows=12_000, seed=0):
    """Arm 1 sells half as often again. An order is worth 1,000 on average."""
    rng = np.random.default_rng(seed)
    arm = rng.integers(2, size=rows)
    return pl.DataFrame({"arm": arm, "reward": (rng.random(rows) < 0.06 + 0.03 * arm) * rng.integers(2001, size=rows)})


@pytest.fixture(scope="module")
def snug():
    return replay.pick(orders(), reward_range=(0, 2000), **STUDY).to_dict()


@pytest.mark.parametrize("ends", [(0, 10_000), (0, 10**9), (-3000, 5000)])
def test_any_range_gives_one_verdict_and_the_same_figures_in_the_users_units(snug, ends):
    found, (low, width) = replay.pick(orders(), reward_range=ends, **STUDY).to_dict(), (ends[0], ends[1] - ends[0])

    def same(ours, theirs, offset=0):
        assert offset + width * np.array(ours) == approx(2000 * np.array(theirs), rel=1e-3, abs=0.01)

    def ends_of(figure):
        return [figure[end] for end in ("mean", "low", "high")]

    assert found["log"]["reward_range"] == list(ends)
    assert low * 12_000 + width * found["log"]["clicks"] == approx(orders()["reward"].sum(), rel=1e-4)
    same(found["uniform_ctr"], snug["uniform_ctr"], low)
    for ours, theirs in zip(found["log"]["arms"], snug["log"]["arms"], strict=True):
        same(*([arm[name] for name in ("rate", "low", "high")] for arm in (ours, theirs)), low)
    for ours, theirs in zip(found["results"], snug["results"], strict=True):
        assert ours["pulls"] == approx(theirs["pulls"], abs=1e-3)
        same([*ends_of(ours["ctr"]), ours["observed_ctr"]], [*ends_of(theirs["ctr"]), theirs["observed_ctr"]], low)
        for name in ("regret", "loss"):
            same(ends_of(ours[name]), ends_of(theirs[name]))
        for name in ("fake_clicks", "erased_clicks", "corruption", "realised_regret", "uncorrupted_regret"):
            same(ours[name], theirs[name])
        assert width * ours["curve"]["regret"][-1] == approx(2000 * theirs["regret"]["mean"], abs=1)
        assert ours["lift"]["mean"] == approx(ours["ctr"]["mean"] / found["uniform_ctr"] - 1, abs=1e-9)
    for contest in ("clean", "under_fraud"):
        ours, theirs = found["verdict"][contest], snug["verdict"][contest]
        assert (ours["pick"], ours["tied"]) == (theirs["pick"], theirs["tied"])
        same(ours["at_stake"] or 0, theirs["at_stake"] or 0)


def test_a_real_gain_is_found_under_a_generous_range():
    found = replay.pick(orders(), reward_range=(0, 100_000), **STUDY | {"policies": ["fixed:arm=0", "fixed:arm=1"]})
    data = found.to_dict()
    assert data["verdict"]["clean"]["pick"] == "fixed:arm=1"
    assert holds(entry(data, "fixed:arm=1")["ctr"], 0.09 * 1000 / 100_000)


def test_rewards_that_were_made_tiny_beforehand_lose_no_power(snug):
    found = replay.pick(orders().with_columns(pl.col("reward") / 100_000), **STUDY).to_dict()
    assert entry(found, "thompson")["pulls"] == approx(entry(snug, "thompson")["pulls"], abs=1e-3)


def test_an_ingested_log_keeps_the_declared_scale(cli, tmp_path):
    orders(2000).write_csv(tmp_path / "log.csv")
    assert cli("ingest", tmp_path / "log.csv", "--reward-range", 0, 10_000, "-o", tmp_path / "x.parquet").code == 0
    assert pl.read_parquet(tmp_path / "x.parquet")["reward"].max() <= 0.2
    direct = replay.run(tmp_path / "log.csv", reward_range=(0, 10_000), **STUDY).to_dict()
    assert replay.run(tmp_path / "x.parquet", **STUDY).to_dict()["results"] == direct["results"]


def test_inspect_speaks_in_the_logs_own_units(cli, tmp_path):
    (log := orders(2000).rename({"reward": "revenue"})).write_csv(tmp_path / "log.csv")
    call = cli("inspect", tmp_path / "log.csv", "--reward", "revenue", "--reward-range", -100, 10_000)
    best = log.filter(arm=1)["revenue"]
    assert f"{log['revenue'].sum():,} in revenue" in call.prose and f"{best.sum():,} {best.mean():.0f} (" in call.prose
    assert "percentage" not in call.out and "click" not in call.out.lower()


def test_the_recommendation_does_not_depend_on_the_range(snug):
    wide = replay.pick(orders(), reward_range=(0, 10**6), **STUDY).to_dict()["verdict"]["deploy"]
    deploy = snug["verdict"]["deploy"]
    assert (wide["policy"], wide["clear"], wide["basis"]) == (deploy["policy"], deploy["clear"], "forecast")
    assert 10**6 * wide["gain"]["mean"] == approx(2000 * deploy["gain"]["mean"], rel=1e-3)
