"""`replay allocate` on the command line, and the line that `pick` ends with."""

import json
import shlex
import subprocess

import numpy as np
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from rich.cells import cell_len

import replay
from tests.allocation.live_site import Site
from tests.support import ROOT, SAMPLES, as_saved_earlier, codes, make_log, with_times

RATES = {"=a": 0.05, "b, c": 0.1, "[red]d": 0.2}


@pytest.fixture
def log(tmp_path):
    site = Site(RATES)
    for day in range(4):
        site.serve(day, dict.fromkeys(RATES, 1), 1500)
    site.attack(3, dict.fromkeys(RATES, 1), 3000)
    site.log.sort("timestamp").write_csv(tmp_path / "my log.csv")
    return tmp_path / "my log.csv"


def test_every_format_and_a_saved_result_tell_the_same(cli, log, tmp_path):
    call, saved = ("allocate", log, "-p", "thompson:screen=1.5,floor=0.1"), tmp_path / "split.json"
    table = cli(*call, "-o", saved)
    assert "[red]d 80.00%" in table.prose
    assert "2026-01-04 00:00 4,500 Its rates are far" in table.prose
    assert cli("report", saved).out == table.out
    assert cli("report", saved, "--format", "json").json == cli(*call, "--format", "json").json
    assert cli(*call, "--format", "csv").out == 'arm,weight\n\'=a,0.1\n[red]d,0.8\n"b, c",0.1\n'
    assert cli("report", saved, "-o", tmp_path / "split.html").code == 0
    assert "80.00%" in (tmp_path / "split.html").read_text()


def test_an_offer_may_hold_new_arms_and_names_with_commas(cli, log):
    data = cli("allocate", log, "-p", "uniform", "--offer", "b, c", "--offer", "x,y,z", "--format", "json").json
    assert data["allocation"]["weights"] == dict.fromkeys(["b, c", "x", "y", "z"], 0.25)
    assert codes(data) == ["new-arms"]


@pytest.mark.parametrize("name", ["nothing.csv", "header.csv", "header.parquet"])
def test_an_empty_log_gives_an_equal_split_of_the_offer(cli, tmp_path, name):
    empty = pl.DataFrame(schema={"arm": pl.String, "click": pl.Int8, "timestamp": pl.Int64})
    (tmp_path / "nothing.csv").touch()
    empty.write_csv(tmp_path / "header.csv")
    empty.write_parquet(tmp_path / "header.parquet")
    call = ("allocate", tmp_path / name, "-p", "thompson:per_user=1,screen=1.5")
    assert cli(*call, "--offer", "a,b", "--format", "csv").out == "arm,weight\na,0.5\nb,0.5\n"
    cli(*call).refused("--offer")


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ([], "-p thompson"),
        (["-p", "thompson", "-p", "ucb1"], "one policy"),
        (["-p", "linucb"], "chooses by user"),
        (["-p", f"{ROOT}/examples/thompson.py:Thompson"], "probabilities()"),
        (["-p", "thompson:trusted=0.05"], "trusted=COLUMN"),
        (["-p", "thompson", "--offer", "a,,b"], "empty name"),
        (["-p", "thompson", "--where", "arm=typo"], "typo"),
        (["-p", "thompson", "--update-every", "0.1s"], "longer --update-every"),
    ],
)
def test_a_refusal_names_the_fix_and_leaves_the_last_split(cli, log, tmp_path, arguments, words):
    (out := tmp_path / "split.json").write_text("yesterday's")
    cli("allocate", log, *arguments, "-o", out).refused(words)
    assert out.read_text() == "yesterday's"


def test_python_refuses_keywords_that_would_do_nothing(log):
    with pytest.raises(replay.UsageError, match="does not take delay="):
        replay.allocate(log, policies=["thompson"], delay="1h")
    with pytest.raises(replay.UsageError, match="does not take offer="):
        replay.run(log, offer="a,b")


def test_the_audits_warning_is_passed_on():
    assert "suspect-users" in codes(replay.allocate(SAMPLES / "visits.parquet", policies=["thompson"]).to_dict())


@pytest.fixture(scope="module")
def picked(tmp_path_factory):
    site, path = Site({"a": 0.05, "b": 0.15}, seed=1), tmp_path_factory.mktemp("picked") / "my log.csv"
    for day in range(2):
        site.serve(day, {"a": 1, "b": 1}, 2000)
    site.log.rename({"arm": "the ad"}).write_csv(path)
    options = {"arm": "the ad", "horizon": "30d", "update_every": "1d", "logging": "uniform", "runs": 2, "rounds": 200}
    return replay.pick(path, policies=["thompson"], **options).to_dict()


