"""Every defence on any policy, in the replay and in the forecast; and a user's class that is stated on counts."""

import numpy as np
import pytest
from pytest import approx

import replay
from benchmarks.paper_play import Arena
from replay.policies.defences import DEFENCES
from replay.policies.rule import Counts, Setting, without_warnings
from replay.policies.spec import parse_policies
from tests.policies.driver import LEARNERS, spelled
from tests.support import ROOT, entry, make_log

GREEDY = f"{ROOT}/examples/greedy.py:Greedy"


def with_(policy, defence):
    return policy + ("," if "=" in policy else ":") + defence


@pytest.mark.parametrize("name", LEARNERS)
def test_a_floor_and_a_burn_in_hold_on_every_policy(name):
    policy = spelled(name, lam=32, c=0)
    floored = Arena("0.9,0.1,0.1", 40_000, 2).play(with_(policy, "floor=0.2"))["pulls"].mean(axis=0) / 40_000
    assert floored.min() > 0.19
    assert floored[0] > 0.5
    early = Arena("0.9,0.1,0.1", 3000, 2).play(with_(policy, "burn_in=3000"))["pulls"]
    assert early == approx(np.full((2, 3), 1000), abs=110)


@pytest.mark.parametrize("policy", ["thompson", "ucb1:alpha=0.1", "kl-ucb", "epsilon-greedy", f"{GREEDY}:floor=0.05"])
def test_a_half_life_lets_a_policy_recover_from_an_attack(policy):
    arena = Arena("0.7,0.3", 12_000, 3)
    plain, fading = (arena.regret(text, "promote", 3000) for text in (policy, with_(policy, "half_life=200")))
    assert fading < 0.75 * plain


@pytest.mark.parametrize(
    ("policy", "share"),
    [
        ("tsallis-ctr:floor=0.02", 0.02),
        ("ucb1:half_life=5000", 0.5),
        ("barbar-ctr:burn_in=2000", 0),
        (f"{GREEDY}:floor=0.02", 0.02),
    ],
)
def test_defended_policies_are_replayed_and_forecast_at_any_horizon(policy, share):
    """The share is the worse arm's. UCB forgets each arm during the update given to the other."""
    data = replay.run(make_log([0.1, 0.3], 40_000), policies=[policy], runs=2, horizon=10**9).to_dict()
    assert entry(data, policy)["pulls"]["1"] > 0.8
    (forecast,) = data["projection"]["results"]
    assert forecast["regret"]["mean"] / (0.2 * 1e9) == approx(share, rel=0.1, abs=0.002)


@pytest.mark.parametrize(
    ("policy", "why"),
    [
        ("barbar:half_life=100", "cannot unlearn"),
        ("ucb1:lock=0.9", "no chance of being best"),
        ("uniform:floor=0.1", "does not learn"),
        ("linucb:floor=0.1", "chooses by user"),
        (f"{ROOT}/examples/thompson.py:Thompson:floor=0.1", "probabilities()"),
        ("ucb1:floor=0.4", "0.3333 or less"),
        ("ucb1:cap=1.5", "whole number"),
    ],
)
def test_a_policy_that_cannot_take_a_defence_says_why(cli, small_log, policy, why):
    cli("run", small_log, "-p", policy).refused(why)


@pytest.mark.parametrize(
    ("body", "words"),
    [
        ("return [0.5, 0.6, 0]", ["line 4", "add up to 1"]),
        ("return [1]", ["3 numbers"]),
        ("return None", ["3 numbers"]),
        ("return [float('nan')] * 3", ["nan"]),
        ("return 1 / 0", ["line 4", "ZeroDivisionError"]),
    ],
)
def test_a_fault_in_a_users_rule_names_the_line(cli, small_log, tmp_path, body, words):
    text = f"class Mine:\n  def __init__(self, n_arms, rng): pass\n  def learn(self, shown, clicks): pass\n  def probabilities(self): {body}"  # noqa: E501
    (tmp_path / "mine.py").write_text(text)
    cli("run", small_log, "-p", f"{tmp_path}/mine.py:Mine").refused("mine.py", *words)


WRAPPED = ["thompson:half_life=50,floor=0.1,burn_in=150,lock=0.9"]


@without_warnings
@pytest.mark.parametrize("policy", [*(spelled(name, lam=8) for name in LEARNERS), *WRAPPED, f"{GREEDY}:half_life=99"])
def test_a_run_is_not_changed_by_standing_still_or_by_the_runs_beside_it(policy):
    (spec,) = parse_policies([policy])
    setting, rng = Setting("abc", 2000, 0.3), np.random.default_rng(0)
    alone, pair = (spec.start(setting, np.arange(runs)) for runs in (1, 2))
    for step in range(40):
        moves = np.array([[step % 3 != 1], [True]])
        probabilities, served_at = pair.probabilities().copy(), pair.now.impressions.copy()
        shown = rng.multinomial(50, probabilities / probabilities.sum(axis=1, keepdims=True)) * moves * 1.0
        clicks = rng.binomial(shown.astype(int), [0.5, 0.3, 0.1]) * 1.0
        counts = Counts(shown, clicks, clicks, probabilities, served_at)
        assert alone.probabilities()[0] == approx(probabilities[0])
        for rule, runs in ((pair, 2), (alone, 1))[: 1 + moves[0, 0]]:
            rule.now.impressions += 50 * moves[:runs]
            rule.now.rounds += 50 * moves[:runs]
            rule.learn(Counts(*(array[:runs] for array in counts)))


def test_every_defence_is_listed_and_documented(cli):
    listed, manual = cli("policies").out, (ROOT / "docs/policies.md").read_text()
    assert [name for name in DEFENCES if f"{name}=" not in listed or f"`{name}=" not in manual] == []


PINNED = {"lam": 8, "gamma": 0.1, "length": 50}


@pytest.mark.parametrize("policy", sorted({spelled(name, **given) for name in LEARNERS for given in ({}, PINNED)}))
@without_warnings
def test_a_policy_says_that_it_needs_the_horizon_exactly_if_its_play_depends_on_it(policy):
    """Otherwise the command that `pick` prints would run another policy than the one that was forecast."""
    (spec,) = parse_policies([policy])

    def splits(horizon):
        rule, found = spec.start(Setting("abc", horizon, 0.3)), []
        for period in np.round(np.geomspace(16, 1e8, 120)):
            found.append(shares := rule.probabilities().copy())
            shown, served_at = np.round(period * shares), rule.now.impressions.copy()
            clicks = np.round(shown * [0.2, 0.3, 0.5])
            rule.now.impressions[:] = rule.now.rounds[:] = served_at + period
            rule.learn(Counts(shown, clicks, clicks, shares, served_at))
        return np.array(found)

    assert spec.needs_horizon(Setting("abc", 1000, 0.3)) != np.array_equal(splits(1000), splits(10**12))
