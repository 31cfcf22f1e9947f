"""`allocate` on synthetic logs, against splits that are worked out here."""

import numpy as np
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import replay
from replay.policies import POLICIES
from tests.allocation.live_site import DAY, MIDNIGHT, Site
from tests.support import codes, holds, make_log, message

RATES = {"a": 0.10, "b": 0.11, "c": 0.12}
EQUAL = dict.fromkeys(RATES, 1 / 3)
SCREENED = "thompson:screen=1.5"
REQUIRED = {"aae-known-c": ":c=9", "barbar-known-gap": ":gap=0.1", "barbar-known-best": ":best=0.1", "fixed": ":arm=a"}
ON_COUNTS = [name + REQUIRED.get(name, "") for name, policy in POLICIES.items() if policy.rule]


class Told:
    """Its split spells out the clicks that it was told of."""

    def __init__(self, n_arms):
        self.clicks = np.zeros(n_arms)

    def probabilities(self):
        return (self.clicks + 1) / (self.clicks + 1).sum()

    def learn(self, shown, clicks):
        self.clicks += clicks


def as_told(rows):
    clicks = dict(rows.group_by("arm").agg(pl.col("click").sum() + 1).iter_rows())
    return pytest.approx({arm: count / sum(clicks.values()) for arm, count in clicks.items()}, abs=2e-6)


def served(*days, rates=RATES, seed=0):
    """Each day is its weights and its visits, or None."""
    site = Site(rates, seed)
    for day, plan in enumerate(days):
        if plan:
            site.serve(day, *plan)
    return site


def allocate(log, policy, **options):
    return replay.allocate(log, policies=[policy], **options).to_dict()


def weights(log, policy, **options):
    return allocate(log, policy, **options)["allocation"]["weights"]


def set_aside(data):
    return [(each["period"], each["reason"]) for each in data["allocation"]["set_aside"]]


def test_thompson_gives_each_arm_its_chance_of_being_best():
    site = served((EQUAL, 2000), ({"a": 0.7, "b": 0.2, "c": 0.1}, 900))
    _, rows, clicks = site.log.group_by("arm").agg(pl.len(), pl.col("click").sum()).sort("arm").to_numpy().T
    draws = np.random.default_rng(0).beta(1 + clicks.astype(int), 1 + (rows - clicks).astype(int), (100_000, 3))
    assert list(site.weights("thompson").values()) == pytest.approx(np.bincount(draws.argmax(1)) / 1e5, abs=0.01)


@pytest.mark.parametrize("policy", ON_COUNTS)
def test_every_policy_on_counts_survives_an_untidy_log(policy):
    site = served((EQUAL, 900), None, ({"a": 0.9, "b": 0.1}, 3000), ({"a": 0.2, "c": 0.8}, 20))
    split = site.weights(policy, offer="a,c,new")
    assert (list(split), sum(split.values())) == (["a", "c", "new"], pytest.approx(1, abs=1e-12))
    assert min(split.values()) >= 0
    assert sum(site.weights(policy, offer=["b"]).values()) == 1


@settings(max_examples=12)
@given(st.integers(0, 999), st.sampled_from(["1d", "7h", "2d", 700]), st.sampled_from(["barbar-ctr", "exp3:cap=1"]))
def test_the_order_of_the_rows_and_the_batches_change_nothing(seed, every, policy):
    log = served((EQUAL, 900), (EQUAL, 300), (EQUAL, 900), seed=seed).log.unique("timestamp").sort("timestamp")
    log = log.with_columns(pl.col("user_id") % 300)
    shuffled = log.sample(fraction=1, shuffle=True, seed=seed)
    expected = allocate(log, policy, update_every=every)["allocation"]
    assert allocate(shuffled, policy, update_every=every, batch_rows=97)["allocation"] == expected


def test_filters_and_flags_decide_what_a_users_class_learns_from(tmp_path):
    log = served((EQUAL, 3000), (EQUAL, 3000)).log.with_columns(
        pl.col("user_id") % 700, paying=pl.col("user_id") % 5 == 0
    )
    assert weights(log, Told) == as_told(log)
    (path := tmp_path / "told.py").write_text(f"from {Told.__module__} import Told")
    day = pl.col("timestamp") // DAY
    for defence, kept in {
        "per_user=1": pl.col("user_id").is_first_distinct(),
        "cap=2": pl.int_range(pl.len()).over("user_id", day) < 2,
        "trusted=paying": pl.col("paying"),
    }.items():
        found = allocate(log, f"{path}:Told:{defence}")["allocation"]
        assert found["weights"] == as_told(log.filter(kept))
        assert found["ignored"] == {defence.partition("=")[0]: len(log.filter(~kept))}
    found = allocate(log, Told, fraud_label="paying")["allocation"]
    assert (found["weights"], found["ignored"]) == (as_told(log.filter(~pl.col("paying"))), {"flagged": 1200})


