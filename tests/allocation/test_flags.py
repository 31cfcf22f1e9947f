"""The split in whole units and in a flagd file, and the recipe of the docs against OpenFeature's own provider."""

import json
import re
import shlex
import subprocess
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from openfeature import api
from openfeature.event import ProviderEvent

import replay
from replay.allocation.flagd import Flag
from replay.allocation.targeting import Splits
from replay.records.allocation import whole_units
from tests.allocation.live_site import DAY, MIDNIGHT
from tests.support import ROOT, codes

COUNTS = pl.DataFrame({"arm": ["a", "b", "c"], "impressions": 5000, "clicks": [100, 500, 110], "date": "2026-01-01"})
OTHER = {"state": "ENABLED", "variants": {"on": True}, "defaultVariant": "on", "metadata": {"owner": "Zoë"}}


def allocate(policy="thompson:floor=0.1", **options):
    return replay.allocate(COUNTS, policies=[policy], **options).to_dict()


@pytest.fixture
def flags(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return Path("flags.json")


def test_the_recipe_serves_the_split_and_ends_on_the_best_arm(cli, flags):
    page, rates = (ROOT / "docs/deploying.md").read_text(), {"banner": 0.05, "coupon": 0.12, "video": 0.08}
    start, daily, serving = re.findall(r"```(?:sh|python)\n(.*?)```", page, re.DOTALL)
    job, site, reloads, rng = shlex.split(daily.replace("\\\n", ""))[1:], {}, [], np.random.default_rng(0)
    subprocess.run(start, shell=True, check=True)
    assert "nothing to learn" in cli(*job).err
    try:
        exec(serving, site)
        api.add_handler(ProviderEvent.PROVIDER_CONFIGURATION_CHANGED, reloads.append)
        for day in range(5):
            split = json.loads(Path("split.json").read_text())["allocation"]["weights"]
            users = [f"user {number}" for number in rng.integers(20_000, size=1500)]
            arms, propensities = zip(*map(site["choose"], users), strict=True)
            assert {arm: arms.count(arm) / len(arms) for arm in rates} == pytest.approx(split, abs=0.04)
            with open("hero.csv", "a") as log:
                for visit, (user, arm, chance) in enumerate(zip(users, arms, propensities, strict=True)):
                    print(MIDNIGHT + day * DAY + 57 * visit, user, arm, chance, sep=",", end=",", file=log)
                    print(int(rng.random() < rates[arm]), file=log)
            before, seen = flags.read_text(), len(reloads)
            assert cli(*job).code == 0
            for _ in range(3000):
                if flags.read_text() != before and len(reloads) == seen:
                    time.sleep(0.01)
        assert [site["choose"](f"new {number}")[0] for number in range(1000)].count("coupon") > 900
    finally:
        api.shutdown()
    assert codes(json.loads(Path("split.json").read_text())) == []


@given(st.lists(st.floats(0, 1), min_size=1, max_size=9).filter(lambda s: sum(s) > 1e-9), st.integers(1, 10**9))
def test_whole_units_sum_to_the_total_and_each_is_within_one_of_its_share(shares, total):
    units = whole_units(shares, total)
    assert sum(units) == total
    assert all(abs(count - share / sum(shares) * total) < 1 for count, share in zip(units, shares, strict=True))


def test_units_keep_the_floor_and_are_the_weights():
    found = allocate("thompson:floor=0.004", units=100)["allocation"]
    assert (found["units"], found["weights"]) == ({"a": 1, "b": 98, "c": 1}, {"a": 0.01, "b": 0.98, "c": 0.01})
    assert "units" not in allocate()["allocation"]
    with pytest.raises(replay.UsageError, match="more --units"):
        allocate(units=2)


def test_printed_shares_sum_to_100_percent(cli, tmp_path):
    (tmp_path / "log.csv").touch()
    shown = cli("allocate", tmp_path / "log.csv", "-p", "uniform", "--offer", "a,b,c,d,e,f,g").out
    assert sorted(re.findall(r"(\d+\.\d\d)%", shown)) == ["14.28"] * 3 + ["14.29"] * 4


def test_only_the_flags_weights_change(flags):
    def content(*arms):
        rule = {"if": [{"var": "staff"}, "old", {"fractional": [{"var": "email"}, *arms]}]}
        hero = {"state": "DISABLED", "variants": {"old": 0, "a": 1, "b": 2, "c": 3}, "defaultVariant": "old"}
        return {"$schema": "mine", "flags": {"hero": hero | {"targeting": rule}, "other": OTHER}, "$evaluators": {}}

    flags.write_text(json.dumps(content(["c", 1], ["old", 5], ["a"]), indent="\t", ensure_ascii=False), "utf-8")
    assert "flag-disabled" in codes(allocate(flagd="hero=flags.json", units=100))
    expected = content(["c", 10], ["old", 0], ["a", 10], ["b", 80])
    assert flags.read_text("utf-8") == json.dumps(expected, indent="\t", ensure_ascii=False) + "\n"


def test_jobs_for_several_flags_can_share_a_file(flags):
    with ThreadPoolExecutor(8) as pool:
        list(pool.map(lambda key: Flag(str(key), "flags.json").write(Splits({"a": key + 1}, (), {})), range(24)))
    assert len(json.loads(flags.read_text())["flags"]) == 24


def hero(**changes):
    return json.dumps({"flags": {"hero": OTHER | {"variants": {"on": "on"}} | changes}}).encode()


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (b"", "valid JSON"),
        (b'{"flags": {"other": ', "valid JSON"),
        (b"flags:\n  hero: {}", "valid JSON"),
        (b'{"flags": {}, "size": NaN}', "valid JSON"),
        (b'{"flags": {}, "owner": "Zo\xeb"}', "UTF-8"),
        (b'{"flags": {}, "flags": {}}', "twice"),
        (b'{"name": "package"}', "not a flagd file"),
        (b'{"flags": {"other": {"state": "on"}}}', "'other' needs"),
        (hero(variants={}), "variants"),
        (hero(defaultVariant="gone"), "defaultVariant"),
        (hero(variants={"on": {"colour": "red"}}), "no variant 'a', 'b', 'c'"),
        (hero(targeting={"if": [True, "on", "on"]}), "exactly one"),
        (hero(targeting={"fractional": [[{"var": "x"}, 1]]}), "names and weights"),
    ],
)
def test_a_flag_file_that_cannot_take_the_split_is_left_untouched(flags, content, words):
    flags.write_bytes(content)
    with pytest.raises(replay.UsageError, match=words):
        allocate(flagd="hero=flags.json", out="split.json")
    assert (flags.read_bytes(), list(Path().iterdir())) == (content, [flags])


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"flagd": "flags.json"}, "hero=flags.json"),
        ({"flagd": "hero=nowhere/flags.json"}, "does not exist"),
        ({"flagd": "hero=flags.json", "out": "./flags.json"}, "same file"),
        ({"flagd": "hero=flags.json", "position": "slot"}, "pages"),
        ({"flagd": "hero=flags.json", "arm": "absent"}, "absent"),
    ],
)
def test_a_call_that_fails_writes_no_flag(flags, options, words):
    with pytest.raises(ValueError, match=words):
        allocate(**options)
    assert not flags.exists()
