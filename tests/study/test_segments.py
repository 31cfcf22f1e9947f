"""Whether the winner differs by an unused column, on synthetic logs whose truth is known."""

import json
import re
import shlex
from itertools import islice

import numpy as np
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

import replay
from adapters.columns.groups import group_name, group_values
from benchmarks import answers, calibration_segments
from replay.summary import head_start
from replay.summary.segments import SegmentCounts
from tests.support import SAMPLES, holds, prose

DAY, START = 86_400, 1_767_571_200
QUICK = {"policies": ["thompson"], "runs": 2, "rounds": 2000, "budgets": [1], "attacks": ["flip"], "jobs": 1}
ARMS, DEVICES, SHARES = np.array(["a", "b", "c"]), np.array(["mobile", "desktop", "tablet"]), [0.5, 0.4, 0.1]
APART = np.array([[0.10, 0.06, 0.16], [0.10, 0.20, 0.08], [0.20, 0.10, 0.10]])
WINNERS, GAIN = {"mobile": "c", "desktop": "b", "tablet": "a"}, SHARES @ (APART.max(axis=1) - APART.mean(axis=1))
ALIKE = np.outer([1, 2, 0.5], [0.1, 0.1, 0.12])


def visits(rates=APART, rows=30_000, splits=None, seed=0):
    """Ten days. `rates` and `splits` are by device and arm, and the plan makes no difference."""
    rng, splits = np.random.default_rng(seed), np.full((3, 3), 1 / 3) if splits is None else np.array(splits)
    device = rng.choice(3, rows, p=SHARES)
    arm = (rng.random((rows, 1)) > splits[device].cumsum(axis=1)[:, :-1]).sum(axis=1)
    columns = {"timestamp": START + np.arange(rows) * 10 * DAY // rows, "arm": ARMS[arm], "device": DEVICES[device]}
    columns |= {"plan": rng.choice(["free", "paid"], rows), "propensity": splits[device, arm]}
    return pl.DataFrame(columns | {"click": rng.random(rows) < rates[device, arm]})


def clicked(log, chance, seed=1):
    return log.with_columns(click=pl.Series(np.random.default_rng(seed).random(len(log))) < chance)


def table(log):
    days = log.group_by("arm", "device", "plan", date=pl.from_epoch("timestamp").dt.date(), maintain_order=True)
    return days.agg(impressions=pl.len(), clicks=pl.col("click").sum())


def thinned(log):
    kept = log.filter(pl.col("click") | (pl.int_range(pl.len()) % 4 == 0))
    return kept.with_columns(sample_weight=pl.when("click").then(1).otherwise(4))


def pick(log, **options):
    return answers.pick(log, **QUICK | options)


def found(log, **options):
    return replay.inspect(log, **options).to_dict()["log"]["segments"]


def winners(segments):
    return {each["value"]: each["arm"] for each in segments["values"]}


@pytest.mark.parametrize("form", [lambda log: log, table, thinned], ids=["rows", "table", "weights"])
def test_each_device_gets_its_winner_and_the_gain_holds(form):
    data = pick(form(visits()), horizon=10**6)
    action, segments = data["verdict"]["action"], data["log"]["segments"]
    assert (action["do"], action["by"], action["arms"]) == ("show_by_segment", ["device"], WINNERS)
    assert holds(action["gain"], 10**6 * GAIN) and holds(segments["gain"], GAIN)
    assert {each["value"]: each["share"] for each in segments["values"]} == approx(
        dict(zip(DEVICES, SHARES, strict=True)), abs=0.02
    )
    assert "Show 'b' to desktop" in prose(data) and "known before the arm is chosen" in prose(data)


def test_the_gain_of_a_thinned_log_is_that_of_the_whole_log():
    """Thinning leaves more rows where there are more clicks, which is not where more traffic went."""
    log = visits(rows=100_000)
    assert found(thinned(log))["gain"]["mean"] == approx(found(log)["gain"]["mean"], rel=0.03)


def test_the_gain_is_over_each_segments_own_logged_split():
    splits = np.array([[0.2, 0.2, 0.6], [0.7, 0.2, 0.1], [0.3, 0.3, 0.4]])
    segments = found(visits(splits=splits))
    assert winners(segments) == WINNERS
    assert holds(segments["gain"], SHARES @ (APART.max(axis=1) - (APART * splits).sum(axis=1)))


def test_a_policy_that_already_shows_each_segment_its_winner_is_kept():
    action = pick(visits(rows=60_000, splits=0.02 + 0.94 * np.eye(3)[APART.argmax(axis=1)]))["verdict"]["action"]
    assert (action["do"], action["reason"]) == ("keep", "chooses-by-user")


def test_levels_alone_are_no_segment_and_one_line_names_the_columns():
    data = pick(visits(ALIKE))
    assert (data["verdict"]["action"]["do"], data["log"]["segments"]["by"]) == ("show", [])
    assert "Segments The winner is not shown to differ by device or plan." in prose(data)


def test_a_second_column_is_found_within_the_first():
    log = visits(rows=60_000)
    best = pl.when(device="mobile").then(pl.lit("c")).when(plan="free").then(pl.lit("b")).otherwise(pl.lit("a"))
    segments = found(clicked(log, 0.1 + 0.1 * (pl.col("arm") == best)))
    assert segments["by"] == ["device", "plan"]
    assert [winners(segments)[f"desktop, {plan}"] for plan in ("free", "paid")] == ["b", "a"]
    assert [winners(segments)[f"mobile, {plan}"] for plan in ("free", "paid")] == ["c", "c"]


def test_a_tiny_segment_does_not_get_the_arm_that_was_lucky_in_it():
    lucky = pl.DataFrame({"arm": ["a", "b", "c"] * 4, "device": "watch", "click": [True] + [False] * 11})
    log = visits(np.array([[0.05, 0.10, 0.16], [0.05, 0.20, 0.10], [0.05, 0.15, 0.15]])).select(lucky.columns)
    assert winners(found(pl.concat([log, lucky]).sample(fraction=1, shuffle=True, seed=0)))["watch"] != "a"


def test_a_column_that_the_arm_caused_is_no_segment():
    """The keen stay long on b and briefly on the others, so each arm seems to win in one group."""
    log = visits().drop("device", "plan").with_columns(keen=pl.int_range(pl.len()) % 10 < 3)
    log = clicked(log, 0.02 + 0.2 * pl.col("keen")).with_columns(long=pl.col("keen") == (pl.col("arm") == "b"))
    data = pick(log.drop("keen"))
    assert (data["log"]["segments"]["by"], data["log"]["segments"]["left_out"]) == ([], {"long": "depends-on-arm"})
    assert "the arm may have caused its values" in prose(data)


@pytest.mark.parametrize("form", [lambda log: log, table], ids=["rows", "table"])
def test_a_column_that_is_filled_in_after_the_click_is_no_segment(form):
    """A fifth get as far as paying, on any arm. Each arm does best with one way to pay, which nobody can target."""
    log = visits(rows=90_000)
    log = log.with_columns(device=pl.when(pl.int_range(pl.len()) % 5 == 0).then("device"))
    chance = pl.when(pl.col("device").is_null()).then(0.0005).otherwise(0.2)
    data = pick(form(clicked(log, chance * (1 + (pl.col("arm") == pl.col("device").replace(WINNERS)).fill_null(0)))))
    assert (data["log"]["segments"]["by"], data["log"]["segments"]["left_out"]) == ([], {"device": "follows-reward"})
    assert "may be filled in only after a click" in prose(data)


def test_a_new_value_gets_the_overall_winner_and_the_screen_says_what_that_alone_would_gain():
    """Two of the three devices prefer b, but a earns the most over all the traffic."""
    rates = np.array([[0.40, 0.20, 0.20], [0.02, 0.05, 0.02], [0.02, 0.10, 0.02]])
    data = pick(visits(rates), horizon=10**6)
    action = data["verdict"]["action"]
    assert (action["arm"], action["arms"]) == ("a", {"mobile": "a", "desktop": "b", "tablet": "b"})
    assert holds(action["gain_of_one_arm"], 10**6 * (SHARES @ (rates[:, 0] - rates.mean(axis=1))))
    assert "One arm for all would gain +" in prose(data)


def test_a_gain_by_segment_that_may_be_a_loss_is_called_thin():
    data = pick(visits())
    assert "may fade" not in prose(data)
    data["verdict"]["action"]["gain"]["low"] = -1.0
    assert "A lead this thin may fade. One arm for all would gain" in prose(data)


def test_a_segment_whose_lead_may_be_chance_is_marked():
    rates = np.array([[0.10, 0.10, 0.02], [0.10, 0.10, 0.02], [0.10, 0.10, 0.40]])
    rows = prose(pick(visits(rates))).split("Gain")[0].split("Show '")[1:]
    assert len(rows) > 1 and all(("not yet sure" in row) == ("tablet" not in row) for row in rows)


def test_a_leader_that_came_late_is_compared_and_one_that_retired_is_named():
    log, is_c = visits(np.array([[0.16, 0.06, 0.3], [0.06, 0.16, 0.3], [0.1, 0.1, 0.3]]), 60_000), pl.col("arm") == "c"
    log, is_late = log.drop("propensity"), pl.col("timestamp") >= START + 8 * DAY
    late, retired = (found(table(log.filter(~is_c | shown))) for shown in (is_late, ~is_late))
    assert (late["by"], late["not_compared"]) == ([], [])
    assert (retired["by"], retired["not_compared"]) == (["device"], ["c"])
    assert "That is without 'c'" in prose(replay.inspect(table(log.filter(~is_c | ~is_late))).to_dict())


def test_bots_that_change_ids_in_one_segment_reach_neither_part_of_the_answer():
    log = visits(np.tile([0.06, 0.04, 0.04], (3, 1)), 150_000)
    row = pl.int_range(pl.len())
    is_bot = (pl.col("device") == "tablet") & (row % 10 == 0)
    log = log.with_columns(
        user_id=pl.when(is_bot)
        .then(-row)
        .otherwise(pl.Series(np.random.default_rng(1).integers(30_000, size=len(log)))),
        click=pl.when(is_bot).then(pl.col("arm") == "c").otherwise("click"),
    )
    data = pick(log)
    assert data["log"]["segments"]["left_out"] == {"device": "one-visit-ids"}
    assert (data["verdict"]["action"]["arm"], data["verdict"]["next_test"]["by"]) == ("a", None)


def test_a_field_of_a_json_record_is_the_segment_and_not_the_record(tmp_path):
    log = visits(rows=12_000).with_columns(page=pl.struct("device")).drop("device")
    log.write_ndjson(tmp_path / "log.jsonl")
    assert found(tmp_path / "log.jsonl")["by"] == ["page.device"]


def test_a_column_that_only_marks_a_stretch_of_time_is_no_segment():
    log = visits().with_columns(build=pl.when(pl.col("timestamp") < START + 5 * DAY).then(1).otherwise(2))
    segments = found(clicked(log, 0.1 + 0.1 * (pl.col("arm") == pl.col("build").replace_strict({1: "a", 2: "b"}))))
    assert (segments["by"], segments["left_out"]) == ([], {"build": "follows-time"})


def test_a_few_heavy_users_make_no_segment():
    """Three users make half the tablets' visits, and one is keen. By rows, that user's arm would have a sure lead."""
    log = visits(np.tile([0.03, 0.03, 0.04], (3, 1))).with_columns(user_id=pl.int_range(pl.len()))
    is_fan = (pl.col("device") == "tablet") & (pl.int_range(pl.len()).over("device") % 2 == 0)
    log = log.with_columns(
        user_id=pl.when(is_fan).then(-1 - pl.col("arm").rank("dense").cast(int)).otherwise("user_id")
    )
    log = clicked(log, pl.when(user_id=-2).then(0.15).when(arm="c").then(0.04).otherwise(0.03))
    assert (found(log)["by"], found(log.drop("user_id"))["by"]) == ([], ["device"])


@pytest.mark.parametrize("case", ["Repeat visitors", "A table of counts"])
def test_a_slice_of_the_calibration(case):
    traffic = calibration_segments.CASES[case]
    assert not any(found(traffic.log(seed, differs=False)[0])["by"] for seed in range(3))


def test_columns_past_the_limits_are_named_and_the_others_still_tried():
    row = pl.int_range(pl.len())
    late = pl.when(row < 29_000).then(0).otherwise(row).cast(pl.String)
    log = visits().with_columns(thirty=row % 30, more=row % 31, late=late)
    log = log.with_columns((row % 2).alias(f"extra_{place}") for place in range(47))
    segments = found(log)
    assert segments["by"] == ["device"] and "thirty" in segments["tried"]
    assert segments["left_out"] == dict.fromkeys(["more", "late"], "many-values") | dict.fromkeys(
        ["extra_45", "extra_46"], "many-columns"
    )
    assert "more and late (over 30 values)" in prose(replay.inspect(log).to_dict())


def test_a_fault_in_an_unused_column_stops_no_log(tmp_path):
    """The last line ends in the middle of a value that nobody asked for."""
    log = visits(rows=3000).select(pl.exclude("device"), "device")
    (tmp_path / "log.csv").write_text(log.write_csv()[:-4])
    data = replay.inspect(tmp_path / "log.csv").to_dict()["log"]
    assert (data["rows"], data["clicks"]) == (3000, log["click"].sum())


def test_every_way_of_reading_a_log_finds_the_same(cli, tmp_path):
    log = visits(rows=12_000)
    log.write_csv(tmp_path / "log.csv")
    log.write_ndjson(tmp_path / "log.jsonl")
    assert cli("ingest", tmp_path / "log.csv", "--context", "device,plan", "-o", tmp_path / "kept.parquet").code == 0
    expected = found(log)
    assert expected["by"] == ["device"]
    for other in ("log.csv", "log.jsonl", "kept.parquet"):
        assert found(tmp_path / other, batch_rows=1000) == expected
    assert winners(found(log.reverse())) == winners(expected)


@pytest.mark.parametrize("case", ["right", "bots", "a thin arm"])
@pytest.mark.parametrize("finishes", [False, True], ids=["paused", "finished"])
def test_counts_that_were_begun_on_a_guess_are_those_of_the_right_rows(monkeypatch, case, finishes):
    """The guess is wrong where bots are then left out, or an arm that is always on offer has few rows on one day."""
    row, batches, rows_of = pl.int_range(pl.len()), [], SegmentCounts.rows_of
    log = visits(rows=12_000).drop("propensity").with_columns(user_id=row % 5000)
    is_bot = (row % 40 == 0) & (case == "bots")
    log = log.with_columns(
        user_id=pl.when(is_bot).then(-1).otherwise("user_id"),
        click=pl.when(is_bot).then(pl.col("arm") == "a").otherwise("click"),
    )
    if case == "a thin arm":
        is_quiet = row.is_between(7200, 8399)
        log = log.filter(~is_quiet | ((row % 100 == 0) & (pl.col("arm") != "c")))

    def watched(*arguments):
        batches.append(0)
        for each in rows_of(*arguments):
            batches[-1] += 1
            yield each

    monkeypatch.setattr(SegmentCounts, "rows_of", watched)
    monkeypatch.setattr(head_start, "takewhile", lambda _, steps: islice(steps, None if finishes else 1))
    segments = found(log.drop("plan"), batch_rows=3000)
    counted = {(each["value"], arm["name"]): arm["rows"] for each in segments["values"] for arm in each["arms"]}
    assert counted == {
        (d, arm): n for d, arm, n in log.filter(user_id=pl.col("user_id").abs()).group_by("device", "arm").len().rows()
    }
    assert batches == [4 if finishes else 1] * (case != "right") + [4]


@settings(max_examples=25)
@given(st.lists(st.text(min_size=1), min_size=2, max_size=3))
def test_a_groups_name_gives_back_its_values(values):
    values = [value.strip() or "x" for value in values]
    assert group_values(group_name(values), len(values)) == values


@settings(max_examples=15)
@given(st.integers(8, 300), st.sampled_from([0, 0.02, 0.5, 1]), st.integers(0, 99))
def test_a_tiny_log_of_equal_arms_ends_in_an_answer(rows, rate, seed):
    log = visits(np.full((3, 3), rate), rows, seed=seed).with_columns(arm=pl.int_range(pl.len()) % 3)
    segments = found(log)
    assert not segments["by"] and {*segments["tried"], *segments["left_out"]} <= {"device", "plan"}


def test_the_sample_gets_its_segments_on_one_screen_and_a_command_that_runs(cli):
    shown = cli("pick", SAMPLES / "segments.parquet", "-p", "thompson", "--runs", 2)
    assert "Show each segment its own arm" in shown.out and len(shown.out.splitlines()) <= 24
    command = shlex.split(shown.out[shown.out.index("replay allocate") : shown.out.index("More:")].replace("\\\n", ""))
    groups = cli(*command[1:], "--format", "json").json["groups"]
    assert [max(each["allocation"]["weights"].values()) > 0.9 for each in groups] == [True] * 3


def test_context_ends_in_a_command_that_runs(cli, tmp_path):
    visits(rows=9000).write_parquet(tmp_path / "log.parquet")
    call = ("pick", tmp_path / "log.parquet", "--context", "device", "-p", "linucb", "-p", "thompson", "--runs", 2)
    test = cli(*call, "--format", "json").json["verdict"]["next_test"]
    assert cli(*(test["command"] or test["instead"])[1:], "--format", "json").json["by"] == ["device"]


def test_the_page_draws_each_arm_in_each_segment_and_a_saved_result_is_the_same(tmp_path):
    data = pick(visits().with_columns(pl.col("device").replace({"tablet": "<b>x</b>"})))
    replay.Result(json.loads(json.dumps(data))).save(tmp_path / "page.html")
    page = (tmp_path / "page.html").read_text()
    chart = re.search(r"Which arm is best for each device\?.*?</figure>", page, re.DOTALL)[0]
    assert "<b>x" not in page and "&lt;b&gt;x" in chart
    rates = [float(rate) / 100 for rate in re.findall(r">[abc]: (\d+\.\d+)%<", chart)]
    assert rates == approx(APART.ravel(), abs=0.03)


def test_by_takes_several_columns_and_gives_each_winner_and_the_total():
    data = replay.pick(visits().filter(pl.col("device") != "tablet"), by=["device", "plan"], **QUICK).to_dict()
    actions = {each["group"]: each["verdict"]["action"] for each in data["groups"]}
    expected = {f"{device}, {plan}": WINNERS[device] for device in DEVICES[:2] for plan in ("free", "paid")}
    assert {group: action["arm"] for group, action in actions.items()} == expected
    assert holds(data["summary"]["gain"], 30_000 * (GAIN - 0.1 * (0.2 - 0.4 / 3)))
    assert re.search(r"desktop, paid [\d,]+ show b .* In all 2\d,\d+ \+", prose(data))
