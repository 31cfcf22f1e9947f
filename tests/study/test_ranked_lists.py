"""Logs of ranked lists, against their known truth and live runs that share no code with the product."""

import numpy as np
import polars as pl
import pytest
from pytest import approx

import replay
from benchmarks import answers, calibration_ranked
from benchmarks.ranked_truth import best_page, live, ranked_log
from tests.support import codes, entry, holds, least_held, message

TRUTH = {"appeal": np.array([0.2, 0.5, 0.1, 0.35]), "effects": np.array([1, 0.5])}
BEST, RANDOM = best_page(**TRUTH), 0.2875 * 1.5
LOG, RANKER = ranked_log(30_000, **TRUTH), ranked_log(60_000, explore=0.4, **TRUTH)


def run(log, *policies, **options):
    options = {"position": "position", "runs": 8, "jobs": 1} | options
    return replay.run(log, policies=list(policies or ["uniform"]), **options).to_dict()


def inspect(log, **options):
    return replay.inspect(log, **{"position": "position"} | options).to_dict()


def refusal(log, *policies, **options):
    with pytest.raises((replay.LogError, replay.UsageError)) as caught:
        run(log, *policies, **options)
    return str(caught.value)


def counts_of(log):
    return log.group_by("item_id", "position").agg(impressions=pl.len(), clicks=pl.col("click").sum())


@pytest.mark.parametrize(
    ("log", "options"),
    [(LOG, {}), (RANKER, {}), (counts_of(RANKER), {}), (RANKER.drop("propensity"), {"logging": "fixed"})],
    ids=["uniform", "ranker", "counts", "fixed"],
)
def test_appeal_is_told_from_position_and_fixed_pages_get_their_worth(log, options):
    found = run(log, "uniform", "fixed:arm=3+1", **options)
    assert found["log"]["best_page"] == ["1", "3"]
    assert found["log"]["positions"][1]["effect"] == approx(0.5, abs=0.02)
    assert [arm["rate"] for arm in found["log"]["arms"]] == approx(TRUTH["appeal"], abs=0.012)
    for result, estimate, truth in zip(found["results"], found["estimates"], (RANDOM, 0.6), strict=True):
        assert [result["ctr"]["mean"], estimate["ips"]["mean"], estimate["snips"]["mean"]] == approx(
            [truth] * 3, rel=0.04
        )
        assert result["regret"]["mean"] / found["rounds"] == approx(BEST - truth, abs=0.025)
    assert "short-runs" not in codes(found)


def test_the_best_item_goes_to_the_most_seen_slot_whatever_its_name():
    log = LOG.with_columns(position=pl.col("position").replace_strict({1: "top", 2: "side"}))
    found = run(log, "fixed:arm=3+1")
    assert [(slot["name"], round(slot["effect"], 1)) for slot in found["log"]["positions"]] == [("side", 1), ("top", 2)]
    assert found["log"]["best_page"] == ["3", "1"] and holds(found["estimates"][0]["snips"], BEST)


def test_replay_and_forecast_are_calibrated():
    found = calibration_ranked.calibrate(0.5, range(1000, 1120), ["thompson"], rounds=1000, horizon=3000, runs=60)
    assert abs(found.bias) < 0.02 + found.bias_margin
    assert min(found.held, found.regret_held) >= least_held(120, shares=2)
    assert abs(found.gain_error) < 0.2 and found.over_ceiling == 0


def test_the_calibration_finds_a_bias_only_where_there_is_one():
    rng = np.random.default_rng(0)

    def found(bias):
        replayed = rng.normal(1, 0.06, (4, 40)) + np.array([[0], [0], [0], [bias]])
        worst, margin = calibration_ranked.worst_bias(replayed, rng.normal(1, 0.12, (4, 200)))
        return abs(worst) > margin

    assert np.mean([found(0) for _ in range(1000)]) < 0.08
    assert np.mean([found(0.05) for _ in range(1000)]) > 0.85


def test_an_attack_does_what_it_does_live():
    found = run(
        RANKER, "thompson", "thompson:floor=1e-9", rounds=1000, horizon=1000, attacks=["promote"], budgets=[100]
    )
    truth = live("thompson", 1000, 200, promoted=100, **TRUTH).mean()
    assert truth < live("thompson", 1000, 50, **TRUTH).mean() - 0.05
    for policy in ("thompson", "thompson:floor=1e-9"):
        assert holds(entry(found, policy, "promote")["ctr"], truth)
        assert entry(found["projection"], policy, "promote")["ctr"]["mean"] == approx(truth, rel=0.04)


class Sampler:
    def __init__(self, n_arms, rng):
        self.rng, self.counts = rng, np.ones((2, n_arms))

    def choose(self, pool):
        return pool[self.rng.beta(*self.counts[:, pool]).argmax()]

    def update(self, arm, reward):
        self.counts[0 if reward else 1, arm] += 1


class First:
    def __init__(self, n_arms, rng): ...

    def choose(self):
        return 1

    def update(self, arm, reward): ...


def test_a_users_class_is_one_copy_for_each_slot():
    assert holds(run(RANKER, Sampler, rounds=300)["results"][0]["ctr"], live("copies", 300, 100, **TRUTH).mean())
    pulls = run(LOG, First, rounds=20, runs=2)["results"][0]["pulls"]
    assert pulls["1"] == approx(2 / 3, abs=0.01)


def test_batches_and_threads_change_no_number():
    options = {"rounds": 300, "runs": 2, "delay": 5, "update_every": 10}
    policies = "thompson", "tsallis-ctr", "epsilon-greedy:burn_in=50"
    assert (
        run(LOG, *policies, **options)["results"] == run(LOG, *policies, batch_rows=101, jobs=2, **options)["results"]
    )


