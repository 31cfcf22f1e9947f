"""Tests that need NUMBA_BOUNDSCHECK=1 from the start of their process. `test_bounds.py` runs them."""

import sys

import numpy as np
import polars as pl
import pytest

import replay
from replay.engine import layout, runs
from replay.kernels.jit import kernel
from replay.kernels.pointers import from_offset
from replay.kernels.simd import first, load
from replay.kernels.structs import CStruct, Floats, Own, Structs
from replay.policies import POLICIES
from tests.policies.driver import WITHOUT_CONTEXT, spelled
from tests.support import SAMPLES, make_log, with_times

EVERY_POLICY = [spelled(name, lam=32) for name in WITHOUT_CONTEXT if POLICIES[name].per_round] + ["barbar:lam=32"]
"""The last stands for all that are played through their rules."""
ATTACKS = ["promote", "swap:when=steady", "suppress:when=adaptive", "reactive"]
QUICK = {"runs": 2, "jobs": 1}


class Three(CStruct):
    values: Floats


@kernel
def touch(s: Three, how: int, index: int) -> float:
    if how == 0:
        s.values[index] = 1.0
    elif how == 1:
        return from_offset(s.values, 1)[index - 1]
    return first(load(s.values, index)) if how == 2 else 0.0


class First:
    def __init__(self, n_arms, rng):
        pass

    def choose(self, pool, context):
        return pool[0]

    def update(self, arm, reward, context):
        pass


@pytest.fixture(autouse=True)
def raised(monkeypatch):
    """An exception cannot leave a kernel, so numba hands it to this hook."""
    monkeypatch.setattr(sys, "unraisablehook", lambda report: found.append(report.exc_value))
    yield (found := [])
    assert not found


@pytest.fixture(scope="module")
def log():
    """Five arms, of which the last comes on offer halfway, when the first goes."""
    rates, names, rng = [0.1, 0.5, 0.2, 0.3], list("01234"), np.random.default_rng(1)
    halves = [make_log(rates, 3000, split=[0.4, 0.2, 0.2, 0.2], names=names[k : k + 4], seed=k) for k in range(2)]
    frame = with_times(pl.concat(halves))
    return frame.with_columns(
        user=rng.integers(300, size=6000),
        flagged=rng.random(6000) < 0.05,
        **{name: rng.random(6000) for name in ("x1", "x2", "x3", "x4", "score")},
    )


@pytest.mark.parametrize("how", range(3))
def test_an_index_outside_an_array_is_caught_in_a_kernel(how, raised):
    three = Structs(Three, {"values": Own(3)})
    for index, is_outside in ((2, False), (3, True), (-1, True)):
        touch(three.address(), how, index)
        assert len(raised) == is_outside
        raised.clear()


def test_an_index_outside_an_array_is_caught_in_the_loop(monkeypatch):
    def too_short(world, usual=runs._counters):
        return layout.Counters(**vars(usual(world)) | {"pulls": Own(1)})

    monkeypatch.setattr(runs, "_counters", too_short)
    with pytest.raises(IndexError):
        replay.run(live="0.1,0.2", policies=["ucb1"], rounds=50, **QUICK)


@pytest.mark.parametrize("arms", [2, 5, 70])
@pytest.mark.parametrize("late", [{}, {"delay": 30, "update_every": 7}], ids=str)
def test_live_arms(arms, late):
    live = f"0.9,0.1x{arms - 1}"
    replay.run(live=live, policies=EVERY_POLICY, attacks=ATTACKS, budgets=[100], rounds=2000, **QUICK, **late)


@pytest.mark.parametrize("late", [{}, {"delay": 30}, {"delay": "1m", "update_every": "2m"}], ids=str)
@pytest.mark.parametrize("columns", [(), ("user", "flagged")], ids=str)
def test_a_log_with_changing_pools(log, late, columns):
    contextual = [name for name, policy in POLICIES.items() if policy.contextual and name != "given"]
    policies = [*EVERY_POLICY, *contextual, "given:probability=score", First]
    roles = {"user": "user", "fraud_label": "flagged"} if columns else {}
    frame = log if columns else log.drop("user", "flagged")
    options = {"attacks": ATTACKS, "budgets": [50], "context": ["x*"], "batch_rows": 1000, **roles, **late}
    replay.run(frame, policies=[*policies, *["ucb1:cap=2"] * bool(columns)], **options, **QUICK)


def test_ranked_lists():
    pages, policies = pl.read_parquet(SAMPLES / "pages.parquet").head(6000), ["thompson", "exp3", "barbar:lam=32"]
    replay.run(pages, position="position", policies=policies, attacks=["swap"], budgets=[20], delay=5, **QUICK)
