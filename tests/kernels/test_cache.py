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


def test_a_constant_changed_two_imports_away_is_compiled_in_afresh(tmp_path):
    (tmp_path / "user.py").write_text(USER)
    (tmp_path / "middle.py").write_text(MIDDLE)
    found = []
    for factor in (2, 2, 3):
        (tmp_path / "constants.py").write_text(f"FACTOR = {factor}")
        done = subprocess.run([sys.executable, "-B", tmp_path / "user.py"], capture_output=True, text=True)
        found.append((done.stdout.strip(), "Compiling" in done.stderr))
    assert found == [("14", True), ("14", False), ("21", True)]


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


def test_compiling_deletes_what_has_long_been_unused():
    old, recent = cache.open_folder("old"), cache.open_folder("recent")
    os.utime(old, (0, 0))
    kernel(double)(1)
    assert (old.exists(), recent.exists()) == (False, True)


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