def test_durations_follow_the_clock_and_numbers_the_impressions(tmp_path):
    rates = {"a": 0.1, "b": 0.5}
    equal = dict.fromkeys(rates, 0.5)
    site = served((equal, 100), (equal, 5000), rates=rates)
    assert site.weights("thompson:burn_in=3d") == equal
    assert site.weights("thompson:burn_in=5000")["b"] == 1
    assert served((equal, 5000), None, (equal, 100), rates=rates).weights("thompson:burn_in=3d")["b"] == 1
    site.serve(2, equal, 50, hours=(0, 1))
    assert site.weights("thompson:burn_in=3d") == equal
    assert site.weights("thompson:burn_in=3d", update_every=100) == equal

    site = served((EQUAL, 4000), None, (EQUAL, 300))
    (path := tmp_path / "told.py").write_text(f"from {Told.__module__} import Told")
    faded = site.log.with_columns(
        pl.col("click") * pl.when(pl.col("timestamp") < MIDNIGHT + DAY).then(0.25).otherwise(1)
    )
    assert site.weights(f"{path}:Told:half_life=1d") == as_told(faded)


def test_growthbook_updates_at_midnight():
    site = served((EQUAL, 3000))
    at_midnight = site.weights("growthbook", update_every="1h")
    site.serve(1, EQUAL, 9000, hours=(0, 20))
    assert site.weights("growthbook", update_every="1h") == at_midnight != pytest.approx(EQUAL, abs=0.05)
    site.serve(1, EQUAL, 10, hours=(23.9, 24))
    assert site.weights("growthbook", update_every="1h") != at_midnight


@pytest.mark.parametrize("without", [["user_id"], ["user_id", "propensity"]])
@pytest.mark.parametrize("policy", ["barbar-ctr", "tsallis-inf", "tsallis-ctr", "exp3:gamma=0.01"])
def test_weighted_policies_find_the_best_arm_on_a_site_that_ignores_them(policy, without):
    site = served(*[({"a": 0.72, "b": 0.28}, 4000)] * 6, rates={"a": 0.1, "b": 0.2})
    data = site.ask(policy, without=without)
    assert data["allocation"]["weights"]["b"] > 0.7
    assert ("unplanned-split" in codes(data)) == ("propensity" in without)


@pytest.mark.parametrize("policy", ["barbar-ctr", "tsallis-ctr", SCREENED])
def test_later_rows_and_arms_do_not_change_the_past(policy):
    """Had the past changed, the advice would not be the logged propensities, which give the same split only then."""
    site = Site(RATES).follow(policy, [3000, 500, 9000])
    site.rates["0 new"] = 0.15
    for day in (3, 4, 5):
        site.serve(day, site.weights(policy), 4000)
    data = site.ask(policy)
    assert data["allocation"]["weights"] == pytest.approx(site.weights(policy, without=["user_id"]), abs=1e-4)
    assert (set_aside(data), codes(data)) == ([], [])


def test_the_screen_accepts_what_real_sites_do():
    site = served(*[(EQUAL, 20_000)] * 3, rates={"a": 0.100, "b": 0.101, "c": 0.102}, seed=1)
    old = site.weights(SCREENED)
    site.serve(3, old, 20_000)
    site.serve(4, old, 20_000)  # the job did not run
    new = site.weights(SCREENED)
    site.serve(5, old, 8000, hours=(0, 9))
    site.serve(5, new, 12_000, hours=(9, 24))
    site.serve(6, {arm: round(share, 2) for arm, share in site.weights(SCREENED).items()}, 20_000)
    for day in (7, 8):
        site.serve(day, site.weights(SCREENED, offer="a,b"), 20_000)
    for without in (["user_id"], ["user_id", "propensity"]):
        data = site.ask(SCREENED, without=without)
        assert (set_aside(data), codes(data)) == ([], [])


