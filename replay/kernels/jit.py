"""Kernels: C functions that are compiled on first use and cached on disk.

Kernels are called by address, so the engine's loop is compiled once, whatever the policy. What runs is always the
object file that the cache holds, so a cold and a warm cache give the same numbers.
"""

import ctypes
import logging
import os
import threading
from collections.abc import Callable
from functools import cache as once
from functools import cached_property
from pathlib import Path
from typing import Any, TypeVar, cast

from replay import stopping
from replay.kernels import cache, machine
from replay.kernels.kinds import FLOAT, INT, KEY, Signature, void
from replay.kernels.parts import helper

__all__ = ["Kernel", "c_prototype", "compiled", "helper", "kernel"]

F = TypeVar("F", bound=Callable[..., Any])

_LOADING = threading.RLock()


@once
def _say(text: str) -> None:
    logging.getLogger("replay").info(text)


class Kernel:
    """A function of structs, integers and floats, compiled when its address is first needed."""

    def __init__(self, function: Callable[..., Any], signature: Signature) -> None:
        self._function = function
        self._signature = signature
        self._address = 0
        self._callable: Callable[..., Any] | None = None

    @property
    def name(self) -> str:
        return f"{self._function.__module__}:{self._function.__qualname__}"

    @property
    def is_ready(self) -> bool:
        """Loaded, or in the cache."""
        return bool(self._address) or os.path.exists(self._path)

    @property
    def _path(self) -> Path:
        return cache.folder() / self._file

    @cached_property
    def _file(self) -> str:
        return cache.file_name(self._function, self._signature)

    def store(self) -> bool:
        """Put it in the cache without loading it. False if that cannot be written."""
        self._code()
        return self.is_ready

    @property
    def address(self) -> int:
        if not self._address:
            with stopping.held(), _LOADING:  # LLVM's callbacks and finalisers would swallow an exception
                self._address = self._address or machine.load(self._code())
        return self._address

    def _code(self) -> bytes:
        if (code := cache.read(path := self._path)) is None:
            _say("Compiling for this machine. Later runs start at once.")
            from replay.kernels.compiler import translate

            code = machine.assemble(translate(self._function, self._signature))
            if not cache.write(path, code):
                _say(f"Cannot write to {path.parent}, so each run compiles. Set NUMBA_CACHE_DIR to another folder.")
        return code

    def __call__(self, *arguments: float) -> Any:
        """Call it from Python, with structs given by address. The GIL is released meanwhile."""
        if self._callable is None:
            self._callable = c_prototype(self._signature)(self.address)
        result = self._callable(*arguments)
        stopping.check()
        return result


def c_prototype(signature: Signature) -> Any:
    """The ctypes form of a kernel's signature."""
    kinds: dict[Any, Any] = {FLOAT: ctypes.c_double, INT: ctypes.c_int64, KEY: ctypes.c_uint64, void: None}
    return ctypes.CFUNCTYPE(*(kinds.get(kind, ctypes.c_void_p) for kind in (signature.returns, *signature.arguments)))


def kernel(signature: Signature) -> Callable[[Callable[..., Any]], Kernel]:
    return lambda function: Kernel(function, signature)


def compiled(function: F) -> F:
    """Compile a function of NumPy arrays and numbers for Python to call. It is cached, and runs without the GIL."""
    import numba

    return cast(F, numba.njit(cache=True, nogil=True, error_model="numpy")(function))
