"""What a daily job meets while nobody watches: stray rows, money, real flags, lasting changes and launch day."""

import csv
import functools
import io

import numpy as np
import polars as pl
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from scipy.stats import norm

import replay
from tests.allocation.live_site import DAY, MIDNIGHT, Site
from tests.allocation.test_allocate import SCREENED, allocate, served, set_aside, weights
from tests.support import codes, message

POLICIES = ["thompson:half_life=2d", "thompson:prior=0.4,per_user=1,screen=1.5,floor=0.01", "barbar-ctr", "growthbook"]


@functools.cache
def ordinary_log(policy, money):
    """Close arms, so that the split is as touchy as it gets. One arm retires after the first day."""
    site = Site({"a": 0.100, "b": 0.104, "c": 0.108, "old": 0.1})
    for day in range(5):
        site.serve(day, site.weights(policy), 6000)
        site.rates.pop("old", None)
    amount = pl.Series(site.rng.lognormal(4, 0.8, 30_000)) if money else 1.0
    return site.log.with_columns(value=pl.col("click") * amount).drop("click")


def split_of(log, policy, has_propensities, offer):
    return weights(log if has_propensities else log.drop("propensity"), policy, reward="value", offer=offer)


@functools.cache
def ordinary_split(policy, money, has_propensities, offer):
    return split_of(ordinary_log(policy, money), policy, has_propensities, offer)


@settings(max_examples=60)
@given(
    policy=st.sampled_from(POLICIES),
    arm=st.sampled_from(["a", "c", "old", "undefined"]),
    time=st.integers(MIDNIGHT - 9 * DAY, MIDNIGHT + 14 * DAY) | st.integers(0, 4 * MIDNIGHT),
    value=st.sampled_from([0.0, 1.0]) | st.floats(-1e6, 1e12),
    propensity=st.sampled_from([None, 1e-9, 0.3, 1.0]),
    offer=st.sampled_from([None, "a,b,c"]),
)
@example(POLICIES[0], "a", MIDNIGHT + 400 * DAY, 0.0, None, None)
@example(POLICIES[2], "a", MIDNIGHT - 1, 1.0, 0.3, None)
@example(POLICIES[1], "old", MIDNIGHT + 3 * DAY, 1.0, None, "a,b,c")
@example(POLICIES[1], "undefined", 0, 60_000.0, None, None)
def test_no_single_row_moves_a_weight_by_much(policy, arm, time, value, propensity, offer):
    """A huge amount counts as one of the largest real ones, which is worth several clicks."""
    log = ordinary_log(policy, money := value not in (0, 1))
    row = pl.DataFrame([(arm, time, propensity or 1, 7, value)], log.schema, orient="row")
    before = ordinary_split(policy, money, bool(propensity), offer)
    after = split_of(pl.concat([log, row]), policy, bool(propensity), offer)
    assert after == pytest.approx(dict.fromkeys(after, 0) | before, abs=0.12 if money else 0.04)


def test_many_stray_rows_change_nothing_either():
    site = served(*[({"a": 0.5, "b": 0.5}, 5000)] * 8, rates={"a": 0.1, "b": 0.2})
    strays = site.log.gather_every(1000)
    for changed, code in (
        ({"arm": pl.lit("undefined")}, "retired-arms"),
        ({"arm": pl.lit("undefined"), "timestamp": MIDNIGHT - DAY}, "retired-arms"),
        ({"timestamp": 2**31 - 1}, "stray-times"),
    ):
        log = pl.concat([site.log, strays.with_columns(**changed)], how="vertical_relaxed")
        data = allocate(log, "thompson:half_life=2d")
        assert (data["allocation"]["weights"]["b"], codes(data)) == (1, [code])


def test_an_arm_that_was_rounded_to_nothing_is_not_retired():
    """After the first day, a's chance of being best is about 3%."""
    first = pl.DataFrame({"arm": ["a", "b"], "impressions": 2500, "clicks": [250, 291], "day": 0})
    later = pl.DataFrame({"arm": "b", "impressions": 5000, "clicks": 560, "day": range(1, 8)})
    log = pl.concat([first, later], how="vertical_relaxed").with_columns(date=pl.date(2026, 1, pl.col("day") + 1))
    assert "retired-arms" in codes(allocate(log.drop("day"), "thompson"))
    assert "retired-arms" not in codes(allocate(log.drop("day"), "thompson", units=10))


def test_the_floor_counts_the_arms_on_offer_and_outlasts_a_lock():
    site = served(({"a": 1, "b": 1, "c": 1}, 9000), rates={"a": 0.1, "b": 0.2, "c": 0.1})
    assert site.weights("thompson:floor=0.4,lock=0.9", offer="a,b") == {"a": 0.4, "b": 0.6}
    with pytest.raises(replay.UsageError, match="each of 3 arms"):
        site.weights("thompson:floor=0.4")


