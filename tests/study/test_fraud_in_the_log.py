"""What bots did to a log: the finding, the action without them, the blocklist, and the lead among ids seen once."""

import csv
from functools import cache

import numpy as np
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import replay
from benchmarks import calibration_fraud
from benchmarks.answers import pick
from benchmarks.threats import Traffic
from replay.report.flat import _as_id
from replay.summary import cells
from tests.support import SAMPLES, codes, holds, message

RATES = np.array([0.06, 0.08, 0.05])
"""Of arms a, b and c."""
START, DAY, DAYS, ROWS = 1_767_225_600, 86_400, 10, 45_000
QUICK = {"policies": ["uniform"], "runs": 2, "budgets": ["0"], "bots": "1x1"}
DAILY = {"policies": ["thompson"], "runs": 2, "horizon": "30d", "update_every": "1d"}
IS_BOT = ~pl.col("user_id").str.starts_with("u")


def visits(rates, users, ips, seed, *, arm=None, within=(0, DAYS * DAY)):
    rng = np.random.default_rng(seed)
    arm = rng.integers(3, size=len(users)) if arm is None else np.broadcast_to(arm, len(users))
    click = rng.random(len(users)) < np.broadcast_to(rates, (len(users), 3))[np.arange(len(users)), arm]
    time = START + rng.integers(*within, size=len(users))
    return pl.DataFrame(
        {"timestamp": time, "arm": np.array([*"abc"])[arm], "click": click.astype(int), "user_id": users, "ip": ips}
    )


def named(prefix, count, distinct=None):
    return [f"{prefix}{n % (distinct or count)}" for n in range(count)]


@cache
def honest(*, sticky=False):
    """Ids seen once click half as much again, on every arm."""
    user = np.random.default_rng(0).integers(15_000, size=ROWS)
    keen = np.where(np.bincount(user)[user] == 1, 1.5, 1)[:, None]
    ids, ips = ([f"{prefix}{n}" for n in user] for prefix in ("u", "home"))
    return visits(RATES * keen, ids, ips, 1, arm=user % 3 if sticky else None)


def joined(*parts):
    return pl.concat(parts).sort("timestamp", maintain_order=True)


def bots(count, *, ids=None, ips=None, name="bot", seed=2, **where):
    """They click c nine times in ten. Without a number of ids or addresses, each visit has its own."""
    return visits([0, 0, 0.9], named(name, count, ids), named(f"{name}-ip", count, ips), seed, **where)


@cache
def farmed():
    """Bots known by their ids, by their addresses, and by both."""
    kinds = {"x": {"ids": 10}, "y": {"ips": 5}, "z": {"ids": 8, "ips": 4}}
    return joined(honest(), *(bots(900, name=k, seed=ord(k), **how) for k, how in kinds.items()))


@cache
def answer():
    return pick(farmed(), **DAILY, click_value="0.5EUR")


def rates_of(log):
    return dict(log.group_by("arm").agg(pl.col("click").mean()).iter_rows())


def screen(result):
    return " ".join(str(replay.Result(result)).split())


def test_users_sources_and_labels_are_one_finding_with_no_click_counted_twice():
    labelled = pl.col("user_id").str.contains("^(x|u1.$)")
    log = farmed().with_columns(bot=labelled)
    found, marked = replay.inspect(log, fraud_label="bot").to_dict()["log"]["fraud"], log.filter(IS_BOT | labelled)
    assert (found["rows"], found["clicks"]) == (len(marked), marked["click"].sum())
    assert (found["users"], found["sources"], found["labelled_rows"]) == (8, 9, log["bot"].sum())
    assert found["share"] == pytest.approx(marked["click"].sum() / log["click"].sum())
    assert found["rates_with"] == pytest.approx(rates_of(log))
    without = {arm["name"]: arm["rate"] for arm in found["arms_without"]}
    assert without == pytest.approx(rates_of(log.filter(~IS_BOT & ~labelled)))


