"""A refusal that leaves a choice says all that is open, and ends with a command that works. The logs are synthetic."""

import shlex

import polars as pl

from tests.support import make_log

ROW = pl.int_range(pl.len())


def command(call):
    program, *arguments = shlex.split(call.err.splitlines()[-1])
    assert call.code == 2 and program == "replay"
    return arguments


def test_choices_that_show_one_after_another_are_refused_together(cli, tmp_path):
    log = make_log([0.1, 0.2], 600, names=["a", "b"]).select(
        pl.format("0{}/03/2026", 1 + ROW // 200).alias("date"),
        pl.col("arm").alias("my segment"),
        signed_up="click",
        purchased=ROW % 7 == 0,
        prob=0.5,
        pscore=0.4,
    )
    log.write_csv(path := tmp_path / "my log.csv")
    again = cli(*(arguments := command(cli("inspect", "--format", "json", "--", path))))
    columns = {"arm": "my segment", "reward": "signed_up", "propensity": "prob", "time": "date"}
    assert again.json["inspection"]["columns"] == columns
    assert arguments[-4:-2] == ["--date-order", "day-first"]


def test_events_are_refused_once_for_their_column_and_their_users(cli, tmp_path):
    log = make_log([0.1, 0.2], 600, names=["a", "b"]).with_columns(device=ROW % 2, email=pl.format("{}@x", ROW))
    shown = log.select("arm", "device", "email", what=pl.lit("Delivered"))
    clicks = shown.filter(log["click"] == 1).with_columns(what=pl.lit("Clicked"))
    pl.concat([shown, clicks]).write_csv(path := tmp_path / "events.csv")
    arms = cli(*command(cli("inspect", path, "--format", "json"))).json["log"]["arms"]
    assert sum(arm["rows"] for arm in arms) == 600 and sum(arm["clicks"] for arm in arms) == clicks.height


def test_the_files_of_a_folder_are_tried_too(cli, tmp_path):
    log = make_log([0.1, 0.2], 600, split=[0.8, 0.2], names=["oak", "elm"]).select("click", segment="arm")
    log.write_csv(tmp_path / "log.csv")
    assert all("--logging fixed" in cli("pick", source).err for source in (tmp_path, tmp_path / "*.csv"))


def test_an_unequal_split_is_mentioned_but_never_vouched_for(cli, tmp_path):
    log = make_log([0.1, 0.2], 600, split=[0.8, 0.2], names=["oak", "elm"]).select("click", segment="arm")
    log.write_csv(path := tmp_path / "log.csv")
    call = cli("pick", path)
    assert "--logging fixed, which is safe only if" in call.err and command(call)[2:] == ["--arm", "segment"]