@pytest.mark.parametrize("without", [["user_id"], ["user_id", "propensity"]])
@pytest.mark.parametrize(("aim", "reason"), [("promote", "conflict"), ("suppress", "off-plan")])
def test_the_screen_sets_a_raid_aside(aim, reason, without):
    site = served(*[(EQUAL, 3000)] * 4)
    expected = weights(site.log.filter(pl.col("timestamp") // DAY != MIDNIGHT // DAY + 2), "thompson")
    site.attack(2, EQUAL, 6000, aim=aim)
    data = site.ask(f"{SCREENED},burn_in=4d", without=without)
    assert set_aside(data) == [(3, reason)]
    assert data["allocation"]["set_aside"][0]["start"] == "2026-01-03T00:00:00Z"
    assert data["allocation"]["weights"] == expected


@pytest.mark.parametrize("every", ["1d", "6h"])
def test_a_raid_on_the_first_day_does_not_switch_off_the_test_of_the_split(every):
    site = served((EQUAL, 3000))
    site.attack(0, EQUAL, 6000, aim="suppress")
    data = site.ask(f"{SCREENED},burn_in=1d", update_every=every)
    assert {reason for _, reason in set_aside(data)} == {"off-plan"}
    assert data["allocation"]["weights"] == pytest.approx(EQUAL, abs=1e-3)


def test_a_site_that_went_its_own_way_is_not_screened_for_its_split():
    site = served(*[({"a": 0.6, "b": 0.3, "c": 0.1}, 3000)] * 4)
    data = site.ask(SCREENED)
    assert (set_aside(data), codes(data)) == ([], ["split-not-tested"])
    assert data["allocation"]["weights"] == site.weights("thompson")


def test_it_says_what_is_odd_about_the_periods():
    site = served((EQUAL, 2000), None, (EQUAL, 2000))
    site.serve(3, EQUAL, 2000, level=0)
    site.serve(4, EQUAL, 500, hours=(0, 6))
    data = site.ask(Told)
    assert data["allocation"]["weights"] == as_told(site.log)
    assert "25%" in message(data, "unfinished-period")
    assert "2026-01-02" in message(data, "missing-periods")
    assert "2026-01-04" in message(data, "no-clicks")
    assert set_aside(site.ask(SCREENED, without=[])) == [(4, "conflict")]


def test_a_daily_table_of_counts_gives_the_split_of_its_rows():
    log = served((EQUAL, 2000), (EQUAL, 2000)).log
    by_day = log.group_by("arm", date=pl.from_epoch("timestamp").dt.date())
    data = allocate(by_day.agg(impressions=pl.len(), clicks=pl.col("click").sum()), "thompson:burn_in=2d")
    assert data["allocation"]["weights"] == weights(log, "thompson")
    assert codes(data) == ["synthetic-order"]


def test_small_amounts_are_played_on_the_first_periods_scale():
    log = served((EQUAL, 2000), (EQUAL, 2000)).log
    paid = log.with_columns(click=pl.col("click") * 8.0)
    assert weights(paid, "thompson", reward_range=(0, 1024)) == weights(log, "thompson")


def test_the_gain_is_not_misled_by_days_that_differ():
    found, truth = [], []
    for seed in range(60):
        site = Site(RATES, seed)
        for day, (level, share) in enumerate([(0.5, 0.3), (1, 0.1), (2, 0.03), (3, 0.03)]):
            site.serve(day, {"a": share, "b": share, "c": 1 - 2 * share}, 3000, level=level)
        found.append(site.ask("uniform")["allocation"]["gain"])
        truth.append(site.gained)
    assert np.mean(list(map(holds, found, truth))) >= 0.9
    errors = np.array([gain["mean"] for gain in found]) - truth
    assert abs(errors.mean()) < 3 * errors.std() / 60**0.5
    assert np.mean([gain["high"] - gain["mean"] for gain in found]) < 1.4 * 1.96 * errors.std()


def test_starved_arms_leave_the_gain_unknown_and_the_named_floor_tells_it():
    rates = {"a": 0.05, "b": 0.1, "c": 0.2}
    found = Site(rates).follow("thompson", [4000] * 4).ask("thompson")["allocation"]
    assert found["gain"] is None
    floored = f"thompson:floor={found['floor_for_gain']}"
    site = Site(rates).follow(floored, [4000] * 4)
    site.serve(4, site.weights(floored), 5, hours=(0, 0.1))
    for every in ("1d", "1h"):
        gain = site.ask(floored, update_every=every)["allocation"]["gain"]
        assert holds(gain, site.gained)
        assert gain["low"] > 0


def test_a_log_without_times_needs_a_period_in_rows():
    log = make_log([0.1, 0.2], 3000, names=["a", "b"])
    with pytest.raises(replay.UsageError, match="--update-every 10000"):
        allocate(log, "thompson")
    assert allocate(log, Told, update_every=700)["allocation"]["periods"] == 5
    assert weights(log, "barbar-ctr", traffic=700) == weights(log, "barbar-ctr", update_every=700)
    assert "streaks" in codes(allocate(log.sort("arm"), "thompson", update_every=700))
