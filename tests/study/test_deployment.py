"""The options' durations, resolved into impressions and rounds."""

from types import SimpleNamespace

from replay.options import Options
from replay.runs.deployment import Pace, resolve

LOG = SimpleNamespace(rows=48_000, impressions=48_000, days=2, accept_rate=0.25)
"""24,000 rows a day, of which a replay keeps 6,000."""


def resolved(summary=LOG, **options):
    return resolve(Options.of(options), summary)


def test_the_forecast_goes_by_the_traffic_given_and_the_replay_by_the_logs_dates():
    found = resolved(horizon="30d", traffic=240_000, update_every="1h", delay="12h")
    assert found.horizon == 7_200_000
    assert found.pace == Pace(240_000, 10_000, 120_000)
    assert found.replay_pace == found.as_replayed(500).pace == Pace(6000, 250, 3000)
    assert found.lasting(10**9).pace == found.pace


def test_without_a_cadence_any_horizon_has_a_thousand_updates():
    found = resolved()
    assert (found.horizon, found.pace.update_every, found.replay_pace.update_every) == (48_000, 48, 1)
    assert found.lasting(10**9).pace.update_every == 10**6
    assert resolved(project=10**6).pace.update_every == 1


def test_a_duration_under_one_round_is_an_update_each_round_and_no_delay():
    assert resolved(update_every="1s", delay="1s").replay_pace == Pace(6000, 1, 0)
