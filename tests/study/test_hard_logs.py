"""Logs that break replay tools."""

import gzip
import os

import numpy as np
import polars as pl
import pytest
from pytest import approx

import replay
from benchmarks import answers
from replay.runs import prepared
from tests.support import codes, entry, holds, make_log, message, with_times

QUICK = {"policies": ["uniform", "thompson"], "runs": 4}


def run(log, **options):
    return replay.run(log, **QUICK | options).to_dict()


def rates(data):
    return {arm["name"]: arm["rate"] for arm in data["log"]["arms"]}


@pytest.mark.parametrize("logged", [True, False])
def test_skewed_logging_is_undone(logged):
    log = make_log([0.02, 0.10], 200_000, split=[0.9, 0.1])
    uniform = entry(run(log) if logged else run(log.drop("propensity"), logging="fixed"), "uniform")
    assert uniform["pulls"] == approx({"0": 0.5, "1": 0.5}, abs=0.01)
    assert uniform["ctr"]["mean"] == approx(0.06, abs=0.004)


@pytest.mark.parametrize("split", [[0.5, 0.5], [0.75, 0.25]])
def test_regret_is_the_same_whether_propensities_are_logged_or_inferred(split):
    log = make_log([0.1, 0.3], 20_000, split=split)
    counted = (pl.len().over("arm") / len(log)) if split[0] > 0.5 else 0.5
    logged = entry(run(log.with_columns(propensity=counted)), "thompson")
    inferred = entry(run(log.drop("propensity"), logging="fixed" if split[0] > 0.5 else None), "thompson")
    assert inferred["regret"] == approx(logged["regret"], rel=0.01)  # rounding can give the twins other coins
    assert logged["regret"]["high"] < 30


def test_a_segment_that_drives_both_arm_and_clicks_does_not_turn_the_ranking():
    keen = make_log([0.30, 0.34], 100_000, split=[0.9, 0.1], names=["a", "b"], seed=1)
    cold = make_log([0.02, 0.06], 100_000, split=[0.1, 0.9], names=["a", "b"], seed=2)
    log = pl.concat([keen, cold]).sample(fraction=1, shuffle=True, seed=0)
    raw = dict(log.group_by("arm").agg(pl.col("click").mean()).iter_rows())
    assert raw["a"] > raw["b"] + 0.1
    found = run(log, policies=["fixed:arm=a", "thompson"])
    assert rates(found) == approx({"a": 0.16, "b": 0.20}, abs=0.008)
    assert found["log"]["best_arm"] == "b"
    assert entry(found, "fixed:arm=a")["regret"]["mean"] / found["rounds"] == approx(0.04, abs=0.01)
    assert entry(found, "thompson")["pulls"]["b"] > 0.9


def test_a_few_tiny_propensities_are_named_and_can_be_overruled(tmp_path):
    log = make_log([0.1, 0.2], 300_000)
    log[[1234, 200_000], "propensity"] = 0.0007
    log.write_parquet(tmp_path / "log.parquet")
    strict, raised = run(tmp_path / "log.parquet"), run(tmp_path / "log.parquet", accept_rate=0.5)
    assert 150 < strict["rounds"] <= 210
    assert all(word in message(strict, "few-rounds") for word in ("0.0007", "log.parquet, row 1235", "--accept-rate"))
    assert raised["rounds"] > 145_000
    assert "2 rows" in message(raised, "accept-rate-bias")
    assert entry(raised, "uniform")["ctr"]["mean"] == approx(0.15, abs=0.005)


@pytest.mark.parametrize("command", [replay.run, replay.fraud, replay.pick])
def test_no_accepted_row_gives_no_estimate(command):
    log = make_log([0.5, 0.5], 100)
    log[3, "propensity"] = 1e-6
    result = command(log, project=100, details=True)
    assert all(found["ctr"] == {"mean": None, "low": None, "high": None} for found in result.to_dict()["results"])
    assert "No estimate" in repr(result)


@pytest.mark.parametrize("rate", [0, 1])
def test_no_click_or_all_clicks_give_intervals_with_width(rate):
    found = replay.pick(make_log([rate] * 3, 900), runs=4).to_dict()
    for result in found["results"]:
        assert result["ctr"]["mean"] == rate
        assert result["ctr"]["high"] - result["ctr"]["low"] > 3 / found["rounds"]
        assert result["regret"]["high"] > 1
    assert found["verdict"]["clean"]["pick"] is None


