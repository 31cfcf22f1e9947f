"""Warnings: each code is declared, and where one is shown follows from its code and never from its words."""

import ast
from collections import Counter

import polars as pl
import pytest

import replay
from replay.records.warnings import KINDS
from tests.support import ROOT, make_log

DECLARATION = ROOT / "replay/records/warnings.py"


def nodes(paths):
    return [node for path in paths for node in ast.walk(ast.parse(path.read_text()))]


def texts(found):
    return [node.value for node in found if isinstance(node, ast.Constant) and isinstance(node.value, str)]


def test_every_code_is_declared_once_and_used():
    source = nodes({*ROOT.glob("replay/**/*.py"), *ROOT.glob("adapters/**/*.py")} - {DECLARATION})
    calls = [node for node in source if isinstance(node, ast.Call) and len(node.args) == 2]
    given = set(texts(call.args[0] for call in calls if ast.unparse(call.func).lower().endswith("note")))
    declared = Counter(word for text in texts(nodes([DECLARATION])) for word in text.split() if word in KINDS)
    assert len(given) > 80 and given <= set(KINDS) <= set(texts(source))
    assert [code for code, times in declared.items() if times > 1 and "-" in code] == []


@pytest.mark.parametrize("word", ["round", "regret", "a run", "The replay", "St. Louis"])
def test_a_groups_name_changes_nothing_on_the_screen_but_that_name(word):
    def screen(name):
        tests = [make_log([0.05, 0.1], 4000, seed=n).with_columns(experiment=pl.lit(f"{name} {n}")) for n in (1, 2)]
        options = {"policies": ["thompson"], "runs": 2, "horizon": 10**5, "attacks": ["promote"], "budgets": [1]}
        return repr(replay.pick(pl.concat(tests), **options))

    plain = "x" * len(word)
    assert "! Rows from several experiments are pooled" in (shown := screen(plain))
    assert screen(word).split() == shown.replace(plain, word).split()
