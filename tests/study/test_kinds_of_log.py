"""Groups, count tables, flagged fraud, per-row pools, ingested logs, and the forms that files come in."""

import numpy as np
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

import replay
from tests.support import codes, entry, holds, make_log, process, with_times

QUICK = {"policies": ["uniform", "thompson"], "runs": 4}


def gist(log, **options):
    """The whole JSON but for the options, which name the file."""
    return replay.run(log, **QUICK | options).to_dict() | {"options": None}


@pytest.fixture
def experiments():
    parts = {"won": make_log([0.1, 0.5], 3000), "level": make_log([0.3] * 3, 3000), "broken": make_log([0.3], 50)}
    return pl.concat([part.with_columns(test=pl.lit(name)) for name, part in parts.items()])


def test_each_group_is_an_ordinary_result_and_a_bad_one_stops_nothing(experiments):
    found = replay.run(experiments, by="test", **QUICK).to_dict()
    broken, level, won = found["groups"]
    assert (broken["group"], broken["results"]) == ("broken", [])
    assert "one arm only" in broken["error"]
    assert won["results"] == gist(experiments, where={"test": "won"})["results"]
    assert len(level["log"]["arms"]) == 3
    thompson = next(line for line in found["summary"]["policies"] if line["policy"] == "thompson")
    assert (thompson["groups"], thompson["above_uniform"], thompson["below_uniform"]) == (2, 1, 0)
    assert thompson["lift"]["mean"] == approx((0.5 / 0.3 - 1) / 2, abs=0.06)
    assert "unusable" in codes(found)


def test_a_summary_of_many_groups_fits_one_screen():
    table = pl.DataFrame(
        [(t, a, 400, 20 + 40 * a) for t in range(60) for a in (0, 1)], ["test", "arm", "n", "k"], orient="row"
    )
    result = replay.pick(table, impressions="n", clicks="k", by="test", budgets=[1], attacks=["flip"], **QUICK)
    assert len(result.to_dict()["groups"]) == 60
    assert len(repr(result).splitlines()) <= 30
    assert repr(result).startswith("The log by test")
    assert sum(line["wins"] for line in result.to_dict()["summary"]["policies"] if not line["scenario"]) == 60


def test_every_group_counts_at_every_budget_even_where_two_budgets_round_alike():
    log = pl.concat([make_log([0.2, 0.4], rows).with_columns(test=rows) for rows in (300, 8000)])
    lines = replay.fraud(log, by="test", budgets=["0.1%", "0.3%"], policies=["ucb1"], runs=1).to_dict()["summary"]
    assert [(line["budget"], line["groups"]) for line in lines["policies"]] == [("0", 2), ("0.1%", 2), ("0.3%", 2)]


def test_a_count_table_replays_as_its_rows_would():
    table = pl.DataFrame({"ad": ["a", "b"], "shown": [90_000, 10_000], "clicked": [1800, 1000]})
    found = gist(table, arm="ad", impressions="shown", clicks="clicked")
    assert [arm["rate"] for arm in found["log"]["arms"]] == approx([0.02, 0.1])
    assert holds(entry(found, "uniform")["ctr"], 0.06)
    assert codes(found) == ["synthetic-order"]


def test_flagged_clicks_mislead_the_policy_and_never_count():
    log = make_log([0.1, 0.2], 20_000)
    bot = (log["arm"] == "0") & pl.Series(np.random.default_rng(1).random(20_000) < 0.3)
    log = log.with_columns(bot=bot, click=pl.max_horizontal("click", bot.cast(pl.Int8)))
    found = gist(log, fraud_label="bot")
    thompson, cleaned = entry(found, "thompson"), gist(log.with_columns(click=pl.col("click") * ~pl.col("bot")))
    assert holds(thompson["ctr"], 0.07)
    assert thompson["observed_ctr"] == approx(0.37, abs=0.02)
    assert thompson["without_flagged"]["ctr"] == entry(cleaned, "thompson")["ctr"]
    assert thompson["without_flagged"]["cost"]["mean"] == approx(0.13 * found["rounds"], rel=0.1)
    assert entry(found, "uniform")["without_flagged"]["cost"]["mean"] == 0


def test_a_pool_for_each_row_is_followed(tmp_path):
    rng, rates, lines, best, mean = np.random.default_rng(0), np.array([0.1, 0.3, 0.5, 0.9]), [], 0, 0
    for second in range(12_000):
        pool = rng.choice(4, rng.integers(2, 4), replace=False)
        arm = rng.choice(pool)
        offered = " ".join(f"|id-{article}" for article in pool)
        lines.append(f"{1_300_000_000 + second} id-{arm} {int(rng.random() < rates[arm])} |user 1 {offered}\n")
        best, mean = best + rates[pool].max() / len(pool), mean + rates[pool].mean() / len(pool)
    (tmp_path / "yahoo.txt").write_text("".join(lines))
    found = gist(tmp_path / "yahoo.txt")
    assert found["log"]["accept_rate"] == approx(5 / 12, abs=0.005)
    assert entry(found, "uniform")["ctr"]["mean"] == approx(mean / 5000, abs=0.02)
    assert entry(found, "thompson")["ctr"]["mean"] == approx(best / 5000, abs=0.025)
    assert entry(found, "uniform")["regret"]["mean"] / found["rounds"] == approx((best - mean) / 5000, abs=0.02)


