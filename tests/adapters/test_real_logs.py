import os
from collections import Counter
from pathlib import Path

import pytest

from adapters import ReadOptions, open_log
from tests.adapters.support import read

FOLDER = Path(os.environ.get("REPLAY_REAL_LOGS", ""))
pytestmark = pytest.mark.skipif(not os.environ.get("REPLAY_REAL_LOGS"), reason="REPLAY_REAL_LOGS is not set")


def totals(log):
    clicks = Counter(arm for arm, reward in zip(log.arm, log.reward, strict=True) if reward)
    return {arm: (clicks[arm], rows) for arm, rows in Counter(log.arm).items()}


def test_hillstrom():
    context = ("recency", "history", "mens", "womens", "newbie", "channel")
    log = read(FOLDER / "hillstrom.csv", arm="segment", reward="visit", context=context)
    assert totals(log) == {"Mens E-Mail": (3894, 21307), "Womens E-Mail": (3238, 21387), "No E-Mail": (2262, 21306)}
    assert len(log.features) == 8
    assert "from 0 to 499." in read(FOLDER / "hillstrom.csv", arm="segment", reward="spend").notes["reward-range"]


@pytest.mark.parametrize(
    ("name", "options"),
    [("hillstrom.csv", "--arm segment --reward visit"), ("cookie_cats.csv", "--arm version --reward retention_1")],
)
def test_one_refusal_gives_the_whole_command(cli, name, options):
    assert cli("inspect", FOLDER / name).err.endswith(f"{name} {options}\n")


def test_cookie_cats():
    log = read(FOLDER / "cookie_cats.csv", arm="version", reward="retention_7")
    assert totals(log) == {"gate_30": (8502, 44700), "gate_40": (8279, 45489)}


@pytest.mark.parametrize(("name", "clicks", "least"), [("random", 46, 1 / 34), ("bts", 69, 0.000165)])
def test_open_bandit_dataset_needs_no_options(name, clicks, least):
    log = read(FOLDER / f"obd_{name}_men.csv")
    assert (len(log.arm), len(log.arms), sum(log.reward)) == (10_000, 34, clicks)
    assert min(log.propensity) == pytest.approx(least) and "pooled-positions" in log.notes


def test_upworthy():
    options = ReadOptions(arm="headline", impressions="impressions", clicks="clicks", by="test_id")
    groups = open_log(FOLDER / "upworthy_counts.csv", options).groups()
    assert (len(groups), sum(log.rows_hint for _, log in groups)) == (1912, 31_779_051)


@pytest.mark.parametrize(
    ("name", "rows", "arms", "clicks"),
    [("cb_load.dat", 113, 7, 41), ("dsjson_cb.json", 23, 4, 12), ("rcv1_raw_cb_small.vw", 1000, 2, 523)],
)
def test_vowpal_wabbit_samples(name, rows, arms, clicks):
    log = read(FOLDER / "vw" / name, own_context=True)
    assert (len(log.arm), len(log.arms), sum(log.reward)) == (rows, arms, clicks)