@pytest.mark.parametrize("propensity", [0.001, 0.3])
@pytest.mark.parametrize("click", [0, 1])
def test_an_arm_with_one_row_gets_a_wide_interval(click, propensity):
    log = make_log([0.1, 0.2], 4000)
    log = pl.concat([log[:3990], pl.DataFrame([["lone", click, propensity]], log.schema, orient="row"), log[3990:]])
    lone = run(log, batch_rows=500)["log"]["arms"][2]
    assert (lone["name"], lone["rows"]) == ("lone", 1)
    assert lone["high"] - lone["low"] > 0.7


def test_equal_counts_are_taken_for_an_equal_split_even_if_they_fail_a_5_percent_test():
    arms = np.random.default_rng(0).permutation([0] * 10_250 + [1] * 9_750)  # p = 0.0004
    found = run(pl.DataFrame({"arm": arms, "click": np.random.default_rng(1).random(20_000) < 0.1}))
    assert found["log"]["accept_rate"] == 0.5
    assert codes(found) == ["assumed-uniform"]


def test_unequal_counts_without_propensities_are_refused():
    log = make_log([0.1, 0.1], 5000, split=[0.6, 0.4]).drop("propensity")
    with pytest.raises(replay.LogError, match=r"--propensity.*--logging fixed, which is safe only if"):
        run(log)
    assert "propensity-mismatch" in codes(run(log, logging="uniform"))


def test_a_deterministic_log_is_refused():
    with pytest.raises(replay.LogError, match="deterministic log cannot be replayed"):
        run(make_log([0.1, 0.2], 500).with_columns(propensity=1.0))


def test_propensities_and_counts_that_disagree_are_reported():
    found = run(make_log([0.1] * 4, 8000, split=[0.8, 0.1, 0.05, 0.05]).with_columns(propensity=0.25))
    assert "'0' has 3." in message(found, "propensity-mismatch")
    assert "short-runs" not in codes(found)


def test_an_adaptive_logger_raises_no_false_alarm():
    rng, a, b, rows = np.random.default_rng(0), np.ones(3), np.ones(3), []
    for _ in range(60):
        split = 0.94 * np.bincount(rng.beta(a, b, (500, 3)).argmax(axis=1), minlength=3) / 500 + 0.02
        rows.append(part := make_log([0.1, 0.15, 0.3], 500, split=split, seed=rng.integers(2**32)))
        arm = part["arm"].cast(int).to_numpy()
        a, b = a + np.bincount(arm, part["click"], 3), b + np.bincount(arm, 1 - part["click"], 3)
    found = run(pl.concat(rows))
    assert codes(found) == []
    assert holds(entry(found, "uniform")["ctr"], 0.55 / 3)


@pytest.mark.parametrize(
    ("column", "value", "hint"),
    [
        *(("propensity", value, "") for value in ("0", "NaN", "")),
        ("propensity", "-2.3", "log"),
        ("propensity", "25", "percent"),
        *(("click", value, "--reward-range") for value in ("2", "-1", "49.99")),
        ("click", "", ""),
    ],
)
def test_a_bad_value_is_named_and_never_clamped(cli, tmp_path, column, value, hint):
    log = make_log([0.1, 0.2], 400).cast(pl.String)
    log[98, column] = value
    log.write_csv(tmp_path / "bad.csv", quote_style="never")
    cli("run", tmp_path / "bad.csv").refused("bad.csv", "100", column, value, hint)
    skipped = run(tmp_path / "bad.csv", skip_bad_rows=True)
    assert (skipped["log"]["rows"], skipped["log"]["skipped_rows"]) == (399, 1)
    assert "skipped-rows" in codes(skipped)


def test_rewards_are_rescaled_on_purpose():
    log = make_log([0.2, 0.6], 2000)
    assert (
        run(log.with_columns(click=pl.col("click") * 50 - 1), reward_range=(-1, 49))["results"] == run(log)["results"]
    )


def test_two_reward_columns_or_none_are_refused():
    log = make_log([0.1, 0.2], 200)
    with pytest.raises(replay.LogError, match=r"(?s)(?=.*'click')(?=.*'reward')(?=.*--reward)"):
        run(log.with_columns(reward=0))
    with pytest.raises(replay.LogError, match=r"(?s)(?=.*'sale')(?=.*--reward)"):
        run(log.rename({"click": "sale"}))


