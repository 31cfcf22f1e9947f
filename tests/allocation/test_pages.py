"""`allocate` on ranked lists, driving a simulated site."""

import numpy as np
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

import replay
from replay.allocation.pages import as_pages
from replay.policies.ranking import without_repeats
from tests.support import codes, holds

APPEAL, EFFECTS = {"a": 0.1, "b": 0.3, "c": 0.05, "d": 0.2}, {"side": 0.4, "top": 1.0}
PAGES_A_DAY = 4000


def allocate(log, policy="thompson", **options):
    return replay.allocate(log, position="slot", policies=[policy], **options).to_dict()


def a_day(day, allocation, rng):
    """At first, every page is as likely as any other."""
    pages = (
        allocation["pages"]
        if allocation
        else [{"arms": [a, b], "weight": 1 / 12} for a in APPEAL for b in APPEAL if a != b]
    )
    drawn = rng.choice([page["arms"] for page in pages], PAGES_A_DAY, p=[page["weight"] for page in pages])
    rows = list(zip(list(EFFECTS) * PAGES_A_DAY, drawn.ravel().tolist(), strict=True))
    rate = np.array([EFFECTS[slot] * APPEAL[arm] for slot, arm in rows])
    return pl.DataFrame(rows, ["slot", "arm"], orient="row").with_columns(
        timestamp=1_767_225_600 + 86_400 * day + pl.int_range(len(rows)) // 2 * 86_400 // PAGES_A_DAY,
        click=rng.random(len(rows)) < rate,
        propensity=np.array([allocation["positions"][slot][arm] if allocation else 0.25 for slot, arm in rows]),
        rate=rate,
    )


def a_site(policy, days, columns=()):
    rng, log, found = np.random.default_rng(0), pl.DataFrame(), {"allocation": None}
    for day in range(days):
        log = pl.concat([log, a_day(day, found["allocation"], rng)])
        found = allocate(log.drop(columns), policy)
    return log, found


@pytest.mark.parametrize("without", [(), ("propensity",)])
@pytest.mark.parametrize("policy", ["thompson:floor=0.05,screen=1.5", "tsallis-ctr:floor=0.05"])
def test_a_site_that_follows_the_advice_comes_to_show_the_best_page(policy, without):
    log, found = a_site(policy, 5, without)
    allocation = found["allocation"]
    assert allocation["pages"][0]["arms"] == ["d", "b"] and allocation["pages"][0]["weight"] > 0.6
    assert min(min(shares.values()) for shares in allocation["positions"].values()) > 0.0499
    assert codes(found) == [] and allocation["set_aside"] == [] and found["log"]["rows"] == len(log)
    assert holds(allocation["gain"], log["rate"].sum() - 5 * PAGES_A_DAY * 1.4 * 0.1625)


def test_a_period_is_counted_in_pages_and_too_few_items_are_refused():
    log = a_day(0, None, np.random.default_rng(1))
    assert allocate(log, update_every=1000)["allocation"]["periods"] == 4
    assert allocate(log, "fixed:arm=c+a")["allocation"]["pages"] == [{"arms": ["c", "a"], "weight": 1}]
    with pytest.raises(replay.UsageError, match="only 1 item on offer"):
        allocate(log, offer=["a"])


@settings(max_examples=100)
@given(st.integers(0, 10**6), st.integers(2, 5), st.integers(0, 4), st.sampled_from([0.02, 1]))
def test_the_pages_have_no_repeats_and_give_the_shares(seed, slots, spare, concentration):
    wanted = np.random.default_rng(seed).dirichlet(np.full(slots + spare, concentration), (1, slots))
    shares = without_repeats(wanted, np.ones(slots + spare, bool), True)[0]
    pages = as_pages(shares)
    assert all(len(set(page)) == slots for page, _ in pages)
    assert sum(weight * np.eye(slots + spare)[page] for page, weight in pages) == approx(shares, abs=1e-5)
