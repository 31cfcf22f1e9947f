"""The three kinds of compiled function. Numba compiles each on first use, and keeps the result on disk.

A `compiled` function is called by Python, a `kernel` is called by its address, and a `helper` is built into either.
"""

import atexit
import ctypes
import inspect
import logging
import shutil
import threading
from collections.abc import Callable
from contextlib import nullcontext
from functools import cache as once
from functools import cached_property, wraps
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba import types
from numba.extending import overload, register_jitable

from replay import stopping
from replay.kernels import cache
from replay.kernels.structs import signature_of

F = TypeVar("F", bound=Callable[..., Any])
T = TypeVar("T")

_COMPILING = threading.RLock()
_VERSIONS: dict[Any, Callable[[tuple[Any, ...]], Callable[..., Any]]] = {}
"""For each `compiled` function, what finds its version for some arguments."""
_INLINED = {"error_model": "numpy", "forceinline": True}
_C_TYPES: dict[Any, Any] = {
    types.float64: ctypes.c_double,
    types.int64: ctypes.c_int64,
    types.uint64: ctypes.c_uint64,
    types.void: None,
}


@once
def _say(text: str) -> None:
    logging.getLogger("replay").info(text)


@once
def _prune_at_exit(home: Path) -> None:
    """By then this run has marked the folders that it needs, however old their times were."""
    atexit.register(cache.prune, home)


def _build(name: str | None, build: Callable[[bool], T]) -> T:
    """Load or compile a function by `build(cache)`, with numba's cache in the folder of that name."""
    # LLVM's callbacks and finalisers would swallow a KeyboardInterrupt.
    with stopping.held(), _COMPILING, cache.open_folder(name) if name else nullcontext() as folder:
        home, held = cache.home(), cache.files_in(folder) if folder else None
        not_kept = f"Cannot write to {home}, so each run compiles what it lacks. Set NUMBA_CACHE_DIR to another folder."
        if not held:
            _say("Compiling for this machine, which can take half a minute. Later runs skip this.")
            _prune_at_exit(home)
        if folder:
            usual, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder)
            try:
                built = build(True)
                if folder.parent != home and cache.files_in(folder) != held:
                    _say(not_kept)
                return built
            except numba.NumbaError:
                raise
            except Exception:  # unpickling a damaged file can raise anything
                _say(f"Cannot use the compiled code in {home}, so compiling it again.")
                shutil.rmtree(folder, ignore_errors=True)
            finally:
                numba.config.CACHE_DIR = usual
        elif name:
            _say(not_kept)
        return build(False)


def helper(function: F) -> F:
    """Let compiled code call a function. Called from Python, it stays plain Python."""
    return cast(F, register_jitable(**_INLINED)(function))


def compiled(function: F) -> F:
    """Compile a function of NumPy arrays and numbers for Python to call. It runs without the GIL."""
    name, parameters = cache.name_of(function), inspect.signature(function)
    versions: dict[tuple[Any, ...], Callable[..., Any]] = {}

    def build(arguments: tuple[Any, ...]) -> Any:
        signature = tuple(map(numba.typeof, arguments))
        return _build(name, lambda keep: numba.njit([signature], cache=keep, nogil=True, error_model="numpy")(function))

    def version_for(arguments: tuple[Any, ...]) -> Callable[..., Any]:
        kinds = tuple(map(_kind_of, arguments))
        if kinds not in versions:
            versions[kinds] = build(arguments)
        return versions[kinds]

    @wraps(function)
    def call(*arguments: Any, **keywords: Any) -> Any:
        if keywords or len(arguments) != len(parameters.parameters):
            bound = parameters.bind(*arguments, **keywords)
            bound.apply_defaults()
            arguments = bound.args
        result = version_for(arguments)(*arguments)
        stopping.check()
        return result

    overload(call, jit_options=_INLINED, strict=False)(lambda *_arguments, **_keywords: function)
    _VERSIONS[call] = version_for
    return cast(F, call)


def awaits_compiling(function: Callable[..., Any]) -> bool:
    """Whether the cache lacks this `compiled` function, and could keep it."""
    name = cache.name_of(inspect.unwrap(function))
    with cache.open_folder(name) if name else nullcontext() as folder:
        return bool(folder and folder.parent == cache.home() and not cache.files_in(folder))


def in_a_loop(function: F) -> F:
    """A `compiled` function for many calls with arguments of the same types, which are then looked at only once."""
    version: Callable[..., Any] | None = None

    def call(*arguments: Any) -> Any:
        nonlocal version
        version = version or _VERSIONS[function](arguments)
        return version(*arguments)

    return cast(F, call)


def _kind_of(value: Any) -> Any:
    """Tells apart what `numba.typeof` does, in much less time."""
    if isinstance(value, np.ndarray):
        return value.dtype, value.ndim, value.flags.c_contiguous, value.flags.f_contiguous, value.flags.writeable
    if isinstance(value, tuple):
        return type(value), *map(_kind_of, value)
    return kind if (kind := type(value)) in (float, bool) or (kind is int and value < 2**63) else numba.typeof(value)


class Kernel:
    """A C function, compiled when its address is first needed. An exception in it is printed, and not passed on."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function, self._name = function, cache.name_of(function)
        self._signature = signature_of(function)
        self._code: Any = None

    @property
    def address(self) -> int:
        with _COMPILING:
            if self._code is None:
                _build(self._name, self._compile)
        return int(self._code.address)

    def _compile(self, keep: bool) -> None:
        self._code = numba.cfunc(self._signature, cache=keep, error_model="numpy")(self._function)

    @cached_property
    def _callable(self) -> Any:
        return c_prototype(self._signature)(self.address)

    def __call__(self, *arguments: float) -> Any:
        """Call it from Python, with structs given by address. The GIL is released meanwhile."""
        result = self._callable(*arguments)
        stopping.check()
        return result


def kernel(function: Callable[..., Any]) -> Kernel:
    """Make a C function with the annotated signature: of structs, their arrays, integers and floats."""
    return Kernel(function)


def c_prototype(signature: Any) -> Any:
    """The ctypes form of a kernel's signature."""
    return ctypes.CFUNCTYPE(*(_C_TYPES.get(kind, ctypes.c_void_p) for kind in (signature.return_type, *signature.args)))