def shop(arms, rows, seed=0):
    """Each arm is its chance of an order, that order's median size, and its chance of a refund of 100."""
    rng = np.random.default_rng(seed)
    arm = rng.choice(len(arms), sum(rows), p=np.array(rows) / sum(rows))
    chance, size, refund = np.array(arms)[arm].T
    net = (rng.random(len(arm)) < chance) * size * rng.lognormal(0, 0.4, len(arm))
    time = MIDNIGHT + np.sort(rng.integers(4 * DAY, size=len(arm)))
    return pl.DataFrame({"arm": arm, "net": net - 100 * (rng.random(len(arm)) < refund), "timestamp": time})


@pytest.mark.parametrize("every", ["1d", "10m"])
@pytest.mark.parametrize(
    ("arms", "rows"),
    [
        ([(0.03, 60, 0.004), (0.03, 60, 0.005)], (30_000, 30_000)),
        ([(0.1, 10, 0), (0.009, 100, 0)], (50_000, 8000)),  # seldom and dear, and shown little
        ([(0.01, 50, 0.02), (0.01, 50, 0.021)], (30_000, 30_000)),  # both lose money
        ([(1, 4, 0), (1, 4.02, 0)], (9000, 9000)),  # every row earns
    ],
)
def test_on_money_thompson_gives_the_chance_of_a_normal_test_at_any_seed(arms, rows, every):
    log, net = shop(arms, rows), pl.col("net")
    _, mean, variance = log.group_by("arm").agg(net.mean(), error=net.var() / pl.len()).sort("arm").to_numpy().T
    one, other = (weights(log, "thompson", reward="net", seed=seed, update_every=every) for seed in (1, 2))
    assert one == other
    assert norm.ppf(one["1"]) == pytest.approx((mean[1] - mean[0]) / variance.sum() ** 0.5, abs=0.25)


def test_the_screen_allows_for_an_arm_that_sells_seldom_and_dear():
    logs = (shop([(0.125, 10, 0), (0.01, 100, 0)], (30_000, 2000), seed) for seed in range(8))
    split = pl.when(pl.col("arm") == 0).then(15 / 16).otherwise(1 / 16)
    assert not any(set_aside(allocate(log.with_columns(propensity=split), SCREENED, reward="net")) for log in logs)


@pytest.mark.parametrize("orders", [1, 2, 5, 6])
def test_the_first_few_orders_of_a_dear_arm_are_not_capped_to_the_others_price(orders):
    sales = {"cheap": [10.0] * 25 + [0] * 475, "dear": ([100.0] + [0] * 99) * orders}
    log = pl.concat(pl.DataFrame({"arm": arm, "net": net}) for arm, net in sales.items())
    assert weights(log.sample(fraction=1, shuffle=True, seed=0), "thompson", reward="net", traffic=999)["dear"] > 0.6


def test_one_huge_order_is_capped_and_named():
    log = shop([(0.04, 50, 0), (0.03, 50, 0)], (20_000, 20_000))
    assert "capped-amounts" not in codes(allocate(log, "thompson", reward="net"))
    order = log.tail(1).with_columns(arm=pl.lit(1, pl.Int64), net=60_000.0)
    data = allocate(pl.concat([log, order]), "thompson", reward="net")
    assert data["allocation"]["weights"]["0"] > 0.99
    assert message(data, "capped-amounts").startswith("'1' leads only")
    with pytest.raises(replay.UsageError, match="-2,147,483,648"):
        allocate(pl.concat([log, order.with_columns(net=-(2.0**31))]), "thompson", reward="net")


@pytest.mark.parametrize("logs_weights", [True, False])
@pytest.mark.parametrize("arms", [2, 5])
def test_the_screen_keeps_the_days_of_a_flag_that_hashes_and_rounds_but_not_a_raid(arms, logs_weights):
    rng, split, days = np.random.default_rng(arms), np.full(arms, 1 / arms), []
    place, activity = rng.random(4000), rng.lognormal(0, 1.2, 4000)
    for day in range(8):
        edges, user = split.round(2).cumsum(), rng.choice(4000, 20_000, p=activity / activity.sum())
        arm = np.searchsorted(edges / edges[-1], place[user])
        click = rng.random(len(arm)) < 0.04 + 0.002 * arm
        rows = pl.DataFrame({"arm": arm, "click": click, "propensity": split[arm].clip(1e-6)})
        rows = pl.concat([rows, *[rows.filter(arm=arms - 1).with_columns(click=False)] * (2 * (day == 1))])
        days.append(rows.with_columns(timestamp=MIDNIGHT + day * DAY + rng.integers(DAY, size=len(rows))))
        data = allocate(pl.concat(days).drop([] if logs_weights else "propensity"), SCREENED, offer=range(arms))
        split = np.array(list(data["allocation"]["weights"].values()))
    assert [period for period, _ in set_aside(data)] == [2]
    assert "2026-01-02" in message(data, "set-aside")


