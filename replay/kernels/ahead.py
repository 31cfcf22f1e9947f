"""Compile in a second process the kernels that will be needed last, while this one compiles those needed first.

The two meet only in the cache. Nothing waits for the other process, so if it fails the kernels are compiled here.
"""

import gc
import os
import pkgutil
import subprocess
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from replay.kernels.jit import Kernel

_asked: set[str] = set()
"""A program that makes many short studies does not start a process for each."""


@contextmanager
def compiling(kernels: Iterable[Kernel]) -> Iterator[None]:
    """The kernels must be defined at the top of their modules."""
    names, child = [kernel.name for kernel in dict.fromkeys(kernels) if not kernel.is_ready], None
    try:
        is_python = Path(sys.executable or "").name.lower().startswith("python")  # not an application that embeds it
        if is_python and not _asked.issuperset(names):
            _asked.update(names)
            child = _start(names)
        yield
    finally:
        if child:
            child.kill()
            child.wait()


def _start(names: list[str]) -> "subprocess.Popen[bytes] | None":
    command, nothing = [sys.executable, "-P", "-m", __name__, *names], subprocess.DEVNULL
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(os.path.abspath(folder) for folder in sys.path)}
    try:
        return subprocess.Popen(command, stdin=nothing, stdout=nothing, stderr=nothing, env=environment)
    except OSError:
        return None


def main(names: list[str]) -> None:
    gc.disable()
    for name in names:
        if not pkgutil.resolve_name(name).store():
            return


if __name__ == "__main__":
    main(sys.argv[1:])
