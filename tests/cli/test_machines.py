"""What differs between users' machines: Windows' shell and code pages, the installer, and the working folder."""

import os
import subprocess
import sys

import pytest

from adapters.extras import how_to_install
from tests.support import COMMAND, ROOT

ENVIRONMENT = os.environ | {"PYTHONPATH": str(ROOT)}
AS_WINDOWS = """
import os, types
import typer.core
from replay.cli import main
typer.core.os = types.SimpleNamespace(**vars(os) | {"name": "nt"})
main()
"""


def test_on_windows_globs_stay_ours_and_redirected_output_keeps_names(tmp_path):
    (tmp_path / "logs/_temporary").mkdir(parents=True)
    for name in ("logs/part.csv", "logs/_temporary/part.csv"):
        (tmp_path / name).write_text("arm,click\n" + "赤,1\n青,0\n青,1\n赤,0\n" * 25, encoding="utf-8")
    done = subprocess.run(
        [sys.executable, "-c", AS_WINDOWS, "inspect", "logs/**/*.csv", "--format", "csv"],
        cwd=tmp_path,
        env=ENVIRONMENT | {"PYTHONIOENCODING": "cp1252"},
        capture_output=True,
        check=True,
    )
    assert "赤,50," in done.stdout.decode() and "青,50," in done.stdout.decode()


def test_a_redirected_error_keeps_names(tmp_path):
    environment = ENVIRONMENT | {"PYTHONIOENCODING": "cp1252"}
    done = subprocess.run([*COMMAND, "inspect", "журнал.csv"], cwd=tmp_path, env=environment, capture_output=True)
    assert "журнал.csv: no such file" in done.stderr.decode()


@pytest.mark.parametrize(
    ("own", "code"), [("adapters.py", "import replay"), ("adapters/__init__.py", "import adapters, replay")]
)
def test_a_users_own_adapters_module_is_named(tmp_path, own, code):
    (tmp_path / own).parent.mkdir(exist_ok=True)
    (tmp_path / own).write_text("print('mine')")
    done = subprocess.run([sys.executable, "-c", code], cwd=tmp_path, env=ENVIRONMENT, capture_output=True, text=True)
    assert f"ImportError: {tmp_path / own} shadows" in done.stderr
    assert ("mine" in done.stdout) == ("adapters" in code)


@pytest.mark.parametrize(
    ("record", "advice"),
    [
        ("pipx_metadata.json", "pipx inject barbar-replay fastexcel"),
        ("uv-receipt.toml", 'uv tool install --reinstall ".[cluster,delta,excel]"'),
        ("pyvenv.cfg", "pip install fastexcel"),
    ],
)
def test_the_advice_for_an_extra_suits_the_installer(tmp_path, monkeypatch, record, advice):
    (tmp_path / record).touch()
    monkeypatch.setattr(sys, "prefix", str(tmp_path))
    assert advice in how_to_install("excel")


def test_a_sweep_has_a_limit():
    from replay import UsageError
    from replay.policies.spec import parse_policies

    values = "/".join(map(str, range(1, 301)))
    assert len(parse_policies([f"ucb1:alpha={values}"])) == 300
    with pytest.raises(UsageError, match="27,000,000 combinations, and the limit is 1,000"):
        parse_policies([f"ucb1:alpha={values},cap={values},burn_in={values}"])
