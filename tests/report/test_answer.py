"""The answer of `pick`: it fits its screen, says the right thing of logs with known truth, and agrees with itself."""

import copy
import os
import re
import shlex
from functools import cache
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

import replay
from tests.support import as_saved_earlier, holds, make_log

FIXTURES = Path(__file__).parents[1] / "cli" / "fixtures"
QUICK = {"policies": ["thompson", "ab-test", "uniform"], "runs": 2, "rounds": 2000, "jobs": 1}
BY_BUDGET = QUICK | {"budgets": ["1%"], "attacks": ["promote"], "update_every": 2000}
DAILY = {"horizon": "10d", "traffic": 20_000, "update_every": "1d"}
JARGON = r"\brounds?\b|\btied?\b|\d+x\d+|\bregret\b|\bNone\b|\bnan\b"


def screen(data):
    text = repr(replay.Result(data))
    assert len(text.splitlines()) <= {"pick": 32, "fraud": 60}[data["command"]], text
    assert max(map(len, text.splitlines())) <= 80, text
    return " ".join(text.split())


@cache
def defended():
    log = make_log([0.02, 0.03, 0.06], 30_000, names=["popup", "video", "coupon"])
    log = log.with_columns(user_id=np.random.default_rng(0).integers(20_000, size=len(log)))
    options = QUICK | DAILY | {"policies": ["thompson", "barbar-ctr"], "horizon": "20d"}
    return replay.pick(log, **options).to_dict()


def generated(seed):
    """A third have identical arms; the sizes run from a handful of clicks to a plain winner."""
    rng = np.random.default_rng(seed)
    arms, level, spread = rng.choice([2, 3, 5, 8]), rng.choice([0.004, 0.05, 0.3]), (0, 0.1, 0.6)[seed % 3]
    rates, horizon = level * (1 + spread * rng.uniform(-1, 1, arms)), int(rng.choice([10**4, 10**5]))
    log = make_log(rates, int(rng.choice([3000, 20_000])), seed=seed)
    clock = {"traffic": 2000, "bots": "2x100"} if seed % 4 == 0 else {}
    return rates, replay.pick(log, **BY_BUDGET, **clock, horizon=horizon).to_dict()


@pytest.mark.parametrize("seed", range(12 * int(os.environ.get("REPLAY_TEST_EFFORT", "1"))))
def test_no_sentence_contradicts_another_or_the_truth(seed):
    rates, data = generated(seed)
    text, verdict = screen(data), data["verdict"]
    action, test, deploy = verdict["action"], verdict["next_test"], verdict["deploy"]
    assert not re.search(JARGON, text)
    now, later = re.fullmatch(r".*These arms: (.*)Your next test like this: (.*)", text).groups()
    assert now.startswith({"show": f"Show '{action['arm']}'.", "keep": "Keep", "wait": "Wait."}[action["do"]])
    headlines = {
        "run": "Run Thompson",
        "ab_test": "Run a plain",
        "keep": "No bandit is",
        "wait": "This log cannot tell",
    }
    assert [do for do, words in headlines.items() if words in later] == [test["do"]]
    assert later.startswith(headlines[test["do"]]) and not re.search("Thompson|bandit|allocate", now)
    assert verdict["answer"]["do"] in (test["do"], action["do"])
    if action["varies_by_day"] is None:  # a saved result does not hold the log's days
        assert replay.Result(as_saved_earlier(data)).to_dict() == data
    assert ("% sure" in text) == (action["do"] == "show")
    if test["do"] == "wait":
        assert not re.search("Thompson|bots|allocate", text)
    if test["do"] == "run":
        assert deploy["gain"]["low"] > 0 and test["gain"]["low"] > 0
        assert f"-p {test['policy']} " in text and test["policy"].startswith(deploy["policy"])
    if action["do"] == "show":
        assert int(action["arm"]) == rates.argmax()
    if np.ptp(rates) == 0:
        assert action["do"] == test["do"] == "wait"
        assert all(point["bots"] is point["half_gain_bots"] is None for point in data["breaking_points"])
    (uniform,) = [r for r in data["projection"]["results"] if (r["policy"], r["attack"]) == ("uniform", None)]
    assert holds(uniform["ctr"], data["log"]["clicks"] / data["log"]["rows"])


def test_an_equal_split_is_forecast_to_earn_what_it_earned_on_many_arms_with_few_clicks():
    data = replay.run(make_log([0.004] * 34, 10_000), policies=["uniform"], horizon=10**6, runs=1).to_dict()
    assert data["projection"]["results"][0]["ctr"]["mean"] == pytest.approx(data["log"]["clicks"] / 10_000, rel=0.05)


