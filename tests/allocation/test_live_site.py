"""A site that follows `allocate` day by day loses what the forecast said that it would."""

import functools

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
    "raid at launch": ("promote", "new:4000:1d", 4000, None, (0,)),
    "raid later": ("promote:when=0.3", "new:4000:1d", 4000, None, (3,)),
    "rotating, suppressing": ("suppress", "new:4000", 4000, None, range(DAYS)),
    "suppressing raid": ("suppress", "new:4000:1d", 4000, None, (0,)),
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


@functools.cache
def lost(policy, attack, visits, ids, days, seed):
    site, without = Site(RATES, seed), [] if policy == DEFENDED else ["user_id"]
    if not (attack == "suppress" and len(days) == DAYS):  # only propensities tell this from advice that is ignored
        without.append("propensity")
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
    attack, _, visits, ids, days = THREATS[threat]
    ids = ids if policy == DEFENDED else None  # the others are not told of users
    mean = np.mean([lost(policy, attack, visits, ids, days, seed) for seed in range(SITES)])
    assert expected["low"] <= mean <= expected["high"]
