"""The command line as a user meets it."""

import csv
import io
import json

import polars as pl
import pytest
from pytest import approx

import replay
from replay.attacks import ATTACKS
from replay.policies import POLICIES
from tests.support import make_log, with_times

QUICK = ["-p", "thompson", "-p", "barbar", "--runs", 3]


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["-p", "thomson"], ["Unknown policy 'thomson'", "Did you mean 'thompson'"]),
        (["-p", "ucb1:beta=1"], ["'beta'", "alpha"]),
        (["-p", "epsilon-greedy:epsilon=2"], ["epsilon=", "'2'", "up to 1"]),
        (["-p", "epsilon-greedy:epsilon=nan"], ["'nan'"]),
        (["-p", "epsilon-greedy:0.1"], ["key=value"]),
        (["-p", "fixed"], ["needs arm="]),
        (["-p", "fixed:arm=z"], ["Unknown arm 'z'", "a, b, c"]),
        (["-p", "absent.py:P"], ["absent.py", "cannot read"]),
        (["--attack", "promot"], ["Did you mean 'promote'"]),
        (["--attack", "promote:target=z"], ["Unknown arm 'z'", "runner-up"]),
        (["--attack", "promote:when=1.5"], ["when=", "'1.5'"]),
        (["--attack", "flip:target=a"], ["'target'"]),
        *((["--budget", budget], ["--budget", budget]) for budget in ("0.3", "-1", "150%", "lots", "inf")),
        (["--runs", "0"], ["--runs", "from 1"]),
        (["--runs", "many"], ["--runs"]),
        (["--seed", "-1"], ["--seed"]),
        (["--logging", "skewed"], ["uniform, fixed"]),
        (["--accept-rate", "2"], ["--accept-rate"]),
        (["--reward-range", "1", "1"], ["--reward-range"]),
        (["--where", "site"], ["COLUMN=VALUE"]),
        (["--arm", "absent"], ["small.csv", "absent", "'click'"]),
        (["--live", "0.1,0.2", "--rounds", "9"], ["one or the other"]),
        (["--out", "result.xlsx"], [".json"]),
        (["--out", "no/such/folder.json"], ["does not exist"]),
    ],
)
def test_a_wrong_call_names_the_cause_and_the_fix(cli, small_log, arguments, words):
    cli("run", small_log, *arguments).refused(*words)


def test_missing_and_empty_input(cli, tmp_path):
    cli("run").refused("Name a log", "--live")
    cli("run", "--live", "0.1,0.2").refused("--rounds")
    cli("run", "--live", "0.1,2", "--rounds", 9).refused("'2'")
    cli("run", tmp_path / "absent.csv").refused("absent.csv")
    for text in ("", "arm,click\n"):
        (tmp_path / "empty.csv").write_text(text)
        cli("run", tmp_path / "empty.csv").refused("empty.csv")


def test_json_has_the_promised_keys_and_is_what_python_gives(cli, small_log):
    found = cli("run", small_log, *QUICK, "--attack", "promote", "--budget", "1%", "--seed", 7, "--format", "json").json
    same = replay.run(small_log, policies=["thompson", "barbar"], runs=3, attacks=["promote"], budgets=["1%"], seed=7)
    assert found == same.to_dict()
    assert (found["format"], found["version"], found["options"]["seed"]) == (1, replay.__version__, 7)
    assert (found["log"]["rows"], found["log"]["accept_rate"]) == (6000, approx(1 / 3))
    assert [(r["policy"], r["attack"], r["budget"]) for r in found["results"]] == [
        ("thompson", None, 0),
        ("barbar", None, 0),
        ("thompson", "promote", round(found["rounds"] / 100)),
        ("barbar", "promote", round(found["rounds"] / 100)),
    ]
    for result in found["results"]:
        assert result["ctr"]["low"] < result["ctr"]["mean"] < result["ctr"]["high"]
        assert result["regret"]["low"] <= result["regret"]["mean"] < result["regret"]["high"]
        assert result["corruption"] == result["budget"]
        assert sum(result["pulls"].values()) == approx(1)


def test_csv_and_polars_hold_the_same_figures(cli, small_log):
    call = cli("fraud", small_log, *QUICK, "--format", "csv")
    rows, result = list(csv.DictReader(io.StringIO(call.out))), replay.fraud(small_log, policies=QUICK[1:4:2], runs=3)
    losses = [found["loss"]["mean"] for found in result.to_dict()["results"]]
    assert [float(row["loss"]) for row in rows] == result.to_polars()["loss"].to_list() == losses
    assert "never left uniform play" in call.err


