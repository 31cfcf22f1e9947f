"""The ledger of `inspect`, its clock, and the checks of how arms were assigned. All logs are synthetic."""

import datetime as dt

import numpy as np
import polars as pl
import pytest
from hypothesis import Phase, given, reject, settings
from hypothesis import strategies as st

import replay
from tests.support import make_log

START, HOUR = 1_750_032_000, 3600  # 16 June 2025


def inspected(source, **options):
    result = replay.inspect(source, **options).to_dict()
    return result["inspection"]["ledger"], {note["code"]: note["message"] for note in result["warnings"]}


def balanced(source, **options):
    try:
        ledger, _ = inspected(source, skip_bad_rows=True, **options)
    except replay.LogError:
        reject()
    for start, column, end in (
        ("rows_in_file", "rows", "rows_kept"),
        ("impressions_in_file", "impressions", "impressions"),
        ("clicks_in_file", "clicks", "clicks"),
    ):
        if ledger[start] is not None:
            assert ledger[start] - sum(step[column] for step in ledger["steps"]) == ledger[end]
    return ledger


def tables(**columns):
    row = st.fixed_dictionaries({name: st.sampled_from(values) for name, values in columns.items()})
    return st.lists(row, min_size=8, max_size=40)


def written(rows, path, damaged=False):
    names = sorted(rows[0])
    lines = [",".join(names), *(",".join(str(row[name]) for name in names) for row in rows)]
    path.write_text("\n".join([*lines[:3], *([lines[1] + ",x,y"] if damaged else []), *lines[3:], ""]))
    return path


WHERE = st.sampled_from([{}, {"where": {"site": "x"}}])
TIMES = [START + 601 * k for k in range(6)]


@settings(max_examples=20, phases=[Phase.generate])
@given(
    tables(ts=[*TIMES, ""], impression_id=range(25), arm="ab", click=[0, 0, 1, "?"], site="xy"), WHERE, st.booleans()
)
def test_the_ledger_of_rows_adds_up(tmp_path_factory, rows, where, damaged):
    path = written(rows, tmp_path_factory.mktemp("rows") / "log.csv", damaged)
    assert balanced(path, id="impression_id", **where)["rows_in_file"] == len(rows) + damaged


@settings(max_examples=20, phases=[Phase.generate])
@given(
    tables(ts=[*TIMES, "?"], uid=[1, 2, ""], arm=["a", "b", ""], event=["view", "click", "buy"], exp_id=["p", "q", ""]),
    st.sampled_from([{}, {"window": "15m"}, {"where": {"exp_id": "p"}}, {"id": "uid"}]),
    st.booleans(),
)
def test_the_ledger_of_events_adds_up(tmp_path_factory, rows, options, apart):
    folder = tmp_path_factory.mktemp("events")
    path = written(rows, folder / "log.csv")
    options = options | ({"click_log": written(rows, folder / "clicks.csv")} if apart else {})
    assert balanced(path, **options)["rows_in_file"] == len(rows) * (1 + apart)


@settings(max_examples=20, phases=[Phase.generate])
@given(
    tables(
        day=["2025-06-16", "2025-06-17", "2025-06-18", "?"],
        ad=["a", "b", "c", "Total"],
        site="xy",
        pulled=["2025-06-20", "2025-06-21", "2025-06-22"],
        impressions=[0, 1, 101, 103, 107, ""],
        clicks=[0, 2, 30, ""],
    ),
    WHERE,
    st.sampled_from([{}, {"min_share": 0.2}]),
)
def test_the_ledger_of_counts_adds_up(tmp_path_factory, rows, where, options):
    path = written(rows, tmp_path_factory.mktemp("counts") / "log.csv")
    ledger = balanced(path, impressions="impressions", clicks="clicks", **where, **options)
    assert (ledger["rows_in_file"], ledger["impressions_in_file"]) == (
        len(rows),
        sum(r["impressions"] or 0 for r in rows),
    )


def test_the_screen_shows_a_worked_example(cli, tmp_path):
    (path := tmp_path / "ads.csv").write_text(
        "Day,Ad,Impressions,Clicks\n2025-06-16,a,100,5\n2025-06-16,b,110,9\n"
        "2025-06-17,a,210,11\n2025-06-17,b,190,20\nTotal,,610,45\n"
    )
    shown = " ".join(cli("inspect", path, "--cumulative").out.split())
    assert "In the file 5 1,220 90 less totals -1 -610 -45 less counts that running totals repeat 0 -210 -14" in shown
    assert "Kept 4 400 31 From 2025-06-16 to 2025-06-17 UTC: 190 impressions a day." in shown


def hourly(*strays):
    """Ten days of 96 rows, with some times replaced."""
    times = START + HOUR // 4 * np.arange(960)
    times[100 : 100 + len(strays)] = strays
    return make_log([0.1, 0.3], 960).with_columns(timestamp=pl.from_epoch(pl.Series(times)))


@pytest.mark.parametrize("strays", [[0], [978_307_200] * 30, [START - 6 * 24 * HOUR], [0, 253_402_214_400]])
def test_the_bulk_of_the_times_sets_the_clock(strays):
    ledger, notes = inspected(hourly(*strays))
    assert ledger["impressions_a_day"] == pytest.approx(96, rel=0.002) and ledger["impressions"] == 960
    assert (ledger["first_time"], ledger["last_time"]) == ("2025-06-16T00:00:00Z", "2025-06-25T23:45:00Z")
    assert f"{len(strays)} row" in notes["stray-times"]
    assert str(dt.datetime.fromtimestamp(strays[0], dt.UTC).date()) in notes["stray-times"]


def test_too_many_strays_are_a_gap_and_a_slow_start_or_a_weekend_is_neither():
    assert "from 2001-01-01 to 2025-06-16" in inspected(hourly(*[978_307_200] * 200))[1]["time-gap"]
    slow_start = hourly(*(START - 12 * HOUR * np.arange(20)))
    for log in (slow_start, hourly().filter(pl.col("timestamp").dt.weekday() < 6)):
        assert not {"stray-times", "time-gap"} & inspected(log)[1].keys()


def test_users_keep_one_arm_or_are_drawn_afresh_and_a_mixture_is_a_leak():
    rng = np.random.default_rng(5)
    log = pl.DataFrame({"uid": np.tile(np.arange(900), 2), "click": rng.random(1800) < 0.2})
    own = np.tile(rng.integers(3, size=900), 2)
    for arms in (own, rng.integers(3, size=1800)):
        assert "users-change-arms" not in inspected(log.with_columns(arm=arms))[1]
    own[-12:] = (own[-12:] + 1) % 3
    assert "changes in 12 rows" in inspected(log.with_columns(arm=own))[1]["users-change-arms"]


def test_the_chance_of_treatment_is_told_from_the_rows_own_chance():
    rng = np.random.default_rng(6)
    chance = rng.choice([0.1, 0.3], 8000)
    treated = rng.random(8000) < chance
    log = pl.DataFrame({"arm": np.where(treated, "new", "old"), "click": rng.random(8000) < 0.1, "pscore": chance})
    assert "the chance of 'new' in every row" in inspected(log)[1]["propensity-mismatch"]
    right = log.with_columns(pscore=np.where(treated, chance, 1 - chance))
    assert "propensity-mismatch" not in inspected(right)[1]
    assert "Rows were lost" in inspected(right.filter(treated | (rng.random(8000) < 0.5)))[1]["propensity-mismatch"]
    assert inspected(log.with_columns(arm=rng.integers(2, size=8000), pscore=0.5))[1] == {}
