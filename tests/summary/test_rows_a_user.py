"""Arms that log different numbers of rows for each user. The logs are synthetic."""

import numpy as np
import polars as pl
import pytest

import replay


def warnings(copies, seed, heavy=False):
    """Each user keeps an arm, and has a random number of views, which the arm "menu" logs several times."""
    rng = np.random.default_rng(seed)
    views = rng.zipf(2.2, 2000) if heavy else rng.geometric(0.5, 2000)
    arm = rng.choice(["menu", "plain"], 2000)
    user = rng.permutation(np.arange(2000).repeat(views))
    user = user.repeat(np.where(arm[user] == "menu", copies, 1))
    log = pl.DataFrame({"user_id": user, "arm": arm[user], "click": rng.random(len(user)) < 0.1})
    return {warning["code"]: warning["message"] for warning in replay.inspect(log).to_dict()["warnings"]}


def test_an_arm_that_logs_each_view_twice_is_named():
    words = warnings(2, 0)["uneven-rows"].split()
    assert words[0] == "'menu'" and float(words[2]) == pytest.approx(4, abs=0.3)


@pytest.mark.parametrize(("rate", "do"), [(0.2, "wait"), (0.05, "show")])
def test_no_winner_is_named_by_row_that_loses_by_user(rate, do):
    rng = np.random.default_rng(1)
    is_menu = rng.random(3000) < 0.5
    users = pl.DataFrame({"user_id": np.arange(3000), "arm": np.where(is_menu, "menu", "plain")})
    users = users.with_columns(click=rng.random(3000) < np.where(is_menu, rate, 0.12))
    log = pl.concat([users, *[users.filter(is_menu).with_columns(click=False)] * 2]).sort("user_id")
    result = replay.pick(log, policies=["uniform"], runs=2).to_dict()
    action = result["verdict"]["action"]
    assert (action["do"], action["arm"], action["rival"]) == (do, "plain", "menu")
    assert result["log"]["users"]["best_by_user"] == ("menu" if do == "wait" else "plain")


@pytest.mark.parametrize("heavy", [False, True])
def test_chance_and_heavy_users_draw_no_warning(heavy):
    assert not any("uneven-rows" in warnings(1, seed, heavy) for seed in range(3))
