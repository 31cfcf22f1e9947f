"""Files as released versions stored them. Every later version must open them whole: never regenerate a fixture."""

import html
import json
import re
from pathlib import Path

import pytest

FIXTURES = Path(__file__).parent / "fixtures"


def holds_all_of(new, old):
    """Keys may be added; nothing may be lost or changed."""
    if isinstance(old, dict):
        return all(key in new and holds_all_of(new[key], value) for key, value in old.items() if key != "format")
    if isinstance(old, list):
        return len(new) == len(old) and all(map(holds_all_of, new, old))
    return new == old


@pytest.mark.parametrize(
    ("name", "figure", "line"),
    [("pick", "36.54%", "thompson,,0,"), ("groups", "s1", "s1,thompson,promote,"), ("inspect", "1,046", "2,1046,413")],
)
def test_a_saved_result_of_format_1_opens_in_every_form(cli, tmp_path, name, figure, line):
    path = FIXTURES / f"synthetic-{name}-format-1.json"
    assert holds_all_of(cli("report", path, "--format", "json").json, json.loads(path.read_text()))
    assert line in cli("report", path, "--format", "csv").out
    assert figure in cli("report", path, "--details", "--out", tmp_path / "page.html").out
    assert figure in (tmp_path / "page.html").read_text()


def test_an_ingested_log_of_format_1_replays_with_no_options(cli):
    log = cli("run", FIXTURES / "synthetic-log-format-1.parquet", "-p", "uniform", "--format", "json").json["log"]
    arms = [(arm["name"], arm["rows"], arm["clicks"]) for arm in log["arms"]]
    assert arms == [("0", 1012, 110), ("1", 942, 196), ("2", 1046, 413)]
    assert log["accept_rate"] == pytest.approx(1 / 3)


def test_a_result_of_the_first_release_gets_an_answer_and_no_figure_that_it_cannot_give(cli):
    verdict = cli("report", FIXTURES / "synthetic-pick-format-1.json", "--format", "json").json["verdict"]
    assert (verdict["answer"]["do"], verdict["answer"]["policy"]) == ("run", verdict["clean"]["leader"])
    assert verdict["deploy"]["chance_best"] is verdict["deploy"]["expected_loss"] is None
    table = cli("report", FIXTURES / "synthetic-pick-format-1.json", "--format", "csv").out
    assert table.splitlines()[0].endswith("verdict,warnings,bots")


def test_a_result_of_the_second_release_gets_its_botnets_as_threats(cli):
    """Commit 59d80e5 wrote it, and kept the bots' losses only among the forecast's entries."""
    saved = json.loads((path := FIXTURES / "synthetic-bots-format-1.json").read_text())
    opened = cli("report", path, "--format", "json").json
    assert holds_all_of(opened, saved) and opened["verdict"]["answer"]["do"] == "run"
    lost = {(e["bots"], e["policy"]): e["regret"]["mean"] for e in saved["projection"]["results"] if e["bots"]}
    assert {(t["bots"], policy): n for t in opened["threats"] for policy, n in t["lost"].items()} == lost
    assert [threat["name"] for threat in opened["threats"]] == ["loud", "quiet"]


def test_a_result_of_the_third_release_gets_the_answer_that_it_printed(cli):
    """Commit 419d264 wrote it, and worked the answer out only for the screen."""
    opened = cli("report", path := FIXTURES / "synthetic-defended-format-1.json", "--format", "json").json
    answer = opened["verdict"]["answer"]
    assert holds_all_of(opened, json.loads(path.read_text()))
    assert (answer["do"], answer["best"]["arm"], answer["best"]["is_sure"]) == ("run", "coupon", True)
    assert " ".join(answer["command"]) == "replay allocate visits.parquet -p thompson:per_user=1 --update-every 1d"


@pytest.mark.parametrize(
    ("name", "arm", "policy"),
    [
        ("pick", "2", "thompson"),
        ("bots", "2", "thompson"),
        ("defended", "coupon", "thompson:per_user=1"),
        ("answer", "b", "thompson"),
    ],
)
def test_a_result_of_each_release_gets_both_parts_in_its_json_screen_and_page(cli, tmp_path, name, arm, policy):
    """Commit 4b0abd9 wrote the last, with `verdict.answer` alone."""
    path = FIXTURES / f"synthetic-{name}-format-1.json"
    opened = cli("report", path, "--format", "json").json
    action, test = opened["verdict"]["action"], opened["verdict"]["next_test"]
    assert holds_all_of(opened, json.loads(path.read_text()))
    assert (action["do"], action["arm"], test["do"], test["policy"]) == ("show", arm, "run", policy)
    gain = float(f"{action['gain']['mean']:.3g}")
    shown = cli("report", path, "-o", tmp_path / "page.html", "-o", tmp_path / "again.json").prose
    for text in (shown, html.unescape((tmp_path / "page.html").read_text())):
        assert re.search(f"Show '?{arm}'?\\.", text) and "Run Thompson sampling" in text
        assert f"+{gain:,.0f} clicks" in text
    assert cli("report", tmp_path / "again.json", "--format", "json").json == opened


def test_an_earlier_result_that_is_too_damaged_to_answer_is_refused(cli, tmp_path):
    saved = json.loads((FIXTURES / "synthetic-pick-format-1.json").read_text())
    saved["verdict"]["clean"]["ctr"] = {}
    (tmp_path / "saved.json").write_text(json.dumps(saved))
    cli("report", tmp_path / "saved.json").refused("saved.json is damaged")
