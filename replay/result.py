"""A result, as Python callers get it."""

import os
from pathlib import Path
from typing import TYPE_CHECKING, Any

import msgspec

from replay.records import stored
from replay.records.findings import Allocated, Findings, Grouped, Study

if TYPE_CHECKING:
    import polars as pl


class Result:
    """What `replay.pick` and the other commands return. It prints, and shows in a notebook, as its report."""

    def __init__(self, data: Findings | dict[str, Any], *, details: bool = False) -> None:
        if isinstance(data, dict):
            from replay.decision.earlier import upgraded

            data = upgraded(stored.from_json(data))
        self._findings, self._details = data, details

    @property
    def action(self) -> dict[str, Any] | None:
        """What `pick` says to do with these arms, as in `verdict.action`. None for groups and other commands.

        As in the JSON, its gains count rewards from 0 to 1. These stand for the ends of any `reward_range`.
        """
        action = self._findings.action if isinstance(self._findings, Study) else None
        return msgspec.to_builtins(action) if action else None

    @property
    def weights(self) -> dict[str, float] | None:
        """The split that `allocate` gives, by arm. With `by` it is that for a new group. None for other commands."""
        return dict(self._findings.allocation.weights) if isinstance(self._findings, Allocated) else None

    @property
    def arms(self) -> "pl.DataFrame":
        """Each arm's `name`, `rows`, `clicks`, `rate`, `low` and `high`. With `by`, its `group` comes first.

        As in the JSON, rewards run from 0 to 1, which stand for the ends of any `reward_range`.
        """
        import polars as pl

        data, schema = (
            self._findings,
            {"name": str, "rows": int} | dict.fromkeys(("clicks", "rate", "low", "high"), float),
        )
        if not isinstance(data, Grouped):
            return pl.DataFrame(msgspec.to_builtins(data.log.arms), schema)
        studied = ((group.name, group.study.log.arms) for group in data.groups if group.study)
        rows = [{"group": name, **msgspec.to_builtins(arm)} for name, arms in studied for arm in arms]
        return pl.DataFrame(rows, {"group": str} | schema)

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
