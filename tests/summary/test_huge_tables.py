"""A huge table of counts is summed from its cells, and gives what all its rows would."""

import itertools

import numpy as np
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

import replay
from adapters import ReadOptions, open_log
from adapters.counts.expand import CountRows
from replay.summary import cells
from tests.support import codes, entry, holds, message

RATES = {"a": 0.02, "b": 0.05, "c": 0.03}


def counts(size, **breakdown):
    """Eight days of three arms, of which c misses the first two. Each row has about `size` impressions."""
    rng, keys = np.random.default_rng(0), itertools.product(range(8), RATES, *breakdown.values())
    keys = [key for key in keys if key[0] > 1 or key[1] != "c"]
    table = pl.DataFrame(keys, schema=["day", "arm", *breakdown], orient="row")
    shown = (size * rng.uniform(0.5, 1.5, len(table))).astype(np.int64)
    clicks = rng.binomial(shown, table["arm"].replace_strict(RATES).to_numpy())
    date = np.datetime64("2026-01-05") + table["day"].to_numpy()
    return table.drop("day").with_columns(date=date, impressions=shown, clicks=clicks)


def close(one, other, **tolerance):
    if isinstance(one, dict):
        return one.keys() == other.keys() and all(close(one[key], other[key], **tolerance) for key in one)
    if isinstance(one, list):
        return len(one) == len(other) and all(close(*pair, **tolerance) for pair in zip(one, other, strict=True))
    return one == (approx(other, **tolerance) if isinstance(other, float) else other)


KINDS = {
    "plain": (counts(3000), {}),
    "flagged": (counts(1500, bot=[0, 1]), {"fraud_label": "bot"}),
    "ranked": (counts(1500, position=[1, 2]), {"position": "position"}),
    "a stray date": (counts(3000).vstack(counts(10).head(1).with_columns(pl.col("date").dt.offset_by("-9y"))), {}),
}


@pytest.fixture
def both_ways(monkeypatch):
    def results(command, *arguments, **options):
        by_rows = command(*arguments, **options).to_dict()
        monkeypatch.setattr(cells, "HUGE", 1000)
        monkeypatch.setattr(cells, "SAMPLE", 10_000)
        return by_rows, command(*arguments, **options).to_dict()

    return results


@pytest.mark.parametrize("kind", KINDS)
def test_inspect_gives_what_the_rows_do(both_ways, kind):
    rows, summed = both_ways(replay.inspect, KINDS[kind][0], **KINDS[kind][1])
    assert set(codes(summed)) - set(codes(rows)) == {"sampled-table"}
    assert close(*({**each["log"], "accept_rate": None, "margin": None} for each in (rows, summed)), rel=1e-6)
    assert close(*(each["log"]["margin"] for each in (rows, summed)), rel=0.01)  # it is fitted on parts of the rows
    assert close(*(each["inspection"]["ledger"] for each in (rows, summed)))


@pytest.mark.parametrize("kind", ["plain", "flagged", "ranked"])
def test_allocate_gives_what_the_rows_do(both_ways, kind):
    rows, summed = both_ways(replay.allocate, KINDS[kind][0], policies=["tsallis-ctr"], **KINDS[kind][1])
    assert close(rows, summed, abs=1e-6)


def test_periods_of_rows_get_even_shares_of_a_days_counts(both_ways):
    rows, summed = both_ways(replay.allocate, counts(3000), policies=["thompson:half_life=9000"], update_every=2500)
    assert close(rows["log"], summed["log"], rel=1e-9)
    assert rows["allocation"]["periods"] == summed["allocation"]["periods"]
    assert close(rows["allocation"]["weights"], summed["allocation"]["weights"], abs=0.01)


def test_billions_of_impressions_are_never_turned_into_rows(monkeypatch):
    def blocks(rows, real=CountRows._blocks):
        assert rows.count < 2 * cells.SAMPLE
        return real(rows)

    monkeypatch.setattr(CountRows, "_blocks", blocks)
    table = counts(2e9)
    found = replay.run(table, policies=["uniform", "fixed:arm=b"], runs=2, horizon="1d").to_dict()
    assert (found["log"]["rows"], found["log"]["clicks"]) == table.select("impressions", "clicks").sum().row(0)
    assert [arm["rate"] for arm in found["log"]["arms"]] == approx(list(RATES.values()), rel=1e-3)
    assert holds(entry(found, "fixed:arm=b")["ctr"], 0.05) and "300,0" in message(found, "sampled-table")
    assert entry(found["projection"], "fixed:arm=b")["ctr"]["mean"] == approx(0.05, rel=1e-3)
    assert found["projection"]["rounds"] == approx(table["impressions"].sum() / 8)
    assert replay.allocate(table, policies=["thompson"]).weights["b"] == 1
    one_arm = replay.inspect(table.filter(arm="a")).to_dict()
    assert one_arm["log"]["rows"] == table.filter(arm="a")["impressions"].sum() and "not-replayable" in codes(one_arm)


def test_more_rounds_take_a_larger_sample_and_change_no_rate(both_ways):
    rows, summed = both_ways(replay.run, counts(3000), policies=["uniform"], runs=2, rounds=6000, horizon="5d")
    assert summed["rounds"] == 6000 and "sampled-table" in codes(summed)
    assert close(rows["projection"]["best_arm"], summed["projection"]["best_arm"], rel=0.02)


@settings(max_examples=20)
@given(st.lists(st.integers(6, 3 * 10**9), min_size=2, max_size=5), st.integers(1, 3000))
def test_a_sample_has_every_arm_and_its_weights_stand_for_the_whole(shown, size):
    table = pl.DataFrame({"arm": range(len(shown)), "impressions": shown, "clicks": np.array(shown) // 3})
    (batch,) = open_log(table, ReadOptions()).sampled(size).batches()
    assert len(batch.arm) <= size + len(shown)
    assert np.bincount(batch.arm, 1 / batch.propensity) == approx([len(batch.arm)] * len(shown))