def test_the_answer_is_that_for_the_log_without_the_bots_and_the_log_is_described_as_it_stands():
    result, clean = answer(), pick(farmed().filter(~IS_BOT), **DAILY)
    assert result["verdict"]["action"] == clean["verdict"]["action"] and result["verdict"]["action"]["arm"] == "b"
    assert result["verdict"]["next_test"]["gain"] == clean["verdict"]["next_test"]["gain"]
    assert result["verdict"]["next_test"]["command"] == [*clean["verdict"]["next_test"]["command"], "--flag-suspects"]
    log, found = result["log"], result["log"]["fraud"]
    assert (log["rows"], log["clicks"], log["best_arm"]) == (len(farmed()), farmed()["click"].sum(), "c")
    assert (found["best_with"], found["best_without"], clean["log"]["fraud"]) == ("c", "b", None)
    assert holds(found["loss"], 3 * ROWS * (RATES[1] - RATES[2]))
    assert "are left out here" in message(result, "suspect-users")


def test_the_screens_give_the_clicks_their_price_and_both_leaders():
    clicks = farmed().filter(IS_BOT)["click"].sum()
    text = screen(answer())
    assert f"Fraud 18 users and 9 sources look like bots: {clicks} clicks (" in text
    assert f"{round(clicks / 2)} EUR), left out here. With them 'c' leads; showing it would lose" in text
    assert f"It earns {rates_of(honest())['b']:.2%}" in text and "over 10 days" in text
    lines = str(replay.fraud(farmed(), **QUICK)).splitlines()
    assert lines[2] == "This log: 18 users and 9 sources look like bots. That is no proof of fraud."
    assert "'c' with them" in lines[4] and "but 'b' without them" in lines[4]


def test_the_page_draws_each_rate_with_and_without_the_suspects(tmp_path):
    replay.Result(answer()).save(path := tmp_path / "page.html")
    chart = path.read_text().partition("with and without the suspects?")[2].partition("</figure>")[0]
    assert all(f">{rate:.2%}<" in chart for log in (farmed(), honest()) for rate in rates_of(log).values())


def test_without_suspects_it_says_how_many_fake_clicks_would_make_the_lead():
    result = pick(joined(honest()), **QUICK)
    margin, rates, rows = result["log"]["margin"], rates_of(honest()), (honest()["arm"] == "b").sum()
    assert (margin["arm"], margin["rival"]) == ("b", "a")
    assert rates["b"] - margin["clicks"] / rows == pytest.approx(rates["a"])
    assert f"No user or source looks like a bot. It would take {margin['clicks']:.0f} fake clicks" in screen(result)


def flood(ids=None, ips=3):
    return visits([0, 0, 0], named("f", 9000, ids), named("flood", 9000, ips), 3, arm=1)


WAYS = {
    "views that bring no clicks, which upset the split": lambda: (joined(honest(), flood()), {}),
    "views from a few ids": lambda: (joined(honest(), flood(ids=3, ips=None)), {}),
    "labelled views": lambda: (joined(honest(), flood()).with_columns(bot=IS_BOT).drop("ip"), {"fraud_label": "bot"}),
    "a raid": lambda: (joined(honest(), bots(2700, within=(4 * DAY, 4 * DAY + 7200))).drop("user_id"), {}),
    "users who keep their arm": lambda: (joined(honest(sticky=True), bots(900, ids=3, arm=2)), {}),
    "flagged suspects": lambda: (farmed(), {"flag_suspects": True}),
    "amounts": lambda: (farmed().with_columns(click=pl.col("click") * 40), {"reward_range": (-10, 40)}),
}


@pytest.mark.parametrize("way", WAYS)
def test_however_bots_made_another_arm_lead_the_best_is_shown_at_its_real_gain(way):
    log, options = WAYS[way]()
    result = pick(log, **QUICK, **options, horizon="10d")
    found, action = result["log"]["fraud"], result["verdict"]["action"]
    assert (action["do"], action["arm"], found["best_without"]) == ("show", "b", "b") and found["best_with"] != "b"
    unit = 0.8 if "reward_range" in options else 1
    assert holds(action["gain"], unit * ROWS * (RATES[1] - RATES.mean())) and action["horizon"] == pytest.approx(
        ROWS, rel=0.003
    )


