"""The optional libraries, and how to add one to the installation that is running."""

import sys
from importlib.util import find_spec
from pathlib import Path

from adapters.errors import LogError

_MODULES = {"cluster": "distributed", "delta": "deltalake", "excel": "fastexcel"}


def how_to_install(extra: str) -> str:
    """A sentence with the command. pipx and uv leave a record in the environments that they manage."""
    library = _MODULES[extra]
    if Path(sys.prefix, "pipx_metadata.json").exists():
        return f"Run: pipx inject barbar-replay {library}"
    if Path(sys.prefix, "uv-receipt.toml").exists():  # uv keeps only the extras that are named again
        extras = ",".join(name for name, module in _MODULES.items() if name == extra or find_spec(module))
        return f'In your clone of barbar-replay, run: uv tool install --reinstall ".[{extras}]"'
    python = f'"{sys.executable}"' if " " in sys.executable else sys.executable
    if find_spec("pip"):
        return f"Run: {python} -m pip install {library}"
    return f"Run: uv pip install {library} --python {python}"


def missing_extra(what: str, extra: str) -> LogError:
    return LogError(f"{what}, and reading it needs {_MODULES[extra]}. {how_to_install(extra)}")
