"""A result in; terminal text, JSON, CSV or HTML out. It words the answer, and does not decide it."""

import json
from collections.abc import Sequence
from pathlib import Path

from adapters.atomic import atomic_write, check_output
from replay.errors import UsageError
from replay.records.findings import Findings
from replay.records.log import LogSummary
from replay.records.stored import to_json

KINDS = {".json": "json", ".csv": "csv", ".html": "html", ".htm": "html", ".txt": "table"}


def render(data: Findings, kind: str, *, details: bool = False) -> str:
    """Only text leaves the details out: the other kinds always hold them."""
    if kind == "json":
        return json.dumps(to_json(data), indent=1, allow_nan=False) + "\n"
    if kind == "csv":
        from replay.report.flat import to_csv

        return to_csv(data)
    if kind == "html":
        from replay.report.html import to_html

        return to_html(data)
    from replay.report.terminal import to_text

    return to_text(data, details=details)


def check_target(path: Path, inputs: Sequence[str] = ()) -> str:
    """The kind of file that a path asks for, if it may be written."""
    check_output(path, inputs)
    if path.suffix.lower() not in KINDS:
        raise UsageError(f"{path}: cannot tell what to write from the extension. Use .json, .csv, .html or .txt.")
    return KINDS[path.suffix.lower()]


def _write(text: str, path: Path) -> None:
    with atomic_write(path) as temporary:
        temporary.write_text(text, encoding="utf-8", errors="backslashreplace", newline="")


def save(data: Findings, path: Path, *, details: bool = False) -> None:
    _write(render(data, check_target(path), details=details), path)


def save_blocklist(log: LogSummary, path: Path) -> None:
    from replay.report.flat import blocklist

    _write(blocklist(log), path)
