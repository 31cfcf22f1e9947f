"""A result's JSON: written from its records, and read back from this release or an earlier one."""

import json
from pathlib import Path
from typing import Any

import msgspec

from replay.errors import UsageError
from replay.records.findings import FORMAT, Allocated, Findings, Group, Grouped, Header, Inspection, Study

Json = dict[str, Any]
_KINDS: dict[str, type[Findings]] = {"inspect": Inspection, "allocate": Allocated}


def to_json(findings: Findings) -> Json:
    """The header's keys stand at the top, and a group's study stands beside its name."""
    data: Json = msgspec.to_builtins(findings)
    if isinstance(findings, Grouped):
        data["groups"] = list(map(_flat_group, findings.groups, data["groups"]))
    return {**data.pop("header"), **data}


def _flat_group(group: Group, data: Json) -> Json:
    study = data["study"] or {
        "log": None,
        "rounds": None,
        "results": [],
        "warnings": msgspec.to_builtins(group.warnings),
    }
    study.pop("header", None)
    return {"group": group.name, "error": group.error, **study, "format": FORMAT}


def from_json(data: Json) -> Findings:
    header = {"header": msgspec.convert(data, Header)}
    if "groups" not in data or data["command"] == "allocate":
        return msgspec.convert(data | header, _KINDS.get(data["command"], Study))
    groups = [
        {"name": group["group"], "error": group["error"], "study": None if group["error"] else group | header}
        for group in data["groups"]
    ]
    return msgspec.convert(data | header | {"groups": groups}, Grouped)


def load(path: Path) -> Findings:
    """A saved result of this format or an earlier one."""
    advice = "Give a .json file that --out wrote."
    try:
        data = json.loads(path.read_bytes())
    except OSError as error:
        raise UsageError(f"{path}: {error.strerror}. {advice}") from None
    except (ValueError, RecursionError) as error:
        raise UsageError(f"{path} is not a saved result: it is not whole JSON ({error}). {advice}") from None
    if not isinstance(data, dict) or not isinstance(data.get("format"), int) or data["format"] < 1:
        raise UsageError(f"{path} is not a saved result: it has no format version. {advice}")
    if data["format"] > FORMAT:
        raise UsageError(
            f"{path} has format {data['format']}, which is newer than this version reads ({FORMAT}). "
            "Upgrade barbar-replay to open it."
        )
    try:
        return from_json(data)
    except (msgspec.ValidationError, LookupError, TypeError) as error:
        raise UsageError(f"{path} is damaged ({error}). Save the result again.") from None
