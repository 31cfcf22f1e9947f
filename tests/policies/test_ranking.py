"""Each slot's shares of the items, against pages that are drawn one by one."""

import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

from replay.policies import POLICIES
from replay.policies._chance_best import rank_chances
from replay.policies.ranking import without_repeats
from replay.policies.rule import Counts, Setting, without_warnings
from replay.policies.spec import parse_policies
from replay.slots import Slots

NEEDS = {"fixed": ":arm=c+a", "aae-known-c": ":c=10", "barbar-known-gap": ":gap=0.1", "barbar-known-best": ":best=0.5"}
RANKERS = [name + NEEDS.get(name, "") for name, policy in POLICIES.items() if policy.rule]


def assert_pages(shares, offered):
    assert shares.sum(axis=-1) == approx(1) and (shares >= 0).all()
    assert (shares.sum(axis=-2) <= np.array(offered) + 1e-9).all()


def drawn_in_turn(wanted):
    slots, items = wanted.shape
    shares = np.zeros(wanted.shape)
    for page in itertools.permutations(range(items), slots):
        chances = [wanted[slot, item] / (1 - wanted[slot, list(page[:slot])].sum()) for slot, item in enumerate(page)]
        shares[range(slots), page] += np.prod(chances)
    return shares


@pytest.mark.parametrize("concentration", [0.3, 1, 5])
def test_copies_choose_among_the_items_not_yet_placed(concentration):
    wanted = np.random.default_rng(0).dirichlet(np.full(6, concentration), (20, 3))
    errors = without_repeats(wanted, np.ones(6, bool), True) - [drawn_in_turn(each) for each in wanted]
    assert np.abs(errors).mean() < 0.01


def test_copies_that_all_want_one_item_share_the_rest():
    shares = without_repeats(np.tile([1.0, 0, 0, 0], (1, 2, 1)), np.ones(4, bool), True)
    assert shares[0] == approx(np.array([[1, 0, 0, 0], [0, 1 / 3, 1 / 3, 1 / 3]]), abs=1e-9)


@settings(max_examples=100)
@given(st.integers(0, 10**6), st.integers(1, 5), st.integers(0, 3), st.booleans(), st.sampled_from([0.01, 1]))
def test_any_wishes_become_shares_that_pages_can_have(seed, slots, spare, in_turn, concentration):
    wanted = np.random.default_rng(seed).dirichlet(np.full(slots + spare + 1, concentration), (2, slots))
    offered = np.arange(slots + spare + 1) > 0
    assert_pages(without_repeats(wanted, offered, in_turn), offered)


@pytest.mark.parametrize("scale", [0, 30, 1000, 100_000])
def test_the_chances_of_each_rank_are_those_of_sorted_draws(scale):
    shown = scale * np.array([9, 5, 1, 0.2, 0.05])
    a, b = 1 + shown * [0.05, 0.049, 0.045, 0.03, 0.04], 1 + shown * 0.95
    order = np.argsort(-np.random.default_rng(0).beta(a, b, (100_000, 5)))
    expected = [np.bincount(order[:, rank], minlength=5) / len(order) for rank in range(3)]
    assert rank_chances(a[None], b[None], np.ones(5, bool), True, 3)[0] == approx(np.array(expected), abs=0.015)


@without_warnings
def played(text, periods):
    """The shares of each period, for three slots and the five items on offer, on counts without noise."""
    setting = Setting(list("abcdef"), 10**6, 0.1, rounds_a_day=1e4, slots=Slots((1, 0.5, 0.25), (0, 1, 2)))
    rule, found = parse_policies([text])[0].start(setting, np.arange(3, dtype=np.uint64)), []
    now, rates = rule.now, np.outer(setting.slots.effects, [0.1, 0.4, 0.05, 0.3, 0.2, 0.9])
    now.offered[5] = False
    for _ in range(periods):
        found.append(shares := rule.probabilities().copy())
        shown = 1e4 * shares
        now.impressions[:] = now.rounds[:] = now.rounds + 1e4
        rule.learn(Counts(shown, shown * rates, shown * rates, shares, now.rounds - 1e4))
    return np.array(found), now.offered


@pytest.mark.parametrize("text", [*RANKERS, "thompson:floor=0.05,burn_in=2d,screen=2,half_life=5d", "ucb1:floor=0.1"])
def test_every_policy_fills_pages_with_items_on_offer(text):
    assert_pages(*played(text, 8))


@pytest.mark.parametrize(
    "text", ["thompson", "ucb1", "kl-ucb", "epsilon-greedy", "ab-test", "growthbook", "tsallis-ctr", "barbar-ctr"]
)
def test_a_policy_that_learns_finds_the_best_page(text):
    shares, _ = played(text, 60)
    assert shares[-20:].mean(axis=0).argmax(axis=1).tolist() == [1, 3, 4]
