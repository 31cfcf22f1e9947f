"""Replay click logs against BARBAR and other bandit policies, with and without click fraud.

The names below are the public interface. Every submodule, and the `adapters` package, is internal.
"""

from replay import _shadowing  # noqa: F401

# isort: split
from adapters.errors import LogError
from replay.api import allocate, fraud, inspect, pick, run
from replay.errors import UsageError
from replay.result import Result
from replay.version import __version__

__all__ = ["LogError", "Result", "UsageError", "__version__", "allocate", "fraud", "inspect", "pick", "run"]
