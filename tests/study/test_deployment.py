"""The options' durations, as the forecast counts them in impressions and the replay in rounds."""

import polars as pl
import pytest

import replay
from tests.support import make_log

LOG = make_log([0.1, 0.2, 0.3, 0.4], 48_000).with_columns(timestamp=1_767_225_600 + pl.int_range(48_000) * 3.6)
"""Two days of 24,000 rows, of which a replay keeps 6,000."""


def run(log=LOG, **options):
    return replay.run(log, policies=["ucb1"], runs=1, **options).to_dict()


def pace(**options):
    forecast = run(rounds=100, **options)["projection"]
    return forecast["rounds"], forecast["update_every"], forecast["delay"]


def test_the_forecast_goes_by_the_traffic_given():
    assert pace(horizon="30d", traffic=240_000, update_every="1h", delay="12h") == (7_200_000, 10_000, 120_000)


def test_the_replay_goes_by_the_logs_dates_whatever_the_traffic():
    """Shuffled rows have no clock, so an hour is 250 rounds."""
    by_time = run(shuffle=True, traffic=240_000, update_every="1h", delay="12h")
    assert by_time["results"] == run(shuffle=True, update_every=250, delay=3000)["results"]
    assert by_time["results"] != run(shuffle=True, update_every=2500, delay=3000)["results"]


@pytest.mark.parametrize("horizon", [48_000, 10**9])
def test_without_a_cadence_any_horizon_has_a_thousand_updates(horizon):
    assert pace(horizon=horizon) == (horizon, horizon // 1000, 0)


def test_a_projection_is_updated_as_often_as_the_replay():
    assert pace(project=10**6) == (10**6, 1, 0)


def test_a_duration_under_one_impression_is_an_update_after_each_and_no_delay():
    assert pace(horizon=1000, update_every="1s", delay="1s") == (1000, 1, 0)
