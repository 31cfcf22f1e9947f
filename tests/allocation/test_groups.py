"""`allocate --by`: a split for each group, and the flag that serves them, by OpenFeature's own provider."""

import datetime as dt
import json

import numpy as np
import polars as pl
import pytest
from openfeature.contrib.provider.flagd import FlagdProvider
from openfeature.contrib.provider.flagd.config import ResolverType
from openfeature.evaluation_context import EvaluationContext
from pytest import approx

import replay
from tests.support import codes

POLICY = "thompson:prior=0.4"


def counts(*groups, columns=("device",)):
    """One day. Each group has its values, the impressions of each arm, and the clicks of a and of b."""
    rows = [
        ("2026-01-01", *values, arm, shown, clicks)
        for *values, shown, a, b in groups
        for arm, clicks in (("a", a), ("b", b))
    ]
    return pl.DataFrame(rows, ["date", *columns, "arm", "impressions", "clicks"], orient="row")


def allocate(log, policy=POLICY, by="device", **options):
    return replay.allocate(log, policies=[policy], by=by, **options).to_dict()


def weights(data):
    return {each["group"]: each["allocation"]["weights"] for each in data["groups"]}


LOG = counts(("mobile", 50_000, 2500, 1500), ("desktop", 10_000, 300, 500), ("watch", 10, 0, 3))


def test_a_large_group_has_its_own_winner_and_a_small_one_the_whole_logs():
    data = allocate(LOG)
    assert [weights(data)[group][arm] > 0.95 for group, arm in (("mobile", "a"), ("desktop", "b"), ("watch", "a"))] == [
        True
    ] * 3
    assert data["allocation"]["weights"]["a"] > 0.95
    assert replay.allocate(LOG, policies=["thompson"], where={"device": "watch"}).weights["b"] > 0.8


def test_an_arm_does_not_look_good_for_being_shown_to_a_keen_group():
    """b leads in both groups, but a leads in their sum."""
    rows = [("keen", "a", 90_000, 9000), ("keen", "b", 10_000, 1200), ("cool", "a", 10_000, 100)]
    rows += [("cool", "b", 90_000, 1080)]
    log = pl.DataFrame(rows, ["device", "arm", "impressions", "clicks"], orient="row")
    assert allocate(log.with_columns(date=pl.lit("2026-01-01")))["allocation"]["weights"]["b"] > 0.95


def test_a_group_gets_no_arm_that_it_never_had_unless_that_is_offered():
    log = pl.concat([LOG, counts(("tv", 5000, 50, 0)).filter(arm="b")])
    assert weights(data := allocate(log))["tv"] == {"a": 0, "b": 1} and "retired-arms" in codes(data)
    assert weights(allocate(log, offer=["a", "b"]))["tv"]["a"] > 0.5


def test_following_the_splits_earns_nearly_what_each_groups_winner_does():
    rng, days, earned = np.random.default_rng(0), [], 0.0
    rates, traffic = {"x": (0.06, 0.03), "y": (0.03, 0.06), "z": (0.06, 0.03)}, {"x": 9000, "y": 4000, "z": 100}
    for day in range(6):
        log = pl.DataFrame(days, ["date", "device", "arm", "impressions", "clicks"], orient="row")
        splits = weights(allocate(log, offer=["a", "b"])) if days else {}
        for group, own in rates.items():
            first = rng.binomial(traffic[group], splits.get(group, {"a": 0.5})["a"])
            shown = np.array([first, traffic[group] - first])
            earned += shown @ own * (day > 0)
            date = dt.date(2026, 1, 1 + day)
            days += [
                (date, group, *cell)
                for cell in zip("ab", shown.tolist(), rng.binomial(shown, own).tolist(), strict=True)
            ]
    assert earned > 0.97 * 5 * 0.06 * sum(traffic.values())


