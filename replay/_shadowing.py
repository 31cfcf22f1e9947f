"""Importing this fails clearly if `adapters` would be someone else's module, before that module is run."""

import sys
from importlib.util import find_spec
from pathlib import Path

_ours = Path(__file__).parent.with_name("adapters") / "__init__.py"
if "adapters" in sys.modules:
    _found = getattr(sys.modules["adapters"], "__file__", None)
else:
    _found = getattr(find_spec("adapters"), "origin", None)
if _found and Path(_found).resolve().parent != _ours.resolve().parent:
    raise ImportError(
        f"{_found} shadows the package 'adapters' that is part of barbar-replay. Rename it, or start Python in another "
        "folder. The `replay` command does not look in the working folder.",
        name="adapters",
        path=_found,
    )