@pytest.mark.parametrize(("views", "amounts"), [(0, None), (0.3, None), (0.7, None), (0, (-1, 1))])
def test_a_label_on_clicks_keeps_their_views(views, amounts):
    """Or c, the only arm to lose all the bots' views, would gain on the others. Some views may be labelled too."""
    many = visits([0, 0, 1], named("bot", 2 * ROWS), named("ip", 2 * ROWS), 4)
    label = IS_BOT & ((pl.col("click") == 1) | (pl.col("timestamp") % 10 < 10 * views))
    log = joined(honest(), many).with_columns(bot=label, propensity=1 / 3).drop("user_id", "ip")
    result = pick(log, **QUICK, fraud_label="bot", reward_range=amounts)
    assert (result["verdict"]["action"]["arm"], result["log"]["fraud"]["rows"]) == ("b", log["bot"].sum())
    split = replay.allocate(log, policies=["thompson"], fraud_label="bot", reward_range=amounts).to_dict()["allocation"]
    assert split["weights"]["b"] > 0.99 and split["ignored"] == {"flagged": log["bot"].sum()}


def test_an_address_that_honest_users_share_with_known_bots_is_no_suspect():
    behind_it = IS_BOT | pl.col("user_id").str.ends_with("7")
    log = joined(honest(), raid := bots(2700, ids=10)).with_columns(ip=pl.when(behind_it).then(pl.lit("nat")))
    found = replay.inspect(log).to_dict()["log"]["fraud"]
    assert (found["users"], found["sources"], found["rows"], found["clicks"]) == (10, 0, 2700, raid["click"].sum())


