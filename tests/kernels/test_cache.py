"""The cache of compiled code, as one process after another meets it."""

import os
import subprocess
import sys

import numpy as np
import pytest

from replay.kernels import cache
from replay.kernels.jit import compiled, kernel
from replay.kernels.rng import uniform

USER = """
import logging
from pathlib import Path
from replay.kernels import cache
cache._ROOT = Path(__file__).parent
from replay.kernels.jit import compiled
from middle import scaled

@compiled
def answer(x):
    return scaled(x)

logging.basicConfig(level="INFO")
print(answer(7))
"""
MIDDLE = "from replay.kernels.jit import helper\nfrom constants import FACTOR\nscaled = helper(lambda x: FACTOR * x)\n"


@pytest.fixture(autouse=True)
def said(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.setattr("replay.kernels.jit._say", (lines := []).append)
    return lines


def double(x: int) -> int:
    return 2 * x


def test_a_constant_changed_two_imports_away_is_compiled_in_afresh_and_new_file_times_are_not(tmp_path):
    (unused := cache.home() / "unused").mkdir(parents=True)
    found = []
    for second, factor in enumerate((2, 2, 3)):
        for name, text in {"user": USER, "middle": MIDDLE, "constants": f"FACTOR = {factor}"}.items():
            (tmp_path / f"{name}.py").write_text(text)
            os.utime(tmp_path / f"{name}.py", (second, second))
        done = subprocess.run([sys.executable, "-B", tmp_path / "user.py"], capture_output=True, text=True)
        found.append((done.stdout.strip(), "Compiling" in done.stderr, len(list(cache.home().rglob("*.nbc")))))
        assert unused.exists() == (second < 2)  # old folders go once something is compiled
        if second == 0:
            os.utime(unused, (0, 0))
    assert found == [("14", True, 1), ("14", False, 1), ("21", True, 2)]


@pytest.mark.parametrize("make", [compiled, kernel])
@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
def test_a_damaged_file_is_replaced(make, suffix, said):
    assert make(double)(1) == 2
    (file,) = cache.home().rglob(f"*.{suffix}")
    file.write_bytes(file.read_bytes()[:40])
    assert make(double)(2) == make(double)(2) == 4
    said.clear()
    assert (make(double)(3), said) == (6, [])


@pytest.mark.parametrize("make", [compiled, kernel])
def test_an_unwritable_folder_is_named_and_does_no_harm(make, tmp_path, said):
    (tmp_path / "cache").write_text("a file in the folder's place")
    assert make(double)(4) == 8
    assert str(tmp_path / "cache") in said[-1] and "NUMBA_CACHE_DIR" in said[-1]


@pytest.mark.parametrize("make", [compiled, kernel])
def test_a_warm_cache_that_is_read_only_is_used(make, said, monkeypatch, capsys):
    """Permissions do not bind root, so the test of the folder is made to fail."""
    assert make(double)(1) == 2
    before = cache.files_in(cache.home())
    monkeypatch.setattr(cache, "_is_writable", lambda _: False)
    monkeypatch.setattr("numba.config.DEBUG_CACHE", True)
    said.clear()
    assert (make(double)(4), said) == (8, [])
    assert "data loaded" in capsys.readouterr().out
    assert compiled(double)(0.5) == 1 and "Cannot write" in said[-1]
    assert cache.files_in(cache.home()) == before


def test_a_compiled_function_takes_any_array_and_calls_helpers_and_its_like():
    twice = compiled(double)

    @compiled
    def noisy_sum(values, rng, times=1):
        return twice(values[0] + values[1]) * times + uniform(rng)

    for values in (np.array([1, 2]), np.array([1.0, 9, 2])[::2]):
        assert 6 < noisy_sum(values, np.ones(1, np.uint64)) < 7
    assert 12 < noisy_sum(np.array([1, 2]), times=2, rng=np.ones(1, np.uint64)) < 13


def test_help_does_not_import_numba():
    done = subprocess.run([sys.executable, "-X", "importtime", "-m", "replay", "--help"], capture_output=True)
    assert b"typer" in done.stderr and b"numba" not in done.stderr