SAVED = {
    "semicolons": lambda log: log.write_csv(separator=";", decimal_comma=True).encode(),
    "tabs in UTF-16": lambda log: log.write_csv(separator="\t").encode("utf-16"),
    "pipes in Windows-1252": lambda log: log.write_csv(separator="|", line_terminator="\r\n").encode("cp1252"),
    "mark, title, empty rows": lambda log: ("Export\n\n" + log.write_csv().replace("\n", "\n\n", 9)).encode(
        "utf-8-sig"
    ),
    "loose header": lambda log: log.rename({"arm": " ARM", "click": "Click "}).write_csv().encode(),
    "yes/no": lambda log: log.with_columns(pl.col("click").replace_strict({0: "no", 1: "Yes"})).write_csv().encode(),
    "TRUE/FALSE": lambda log: (
        log.with_columns(pl.col("click").replace_strict({0: "FALSE", 1: "TRUE"})).write_csv().encode()
    ),
    "percent": lambda log: (
        log.with_columns(pl.col("propensity").replace_strict({0.25: "25%", 0.75: "75%"})).write_csv().encode()
    ),
    "milliseconds": lambda log: log.with_columns(pl.col("timestamp") * 1000).write_csv().encode(),
    **{
        layout: lambda log, layout=layout: (
            log.with_columns(pl.from_epoch("timestamp").dt.strftime(layout)).write_csv().encode()
        )
        for layout in ("%Y-%m-%dT%H:%M:%S", "%Y-%m-%d %H:%M:%S+02:00", "%d/%m/%Y %H:%M:%S", "%m/%d/%Y %H:%M:%S")
    },
}


@pytest.mark.parametrize("form", SAVED)
def test_every_saved_form_gives_the_clean_files_json(tmp_path, form):
    log = make_log([0.2, 0.4], 900, split=[0.25, 0.75], names=["café", "thé"])
    log = log.with_columns(timestamp=1_700_000_000 + 7200 * pl.int_range(900)).reverse()
    log.write_csv(tmp_path / "clean.csv")
    (tmp_path / "saved.csv").write_bytes(SAVED[form](log))
    assert gist(tmp_path / "saved.csv") == gist(tmp_path / "clean.csv")


@settings(max_examples=10)
@given(
    names=st.lists(st.text("ab7é ,\"'", min_size=1).map(str.strip).filter(bool), min_size=2, max_size=4, unique=True),
    rows=st.integers(60, 400),
    seed=st.integers(0, 1000),
)
def test_any_log_gives_one_result_through_every_container(tmp_path_factory, names, rows, seed):
    log, folder = (
        make_log(np.linspace(0.2, 0.8, len(names)), rows, names=names, seed=seed),
        tmp_path_factory.mktemp("log"),
    )
    log.write_parquet(folder / "log.parquet")
    log.write_csv(folder / "log.csv.gz", compression="gzip")
    log.write_ndjson(folder / "log.jsonl")
    expected = gist(log)
    for source in (log.to_pandas(), log.to_arrow(), log.lazy(), *folder.iterdir()):
        assert gist(source) == expected


def test_standard_input(small_log):
    piped = process("run", "-", "-p", "ucb1", "--format", "json", input=small_log.read_text())
    assert piped.json["results"] == replay.run(small_log, policies=["ucb1"]).to_dict()["results"]


def test_an_ingested_log_needs_no_options_and_gives_the_same_results(cli, tmp_path):
    log = with_times(make_log([0.1, 0.3], 4000, split=[0.8, 0.2])).drop("propensity").reverse()
    log = log.select(offer="arm", sale=pl.col("click") * 50, timestamp="timestamp", age=pl.col("timestamp") % 7)
    log.write_csv(tmp_path / "raw.csv")
    options = ["--arm", "offer", "--reward", "sale", "--reward-range", 0, 50, "--logging", "fixed", "--context", "age"]
    assert cli("ingest", tmp_path / "raw.csv", "-o", tmp_path / "clean.parquet", *options).code == 0
    study = ["-p", "thompson", "-p", "linucb", "--runs", 2, "--format", "json"]
    direct = cli("run", tmp_path / "raw.csv", *options, *study).json
    assert cli("run", tmp_path / "clean.parquet", *study).json["results"] == direct["results"]


def test_ingest_keeps_groups_and_refuses_what_cannot_be_replayed(cli, experiments, tmp_path):
    experiments.write_csv(tmp_path / "tests.csv")
    assert cli("ingest", tmp_path / "tests.csv", "--by", "test", "-o", tmp_path / "tests.parquet").code == 0
    assert gist(tmp_path / "tests.parquet", by="test")["summary"] == gist(experiments, by="test")["summary"]
    make_log([0.1, 0.3], 2000).sort("arm").write_csv(tmp_path / "sorted.csv")
    cli("ingest", tmp_path / "sorted.csv", "-o", tmp_path / "sorted.parquet").refused("--shuffle")
    assert not (tmp_path / "sorted.parquet").exists()


def test_a_user_id_as_the_arm_is_refused(cli, tmp_path):
    pl.DataFrame({"user": range(30_000), "click": 0}).write_csv(tmp_path / "log.csv")
    cli("run", tmp_path / "log.csv", "--arm", "user").refused("10,000", "--arm")