@pytest.mark.parametrize(
    ("broken", "rate", "every"), [(2, 0.02, "1d"), (3, 0.02, "1d"), (6, 0.02, "1d"), (3, 0, "1d"), (3, 0.02, "2h")]
)
def test_a_leader_that_breaks_is_dropped_on_the_third_day_however_long_it_led(broken, rate, every):
    site = served(*[({"a": 0.1, "b": 0.1, "c": 0.8}, 2000)] * 40, rates={"a": 0.05, "b": 0.1, "c": 0.2})
    site.rates["c"] = rate
    for day in range(40, 40 + broken):
        site.serve(day, site.weights(SCREENED, without=[]), 2000)
    share = site.weights(SCREENED, without=[], update_every=every)["c"]
    assert share > 0.99 if broken < 3 else share < 0.01


def test_neither_lost_tracking_nor_two_days_and_an_hour_are_a_change():
    for level, hours in ((0, 24), (4, 1)):
        site = served(*[(split := {"a": 0.1, "b": 0.9}, 24_000)] * 5, rates={"a": 0.05, "b": 0.1})
        for day, end in ((5, 24), (6, 24), (7, hours)):
            site.serve(day, split, 1000 * end, hours=(0, end), level=level)
        assert set_aside(site.ask(SCREENED, without=[])) == [(day, "conflict") for day in (6, 7, 8)]


def test_the_days_before_a_long_raid_return_once_it_is_over():
    site = served(*[(equal := {"a": 0.5, "b": 0.5}, 2000)] * 9, rates={"a": 0.05, "b": 0.1})
    for day in (3, 4, 5):
        site.attack(day, equal, 2000)
    assert set_aside(site.ask(SCREENED, without=[])) == [(day, "conflict") for day in (4, 5, 6)]


ROWS = {"arm": ["a"] * 60, "click": [0, 0, 1] * 20, "timestamp": range(MIDNIGHT, MIDNIGHT + 60)}
ZEROS = {"arm": ["a", "b"], "date": "2026-01-01", "impressions": 0, "clicks": 0}


@pytest.mark.parametrize(
    ("log", "policy", "options", "code"),
    [
        (ZEROS, "thompson", {}, "empty-log"),
        (ROWS | {"test": "last month's"}, "thompson", {"where": {"test": "hero"}}, "empty-log"),
        (ZEROS | {"impressions": 9, "test": "old"}, "thompson", {"where": {"test": "hero"}}, "empty-log"),
        ({"arm": ["a", "b"], "user_id": [1, 2], "event": "impression"}, "thompson", {"event": "event"}, "empty-log"),
        (ROWS | {"paying": False}, "thompson:trusted=paying", {}, "idle-trusted"),
        (ROWS | {"paying": None}, "barbar-ctr:trusted=paying", {}, "idle-trusted"),
        (ROWS | {"user_id": [1, 2, 3] * 20}, "thompson:per_user=1,burn_in=1d", {}, "new-arms"),
    ],
)
def test_launch_day_gives_an_equal_split(log, policy, options, code):
    data = allocate(pl.DataFrame(log), policy, offer="a,b", **options)
    assert (data["allocation"]["weights"], code in codes(data)) == ({"a": 0.5, "b": 0.5}, True)


def test_an_empty_folder_or_click_log_is_launch_day_too(tmp_path):
    assert codes(allocate(tmp_path, "thompson", offer="a,b")) == ["empty-log"]
    (tmp_path / "clicks.csv").write_text("impression_id\n")
    for rows in ("", "x1,a\nx2,b\n"):
        (tmp_path / "shown.csv").write_text(f"impression_id,arm\n{rows}")
        data = allocate(tmp_path / "shown.csv", "thompson", offer="a,b", click_log=tmp_path / "clicks.csv")
        assert codes(data) == ["empty-log"]


def test_an_empty_ranked_log_gives_pages_that_show_each_item_in_each_slot():
    found = allocate(pl.DataFrame({"arm": [], "click": [], "slot": []}), "thompson", offer="a,b,c,d", position="slot")
    pages = found["allocation"]["pages"]
    assert [sorted(page["arms"][slot] for page in pages) for slot in range(4)] == [list("abcd")] * 4
    assert {page["weight"] for page in pages} == set(found["allocation"]["positions"]["2"].values()) == {0.25}


def test_names_come_back_as_they_were_offered(cli, tmp_path):
    (tmp_path / "log.csv").touch()
    names = ["10\u00a0% off", "=1+1", 'Buy "now", pay later', "\U0001f468\u200d\U0001f373", "red\x1b[31m", '"plain"']
    offer = ",".join('"' + name.replace('"', '""') + '"' if "," in name else name for name in names)
    call = ("allocate", tmp_path / "log.csv", "-p", "uniform", "--offer", offer, "--format")
    assert set((as_json := cli(*call, "json")).json["allocation"]["weights"]) == set(names)
    assert "nothing to learn" in as_json.err
    printed = {row["arm"] for row in csv.DictReader(io.StringIO(cli(*call, "csv").out))}
    assert printed ^ set(names) == {"=1+1", "'=1+1", "red\x1b[31m", "red\\x1b[31m"}
