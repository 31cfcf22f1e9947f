"""The project as a whole: its layers, its wheel, and the commands in its docs."""

import ast
import graphlib
import gzip
import os
import re
import shlex
import shutil
import subprocess
import sys

import pytest
from openfeature import api as openfeature

import replay
from replay.cli import app
from replay.options import OPTIONS, Keywords, flag
from tests.support import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
LAYERS = [
    "adapters",
    "records",
    "kernels",
    "attacks",
    "policies",
    "summary",
    "engine",
    "stats",
    "runs",
    "forecast",
    "decision",
    "allocation",
    "study",
    "report",
    "cli",
]
ONLY = {
    "adapters": set(),
    "records": {"records", "errors"},
    "report": {"report", "records", "errors", "options", "words"},
}
"""All that these layers may import. So a report can neither run a policy nor decide anything."""


def imported_layers(path):
    for node in ast.walk(ast.parse(path.read_text())):
        names = [alias.name for alias in node.names] if isinstance(node, ast.Import | ast.ImportFrom) else []
        for name in [f"{node.module}.{name}" for name in names] if isinstance(node, ast.ImportFrom) else names:
            if name.startswith("replay."):
                yield name.split(".")[1]


@pytest.mark.parametrize("layer", LAYERS)
def test_data_goes_one_way(layer):
    folder = ROOT / "adapters" if layer == "adapters" else ROOT / "replay" / layer
    used = {name for path in folder.rglob("*.py") for name in imported_layers(path)}
    assert list(folder.rglob("*.py"))
    assert not used & set(LAYERS[LAYERS.index(layer) + 1 :])
    assert used <= ONLY.get(layer, used)


def test_every_package_is_a_layer():
    assert {path.parent.name for path in ROOT.glob("replay/*/__init__.py")} == set(LAYERS[1:])


def test_no_module_imports_itself_in_a_circle():
    """Imports inside functions count too. A package's `__init__` is its own module, apart from those in it."""
    paths = [path for package in ("adapters", "replay") for path in (ROOT / package).rglob("*.py")]
    modules = {".".join(p.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): p for p in paths}
    graph = {name: set() for name in modules}
    for name, path in modules.items():
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.ImportFrom):
                wanted = (f"{node.module}.{alias.name}" for alias in node.names)
                graph[name] |= {module if module in modules else node.module for module in wanted}
            elif isinstance(node, ast.Import):
                graph[name] |= {alias.name for alias in node.names}
    assert set(graphlib.TopologicalSorter(graph).static_order()) >= set(modules)


@pytest.mark.parametrize("packed", [gzip.compress(b"arm,click")])
def test_a_tests_name_does_not_depend_on_the_clock(request, packed):
    assert request.node.name.endswith("[packed]")


def test_help_puts_the_common_options_first(cli):
    headings = re.findall(r"^(\w.*):$", cli("pick", "--help").out, re.MULTILINE)
    assert headings[:5] == ["Example", "Arguments", "Most often needed", "What to run", "The log's columns"]


def test_help_loads_nothing_heavy():
    code = "import sys, replay.cli; print(sorted({'numpy', 'numba', 'polars', 'pyarrow'} & set(sys.modules)))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "[]\n"


def test_the_wheel_works_away_from_the_checkout(small_log, tmp_path):
    install = ["install", "-q", "--no-deps", "--no-index", "--no-build-isolation", "--target", tmp_path / "site", ROOT]
    subprocess.run([sys.executable, "-m", "pip", *install], check=True, capture_output=True)
    there = {"cwd": tmp_path, "env": os.environ | {"PYTHONPATH": str(tmp_path / "site")}, "text": True}
    found = subprocess.check_output([sys.executable, "-c", "import replay; print(replay.__file__)"], **there)
    assert found.startswith(str(tmp_path))
    assert (tmp_path / "site/replay/py.typed").exists()
    command = [tmp_path / "site/bin/replay", "run", small_log, "-p", "uniform", "--out", "report.html"]
    assert "Policies by real clicks" in subprocess.check_output(command, **there)


def test_python_takes_every_option_and_refuses_others():
    assert set(Keywords.__annotations__) == set(OPTIONS)
    with pytest.raises(replay.UsageError, match="Did you mean 'budgets'"):
        replay.run(live="0.1,0.2", rounds=9, budget=1)


def test_every_command_and_option_is_documented():
    reference = (ROOT / "docs/reference.md").read_text()
    assert [c for c in app.registered_commands if f"replay {c.callback.__name__}" not in reference] == []
    assert [name for name in OPTIONS if f"`{flag(name)}" not in reference] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https?:|#)([^)#]+)", page.read_text())
    assert [target for target in targets if not (page.parent / target).exists()] == []


def blocks(page, *languages):
    return re.findall(rf"```(?:{'|'.join(languages)})\n(.*?)```", page.read_text(), re.DOTALL)


@pytest.mark.parametrize("page", [p for p in PAGES if blocks(p, "sh", "console", "python")], ids=lambda page: page.name)
def test_the_docs_commands_run_and_print_what_is_shown(cli, page, tmp_path, monkeypatch):
    """In a `console` block, each line after a command must be in its output; `...` stands for lines left out."""
    for folder in ("sample_logs", "examples"):
        shutil.copytree(ROOT / folder, tmp_path / folder)
    monkeypatch.chdir(tmp_path)
    for block in blocks(page, "sh", "console"):
        call = None
        for line in re.sub(r"(?m)^((?:\$ )?replay .*)\\\n", r"\1 ", block).splitlines():
            if line.removeprefix("$ ").startswith("replay "):
                call = cli(*shlex.split(line.removeprefix("$ "), comments=True)[1:])
                assert call.code == 0, f"{line}\n{call.err}"
            elif line.startswith("echo "):
                subprocess.run(line, shell=True, check=True)
            elif block.startswith("$ ") and line != "...":
                assert line in call.out + call.err, line
    for block in blocks(page, "python"):
        exec(block, {})
    openfeature.shutdown()  # a provider would go on watching its file
