"""The engine's loops and every policy's kernels stay inside their arrays."""

import os
import subprocess
import sys

from tests.support import ROOT


def test_with_bounds_checks():
    command = [sys.executable, "-m", "pytest", "-x", "-q", "tests/kernels/with_bounds_checks.py"]
    done = subprocess.run(
        command, cwd=ROOT, env=os.environ | {"NUMBA_BOUNDSCHECK": "1"}, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stdout + done.stderr