@pytest.mark.parametrize("names", [["1", "2", "3"], ["0", "7", str(10**20)], ["007", "7", "NA"], ["ad2", "ad10", "b"]])
def test_arms_are_opaque_labels(tmp_path, names):
    make_log([0.1, 0.5, 0.9], 12_000, names=names).write_csv(tmp_path / "log.csv")
    found = rates(run(tmp_path / "log.csv"))
    assert list(found) == names
    assert list(found.values()) == approx([0.1, 0.5, 0.9], abs=0.05)


@pytest.mark.parametrize("column", ["arm", "click"])
def test_sorted_rows_are_put_back_in_time_order_or_refused(column):
    log = make_log([0.1, 0.3], 6000)
    assert run(with_times(log).sort(column))["results"] == run(log)["results"]
    with pytest.raises(replay.LogError, match=f"sorted by {column.replace('click', 'reward')}.*--shuffle"):
        run(log.sort(column))
    assert holds(entry(run(log.sort(column), shuffle=True), "uniform")["ctr"], 0.2)


def test_rows_sorted_by_arm_within_each_day_are_shuffled_within_it():
    log = make_log([0.1, 0.3], 6000).with_columns(timestamp=1_700_000_000 + 86_400 * (pl.int_range(6000) // 1000))
    found = run(log.sort("timestamp", "arm"))
    assert codes(found) == ["shuffled-ties"]
    assert entry(found, "thompson")["pulls"]["1"] > 0.9


def test_arms_that_never_ran_side_by_side_are_refused():
    with pytest.raises(replay.LogError, match="even in time order"):
        run(with_times(make_log([0.1, 0.3], 2000).sort("arm")))


def test_one_user_with_many_rows_is_flagged():
    log = make_log([0.1, 0.3], 3000)
    assert "streaks" in codes(run(log[np.repeat(np.arange(3000), 2)]))


def test_newest_first_and_files_out_of_order_replay_in_time_order(tmp_path):
    log = with_times(make_log([0.1, 0.3], 3000))
    log[:1000].write_csv(tmp_path / "z.csv")
    log[1000:].write_csv(tmp_path / "a.csv")
    assert (
        run(log.reverse())["results"] == run([tmp_path / "a.csv", tmp_path / "z.csv"])["results"] == run(log)["results"]
    )


@pytest.mark.parametrize("logging", ["propensity", None, "fixed"])
def test_the_pool_is_followed_when_one_arm_retires_and_another_starts(logging):
    early = make_log([0.5, 0.1], 20_000, names=["old", "steady"], seed=1)
    late = make_log([0.1, 0.3, 0.2], 30_000, names=["steady", "new", "newer"], seed=2)
    log = with_times(pl.concat([early, late]))
    options = {} if logging == "propensity" else {"logging": logging}
    found = run(
        log.drop("propensity") if options else log, policies=["uniform", "thompson", "fixed:arm=old"], **options
    )
    assert found["rounds"] == approx(20_000, rel=0.04)
    assert "changing-pool" in codes(found) and "short-runs" not in codes(found)
    assert entry(found, "thompson")["pulls"] == approx(
        {"old": 0.5, "new": 0.48, "newer": 0.01, "steady": 0.01}, abs=0.03
    )
    assert entry(found, "uniform")["regret"]["mean"] == approx(0.15 * found["rounds"], rel=0.07)
    assert entry(found, "thompson")["regret"]["mean"] < 120
    assert entry(found, "fixed:arm=old")["ctr"]["mean"] == approx(0.35, abs=0.015)


def test_slots_are_selected_or_their_pooling_is_announced():
    slots = [make_log([r, 2 * r], 3000, seed=n).with_columns(position=n) for n, r in ((1, 0.3), (2, 0.1), (3, 0.05))]
    log = pl.concat(slots).sample(fraction=1, shuffle=True, seed=0)
    assert "--where position=1" in message(run(log), "pooled-positions")
    first = run(log, where={"position": 1})
    assert codes(first) == []
    assert rates(first) == approx({"0": 0.3, "1": 0.6}, abs=0.04)


@pytest.mark.parametrize("later", [[0.1, 0.2], [0.1, 0.05]], ids=["all rise", "arms cross"])
def test_drift_is_reported(later):
    assert "regret against one best arm" in message(
        run(pl.concat([make_log([0.05, 0.1], 10_000), make_log(later, 10_000, seed=1)])), "drift"
    )


def test_steady_logs_raise_no_warning():
    assert [codes(run(make_log([0.05, 0.1, 0.2], 6000, split=[0.6, 0.3, 0.1], seed=s), runs=1)) for s in range(40)] == [
        []
    ] * 40


def test_fifty_equal_arms_show_no_regret_and_no_winner():
    found = answers.pick(make_log([0.1] * 50, 60_000), runs=8, attacks=["promote"], budgets=["1%"], horizon=2)
    assert all(result["regret"]["low"] == 0 for result in found["results"])
    assert found["verdict"]["clean"]["pick"] is found["verdict"]["under_fraud"]["pick"] is None


def test_a_log_and_a_replay_with_one_seed_are_not_correlated(cli, tmp_path):
    cli(
        "simulate",
        "-o",
        tmp_path / "log.parquet",
        "--rates",
        "0.1,0.5",
        "--rows",
        40_000,
        "--logging",
        "skewed",
        "--seed",
        1,
    )
    uniform = entry(run(tmp_path / "log.parquet", seed=1, runs=1), "uniform")
    assert uniform["pulls"]["0"] == approx(0.5, abs=0.02)
    assert uniform["ctr"]["mean"] == approx(0.3, abs=0.02)


def test_files_cut_short_give_no_result(cli, small_log, tmp_path):
    (tmp_path / "cut.csv.gz").write_bytes(gzip.compress(small_log.read_bytes())[:-200])
    cli("run", tmp_path / "cut.csv.gz").refused("cut.csv.gz", "cut short")
    (tmp_path / "cut.csv").write_bytes(small_log.read_bytes().rstrip().rpartition(b",")[0])
    cli("run", tmp_path / "cut.csv").refused("cut.csv", "cut short")


def test_a_file_that_grows_between_the_passes_gives_no_result(small_log, monkeypatch):
    def grow_then(*arguments, world=prepared.log_world, **keywords):
        with small_log.open("a") as file:
            file.write("a,1,0.3333\n")
        return world(*arguments, **keywords)

    monkeypatch.setattr(prepared, "log_world", grow_then)
    with pytest.raises(replay.LogError, match=r"small\.csv.*changed"):
        run(small_log)


@pytest.mark.parametrize("command", ["run", "ingest"])
def test_the_output_may_not_be_an_input(cli, tmp_path, command):
    path, log = tmp_path / ("log.csv" if command == "run" else "log.parquet"), make_log([0.1, 0.2], 300)
    (log.write_csv if command == "run" else log.write_parquet)(path)
    before = path.read_bytes()
    cli(command, path, "--out", path).refused("input")
    assert path.read_bytes() == before


def test_a_full_disk_leaves_the_old_output_whole(cli, small_log, tmp_path, monkeypatch):
    def full(_descriptor):
        raise OSError(28, "No space left on device")

    (tmp_path / "result.json").write_text("old")
    monkeypatch.setattr(os, "fsync", full)
    cli("run", small_log, "-p", "ucb1", "--out", tmp_path / "result.json").refused("result.json", "o space left")
    assert (tmp_path / "result.json").read_text() == "old"
    assert sorted(path.name for path in tmp_path.iterdir()) == ["result.json", "small.csv"]


@pytest.mark.parametrize("command", ["run", "fraud", "pick", "inspect"])
def test_hostile_arm_names_stay_text(cli, tmp_path, command):
    names = ["[red]x", "<script>", "=1+1", "\x1b[2Jgone"]
    make_log([0.4, 0.3, 0.1, 0.2], 4000, names=names).write_csv(tmp_path / "log.csv")
    options = (
        []
        if command == "inspect"
        else ["-p", "fixed:arm=[red]x", "-p", f"fixed:arm={names[3]}", "--budget", 9, "--runs", 2]
    )
    options += ["--details"] if command == "pick" else []
    table, rows = (
        cli(command, tmp_path / "log.csv", *options),
        cli(command, tmp_path / "log.csv", *options, "--format", "csv"),
    )
    assert "[red]x" in table.out and "\\x1b[2Jgone" in table.out
    assert "\x1b" not in table.out + table.err + rows.out + rows.err
    assert "'=1+1" in rows.out and rows.out.count("=1+1") == rows.out.count("'=1+1")
