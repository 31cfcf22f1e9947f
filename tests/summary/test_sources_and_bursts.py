"""The audit by source and by time, on synthetic logs whose bots are known."""

from dataclasses import replace
from datetime import UTC, datetime, timedelta

import numpy as np
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

import replay
from adapters import Batch, ReadOptions, open_log
from benchmarks.calibration_audit import audited, finds_farm, finds_raid
from benchmarks.threats import DAY, FARM, HOUR, START, Traffic
from replay.summary.adjusted import AdjustedLog
from replay.summary.audit import audit
from replay.summary.bursts import find_bursts
from replay.summary.first_pass import FirstPass
from replay.summary.moments import CLICKS, MOMENTS, ROWS
from replay.summary.parts import Part
from replay.summary.periods import Periods
from replay.summary.scan import Scan
from replay.summary.users import partition
from tests.support import codes, entry, message

TRAFFIC = Traffic(7, np.array([0.03, 0.04, 0.05]), rows=40_000, days=3, sticky=False, has_users=False)
QUICK = {"policies": ["uniform", "thompson"], "runs": 2, "budgets": ["0"], "jobs": 1, "rounds": 2000}


def test_farms_and_raids_are_found_and_clean_logs_are_left_alone():
    logs = [Traffic.drawn_held_out(seed) for seed in range(2000, 2006)]
    assert sum(map(finds_farm, logs)) >= 5 and sum(finds_raid(log, 0.16) for log in logs) >= 5
    assert sum(audited(log.clean()).found for log in logs) <= 1


def test_bots_that_suppress_are_found_too():
    assert finds_farm(TRAFFIC, promote=False) and finds_raid(TRAFFIC, 0.1, promote=False)


def test_inspect_lists_a_farm_with_its_own_counts(cli, tmp_path):
    (log := TRAFFIC.with_a_farm()).write_parquet(path := tmp_path / "farm.parquet")
    found = replay.inspect(path).to_dict()
    truth = log.filter(pl.col("ip").is_in(FARM)).group_by("ip").agg(pl.len(), pl.sum("click"))
    sources = found["log"]["sources"]
    assert {(s["source"], s["rows"], s["clicks"]) for s in sources["suspects"]} == set(truth.rows())
    assert (sources["column"], {s["arm"] for s in sources["suspects"]}, found["log"]["bursts"]) == ("ip", {"0"}, [])
    assert message(found, "suspect-sources").startswith(f"5 sources look like bots ({truth['len'].sum():,} rows). ")
    assert "bot-3" in cli("inspect", path).out and "bot-3" not in cli("inspect", path, "--source", "none").out


def test_inspect_gives_a_raids_times_and_clicks(cli, tmp_path):
    (log := TRAFFIC.with_a_raid(0.16)).write_parquet(path := tmp_path / "raid.parquet")
    found = replay.inspect(path).to_dict()
    (burst,), start = found["log"]["bursts"], datetime.fromtimestamp(TRAFFIC.raid_start, UTC)
    for key, truth in (("start", start), ("end", start + timedelta(hours=3))):
        assert abs(datetime.strptime(burst[key], "%Y-%m-%dT%H:%M:%S%z") - truth) < timedelta(minutes=10)
    assert burst["excess_clicks"] == approx(log.filter(pl.col("ip").str.starts_with("bot"))["click"].sum(), rel=0.1)
    assert "bursts" in codes(found) and burst["start"][:16].replace("T", " ") in cli("inspect", path).out


def test_flagging_suspects_is_labelling_their_rows_and_needs_no_users():
    raid = TRAFFIC.with_a_raid(0.16).filter(pl.col("ip").str.starts_with("bot"))
    log = pl.concat([TRAFFIC.with_a_farm(), raid]).sort("timestamp", maintain_order=True)
    flagged = replay.run(log, flag_suspects=True, **QUICK).to_dict()
    (burst,) = flagged["log"]["bursts"]
    start, end = (int(datetime.strptime(burst[key], "%Y-%m-%dT%H:%M:%S%z").timestamp()) for key in ("start", "end"))
    label = pl.col("ip").is_in(FARM) | pl.col("timestamp").is_between(start, end, "left")
    labelled = replay.run(log.with_columns(bot=label), fraud_label="bot", **QUICK).to_dict()
    assert flagged["log"]["flagged"] == labelled["log"]["flagged"] and flagged["log"]["best_arm"] == "2"
    assert entry(flagged, "thompson") == entry(labelled, "thompson")


def test_parts_of_a_log_on_disk_give_the_same_audit(monkeypatch):
    frame = replace(TRAFFIC, rows=10_000).with_a_farm()
    log, expected = open_log(frame, ReadOptions()), audited(frame)
    (whole,) = log.batches(time=True)
    monkeypatch.setattr(partition, "_ONE_PART", 2000)
    first, later = scans = Scan(), Scan()
    for scan, rows in zip(scans, (slice(0, 3000), slice(3000, None)), strict=True):
        columns = {name: column[rows] for name, column in vars(whole).items() if column is not None}
        scan.add(Part(Batch(**columns), rows.start, 3))
    first.merge(later)
    assert audit(FirstPass(AdjustedLog(log), first)) == expected and set(expected.sources) == set(FARM)


def bursts_in(rates, views=2000, width=HOUR):
    """From true rates by period and arm."""
    sums = np.zeros((*rates.shape, MOMENTS))
    sums[:, :, ROWS], sums[:, :, CLICKS] = views, np.random.default_rng(0).binomial(views, rates)
    found = find_bursts(Periods((width * 10**6,), 10**4, START * 10**6, sums), 1)
    return [(b.arm, (b.start // 10**6 - START) // width, (b.end // 10**6 - START) // width) for b in found]


@settings(max_examples=25, deadline=None, derandomize=True)
@given(level=st.lists(st.floats(0.1, 8), min_size=1, max_size=200), arms=st.integers(2, 6))
def test_no_swing_that_all_arms_share_is_a_burst(level, arms):
    assert bursts_in(np.outer(level, np.linspace(0.01, 0.05, arms))) == []


@pytest.mark.parametrize(
    "factor",
    [np.where(np.arange(240) < 100, 1, 4), 1 + 4 * np.exp(-np.arange(240) / 72), np.linspace(0.2, 4, 240)],
    ids=["a lasting change", "novelty", "a trend"],
)
def test_a_slow_or_lasting_change_of_one_arm_is_no_burst(factor):
    assert bursts_in(0.02 * np.column_stack([factor, np.ones(240), np.ones(240)])) == []


@pytest.mark.parametrize(("arms", "width"), [(2, HOUR), (5, HOUR), (3, DAY)])
def test_each_burst_is_found_on_its_arm_at_either_end_of_the_log(arms, width):
    rates = np.full((120, arms), 0.04)
    rates[:2, 1], rates[50:53, 0], rates[119:, 1] = 0.4, 0.0, 0.5
    assert bursts_in(rates, width=width) == [(1, 0, 2), (0, 50, 53), (1, 119, 120)]