def command_for(data, policy):
    """The command that a saved result gives, had it advised this policy."""
    verdict = data["verdict"] | {
        "deploy": data["verdict"]["deploy"] | {"policy": policy, "with_prior": None},
        "defended": None,
    }
    return replay.Result(as_saved_earlier(data | {"verdict": verdict})).to_dict()["verdict"]["next_test"]["command"]


def test_the_command_that_pick_advises_runs(cli, picked):
    verdict = picked["verdict"]
    assert verdict["answer"]["command"] == verdict["next_test"]["command"]
    data = cli(*verdict["next_test"]["command"][1:], "--format", "json").json
    assert data["allocation"]["policy"] == (verdict["defended"] or verdict["deploy"])["policy"]
    assert data["allocation"]["weights"]["b"] > 0.5


@pytest.mark.parametrize(
    ("policy", "pinned"),
    [
        ("thompson:per_user=1,screen=1.5", "thompson:per_user=1,screen=1.5"),
        ("barbar-ctr", "barbar-ctr:base_rate={rate:.3g}"),
        ("tsallis-ctr:floor=0.1", "tsallis-ctr:floor=0.1,base_rate={rate:.3g}"),
        ("barbar", "barbar --horizon {horizon}"),
        ("ab-test:floor=0.1", "ab-test:floor=0.1 --horizon {horizon}"),
        ("ab-test:length=1d", "ab-test:length=1d"),
    ],
)
def test_it_pins_only_what_the_policy_uses(cli, picked, policy, pinned):
    rate, horizon = picked["log"]["clicks"] / picked["log"]["rows"], picked["verdict"]["deploy"]["horizon"]
    command = shlex.join(command_for(picked, policy))
    assert command.endswith(
        f"my log.csv' -p {pinned.format(rate=rate, horizon=horizon)} --update-every 1d --arm 'the ad'"
    )
    assert cli(*shlex.split(command)[1:]).code == 0


@pytest.mark.parametrize("policy", ["linucb", "Mine", "mine.py:Mine", "thompson:trusted=0.05"])
def test_there_is_no_command_for_a_policy_that_allocate_cannot_run(picked, policy):
    assert command_for(picked, policy) is None


def pasted(screen):
    """The words that a shell makes of the command on this screen."""
    lines = screen.partition("in place of this one:\n")[2].partition("\nMore:")[0]
    assert max(map(cell_len, screen.splitlines())) <= 80
    script = f"replay() {{ printf '%s\\0' \"$@\"; }}\n{lines}"
    return subprocess.run(["bash", "-c", script], capture_output=True, check=True).stdout.decode().split("\0")[:-1]


@settings(max_examples=25)
@given(st.text("ab '\"\\$`!é广\u00a0\t*-", min_size=1, max_size=200), st.text("c 'é=$", max_size=90))
def test_a_shell_reads_the_printed_command_as_it_is_stored(picked, path, value):
    words = ["allocate", path, "-p", "thompson", "--where", f"pays={value}"]
    verdict = picked["verdict"] | {"next_test": picked["verdict"]["next_test"] | {"command": ["replay", *words]}}
    assert pasted(repr(replay.Result(picked | {"verdict": verdict}))) == words


QUICK = ("-p", "thompson", "--runs", 2, "--rounds", 500, "--budget", 1, "--horizon", "30d")


def test_a_command_has_the_forecasts_own_cadence_and_ignores_equal_weights(cli, tmp_path):
    path = tmp_path / f"l'été {'of a long name ' * 6}.csv"
    with_times(make_log([0.05, 0.15], 4000)).with_columns(sample_weight=1).write_csv(path)
    words = pasted(cli("pick", path, *QUICK).out)
    every = int(words[words.index("--update-every") + 1])
    assert every == pytest.approx(2592, abs=1)  # a thousandth of 30 days, at one row a second
    assert cli(*words, "--format", "json").json["allocation"]["weights"]["1"] > 0.9


def test_a_thinned_log_gets_no_command_that_allocate_would_refuse(cli, tmp_path):
    log = with_times(make_log([0.05, 0.15], 20_000))
    log = log.filter((pl.col("click") == 1) | (np.random.default_rng(0).random(len(log)) < 0.25))
    log.with_columns(sample_weight=4 - 3 * pl.col("click")).write_csv(tmp_path / "thinned.csv")
    call = cli("pick", tmp_path / "thinned.csv", *QUICK, "-o", tmp_path / "saved.json")
    assert "replay allocate" not in call.out and "a log of every impression" in call.prose
    earlier = as_saved_earlier(json.loads((tmp_path / "saved.json").read_text()))
    del earlier["log"]["thinned"]
    assert replay.Result(earlier).to_dict()["verdict"]["next_test"]["command"] is None