def test_a_users_visit_is_a_whole_page():
    log = LOG.with_columns(user_id=pl.col("page_id"))
    plain, limited = run(log, "thompson", "thompson:per_user=1", rounds=500)["results"]
    assert plain["pulls"] == limited["pulls"]


def test_pages_are_filled_from_the_items_on_offer():
    later = ranked_log(10_000, 1, appeal=TRUTH["appeal"][:3], effects=TRUTH["effects"])
    found = run(pl.concat([LOG[:20_000], later]).drop("page_id"), "thompson", "uniform")
    assert "changing-pool" in codes(found) and "short-runs" not in codes(found)
    assert found["results"][0]["regret"]["mean"] < 0.2 * found["results"][1]["regret"]["mean"]
    assert found["estimates"][0]["snips"]["mean"] == approx((RANDOM + 0.4) / 2, rel=0.03)


def test_competing_items_are_noticed():
    assert "items-compete" in codes(inspect(ranked_log(30_000, one_click=True, **TRUTH)))
    assert codes(inspect(LOG)) == codes(inspect(RANKER)) == []
    assert codes(inspect(LOG.with_columns(page_id=pl.col("page_id") % 5))) == ["unusable-page"]


def test_a_slot_in_which_an_item_was_never_shown_gets_no_replay_and_no_estimate():
    log = counts_of(LOG).filter((pl.col("item_id") != 1) | (pl.col("position") != 1))
    found = run(log, "uniform", "fixed:arm=1+3", "fixed:arm=3+1")
    assert "Item '1' was never shown in position '1'" in message(found, "unseen-slots") and found["rounds"] == 0
    assert [each["snips"]["mean"] for each in found["estimates"]] == [None, None, approx(0.6, rel=0.04)]
    unseen, seen = found["log"]["arms"][1], inspect(LOG)["log"]["arms"][1]
    assert holds(unseen, 0.5) and unseen["high"] - unseen["low"] > 2 * (seen["high"] - seen["low"])


FIXED_ORDER = ranked_log(2000, explore=0, **TRUTH)


@pytest.mark.parametrize(
    ("log", "policy", "words"),
    [
        (LOG.with_columns(item_id=LOG["item_id"].clone().scatter(7, LOG["item_id"][6])), "uniform", "row 8: item"),
        (LOG.with_columns(position=pl.int_range(pl.len()) % 5), "uniform", "5 positions, but there are only 4 items"),
        (FIXED_ORDER, "uniform", "deterministic"),
        (FIXED_ORDER.drop("propensity"), "uniform", "no randomness"),
        (LOG.sort("position", maintain_order=True), "uniform", "long runs of one position"),
        (ranked_log(2000, 0, [0.1, 0.2], [1, 0.5], 0.5).drop("propensity"), "uniform", "not spread evenly"),
        (LOG, "fixed:arm=1+1", "names an item twice"),
        (LOG, "fixed:arm=1+2+3", "a page has 2 slots"),
        (LOG, "thompson:lock=0.9", "which a page cannot do"),
        (LOG, "given:probability=propensity", "chooses by row"),
    ],
)
def test_what_cannot_work_is_refused_with_the_reason(log, policy, words):
    assert words in refusal(log, policy)


def test_simulated_pages_can_be_ingested_and_inspected(cli, tmp_path):
    written, stored = tmp_path / "pages.csv", tmp_path / "pages.parquet"
    cli(
        "simulate",
        "-o",
        written,
        "--rates",
        "0.1,0.3,0.2",
        "--effects",
        "1,0.5",
        "--rows",
        40000,
        "--logging",
        "skewed",
    )
    assert cli("ingest", written, "--position", "position", "-o", stored).code == 0
    found = cli("inspect", stored, "--format", "json").json
    assert found["log"]["best_page"] == ["1", "2"] and holds(found["log"]["positions"][1], 0.5)
    assert found["inspection"]["propensities_agree"] and "Effect (95%)" in cli("inspect", stored).out


def sites(*seconds):
    """Each site has its own effect in the second position. The items' appeal runs from 0.04 to 0.2."""
    appeal = np.linspace(0.04, 0.2, 5)
    logs = [ranked_log(20_000, n, appeal=appeal, effects=np.array([1, e])) for n, e in enumerate(seconds)]
    return pl.concat(log.with_columns(site=n) for n, log in enumerate(logs))


@pytest.mark.parametrize("seconds", [(0.1, 0.4), (0.4, 0.1), (0.5, 0.5, 0.5)])
def test_a_forecast_over_groups_gives_each_its_own_position_effects(seconds):
    """The best item above the worst gains 0.08 x (1 - the second effect) a page over a random page."""
    options = {"policies": ["fixed:arm=4+0"], "runs": 2, "horizon": 10_000, "attacks": ["promote"], "budgets": [1]}
    found = replay.pick(sites(*seconds), position="position", by="site", **options).to_dict()
    assert [group["log"]["positions"][1]["effect"] for group in found["groups"]] == approx(seconds, abs=0.06)
    assert found["verdict"]["deploy"]["gain"]["mean"] == approx(800 * (1 - np.mean(seconds)), rel=0.15)


def test_groups_of_ranked_lists_are_forecast_together_for_a_policy_that_learns():
    log = sites(0.5, 0.5, 0.5).filter(pl.int_range(pl.len()).over("site") < 6000)
    found = answers.pick(log, position="position", by="site", policies=["uniform", "epsilon-greedy"], runs=2)
    deploy = found["verdict"]["deploy"]
    assert deploy["policy"] == "epsilon-greedy" and 0 < deploy["gain"]["mean"] < deploy["horizon"] * (0.08 + 0.02)
