"""The epochs that --explain reports."""

import math
from itertools import pairwise

import pytest
from pytest import approx

from replay import run
from replay.policies import POLICIES
from replay.policies._epochs import Epochs
from tests.policies.driver import WITHOUT_CONTEXT, spelled


def explained(policy, live, rounds, **options):
    return run(live=live, rounds=rounds, policies=[policy], runs=2, explain=True, **options).to_dict()["results"][-1]


def test_arms_that_never_pay_keep_the_floor_as_their_gap():
    epochs = explained("barbar:lam=10", "0,0", 1000, attacks=["flip:when=0.5"], budgets=[70])["epochs"]
    assert [[epoch[key] for key in ("epoch", "start", "length", "played", "corruption")] for epoch in epochs] == [
        [1, 0, 20, 20, 0],
        [2, 20, 80, 80, 0],
        [3, 100, 320, 320, 0],
        [4, 420, 1280, 580, 70],
    ]
    assert [epoch["gaps"] for epoch in epochs] == [{"0": gap, "1": gap} for gap in (1, 0.5, 0.25, 0.125)]
    assert [epoch["planned"] for epoch in epochs] == [{"0": pulls, "1": pulls} for pulls in (10, 40, 160, 640)]


def test_a_burst_is_split_between_the_epochs_that_it_spans():
    epochs = explained("barbar:lam=10", "0,0", 1000, attacks=["flip:when=0.015"], budgets=[12])["epochs"]
    assert [epoch["corruption"] for epoch in epochs[:3]] == [5, 7, 0]


def test_a_wronged_arm_gets_its_recourse():
    first, second, third, *_ = explained("barbar:lam=1000", "1,0", 40_000, attacks=["promote"], budgets=[2000])[
        "epochs"
    ]
    assert (first["corruption"], second["corruption"]) == (2000, 0)
    assert second["gaps"] == approx({"0": 15 / 16, "1": 0.5}, abs=0.1)
    assert third["gaps"] == approx({"0": 0.25, "1": 1 - 15 / 256}, abs=0.1)


@pytest.mark.parametrize("name", [name for name in WITHOUT_CONTEXT if issubclass(POLICIES[name].rule, Epochs)])
def test_epochs_tile_the_run(name):
    result = explained(spelled(name, lam=32), "0.9,0.1,0.1", 20_000, attacks=["flip:when=steady"], budgets=[500])
    epochs = result["epochs"]
    assert len(epochs) > 2
    assert sum(epoch["played"] for epoch in epochs) == 20_000
    assert sum(epoch["corruption"] for epoch in epochs) == 500
    for epoch, following in pairwise(epochs):
        assert following["start"] - epoch["start"] == epoch["length"] == math.ceil(sum(epoch["planned"].values()))


def test_an_epoch_runs_on_until_its_late_rewards_are_in():
    epochs = explained("barbar:lam=10", "0,0", 400, delay=7)["epochs"]
    assert [(epoch["start"], epoch["length"]) for epoch in epochs] == [(0, 20), (27, 80), (114, 320)]
