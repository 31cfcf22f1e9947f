"""A result, as Python callers get it."""

import os
from pathlib import Path
from typing import TYPE_CHECKING, Any

from replay.records import stored
from replay.records.findings import Findings

if TYPE_CHECKING:
    import polars as pl


class Result:
    """What `replay.pick` and the other commands return. It prints, and shows in a notebook, as its report."""

    def __init__(self, data: Findings | dict[str, Any], *, details: bool = False) -> None:
        if isinstance(data, dict):
            from replay.decision.earlier import upgraded

            data = upgraded(stored.from_json(data))
        self._findings, self._details = data, details

    def to_dict(self) -> dict[str, Any]:
        """The JSON that `--format json` prints."""
        return stored.to_json(self._findings)

    def to_polars(self) -> "pl.DataFrame":
        """The table that `--format csv` prints: one row for each policy, attack and budget."""
        import polars as pl

        from replay.report.flat import flatten

        return pl.DataFrame(flatten(self._findings), infer_schema_length=None)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write it as `--out` would: .json, .csv, .html or .txt."""
        from replay.report import save

        save(self._findings, Path(path), details=self._details)

    def __repr__(self) -> str:
        from replay.report import render

        return render(self._findings, "table", details=self._details)

    def _repr_html_(self) -> str:
        from replay.report.html import notebook_table

        return notebook_table(self._findings, details=self._details)
