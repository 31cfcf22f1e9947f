"""Clicks that come days late, in synthetic logs whose true rates are known."""

from datetime import datetime

import numpy as np
import polars as pl
import pytest

from adapters import ReadOptions, open_log, write_ingested
from tests.adapters.support import read

DAY, START = 86_400, 1_750_000_000
YOUNG = "too young to judge"


def shop(delay, *, days=14, wait=0, rows=40_000, seed=0):
    """'trial' converts at 12% after `delay` days on average, and 'coupon' at 10% within minutes.

    The clicks are exported `wait` days after the last impression.
    """
    rng = np.random.default_rng(seed)
    shown, trial = np.sort(rng.integers(0, days * DAY, rows)), rng.random(rows) < 0.5
    came = shown + 1 + np.where(trial, rng.gamma(3, delay * DAY / 3, rows), rng.exponential(60, rows)).astype(int)
    seen = (rng.random(rows) < np.where(trial, 0.12, 0.10)) & (came <= (days + wait) * DAY)
    return pl.DataFrame(
        {
            "timestamp": START + shown,
            "arm": np.where(trial, "trial", "coupon"),
            "reward": seen.astype(int),
            "bought_at": pl.Series(START + came).set(pl.Series(~seen), None),
        }
    )


def in_layout(frame, layout, folder):
    """The source and its options."""
    if layout == "column":
        return frame, {}
    if layout == "text":
        frame = frame.with_columns(pl.from_epoch("timestamp"), pl.from_epoch("bought_at"))
        frame.write_csv(folder / "log.csv", null_value="NULL")
        return folder / "log.csv", {}
    frame = frame.with_row_index("user_id" if layout == "users" else "impression_id")
    shown = frame.drop("reward", "bought_at")
    clicks = frame.drop_nulls().with_columns(timestamp="bought_at").drop("reward", "bought_at")
    if layout == "click log":
        clicks.drop("arm").rename({"timestamp": "click_time"}).write_parquet(folder / "clicks.parquet")
        return shown, {"click_log": str(folder / "clicks.parquet")}
    kinds = [shown.with_columns(event=pl.lit("impression")), clicks.with_columns(event=pl.lit("click"))]
    return pl.concat(kinds).sort("timestamp"), {}


def rates(log):
    return dict(pl.DataFrame({"arm": log.arm, "reward": log.reward}).group_by("arm").mean().iter_rows())


LAYOUTS = ["column", "text", "ids", "users", "click log"]


@pytest.mark.parametrize("layout", LAYOUTS)
def test_young_impressions_are_left_out_and_counted(layout, tmp_path):
    frame = shop(3)
    assert rates(read(frame.drop("bought_at")))["trial"] < 0.10
    source, options = in_layout(frame, layout, tmp_path)
    log = read(source, **options)
    assert rates(log) == pytest.approx({"trial": 0.12, "coupon": 0.10}, abs=0.008)
    assert log.skipped == {YOUNG: frame.height - len(log.arm)} and "skipped-rows" not in log.notes
    assert 14 - (max(log.time) / 1e6 - START) / DAY == pytest.approx(6.3, abs=0.5)  # the gamma's 95th percentile
    assert "'trial'" in log.notes["late-rewards"] and f"{log.skipped[YOUNG]:,} impressions" in log.notes["late-rewards"]


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("kind", [{"delay": 0.01}, {"delay": 3, "wait": 20}], ids=["prompt", "complete"])
def test_a_log_that_lacks_no_clicks_is_read_whole(layout, kind, tmp_path):
    frame = shop(rows=8000, **kind)
    source, options = in_layout(frame, layout, tmp_path)
    log = read(source, **options)
    assert log.reward == frame["reward"].to_list() and not log.skipped and "late-rewards" not in log.notes


def test_a_log_too_short_for_its_delays_keeps_half_and_says_so():
    log = read(shop(5, days=7))
    assert len(log.arm) == pytest.approx(20_000, abs=2)
    assert log.notes["late-rewards"].startswith("Clicks come too late for so short a log")


def test_an_arm_whose_clicks_all_come_after_the_log_draws_the_warning():
    log = read(shop(300, days=3, rows=4000))
    assert not log.skipped and log.notes["late-rewards"].startswith("Almost no clicks have come for 'trial'")


def test_an_arm_with_only_young_impressions_is_named():
    new = (pl.col("timestamp") > START + 13 * DAY) & (pl.col("arm") == "coupon")
    log = read(shop(2).with_columns(arm=pl.when(new).then(pl.lit("gift")).otherwise("arm")))
    assert log.notes["late-rewards"].startswith("Clicks come late, and it is too soon to judge 'gift'.")


def test_only_the_selected_rows_count_and_a_stray_time_hides_nothing():
    slow, quick = shop(3), shop(0.001, seed=1)
    slow[int(slow["reward"].arg_max()), "bought_at"] = int(datetime(2099, 1, 1).timestamp())
    both = pl.concat([slow.with_columns(site=pl.lit("x")), quick.with_columns(site=pl.lit("y"))])
    assert read(both, where=(("site", "x"),)).skipped == read(slow).skipped != {}
    assert not read(both, where=(("site", "y"),)).skipped


def test_a_time_that_is_not_the_clicks_is_ignored():
    frame = shop(3).with_columns(bought_at=pl.col("bought_at").fill_null(pl.col("timestamp") + 2 * DAY))
    assert not read(frame.rename({"bought_at": "synced_at"})).skipped


def test_a_long_log_is_sampled_and_an_ingested_one_remembers(monkeypatch, tmp_path):
    whole = read(shop(3)).skipped[YOUNG]
    monkeypatch.setattr("adapters.rows.late._SAMPLE_ROWS", 3000)
    log = open_log(shop(3), ReadOptions())
    write_ingested(log, tmp_path / "log.parquet", logging=None)
    log.close()
    stored = read(tmp_path / "log.parquet")
    assert stored.skipped[YOUNG] == pytest.approx(whole, rel=0.1) and "late-rewards" in stored.notes
