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


@pytest.mark.parametrize("heavy", [False, True])
def test_chance_and_heavy_users_draw_no_warning(heavy):
    assert not any("uneven-rows" in warnings(1, seed, heavy) for seed in range(3))
