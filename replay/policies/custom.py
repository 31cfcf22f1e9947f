"""A user's Python class as a policy. The compiled loop calls it back, so it is replayed exactly as the others are.

    Class(n_arms, rng);   choose() -> arm;   update(arm, reward)

A method that has a parameter named `context` gets the row's features, and a `choose` that has one named `pool` gets
the arms on offer.
"""

import ctypes
import inspect
import operator
import sys
import traceback
import types
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from replay import stopping
from replay.errors import PolicyError
from replay.kernels.jit import c_prototype
from replay.kernels.protocol import SIGNATURES, PolicyState
from replay.kernels.structs import Structs
from replay.policies.base import Setting
from replay.streams import key

_REDRAWS = 1000
"""How often a `choose` that knows nothing of pools is asked for an arm that is on offer."""


@dataclass(frozen=True)
class ShippedFile:
    """A file's text, so that a cluster's workers need no copy of it."""

    path: str
    text: bytes

    @staticmethod
    def read(path: str) -> "ShippedFile":
        try:
            return ShippedFile(path, Path(path).expanduser().read_bytes())
        except OSError as error:
            raise PolicyError(f"{path}: cannot read the policy file ({error.strerror}). Check the path.") from None


def _failure(error: BaseException, file: str, doing: str) -> PolicyError:
    """The user's error, at its deepest line in their file."""
    frames = traceback.extract_tb(error.__traceback__)
    lines = [frame.lineno for frame in frames if frame.filename == file]
    if isinstance(error, SyntaxError) and error.filename == file:
        lines.append(error.lineno)
    place = f"{file}, line {lines[-1]}" if lines else file
    return PolicyError(f"{place}: {doing} raised {type(error).__name__}: {error}")


@cache
def _load_module(file: ShippedFile) -> types.ModuleType:
    module = types.ModuleType(f"replay_policy_{key(0, file.path, file.text):x}")
    module.__file__ = file.path
    sys.modules[module.__name__] = module
    folder = str(Path(file.path).expanduser().resolve().parent)
    if folder not in sys.path:
        sys.path.append(folder)  # so that the file can import its neighbours
    try:
        exec(compile(file.text, file.path, "exec", dont_inherit=True), vars(module))
    except (Exception, SystemExit) as error:
        raise _failure(error, file.path, "loading the file") from error
    return module


def load_class(file: ShippedFile, name: str) -> type:
    module = _load_module(file)
    found = getattr(module, name, None)
    if not isinstance(found, type):
        classes = [key for key, value in vars(module).items() if isinstance(value, type) and hasattr(value, "choose")]
        raise PolicyError(f"{file.path} has no class {name!r}. Its policies: {', '.join(classes) or 'none'}.")
    return found


class CustomPolicy:
    origin = "yours"
    learns = True
    warm_up = None
    state = PolicyState

    def __init__(self, cls: type) -> None:
        self.cls = cls
        self.takes: dict[str, set[str]] = {}
        for method in ("choose", "update"):
            if not callable(getattr(cls, method, None)):
                raise PolicyError(f"{cls.__name__} has no {method}(). A policy needs choose() and update(arm, reward).")
            self.takes[method] = set(inspect.signature(getattr(cls, method)).parameters)
        self.contextual = any("context" in names for names in self.takes.values())

    def place(self, method: str) -> tuple[str, int]:
        """The file and the first line of a method."""
        code = getattr(inspect.unwrap(getattr(self.cls, method)), "__code__", None)
        return (code.co_filename, code.co_firstlineno) if code else (self.cls.__name__, 0)


class Instances:
    """One object of the user's class for each run, and the callbacks that reach them by their state's address."""

    def __init__(self, policy: CustomPolicy, setting: Setting, states: Structs) -> None:
        self._policy, self._setting, self._states = policy, setting, states
        self._index = {int(address): run for run, address in enumerate(states.addresses())}
        self._pools: dict[int, tuple[tuple[int, ...], frozenset[int]]] = {}
        self._raised: tuple[str, BaseException] | None = None
        try:
            self._objects = [policy.cls(len(setting.arms), np.random.default_rng(int(k))) for k in states["rng"][:, 0]]
        except (Exception, SystemExit) as error:
            raise _failure(error, policy.place("choose")[0], f"{policy.cls.__name__}(n_arms, rng)") from error
        self._callbacks = {name: c_prototype(signature)(self._guarded(name)) for name, signature in SIGNATURES.items()}

    def addresses(self) -> dict[str, int]:
        return {name: ctypes.cast(callback, ctypes.c_void_p).value or 0 for name, callback in self._callbacks.items()}

    def _guarded(self, name: str) -> Callable[..., int]:
        """An exception cannot cross the compiled loop: keep it, and answer -1, which stops the run."""
        method = getattr(self, f"_{name}")

        @stopping.callback
        def call(address: int, *arguments: float) -> int:
            if self._raised is None and not stopping.caught:
                try:
                    return int(method(self._index[address], *arguments) or 0)
                except BaseException as error:
                    self._raised = name, error
            return -1

        return call

    def raise_failure(self) -> None:
        """What a callback kept, if anything."""
        if self._raised:
            name, error = self._raised
            if isinstance(error, PolicyError | KeyboardInterrupt):
                raise error
            raise _failure(error, self._policy.place(name)[0], f"{self._policy.cls.__name__}.{name}") from error

    def _regroup(self, run: int) -> None:
        pool = self._states.pointed_to("pool", run, int(self._states["size"][run])).tolist()
        self._pools[run] = (tuple(pool), frozenset(pool))

    def _extras(self, run: int, method: str) -> dict[str, Any]:
        if "context" not in self._policy.takes[method]:
            return {}
        features = self._states.pointed_to("context", run, self._setting.features)
        return {"context": features.astype(np.float64)}

    def _choose(self, run: int) -> int:
        pool, on_offer = self._pools[run]
        extras, told = self._extras(run, "choose"), "pool" in self._policy.takes["choose"]
        if told:
            extras["pool"] = pool
        for _ in range(1 if told else _REDRAWS):
            choice = self._objects[run].choose(**extras)
            arm = operator.index(choice) if isinstance(choice, int | np.integer) else -1
            if arm in on_offer:
                return arm
            if not 0 <= arm < len(self._setting.arms):
                raise self._refusal(choice, f"Return an arm's index, from 0 to {len(self._setting.arms) - 1}.")
        raise self._refusal(choice, "That arm is not on offer. Give choose() a `pool` parameter and choose from it.")

    def _update(self, run: int, arm: int, reward: float) -> None:
        self._objects[run].update(arm, reward, **self._extras(run, "update"))

    def _refusal(self, choice: object, fix: str) -> PolicyError:
        file, line = self._policy.place("choose")
        return PolicyError(f"{file}, line {line}: {self._policy.cls.__name__}.choose returned {choice!r}. {fix}")