def test_an_arms_busy_hours_and_a_leader_that_broke_are_not_left_out():
    at_noon = (pl.col("arm") == "c") & (pl.col("timestamp") % DAY // 7200 == 6)
    often = pl.col("timestamp") % 5 > 1
    log = joined(honest()).with_columns(click=pl.when(at_noon).then(often).otherwise("click"))
    result = pick(log, **QUICK)
    assert "bursts" in codes(result) and (result["log"]["fraud"], result["verdict"]["action"]["arm"]) == (None, "c")
    broke = (pl.col("arm") == "b") & (pl.col("timestamp") >= START + 8 * DAY)
    log = farmed().with_columns(click=pl.when(broke).then(0).otherwise("click"))
    assert replay.allocate(log, policies=["thompson:half_life=2d"], flag_suspects=True).weights["b"] < 0.01


def test_the_screen_for_groups_adds_up_their_findings():
    log = pl.concat([farmed().with_columns(site=pl.lit("shop")), joined(honest()).with_columns(site=pl.lit("blog"))])
    text = screen(replay.fraud(log, **QUICK, by="site").to_dict())
    assert f"1 group: {farmed().filter(IS_BOT)['click'].sum()} clicks. With them another arm leads in shop." in text


def test_a_burst_counts_with_its_excess_and_not_at_all_if_its_ids_are_known_or_it_may_last():
    def finding(**how):
        return replay.inspect(joined(honest(), raid := bots(2700, **how))).to_dict()["log"], raid["click"].sum()

    log, fake = finding(within=(4 * DAY, 4 * DAY + 7200))
    assert log["fraud"]["bursts"] == 1 and log["fraud"]["clicks"] == pytest.approx(fake, rel=0.15)
    log, fake = finding(within=(4 * DAY, 4 * DAY + 7200), ids=9)
    assert (len(log["bursts"]), log["fraud"]["bursts"], log["fraud"]["clicks"]) == (1, 0, fake)
    log, _ = finding(within=(DAYS * DAY - 7200, DAYS * DAY))
    assert log["bursts"] and log["fraud"] is None


def test_arms_that_swing_widely_from_day_to_day_have_no_bursts():
    def table(seed):
        rng, (day, arm) = np.random.default_rng(seed), np.divmod(np.arange(28 * 6), 6)
        clicks = rng.binomial(40_000, 0.02 * rng.lognormal(0, 0.45, len(day)))
        date = np.datetime64("2026-01-05") + day
        return pl.DataFrame({"date": date, "arm": arm, "impressions": 40_000, "clicks": clicks})

    assert sum(bool(replay.inspect(table(seed)).to_dict()["log"]["bursts"]) for seed in range(6)) <= 1


def test_a_huge_table_is_cleaned_from_its_cells(monkeypatch):
    sums = pl.len().alias("impressions"), pl.col("click").sum().alias("clicks")
    table = farmed().group_by("arm", date=pl.from_epoch("timestamp").dt.date(), bot=IS_BOT).agg(sums).sort("date")
    monkeypatch.setattr(cells, "HUGE", 1000)
    monkeypatch.setattr(cells, "SAMPLE", 5000)
    result = pick(table, **QUICK, fraud_label="bot")
    found = result["log"]["fraud"]
    assert (found["rows"], found["clicks"]) == (2700, farmed().filter(IS_BOT)["click"].sum())
    assert "sampled-table" in codes(result) and (found["best_with"], result["verdict"]["action"]["arm"]) == ("c", "b")


def test_a_log_that_is_all_labelled_says_that_too_little_is_left():
    log = joined(honest()).with_columns(bot=True)
    result = pick(log, **QUICK, fraud_label="bot")
    assert result["log"]["fraud"]["best_without"] is None and "Too little is left" in screen(result)
    assert result["verdict"]["action"]["do"] == "wait"
    assert replay.allocate(log, policies=["thompson"], fraud_label="bot").weights["a"] == pytest.approx(1 / 3, abs=0.01)


def test_a_row_of_the_cleaned_log_is_named_by_its_place_in_the_file():
    row = farmed().with_row_index().filter(~IS_BOT)["index"][30_000]
    log = farmed().with_columns(propensity=pl.when(pl.int_range(pl.len()) == row).then(0.001).otherwise(1 / 3))
    assert f"row {row + 1}," in message(pick(log, **QUICK), "few-rounds")


def test_the_printed_command_learns_from_the_same_rows(cli, tmp_path):
    farmed().write_parquet(path := tmp_path / "log.parquet")
    command = [str(path) if word == "LOG" else word for word in answer()["verdict"]["next_test"]["command"]]
    assert "2,700 rows flagged as fraud" in cli(*command[1:]).out
    flagged, plain = (replay.allocate(path, policies=["thompson"], flag_suspects=flag) for flag in (True, False))
    assert flagged.weights == replay.allocate(joined(honest()), policies=["thompson"]).weights
    assert plain.weights["c"] > 0.99 and "--flag-suspects" in message(plain.to_dict(), "suspect-users")
    assert "are left out" in message(flagged.to_dict(), "suspect-users")


def listed(log, path, **options):
    replay.inspect(log, blocklist=path, **options)
    with path.open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def test_the_blocklist_has_every_suspect_with_its_own_counts(tmp_path):
    rows = listed(farmed(), tmp_path / "block.csv")
    expected = [
        {"kind": kind, "id": name, "arm": "c", "rows": str(len(own)), "clicks": str(own["click"].sum())}
        for kind, column, pattern in (("user", "user_id", "^[xz]"), ("source", "ip", "^[yz]"))
        for (name,), own in farmed().filter(pl.col(column).str.contains(pattern)).group_by(column)
    ]
    assert sorted(rows, key=str) == sorted(expected, key=str) and len(rows) == 27
    assert listed(joined(honest()), tmp_path / "block.csv") == []


def test_a_log_that_cannot_be_replayed_still_gives_its_blocklist(tmp_path):
    ramped = farmed().filter((pl.col("arm") != "a") | (pl.col("timestamp") % 4 == 0))
    assert not replay.inspect(ramped).to_dict()["inspection"]["replayable"]
    assert len(listed(ramped, tmp_path / "block.csv")) == 27


def test_ids_stay_text_in_a_spreadsheet(tmp_path):
    altered = ["=1+1", "@a", "-5", "007", "123456789012345678", "1e5", "3-4", "1.10", "TRUE", "'x", "mar1", "12 PM"]
    kept = ["12345", "u1", "203.0.113.7", 'a,"b"', "é"]
    ids = (altered + kept) * 90
    log = joined(honest(), visits([0, 0, 0.9], ids, named("ip", len(ids)), 5))
    assert {row["id"] for row in listed(log, tmp_path / "b.csv")} == {*kept, *(f"'{name}" for name in altered)}


@settings(max_examples=200, deadline=None)
@given(st.text("0123456789.-+=@'eE:/ au", min_size=1, max_size=8))
def test_removing_one_apostrophe_gives_the_id_back(name):
    assert _as_id(name).removeprefix("'") == name


@pytest.mark.parametrize(
    ("words", "why"),
    [
        ("--blocklist b.json", "ends in .csv"),
        ("--blocklist b.csv -o b.csv", "the same file"),
        ("--blocklist log.csv", "part of the input"),
        ("--blocklist b.csv --user none --source none", "needs the users or sources"),
    ],
)
def test_a_blocklist_that_cannot_be_written_is_refused(cli, tmp_path, monkeypatch, words, why):
    monkeypatch.chdir(tmp_path)
    joined(honest()).head(500).write_csv("log.csv")
    call = cli("inspect", "log.csv", *words.split())
    assert call.code != 0 and why in " ".join(call.err.split()) and [p.name for p in tmp_path.iterdir()] == ["log.csv"]


def test_a_lead_among_ids_seen_once_is_not_sure_and_the_returning_users_leader_is_named():
    result = pick(joined(honest(), bots(2700)), **QUICK)
    action, found = result["verdict"]["action"], result["log"]["one_visit_lead"]
    assert (action["do"], action["arm"], action["rival"], action["reason"]) == ("wait", "c", "b", "one-visit-ids")
    assert not result["verdict"]["answer"]["best"]["is_sure"] and "one-visit-ids" in codes(result)
    returning = rates_of(honest().filter(pl.len().over("user_id") > 1))
    assert found["returning"] == pytest.approx([returning["c"], returning["b"]])
    assert "Among users who return, 'b' leads" in screen(result) and " sure" not in screen(result)


def test_learning_from_first_visits_gives_such_bots_more_weight_so_it_is_said_or_else_not_advised():
    log = pl.read_parquet(SAMPLES / "visits.parquet")
    result = pick(log, **DAILY)
    real = log.filter(~pl.col("user_id").is_in([each["user"] for each in result["log"]["users"]["suspects"]]))
    defended, weight = result["verdict"]["defended"], len(real) / real["user_id"].n_unique()
    assert "per_user=1" in defended["policy"] and "rotating" in defended["worsens"]
    assert defended["new_id_weight"] == pytest.approx(weight)
    assert f"bots that change ids weigh {weight:.1f} times as much" in screen(result)

    new = real.sample(3000, seed=0).with_columns(user_id=pl.Series(named("bot", 3000)))
    log = joined(real, new.with_columns(click=(pl.col("arm") == "popup").cast(real["click"].dtype)))
    plain, per_user = (replay.allocate(log, policies=[policy]) for policy in ("thompson", "thompson:per_user=1"))
    assert plain.weights["coupon"] > 0.99 and per_user.weights["popup"] > 0.99
    assert "per_user= adds to their weight" in message(per_user.to_dict(), "one-visit-ids")
    result = pick(log, **DAILY)
    assert result["verdict"]["action"]["arm"] == "coupon" and "one-visit-ids" in codes(result)
    assert "per_user" not in result["verdict"]["next_test"]["policy"]


def test_honest_logs_with_heavy_users_shared_addresses_and_keen_newcomers_have_no_finding():
    for seed in range(6):
        log = replay.inspect(calibration_fraud.honest(Traffic.drawn(seed, rows=(30_000,)))).to_dict()["log"]
        assert (log["fraud"], log["one_visit_lead"]) == (None, None)