@pytest.mark.parametrize(
    ("rates", "horizon", "now", "later", "in_one"),
    [
        ([0.05, 0.1], 3000, "Show '1'.", "Run a plain A/B test", "show"),
        ([0.3, 0.34, 0.34], 10**5, "Wait.", "Run a plain A/B test", "ab_test"),
        ([0.05, 0.1, 0.2], 10**5, "Show '2'.", "Run Thompson sampling, with a prior for new arms. For 100,000", "run"),
    ],
)
def test_each_part_is_the_simplest_thing_that_does_as_well(rates, horizon, now, later, in_one):
    data = replay.pick(make_log(rates, 20_000), **BY_BUDGET, horizon=horizon).to_dict()
    assert f"These arms: {now}" in screen(data) and f"Your next test like this: {later}" in screen(data)
    assert data["verdict"]["answer"]["do"] == in_one


def test_a_log_that_cannot_tell_says_how_many_more_days_would():
    """Rates of 10% and 11% take 14,750 impressions an arm at 5% and 80% power, and the log has 2,000."""
    counts = pl.DataFrame({"arm": ["a", "b"], "impressions": 2000, "clicks": [200, 220]})
    text = screen(replay.pick(counts, **BY_BUDGET, traffic=1000).to_dict())
    assert re.search(r"'b' is \d+% likely to be best.*may lose up to \d+ clicks against the true winner", text)
    assert float(re.search(r"To tell About (\d+) days more", text)[1]) == pytest.approx(25.5, abs=1)


def test_the_threats_stand_beside_the_plain_the_robust_and_the_advised_policy():
    data = defended()
    text, advice = screen(data), data["verdict"]["defended"]
    assert not re.search(JARGON, text)
    assert "Run Thompson sampling, with defences against bots. For 20 days" in text and "per_user=1" in advice["policy"]
    assert re.search(r"what if bots faked up to \d+% of the clicks\? .* Thompson BARBAR for as advised,", text)
    for label, name, later in (("many quiet bots", "quiet", False), ("a raid later", "raid", True)):
        aims = [t["lost"] for t in data["threats"] if t["name"] == name and ("when" in t["attack"]) == later]
        worst = [max(lost[policy] for lost in aims) for policy in ("thompson", "barbar-ctr", advice["policy"])]
        shown = re.search(rf"{label} (\S+) (\S+) (\S+)", text).groups()
        assert [float(cell.replace(",", "")) for cell in shown] == pytest.approx(worst, rel=0.006)
    assert "rotating" in advice["falls"] and "trusted users, such as paying ones, stops bots that change ids" in text
    assert "Breaking points under bots that promote" in repr(replay.Result(data, details=True))


def test_barbar_keeps_its_column_though_another_policy_withstands_fraud_better():
    options = QUICK | {"policies": ["thompson", "barbar", "tsallis-ctr"], "update_every": 2000, "horizon": 10**5}
    data = replay.pick(make_log([0.05, 0.1, 0.2], 20_000), **options, traffic=10_000).to_dict()
    assert data["verdict"]["defended"]["robust"] == "tsallis-ctr"
    assert re.search("Thompson the paper's Tsallis-INF .* sampling BARBAR for click rates", screen(data))


def test_fraud_quotes_the_fewest_fake_clicks_that_halve_a_policys_gain():
    """A cap stops loud bots, which would have to fake nearly all clicks. It does not stop quiet ones."""
    log = make_log([0.02, 0.06], 20_000).with_columns(user_id=np.random.default_rng(0).integers(15_000, size=20_000))
    data = replay.fraud(log, **QUICK | DAILY | {"policies": ["thompson:cap=3"]}).to_dict()
    shares = [point["fake_share"] for point in data["breaking_points"] if point["fake_share"]]
    quoted = re.search(r"would lose half its gain if ([\d.]+)% of clicks were fake", screen(data))[1]
    assert float(quoted) == pytest.approx(100 * min(shares), rel=0.05) and max(shares) > 2 * min(shares)


@pytest.mark.parametrize(("when", "is_later"), [(".3", True), ("3e-1", True), ("0.0", False)])
def test_a_threat_is_named_by_when_it_begins_however_that_was_typed(when, is_later):
    options = QUICK | DAILY | {"policies": ["thompson"], "attacks": [f"promote:when={when}"], "horizon": "4d"}
    data = replay.pick(make_log([0.02, 0.06], 8000), **options).to_dict()
    saved_earlier = data | {
        "threats": [{k: v for k, v in t.items() if k not in ("begins", "size")} for t in data["threats"]]
    }
    for text in map(screen, (data, saved_earlier)):
        assert ("raid later" in text, "loud bots, later" in text, "at launch" not in text) == (is_later,) * 3


