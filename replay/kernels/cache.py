"""Compiled kernels on disk: one file each, named after all that went into it, and checked before it is trusted."""

import hashlib
import os
from contextlib import suppress
from dataclasses import is_dataclass
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

from adapters.atomic import atomic_write
from adapters.errors import LogError
from replay.kernels.kinds import Kind, Signature
from replay.kernels.machine import processor

_TOOLS = b"".join(
    Path(__file__).with_name(f"{name}.py").read_bytes() for name in ("compiler", "lanes", "machine", "numba_types")
)
_CHECK_BYTES = hashlib.sha256().digest_size
_LIBRARIES = ("builtins", "llvmlite", "math", "numpy")
"""Modules whose names keep their meaning."""


def _names(code: CodeType) -> list[str]:
    inner = (name for constant in code.co_consts if isinstance(constant, CodeType) for name in _names(constant))
    return [*code.co_names, *inner]


def _in_library(module: str) -> bool:
    return module.partition(".")[0] in _LIBRARIES


def _used_by(function: FunctionType) -> list[Any]:
    """Every helper and constant that it names, also as an attribute of a module."""
    names, spaces, used = _names(function.__code__), [function.__globals__], []
    for space in spaces:
        for name in filter(space.__contains__, names):
            if not isinstance(value := space[name], ModuleType):
                used.append((name, value))
            elif not _in_library(value.__name__) and not any(vars(value) is seen for seen in spaces):
                spaces.append(vars(value))
    return [*used, function.__defaults__, *(cell.cell_contents for cell in function.__closure__ or ())]


def _describe(value: Any, met: dict[FunctionType, int]) -> str:
    """Code is described as it is in memory, for its file may have been replaced since the import."""
    if isinstance(value, FunctionType):
        if value in met or _in_library(value.__module__):
            return f"{value.__qualname__} {met.get(value)}"
        met[value] = len(met)
        return _describe([value.__code__, _used_by(value)], met)
    if isinstance(value, CodeType):
        return _describe([value.co_code, value.co_consts, value.co_names, value.co_argcount], met)
    if isinstance(value, np.ndarray):
        return repr((value.dtype, value.shape, value.tobytes()))
    if isinstance(value, list | tuple):
        return f"({','.join([_describe(item, met) for item in value])})"
    if is_dataclass(value) and not isinstance(value, type | Kind | Signature):
        return _describe([type(value).__name__, *vars(value).values()], met)
    return repr(value)


def folder() -> Path:
    home = os.environ.get("NUMBA_CACHE_DIR") or os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    return Path(home, "barbar-replay", "kernels")


def file_name(function: Any, signature: Signature) -> str:
    key = hashlib.sha256(_TOOLS + _describe([function, signature, processor()], {}).encode()).hexdigest()
    return f"{function.__module__.rpartition('.')[2]}.{function.__name__}.{key[:32]}"


def _check(path: Path, code: bytes) -> bytes:
    return hashlib.sha256(path.name.encode() + code).digest()


def read(path: Path) -> bytes | None:
    """None if the file is missing, unreadable or damaged."""
    try:
        stored = path.read_bytes()
    except OSError:
        return None
    check, code = stored[:_CHECK_BYTES], stored[_CHECK_BYTES:]
    return code if check == _check(path, code) else None


def write(path: Path, code: bytes) -> bool:
    """False if the folder cannot be written. No other is tried."""
    with suppress(OSError, LogError):
        if not str(path).startswith("~"):  # an account may have no home
            path.parent.mkdir(parents=True, exist_ok=True)
            with atomic_write(path) as draft:
                draft.write_bytes(_check(path, code) + code)
            return True
    return False
