"""Files in, batches of events out. Knows formats, and nothing of policies.

sources/ finds files and decodes their text, formats/ turns each into a table of raw columns, columns/ gives those
their meaning, and rows/ streams, sorts, groups and stores the valid rows. Importing this package loads none of them.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

from adapters.contract import Batch, Log, Note
from adapters.errors import LogError
from adapters.options import ReadOptions

if TYPE_CHECKING:
    from pathlib import Path

__all__ = ["Batch", "Log", "LogError", "Note", "ReadOptions", "open_log", "write_ingested"]


def open_log(source: object, options: ReadOptions | None = None) -> Log:
    """Open a path, glob, folder, "-" or s3:// URL, a list of those, or a polars, pandas or Arrow table."""
    from adapters import opening

    return opening.open_log(source, options or ReadOptions())


def write_ingested(log: Log, path: str | Path, *, logging: str | None) -> int:
    """Store a log as one Parquet file that opens with no options, whole or not at all. Returns the rows written."""
    from adapters import ingest

    return ingest.write(log, path, logging)