def test_a_click_value_gives_gains_and_losses_in_money(cli, tmp_path):
    replay.Result(data := defended()).save(tmp_path / "pick.json")
    call = cli("report", tmp_path / "pick.json", "--click-value", "0.40EUR")
    assert len(call.out.splitlines()) <= 32
    gains = [float(amount.replace(",", "")) for amount in re.findall(r"worth ([\d,]+) EUR", call.prose)]
    parts = [data["verdict"][part]["gain"]["mean"] for part in ("action", "next_test")]
    assert gains == pytest.approx(0.4 * np.array(parts), rel=0.006)
    lost = max(threat["lost"]["thompson"] for threat in data["threats"] if threat["name"] == "loud")
    money = re.search(r"EUR lost against .* loud bots (\S+)", call.prose)[1]
    assert float(money.replace(",", "")) == pytest.approx(0.4 * lost, rel=0.006)


@settings(max_examples=20, phases=[Phase.generate])
@given(st.lists(st.integers(1, 40), max_size=9), st.integers(1, 900), st.integers(1, 60), st.booleans())
def test_the_screen_holds_whatever_the_warnings_and_names(lengths, path, name, money):
    data = as_saved_earlier(copy.deepcopy(defended()))
    data["warnings"] = [{"code": f"new-{n}", "message": f"Odd{' thing' * k}. More."} for n, k in enumerate(lengths)]
    data["options"] |= {"logs": ["d" * path + "/log.csv"]} | ({"click_value": "2 USD"} if money else {})
    long = {arm["name"]: arm["name"] * name for arm in data["log"]["arms"]}
    data["log"]["arms"] = [arm | {"name": long[arm["name"]]} for arm in data["log"]["arms"]]
    data["projection"] |= {"arms": list(long.values())}
    data["projection"]["best_arm"]["arm"] = long["coupon"]
    text = screen(data)
    shown = text.count("! Odd")
    assert shown == len(lengths) or re.search(rf"{len(lengths) - shown} (more )?warning", text)
    command = repr(replay.Result(data)).partition("in place of this one:")[2].partition("\nMore:")[0]
    assert shlex.split(command.replace("\\\n", ""))[:3] == ["replay", "allocate", *data["options"]["logs"]]


def test_a_warning_about_tables_that_are_not_shown_is_only_counted():
    notes = [
        {"code": "assumed-uniform", "message": "An equal split is assumed."},
        {"code": "short-runs", "message": "The log ran out for some runs."},
        {"code": "ranked-list", "message": "This looks like a log of ranked lists."},
    ]
    text = screen(defended() | {"warnings": notes})
    assert text.index("! This looks like") < text.index("! An equal split")
    assert "ran out" not in text and "1 more warning" in text
    assert "The gain assumes one slot" in text


def test_fraud_keeps_its_table_of_budgets_beside_the_threats():
    text = screen(replay.fraud(make_log([0.05, 0.1], 8000), **QUICK, **DAILY | {"horizon": "3d"}).to_dict())
    assert "Policy clean 0.1% 0.3% 1% 3% 10%" in text and "change ids" in text


def test_a_result_of_the_first_release_gets_an_answer_and_is_whole_under_details(cli):
    short, whole = (cli("report", FIXTURES / "synthetic-pick-format-1.json", *more) for more in ([], ["--details"]))
    assert len(short.out.splitlines()) <= 32 and not re.search(JARGON, short.out)
    assert "Show '2'." in short.out and "Run Thompson sampling. For The 916 impressions that a replay" in short.prose
    assert all(title in whole.out for title in ("Forecast for", "Under fraud", "Tuning", "Epochs of", "Arms"))


def test_a_ranked_list_leads_with_its_best_page_and_counts_pages():
    text = screen(defended() | {"log": defended()["log"] | {"best_page": ["coupon", "video"]}})
    assert text.startswith("The log: 15,000 pages") and "Show this page, from the top: coupon, video." in text
    assert "impressions" not in text


def test_the_screen_and_the_page_word_the_stored_answer_and_do_not_decide_again(tmp_path):
    data = copy.deepcopy(defended())
    assert (data["verdict"]["action"]["do"], data["verdict"]["next_test"]["do"]) == ("show", "run")
    data["verdict"] |= {"action": {"do": "wait", "horizon": 9}, "next_test": {"do": "keep"}}
    replay.Result(data).save(tmp_path / "page.html")
    for text in (screen(data), (tmp_path / "page.html").read_text()):
        assert "Wait. No arm can be" in text and "No bandit is called for" in text and "replay allocate" not in text