@pytest.mark.parametrize("command", ["run", "fraud", "pick"])
def test_reports_fit_80_columns_with_no_escape_codes(cli, tmp_path, command):
    names = ["a very long name of an advertisement " * 3, "短い名前", "c"]
    make_log([0.1, 0.2, 0.4], 6000, names=names).write_csv(tmp_path / "log.csv")
    extras = ["-p", "epsilon-greedy:epsilon=0.01/0.2", "-p", "barbar-ctr", "--explain", "--project", 3000]
    call = cli(command, tmp_path / "log.csv", *QUICK, *extras)
    assert (call.code, call.err) == (0, "")
    assert max(map(len, call.out.splitlines())) <= 80
    assert "\x1b" not in call.out and "…" not in call.out
    assert all(words in call.prose for words in ("Tuning:", "A model, ", "Epochs of barbar-ctr", "never left uniform"))


def test_the_catalogues_list_everything(cli):
    listing = cli("policies").prose
    assert all(name in listing and all(f"{key}=" in listing for key in p.params) for name, p in POLICIES.items())
    assert all(name in cli("attacks").out for name in ATTACKS)


def test_inspect(cli, tmp_path):
    with_times(make_log([0.1, 0.1], 20_000, split=[0.25, 0.75])).reverse().write_csv(tmp_path / "log.csv")
    found = cli("inspect", tmp_path / "log.csv", "--format", "json").json
    assert found["rounds"] == approx(5000, rel=0.05)
    facts = found["inspection"]
    assert facts["columns"] == {"arm": "arm", "reward": "click", "propensity": "propensity", "time": "timestamp"}
    assert (facts["replayable"], facts["order"], facts["propensities_agree"]) == (True, "time", True)
    assert facts["propensities"] == {"low": 0.25, "high": 0.75}
    assert facts["detectable_difference"] == approx(2.8 * (0.09 / 5000 + 0.09 / 15_000) ** 0.5, rel=0.05)


def test_inspect_says_why_a_log_cannot_be_replayed(cli, tmp_path):
    make_log([0.1, 0.1], 2000, split=[0.2, 0.8]).drop("propensity").write_csv(tmp_path / "log.csv")
    text = cli("inspect", tmp_path / "log.csv").prose
    assert "cannot be replayed" in text and "--logging fixed" in text


@pytest.mark.parametrize("name", ["log.csv", "log.parquet"])
def test_simulate_writes_the_truth_that_it_states(cli, tmp_path, name):
    cli(
        "simulate", "-o", tmp_path / name, "--rates", "0.1,0.5", "--rows", "4e4", "--logging", "skewed", "--segments", 2
    )
    log = (pl.read_csv if name.endswith("csv") else pl.read_parquet)(tmp_path / name)
    cells = log.group_by("segment", "arm").agg(pl.col("click", "propensity").mean(), pl.len()).sort("segment", "arm")
    assert cells["click"].to_list() == approx([0.1, 0.5, 0.5, 0.1], abs=0.03)
    assert cells["propensity"].to_list() == approx([0.8, 0.2, 0.8, 0.2])
    assert (cells["len"] / 20_000).to_list() == approx([0.8, 0.2, 0.8, 0.2], abs=0.02)


def test_a_saved_result_shows_again_without_the_log(cli, small_log, tmp_path):
    first = cli("pick", small_log, *QUICK, "--out", tmp_path / "result.json")
    small_log.unlink()
    assert cli("report", tmp_path / "result.json").out == first.out
    assert cli("report", tmp_path / "result.json", "--format", "json").out == (tmp_path / "result.json").read_text()
    cli("report", tmp_path / "result.json", "--out", tmp_path / "report.html")
    assert "What to do with these arms" in (tmp_path / "report.html").read_text()


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (json.dumps({"format": 2}), "newer"),
        ('{"format": 1', "not whole JSON"),
        ("[]", "no format"),
        ('{"format": 1}', "damaged"),
    ],
)
def test_a_result_that_cannot_be_shown_is_refused(cli, tmp_path, text, words):
    (tmp_path / "result.json").write_text(text)
    cli("report", tmp_path / "result.json").refused("result.json", words)
