"""Stepping by updates, against playing round by round and against published figures."""

from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

from replay.attacks.bots import parse_bots
from replay.attacks.spec import parse_attack
from replay.engine.plan import Cell, Plan
from replay.forecast.posterior import Posterior
from replay.forecast.stepping import can_step, step
from replay.policies.defences.base import Audience
from replay.policies.spec import parse_policies
from replay.progress import unwatched
from replay.runs.prepared import Workers, live_world
from tests.policies.driver import LEARNERS, spelled

SIX = (0.021, 0.026, 0.030, 0.035, 0.040, 0.055)


def cell(policy, attack=None, budget=0, bots=None):
    return Cell(parse_policies([policy])[0], attack and parse_attack(attack), budget, bots=bots and parse_bots(bots))


def world_of(rates, horizon, a_day=None, **changes):
    """Arms whose rates are known for certain."""
    world = live_world(list(rates), horizon, rounds_a_day=a_day)
    steady = {"levels": np.empty((0, 0)), "level_days": 1.0, "audience": Audience()}
    return Posterior(**vars(world) | steady | changes, trusted_rates=world.rates, logged_splits=None)


def stepped(case, world, plan, jobs=1):
    """Each run's regret."""
    drawn = replace(
        world, rates=np.tile(world.rates, (plan.runs, 1)), trusted_rates=np.tile(world.rates, (plan.runs, 1))
    )
    pulls = step([case], drawn, plan, jobs, unwatched)[case]["pulls"]
    assert pulls.sum(axis=1) == approx(world.setting.rounds)
    return pulls @ (world.rates.max() - world.rates)


def assert_as_round_by_round(case, world, **cadence):
    """Within four standard errors, and the 3% by which merged updates may lag."""
    played = Workers(1).play(None, world, Plan(60, 0, **cadence), [case], unwatched).tallies[case]["lost"]
    ours = stepped(case, world, Plan(200, 0, **cadence))
    error = np.sqrt(max(played.var(), ours.var()) * (1 / 60 + 1 / 200))
    assert ours.mean() == approx(played.mean(), abs=max(4 * error, 0.03 * played.mean()))


DEFENDED = [
    "thompson:floor=0.05,lock=0.99,burn_in=500",
    "thompson:half_life=1000",
    "tsallis-inf:floor=0.05",
    "barbar:lam=30,burn_in=2000",
]


@pytest.mark.parametrize(
    ("cadence", "attack"),
    [
        ({"update_every": 1}, ()),
        ({"update_every": 600}, ()),
        ({"update_every": 70, "delay": 500}, ()),
        ({"update_every": 20}, ("promote", 400)),
        ({"update_every": 300}, ("blackout:when=0.3", 1000)),
    ],
    ids=str,
)
@pytest.mark.parametrize("policy", [*(spelled(name, lam=30, every=600) for name in LEARNERS), *DEFENDED])
def test_stepping_agrees_with_playing_round_by_round(policy, cadence, attack):
    assert_as_round_by_round(cell(policy, *attack), world_of((0.7, 0.45, 0.1), 12_000), **cadence)


@pytest.mark.parametrize("attack", ["flip:when=steady", "suppress", "swap:when=0.1", "blackout:when=steady"])
@pytest.mark.parametrize("spread", [1, 0.3])
@pytest.mark.parametrize("policy", ["thompson", "ucb1", "growthbook:every=500"])
def test_attacks_and_rewards_that_are_no_clicks_are_stepped_as_they_are_played(policy, spread, attack):
    world = world_of((0.5, 0.45, 0.1), 10_000, spread=np.full(3, float(spread)))
    assert_as_round_by_round(cell(policy, attack, 3000), world, update_every=100)


def test_what_follows_the_policy_round_by_round_is_not_stepped():
    assert not can_step(cell("ucb1", "reactive", 5))
    assert not can_step(cell("ucb1", "promote:when=adaptive", 5))
    assert not can_step(cell("linucb"))
    assert can_step(cell("uniform", "reactive", 5))
    assert [name for name in LEARNERS if not can_step(cell(spelled(name)))] == []


@pytest.mark.parametrize(("horizon", "share"), [(10**8, 1.0), (10**9, 0.70), (10**10, 0.23), (10**11, 0.036)])
def test_the_papers_barbar_loses_the_known_share_of_uniform_plays_loss(horizon, share):
    world, plan = world_of(np.linspace(0.02, 0.05, 10), horizon), Plan(40, 0)
    assert stepped(cell("barbar"), world, plan).mean() / (0.015 * horizon) == approx(share, rel=0.1)


@pytest.mark.parametrize(
    ("policy", "losses"),
    [
        ("thompson:floor=0.01", (5617, 6169, 98_167, 98_301, 8815)),
        ("thompson:floor=0.01,cap=5", (5617, None, None, 5619, None)),
        ("thompson:lock=0.99", (2051, 2778, 100_499, 100_651, 100_651)),
        ("thompson:floor=0.01,lock=0.99", (5617, None, None, 98_301, 98_301)),  # the floor's, with no way back
        ("growthbook:per_user=0", (5622, 7228, 97_609, 98_301, 13_491)),
    ],
)
def test_a_month_of_bots_costs_what_an_independent_simulation_found(policy, losses):
    world, plan = world_of(SIX, 3_000_000, a_day=100_000), Plan(1000, 0, update_every=100_000)
    for bots, lost in zip((None, "3x1000", "4x1000", "10x1000", "10x1000:1d"), losses, strict=True):
        if lost:
            assert stepped(cell(policy, bots and "promote", bots=bots), world, plan).mean() == approx(lost, rel=0.1)


def test_bots_that_suppress_the_best_arm_win_once_they_dilute_it_below_the_next():
    """0.055 x 100,000 / (100,000 + v) < 0.040 from v = 37,500 visits a day."""
    world, plan = world_of(SIX, 3_000_000, a_day=100_000), Plan(50, 0, update_every=100_000)
    few, many = (stepped(cell("thompson", "suppress", bots=bots), world, plan) for bots in ("25x1000", "50x1000"))
    assert few.mean() < 3000
    assert many.mean() == approx(2050 + 0.015 * 2_900_000, rel=0.1)


def test_threads_change_no_number():
    case, world, plan = cell("thompson"), world_of(SIX, 10**6), Plan(450, 3, update_every=10**4)
    assert stepped(case, world, plan).tolist() == stepped(case, world, plan, jobs=3).tolist()


@pytest.mark.parametrize("rates", [(0, 0), (1, 1, 1), (1, 0, 0.5), (1e-9, 2e-9)], ids=str)
@pytest.mark.parametrize("policy", [spelled(name, every="1d") for name in LEARNERS])
def test_extremes_end_with_every_impression_served(policy, rates):
    for horizon, every, delay in ((1, 1, 0), (10**13, 10**10, 10**12), (10**6, 1, 10**7), (10**9, 1, 0)):
        world, plan = world_of(rates, horizon, a_day=horizon / 30), Plan(1, 0, update_every=every, delay=delay)
        for bots in (None, "1000000x1000000:2d"):
            assert stepped(cell(policy, bots and "promote:when=0.5", bots=bots), world, plan) >= 0


def test_a_screen_that_sets_every_period_aside_is_not_asked_in_every_round():
    world, plan = world_of(SIX, 10**9, a_day=10**9 / 30), Plan(1, 0)
    lost = stepped(cell("thompson:screen=1.5", "suppress", bots="new:100000000"), world, plan)
    assert lost == approx(0.0205 * 10**9, rel=0.01)
