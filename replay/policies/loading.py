"""A user's policy class: loading it from a file, and pointing to the line at which it failed."""

import inspect
import sys
import traceback
import types
from dataclasses import dataclass
from functools import cache
from pathlib import Path

from replay.errors import PolicyError
from replay.streams import key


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


def failure(error: BaseException, file: str, doing: str) -> PolicyError:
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
        raise failure(error, file.path, "loading the file") from error
    return module


def _is_policy(cls: type) -> bool:
    return hasattr(cls, "choose") or hasattr(cls, "probabilities")


def load_class(file: ShippedFile, name: str) -> type:
    module = _load_module(file)
    found = getattr(module, name, None)
    if not isinstance(found, type):
        classes = [key for key, value in vars(module).items() if isinstance(value, type) and _is_policy(value)]
        raise PolicyError(f"{file.path} has no class {name!r}. Its policies: {', '.join(classes) or 'none'}.")
    return found


def place_of(cls: type, method: str) -> tuple[str, int]:
    """The file and the first line of a method."""
    code = getattr(inspect.unwrap(getattr(cls, method)), "__code__", None)
    return (code.co_filename, code.co_firstlineno) if code else (cls.__name__, 0)


def refusal(cls: type, method: str, returned: object, fix: str) -> PolicyError:
    file, line = place_of(cls, method)
    return PolicyError(f"{file}, line {line}: {cls.__name__}.{method} returned {returned!r:.200}. {fix}")
