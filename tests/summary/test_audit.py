"""Who decides the lead, who is suspect, and how a report says so."""

import itertools
from dataclasses import replace

import numpy as np
import polars as pl
import pytest

import replay
from benchmarks import calibration_users
from benchmarks.crowd import Crowd
from replay.options import Options
from replay.simulate import Synthetic
from replay.study import commands
from replay.summary.users.shortlist import Shortlist
from tests.support import SAMPLES, codes, entry, make_log, message

RATES = (0.03, 0.04, 0.05)
QUICK = {"policies": ["uniform", "thompson"], "runs": 4, "budgets": ["1%"], "jobs": 1}


def users_of(log, **options):
    return commands.inspect(log, Options.of(options)).log.users


def fewest_to_flip(log, leader):
    user, arm, click = (log[name].cast(int).to_numpy() for name in ("user_id", "arm", "click"))
    for size in range(1, 5):
        for removed in itertools.combinations(np.unique(user), size):
            kept = ~np.isin(user, removed)
            rates = np.bincount(arm, kept * click) / np.bincount(arm, kept)
            if rates.max() > rates[leader] + 1e-12:
                return size
    return None


@pytest.mark.parametrize("seed", range(8))
def test_to_flip_is_what_trying_every_set_of_users_gives(seed):
    log = make_log([0.3, 0.33, 0.36], 600, seed=seed).with_columns(user_id=pl.int_range(pl.len()) % 14)
    found = users_of(log)
    fewest = fewest_to_flip(log, int(found.leader))
    assert found.to_flip == fewest if fewest else (found.to_flip or 5) > 4


def test_pick_warns_when_a_few_users_made_the_leader_and_not_when_the_lead_is_broad():
    crowd = Crowd(RATES, "light", False)
    found = replay.pick(crowd.log_with_bots(3000, 4, 200, 0), **QUICK).to_dict()
    assert found["log"]["users"]["leader"] == "0" and found["log"]["users"]["to_flip"] <= 4
    assert (found["log"]["fraud"]["best_with"], found["verdict"]["action"]["arm"]) == ("0", "2")
    # These have too few rows to be suspects.
    keen = pl.DataFrame({"arm": ["0"] * 54, "click": 1, "propensity": 0.5, "user_id": -1 - np.arange(54) % 6})
    others = make_log([0.04, 0.055], 4000).with_columns(user_id=pl.int_range(pl.len()) // 3)
    log = pl.concat([others, keen], how="vertical_relaxed").sample(fraction=1, shuffle=True, seed=0)
    assert "'1' has a higher rate than '0'" in message(replay.pick(log, **QUICK).to_dict(), "fragile-lead")
    honest = replay.pick(replace(crowd, rates=(0.03, 0.08)).log(20_000, 0), **QUICK).to_dict()
    assert not {"fragile-lead", "suspect-users"} & set(codes(honest))


@pytest.mark.parametrize("tail", ["light", "heavy"])
@pytest.mark.parametrize("sticky", [True, False])
def test_bots_are_found_and_heavy_honest_users_are_not(tail, sticky):
    found = calibration_users.detect(Crowd(calibration_users.SIX_ARMS, tail, sticky), logs=4, first_seed=500)
    assert found.bots_found >= 0.9 and found.honest_suspects < 1


@pytest.mark.parametrize("rates", [(1, 1), (0.5, 0.6), (0.2, 0.8), (0.2, 0.3), (0, 0)])
def test_keenness_or_a_mild_taste_makes_no_suspect(rates):
    heavy = make_log(rates, 3000, seed=1).with_columns(user_id=pl.lit(-1, pl.Int64))
    others = make_log([0.02, 0.08], 30_000).with_columns(user_id=pl.int_range(pl.len()) // 3)
    assert users_of(pl.concat([others, heavy]).sample(fraction=1, shuffle=True, seed=0)).suspects == []


def test_flagging_suspects_is_labelling_them_by_hand():
    truth = Synthetic(RATES, 30_000, days=1, users=8000, bots=6, bot_visits=300, seed=1)
    log = pl.concat(truth.frames())
    flagged = replay.fraud(log, flag_suspects=True, **QUICK).to_dict()
    bots = log.filter(pl.col("user_id").is_in(truth.bot_ids)).group_by("user_id").agg(pl.len(), pl.sum("click"))
    assert {(s["user"], s["rows"], s["clicks"]) for s in flagged["log"]["users"]["suspects"]} == set(bots.rows())
    labelled = log.with_columns(bot=pl.col("user_id").is_in(truth.bot_ids))
    assert flagged["results"] == replay.fraud(labelled, fraud_label="bot", **QUICK).to_dict()["results"]
    assert entry(flagged, "thompson")["without_flagged"]["cost"]["low"] > 0


def test_flag_suspects_says_when_it_cannot_or_need_not(cli, tmp_path):
    cli("fraud", SAMPLES / "ads.parquet", "--time", "none", "--flag-suspects").refused("--user, --source or --time")
    cli("ingest", SAMPLES / "visits.parquet", "--flag-suspects", "-o", tmp_path / "x.parquet").refused("not stored")
    honest = replay.run(Crowd(RATES, "light", False).log(3000, 0), flag_suspects=True, **QUICK).to_dict()
    assert "no-suspects" in codes(honest) and "flagged" not in honest["log"]


def test_inspect_tells_of_the_users_and_bots_of_the_sample(cli):
    call = cli("inspect", SAMPLES / "visits.parquet")
    users = pl.read_parquet(SAMPLES / "visits.parquet")["user_id"].n_unique()
    for words in (f"{users:,} users, with an arm drawn for each row", "12 users clicked", "not proof", "would lead"):
        assert words in call.prose
    assert call.out.count("favours it") == 12


def test_ids_stay_text(cli, tmp_path):
    names = {3000: "007", 3001: "<b>[red]\x1b[2J"}
    log = Crowd(RATES, "light", True).log_with_bots(3000, 2, 200, 0)
    log.with_columns(
        pl.col("user_id").replace_strict(names, default=pl.col("user_id"), return_dtype=pl.String)
    ).write_csv(path := tmp_path / "log.csv")
    found = cli("inspect", path, "--format", "json").json["log"]["users"]
    assert found["sticky"] and {suspect["user"] for suspect in found["suspects"]} == set(names.values())
    call = cli("fraud", path, "-p", "uniform", "--runs", 2, "--details", "--out", tmp_path / "report.html")
    assert "<b>[red]" in call.out and "\x1b[2J" not in call.out and "each kept on one arm" in call.prose
    assert "&lt;b&gt;[red]" in (tmp_path / "report.html").read_text()


def test_a_shortlist_keeps_the_best():
    scores, kept = np.random.default_rng(0).permutation(1000) + 1.0, Shortlist(30)
    for part in np.split(scores, 40):
        kept.add(part, part)
    assert set(range(971, 1001)) <= set(kept.items.tolist()) and len(kept.items) <= 60