@pytest.mark.parametrize("policy", ["barbar-ctr", "exp3", "ucb1", "thompson:per_user=1,screen=1.5,floor=0.05"])
def test_every_kind_of_policy_gives_every_group_a_whole_split(policy):
    rng = np.random.default_rng(0)
    columns = {"arm": rng.choice(["a", "b"], 4000), "device": rng.choice(["x", "y"], 4000), "propensity": 0.5}
    log = pl.DataFrame(columns | {"timestamp": 1_767_225_600 + 60 * np.arange(4000), "click": rng.random(4000) < 0.2})
    data = allocate(log, policy, units=100)
    assert [sum(each["allocation"]["units"].values()) for each in data["groups"]] == [100, 100]
    assert {each["group"]: each["log"]["clicks"] for each in data["groups"]} == dict(
        log.group_by("device").agg(pl.col("click").sum()).rows()
    )


def test_every_format_and_a_saved_result_have_every_split(cli, tmp_path):
    LOG.write_csv(tmp_path / "log.csv")
    outputs = ("-o", tmp_path / "split.json", "-o", tmp_path / "split.csv")
    shown = cli("allocate", tmp_path / "log.csv", "-p", POLICY, "--by", "device", *outputs)
    saved = json.loads((tmp_path / "split.json").read_text())
    assert cli("report", tmp_path / "split.json").out == shown.out and "any other" in shown.out
    splits = weights(saved) | {None: saved["allocation"]["weights"]}
    expected = {(group, arm): weight for group, split in splits.items() for arm, weight in split.items()}
    assert {(group, arm): weight for group, arm, weight in pl.read_csv(tmp_path / "split.csv").rows()} == approx(
        expected
    )


def served(flags, *contexts):
    """The arm that most of 30 users get in each context."""
    provider = FlagdProvider(resolver_type=ResolverType.FILE, offline_flag_source_path=str(flags))
    provider.initialize(EvaluationContext())
    try:
        arms = [
            [provider.resolve_string_details("hero", "", EvaluationContext(str(n), each)).value for n in range(30)]
            for each in contexts
        ]
    finally:
        provider.shutdown()
    return "".join(max(each, key=each.count) for each in arms)


@pytest.mark.parametrize(
    ("logged", "passed", "other"),
    [("a, b", "a, b", "a"), (7, 7, 8), (7, "7", "8"), (0, 0, 1), (True, True, False), ("False", False, True)],
)
def test_the_flag_chooses_the_split_by_the_attribute(tmp_path, logged, passed, other):
    usual = not logged if isinstance(logged, bool) else type(logged)(9)
    log = counts((usual, 50_000, 2500, 1500), (logged, 10_000, 300, 500))
    allocate(log, flagd=f"hero={tmp_path / 'flags.json'}")
    assert served(tmp_path / "flags.json", {"device": passed}, {"device": other}, {}) == "baa"


def test_the_flag_takes_two_attributes_and_a_blank(tmp_path):
    groups = [("x", "free", 50_000, 2500, 1500), ("x", "paid", 10_000, 300, 500), ("y", None, 10_000, 300, 500)]
    allocate(counts(*groups, columns=("device", "plan")), by="device,plan", flagd=f"hero={tmp_path / 'flags.json'}")
    contexts = [{"device": device, "plan": plan} for device in "xy" for plan in ("free", "paid")]
    assert served(tmp_path / "flags.json", *contexts, {"device": "y"}) == "abaab"


def test_the_flag_is_rewritten_from_launch_on_and_keeps_the_rules_around_it(tmp_path):
    flags = tmp_path / "flags.json"
    hero = {"state": "ENABLED", "variants": {"a": "a", "b": "b"}, "defaultVariant": "a"}
    flags.write_text(
        json.dumps({"flags": {"hero": hero | {"targeting": {"if": [{"var": "staff"}, "b", {"fractional": []}]}}}})
    )
    for log in (LOG.clear(), counts(("mobile", 50_000, 1500, 2500)), LOG):
        allocate(log, offer=["a", "b"], flagd=f"hero={flags}")
    contexts = {"device": "mobile"}, {"device": "desktop"}, {"device": "mobile", "staff": True}
    assert served(flags, *contexts) == "abb"
    before = flags.read_text()
    with pytest.raises(replay.UsageError, match="give the --by with which they were written"):
        allocate(LOG, by=None, flagd=f"hero={flags}")
    assert flags.read_text() == before
