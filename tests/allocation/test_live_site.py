"""A site that follows `allocate` day by day loses what the forecast said that it would."""

import numpy as np
import polars as pl
import pytest

import replay
from tests.allocation.live_site import Site

RATES = {"a": 0.08, "b": 0.11, "c": 0.16}
DAYS, TRAFFIC, SITES = 10, 2000, 3
DEFENDED = "thompson:per_user=1,screen=1.5"
POLICIES = ["thompson", "barbar-ctr:base_rate=0.117", DEFENDED]
THREATS = {
    # attack, --bots, visits a day, ids, days
    "clean": (None, None, 0, None, ()),
    "loud": ("promote", "4x100", 400, 4, range(DAYS)),
    "quiet": ("promote", "200x2", 400, 200, range(DAYS)),
    "rotating": ("promote", "new:400", 400, None, range(DAYS)),
    "raid at launch": ("promote", "new:4000:1d", 4000, None, [0]),
    "raid later": ("promote:when=0.3", "new:4000:1d", 4000, None, [3]),
    "suppressing raid": ("suppress", "new:4000:1d", 4000, None, [0]),
}


@pytest.fixture(scope="module")
def forecast():
    """From a log so long that it leaves little doubt about the rates."""
    counts = pl.DataFrame({"arm": list(RATES), "impressions": 300_000, "clicks": [300_000 * r for r in RATES.values()]})
    attacks, bots = ({threat[part] for threat in THREATS.values()} - {None} for part in (0, 1))
    deployment = {"horizon": f"{DAYS}d", "traffic": TRAFFIC, "update_every": "1d", "runs": 1, "rounds": 100}
    result = replay.fraud(
        counts, policies=POLICIES, attacks=sorted(attacks), bots=sorted(bots), budgets=[1], **deployment
    )
    entries = result.to_dict()["projection"]["results"]
    return {(entry["policy"], entry["attack"], entry["bots"]): entry["regret"] for entry in entries}


def lost(policy, threat, seed):
    attack, _, visits, ids, days = THREATS[threat]
    site, without = Site(RATES, seed), ["propensity"] if policy == DEFENDED else ["propensity", "user_id"]
    for day in range(DAYS):
        weights = site.weights(policy, without=without)
        site.serve(day, weights, TRAFFIC)
        if day in days:
            site.attack(day, weights, visits, ids=ids, aim=attack.partition(":")[0])
        site.days = [site.log.sort("timestamp")]
    return site.lost


@pytest.mark.parametrize("threat", THREATS)
@pytest.mark.parametrize("policy", POLICIES)
def test_the_mean_loss_is_in_the_forecasts_range(forecast, policy, threat):
    expected = forecast[policy, *THREATS[threat][:2]]
    mean = np.mean([lost(policy, threat, seed) for seed in range(SITES)])
    assert expected["low"] <= mean <= expected["high"]
