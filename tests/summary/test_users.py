"""Users are the independent units: of the variances, of the twins, and of the checks of a log."""

from dataclasses import replace

import numpy as np
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

import replay
from adapters import ReadOptions, open_log
from adapters.columns import users
from benchmarks import calibration_users
from benchmarks.crowd import Crowd
from replay.engine.plan import Cell, Plan
from replay.options import Options
from replay.policies.spec import parse_policies
from replay.progress import unwatched
from replay.runs.prepared import Workers, log_world
from replay.summary.passes import summarise_log
from replay.summary.users import partition
from tests.support import codes, entry, make_log, with_times

EQUAL = (0.05, 0.05)
STICKY, REDRAWN = Crowd(EQUAL, "heavy", True), Crowd(EQUAL, "heavy", False)
SESSIONS = Crowd(EQUAL, "heavy", True, at_once=1)


def prepared(frame, logging=None, **reading):
    log = open_log(frame, ReadOptions(**reading))
    return summarise_log(log, Options(logging=logging), unwatched)[0]


def summary(frame, logging=None, **reading):
    return prepared(frame, logging, **reading)[1]


def run(log, **options):
    return replay.run(log, **{"policies": ["uniform", "thompson"], "runs": 4, "jobs": 1} | options).to_dict()


def skewed(rows=6000):
    """With blanks, propensities that begin to vary midway, and one user with a quarter of the rows."""
    rng = np.random.default_rng(0)
    frame = pl.concat(
        [make_log([0.2, 0.3, 0.4], rows // 2), make_log([0.2, 0.3, 0.4], rows // 2, split=[0.5, 0.3, 0.2])]
    )
    user = np.where(rng.random(rows) < 0.25, 1, rng.integers(rows // 8, size=rows))
    keen = pl.Series((user % 3 == 1) & (rng.random(rows) < 0.5))
    return frame.with_columns(user_id=pl.Series(user).replace(2, None), click=keen | (pl.col("click") > 0))


def test_variances_are_those_of_leaving_out_each_user_in_turn():
    frame = skewed()
    user = frame.select(pl.col("user_id").fill_null(-1 - pl.int_range(pl.len()))).to_series().to_numpy()
    arm, click, weight = (
        frame["arm"].cast(int).to_numpy(),
        frame["click"].to_numpy(),
        1 / frame["propensity"].to_numpy(),
    )

    def rates(kept):
        return np.bincount(arm, kept * weight * click) / np.bincount(arm, kept * weight)

    moves = np.array([rates(user != each) - rates(True) for each in np.unique(user)])
    found, covariance = summary(frame), moves.T @ moves
    assert found.users.count == len(np.unique(user))
    assert found.user_noise.variance == approx(np.diag(covariance))
    rows, pairs = np.bincount(arm, weight) ** 2 / np.bincount(arm, weight**2), np.triu_indices(3, 1)
    assert found.user_noise.covariance == approx(np.average(covariance[pairs], weights=np.outer(rows, rows)[pairs]))


@pytest.mark.parametrize("sticky", [True, False])
def test_own_and_common_variance_are_those_of_theory(sticky):
    """A row's user has 10 other rows on average. If arms are redrawn, 5 of them are on each arm."""
    found = [summary(Crowd(EQUAL, "light", sticky, 0.3).log(40_000, seed)) for seed in range(12)]
    independent = 0.05 * 0.95 / 20_000
    own, common = (1 + 0.3 * 10, 0) if sticky else (1, 0.3 * 5)
    assert np.mean([each.rates.own_variance for each in found]) == approx(own * independent, rel=0.1)
    assert np.mean([each.rates.common_variance for each in found]) == approx(common * independent, rel=0.1)
    assert np.mean([each.user_noise.correlation for each in found]) == approx(0.3, abs=0.03)
    assert {each.users.sticky for each in found} == {sticky}


@pytest.mark.parametrize("batch_rows", [77, 1500])
def test_a_long_log_goes_through_a_file_and_gives_the_same_numbers(monkeypatch, batch_rows):
    whole = summary(skewed())
    monkeypatch.setattr(partition, "_ONE_PART", 500)
    parts = summary(skewed(), batch_rows=batch_rows)
    assert replace(parts.users, noise=None) == replace(whole.users, noise=None)
    for name, value in vars(whole.user_noise).items():
        assert getattr(parts.user_noise, name) == approx(value), name


def test_a_user_for_each_row_or_a_blank_changes_no_number():
    log = make_log([0.1, 0.2], 3000)
    plain = run(log)
    for ids in (pl.int_range(pl.len()), pl.lit(None, pl.String)):
        found = run(log.with_columns(user_id=ids))
        assert (found["results"], found["log"]["arms"]) == (plain["results"], plain["log"]["arms"])
        assert (found["log"]["users"]["count"], found["log"]["users"]["widening"]) == (3000, 1)


@settings(max_examples=40, deadline=None, derandomize=True)
@given(st.lists(st.integers(-(2**63), 2**63 - 1), min_size=1, unique=True))
def test_an_id_has_one_key_however_it_is_stored(numbers):
    keys = users.keys(pl.Series(numbers, dtype=pl.Int64))
    texts = users.keys(pl.Series([*map(str, numbers), f"0{numbers[0]}", f"+{numbers[0]}", "x", None]))
    assert keys.all() and texts[: len(keys)].tolist() == keys.tolist()
    assert len(set(texts.tolist())) == len(texts) and texts[-1] == 0


def test_padding_and_accents_make_no_other_user():
    ids = [
        users.stored_ids(pl.Series(each), whole_numbers=False).to_list()
        for each in (["a ", "a"], ["e\u0301"], ["a", ""])
    ]
    assert ids == [["a", "a"], ["\u00e9"], ["a", None]]


def test_twins_carry_the_differences_between_users():
    """Between identical arms that users keep, what a learner does depends on which arm drew the keener users."""

    def spread(**reading):
        log, found = prepared(Crowd((0.2, 0.2), "light", True, 0.6).log(6000, 1), "fixed", **reading)
        world = replace(log_world(found), twin_rates=np.array([0.2, 0.23]))
        cell = Cell(parse_policies(["ucb1"])[0])
        outcome = Workers(1).play(log, world, Plan(2, 0, 300, 2), [cell], unwatched)
        return outcome.ctr[cell].by_twin.mean(axis=1).std()

    assert spread() > 1.5 * spread(user="none")


@pytest.mark.parametrize(
    "crowd", [STICKY, REDRAWN, SESSIONS, replace(SESSIONS, sticky=False), replace(SESSIONS, at_once=5)]
)
def test_sound_logs_with_heavy_users_pass_every_check(crowd):
    for seed in range(12):
        log = crowd.log(20_000, seed)
        found = summary(log.with_columns(propensity=0.5) if seed % 2 else log)
        assert {note.code for note in found.notes} <= {"assumed-uniform", "shuffled-sessions"}
        assert found.users.sticky == crowd.sticky


def test_unequal_and_changing_splits_of_users_are_still_caught():
    log = STICKY.log(20_000, 0)
    fewer = log.filter((pl.col("arm") == 0) | (pl.col("user_id") % 3 > 0))
    with pytest.raises(replay.LogError, match=r"not shown equally often: '0' has [\d,]+ users"):
        summary(fewer)
    assert "times the users" in summary(fewer.with_columns(propensity=0.5)).notes[0].message
    ramp = (pl.col("user_id").hash() % 100 < 20 + 60 * pl.col("user_id") / pl.col("user_id").max()).cast(int)
    with pytest.raises(replay.LogError, match=r"split changes.*new users"):
        summary(SESSIONS.log(20_000, 0).with_columns(arm=ramp))
    with pytest.raises(replay.LogError, match="sorted by arm"):
        summary(log.sort("arm", "user_id"))


def test_drift_and_a_new_arm_are_still_found_among_users_in_sessions():
    crowd, late = replace(SESSIONS, tail="light"), pl.col("user_id") + 10**6
    early = crowd.log(20_000, 0)
    rising = summary(pl.concat([early, replace(crowd, rates=(0.12, 0.12)).log(20_000, 1).with_columns(late)]))
    assert {"drift", "shuffled-sessions"} <= {note.code for note in rising.notes}
    joined = summary(pl.concat([early, replace(crowd, rates=(0.05,) * 3).log(20_000, 1).with_columns(late)]))
    assert joined.pools.sizes.tolist() == [2, 3] and not joined.reading.reorderings
    assert "streaks" in {note.code for note in joined.notes}


def test_sessions_are_shuffled_for_a_replay_and_not_in_an_ingested_log(cli, tmp_path):
    with_times(SESSIONS.log(5000, 0)).write_parquet(tmp_path / "raw.parquet")
    assert cli("ingest", tmp_path / "raw.parquet", "-o", tmp_path / "clean.parquet").code == 0
    assert pl.read_parquet(tmp_path / "clean.parquet")["time"].is_sorted()
    assert run(tmp_path / "clean.parquet")["results"] == run(tmp_path / "raw.parquet")["results"]


def test_thinned_rows_with_weights_keep_their_users():
    log = Crowd(EQUAL, "light", True).log(60_000, 0).filter(pl.col("click") | (pl.int_range(pl.len()) % 10 == 0))
    found = summary(log.with_columns(propensity=0.5, sample_weight=pl.when("click").then(1).otherwise(10)))
    assert found.users.sticky and "propensity-mismatch" not in {note.code for note in found.notes}


def test_two_users_settle_nothing_however_many_rows_they_have():
    log = make_log([0.1, 0.3], 5000).with_columns(user_id=pl.col("arm"))
    found = replay.pick(log, policies=calibration_users.ARMS, runs=4, budgets=["0"]).to_dict()
    assert "few-users" in codes(found) and found["verdict"]["clean"]["pick"] is None
    for rate in (found["log"]["arms"][0], entry(found, "fixed:arm=0")["ctr"]):
        assert rate["high"] - rate["low"] > 0.5


def test_a_slice_of_the_calibration():
    """With so few logs, coverage is judged on the mean over the figures."""
    found = calibration_users.calibrate(STICKY, logs=24, rows=10_000, truth_runs=100)
    assert found.false_winner <= 5 / 24  # a rate of 8% passes 99 times in 100; counting rows gives 60%
    assert np.mean(list(found.held.values())) >= 0.9
    assert found.found >= found.found_by_jackknife - 2 / 12
