import json

import pytest

from tests.adapters.support import read, refusal

ACTIONS = [{"k": "one"}, {"k": "two"}]


def lines(*records):
    return "".join(json.dumps(record) + "\n" for record in records)


def dsjson(shown, **more):
    label = {"_label_cost": -1, "_label_probability": 0.5, "_label_Action": shown, "_labelIndex": shown - 1}
    return label | {"a": [shown, 3 - shown], "c": {"_multi": ACTIONS}} | more


@pytest.mark.parametrize(
    "record",
    [
        {"_labelIndex": 1, "_label_Action": 2, "_label_Cost": -1, "_label_Probability": 0.25, "_multi": ACTIONS},
        {"_labelIndex": 1, "_label_COST": -1, "_label_probability": 0.25, "a": {"x": 1}, "_multi": ACTIONS},
        {"_labelIndex": 1, "_label": {"Cost": -1, "Probability": 0.25}, "_multi": ACTIONS},
        {"_multi": [ACTIONS[0], ACTIONS[1] | {"_label": "0:-1:0.25"}]},
        {"_label": {"Action": 2, "Cost": -1, "Probability": 0.25}, "age": 3},
        {"_label": "2:-1:0.25", "age": 3},
    ],
)
def test_every_way_to_write_a_json_label(write, record):
    log = read(write(lines(record), "log.json"))
    assert (log.arm, log.reward, log.propensity, list(log.notes)) == (["2"], [1], [0.25], ["costs-as-rewards"])


def test_a_table_with_a_key_called_label_is_no_vowpal_wabbit(write):
    assert read(write(lines({"_label": "spring", "arm": "a", "click": 1}), "log.json")).arm == ["a"]


def test_the_index_is_trusted_over_the_action(write):
    log = read(write(lines(dsjson(1), dsjson(1, _labelIndex=1)), "log.json"))
    assert log.arm == ["1", "2"] and log.notes["label-index"].startswith("In 1 event,")
    assert "_labelIndex is '2'" in refusal(write(lines(dsjson(1, _labelIndex=2)), "log.json"))
    assert read(write(lines(dsjson(1, a=[205, 101], _label_Action=205)), "log.json")).arm == ["205"]


def test_an_event_stands_for_those_dropped_beside_it(write):
    log = read(write(lines(dsjson(1), dsjson(2, pdrop=0.75), dsjson(2, pdrop=0)), "log.json"))
    assert log.propensity == [1, 0.25, 1]  # 0.5 times the mean weight of 2, over weights of 1, 4 and 1
    assert "1 of 3" in log.notes["dropped-events"]
    assert "row 1: pdrop is '1'" in refusal(write(lines(dsjson(1, pdrop=1)), "log.json"))
    assert "holds '2'" in refusal(write(lines(dsjson(1, pdrop=0.75, _label_probability=2)), "log.json"))


def test_eval_lines_give_the_logged_action_and_no_pool(write):
    log = read(write("1 2:-1:0.5 | x\n1 1:0:0.5 | x\n3 2:0:0.5 | x\n", "log.vw"))
    assert (log.arm, log.pool, log.arms) == (["2", "1", "2"], None, ["1", "2"]) and "vw-eval" in log.notes


def test_a_list_of_actions_is_not_an_eval_line(write):
    log = read(write("1 2:-1:0.5 | x\n1:0:0.5 3 | x\n" * 50, "log.vw"))
    assert log.pool[:2] == [["1", "2"], ["1", "3"]] and "vw-eval" not in log.notes


def test_labels_with_several_costs(write):
    log = read(write("1:0:0 2:-1:0.5 | x\n1:0 3:0:0.5 | x\n2:-1:0.5 1:0:0.5 | x\n", "log.vw"))
    assert (log.arm, log.reward, log.pool[1]) == (["2", "3", "2"], [1, 0, 1], ["1", "3"])
    assert log.notes["several-costs"].startswith("In 1 event,")
    assert "as for --csoaa" in refusal(write("1:0 2:1 3:1 | x\n", "log.vw"))


@pytest.mark.parametrize(
    ("content", "kind"),
    [
        ("ccb shared |u x\nccb action |a 1\nccb action |a 2\nccb slot 0:-1:0.5 |s\n\n", "multi-slot (CCB)"),
        ("slates shared 0.8 |u x\nslates action 0 |a\nslates slot 0:0.5 |s\n\n", "multi-slot (slates)"),
        ("ca 185.1:0.65:0.00006 | x\n", "continuous actions"),
        (lines({"c": {"_multi": ACTIONS, "_slots": [{}]}, "_outcomes": [{"_label_cost": 0}]}), "multi-slot (CCB)"),
        (lines({"_label_ca": {"cost": 0, "pdf_value": 0.1, "action": 3}, "c": {}}), "continuous actions"),
    ],
)
def test_other_kinds_of_log_are_refused_as_what_they_are(write, content, kind):
    assert kind in refusal(write(content, "log.txt"), skip_bad_rows=True)
