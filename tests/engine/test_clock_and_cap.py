"""Durations follow the log's clock, a cap counts a user's visits in the whole log, and a given policy is replayed."""

from dataclasses import replace

import numpy as np
import polars as pl
import pytest
from pytest import approx

import replay
from replay.engine import drive
from replay.policies.spec import parse_policies
from tests.support import entry, holds, make_log

START = 1_767_225_600


def spied(log, **options):
    """For each reward that one run was told: the round that it came from, and the choices made until then."""
    told = []

    class Spy:
        first = True

        def __init__(self, n_arms, rng):
            self.choices, self.records, Spy.first = 0, Spy.first, False

        def choose(self):
            self.choices += 1
            return 0

        def update(self, arm, reward):
            if self.records:
                told.append((round(reward * 1000), self.choices))

    replay.run(log, policies=[Spy], runs=1, jobs=1, **options)
    return told


def numbered(seconds):
    """Arms alternate, and the reward of arm 0's nth row is n / 1000."""
    rows = np.arange(2 * len(seconds))
    return pl.DataFrame({"timestamp": START + np.repeat(seconds, 2), "arm": rows % 2, "reward": rows // 2 / 1000})


BUSY_THEN_QUIET = np.concatenate([np.arange(300) * 12, 3600 + np.arange(600) * 60])


@pytest.fixture(autouse=True)
def rising_rewards_are_not_refused(monkeypatch):
    monkeypatch.setattr("replay.summary.order.sorted_by", lambda *_, **__: None)
    monkeypatch.setattr("replay.summary.order._STREAKY", 0)


def test_hourly_updates_come_on_the_logs_hours_however_busy_those_are():
    told = spied(numbered(BUSY_THEN_QUIET), update_every="1h")
    assert told[:420] == [(n, 301 if n < 300 else 361 if n < 360 else 421) for n in range(420)]


def test_a_delay_is_a_time_and_not_a_mean_number_of_rounds():
    told = dict(spied(numbered(BUSY_THEN_QUIET), delay="10m"))
    assert (told[0], told[100], told[400]) == (51, 151, 411)


def test_without_times_a_duration_follows_the_traffic():
    log = make_log([0.1, 0.3], 20_000)
    by_time = replay.run(log, policies=["thompson"], runs=2, traffic=24_000, update_every="2h").to_dict()
    assert by_time["results"] == replay.run(log, policies=["thompson"], runs=2, update_every=1000).to_dict()["results"]


@pytest.mark.parametrize("option", ["--update-every", "--delay", "--horizon"])
def test_a_duration_with_no_clock_names_the_fix(cli, small_log, option):
    cli("run", small_log, option, "1h").refused(option, "--traffic")
    cli("run", small_log, option, "1 month").refused(option, "30d")


def test_playing_in_waves_changes_no_number(monkeypatch):
    study = {"policies": ["thompson", "ucb1"], "runs": 3, "update_every": 500}
    at_once = replay.run(make_log([0.1, 0.3], 6000), **study).to_dict()
    monkeypatch.setattr(drive, "_WAVE_BYTES", 100_000)
    assert replay.run(make_log([0.1, 0.3], 6000), **study).to_dict() == at_once


def with_bots():
    """Five bots make a fifth of the rows, and click whenever they are shown the worst arm."""
    log, rng = make_log([0.05, 0.1, 0.2], 60_000), np.random.default_rng(1)
    bot = pl.Series(rng.random(len(log)) < 0.2)
    return log.with_columns(
        timestamp=START + 3 * pl.int_range(pl.len()),
        user_id=pl.when(bot)
        .then(pl.int_range(pl.len()) % 5)
        .otherwise(100 + pl.Series(rng.integers(0, 40_000, len(log)))),
        click=pl.when(bot).then(pl.col("arm") == "0").otherwise("click").cast(pl.Int8),
        bot=bot,
    )


@pytest.mark.parametrize("late", [{}, {"update_every": "1h"}])
def test_a_cap_recovers_most_of_the_loss_to_bots_in_the_log(late):
    found = replay.run(
        with_bots(), policies=["thompson", "thompson:cap=5"], fraud_label="bot", runs=4, **late
    ).to_dict()
    plain, capped = (entry(found, name)["without_flagged"]["cost"]["mean"] for name in ("thompson", "thompson:cap=5"))
    assert plain > 1500
    assert capped < 0.1 * plain


def test_a_cap_counts_visits_that_the_replay_rejected_and_starts_afresh_each_day(monkeypatch):
    """Every user sees arm 1 and then arm 0, so no first visit shows arm 0, but for those just after midnight."""
    log = numbered(np.arange(900) * 288).with_columns(user_id=(pl.int_range(pl.len()) + 1) // 2 % 400)

    class Counter:
        heard = 0

        def __init__(self, n_arms, rng):
            self.records = not hasattr(Counter, "taken")
            Counter.taken = True

        def choose(self):
            return 0

        def update(self, arm, reward):
            Counter.heard += self.records

    capped = [replace(found, defences={"cap": 1}) for found in parse_policies([Counter])]
    monkeypatch.setattr("replay.runs.request.parse_policies", lambda _: capped)
    replay.run(log, policies=[Counter], runs=1, jobs=1)
    assert Counter.heard == 3


def test_a_given_policy_earns_what_it_would_live():
    rng = np.random.default_rng(0)
    keen, arm = rng.random(40_000) < 0.5, (rng.random(40_000) < 0.3).astype(int)
    click = rng.random(40_000) < np.where(keen == arm, 0.3, 0.1)
    log = pl.DataFrame({"arm": arm, "click": click, "propensity": np.where(arm, 0.3, 0.7), "mine": keen * 1.0})
    log = log.with_columns(soft=pl.Series(np.where(keen == arm, 0.8, 0.2)))
    found = replay.run(log, policies=["given:arm=mine", "given:probability=soft"], runs=4).to_dict()
    for name, truth in (("given:arm=mine", 0.3), ("given:probability=soft", 0.26)):
        assert holds(entry(found, name)["ctr"], truth)
        assert entry(found, name)["ctr"]["mean"] == approx(truth, abs=0.012)


def test_a_given_policy_with_a_bad_column_is_refused(cli, tmp_path):
    make_log([0.1, 0.2], 500).with_columns(mine=pl.int_range(pl.len()) / 100).write_csv(tmp_path / "log.csv")
    cli("run", tmp_path / "log.csv", "-p", "given").refused("given:probability=COLUMN")
    cli("run", tmp_path / "log.csv", "-p", "given:arm=other").refused("no column 'other'")
    cli("run", tmp_path / "log.csv", "-p", "given:probability=mine").refused("row 103", "'mine'", "from 0 to 1")
