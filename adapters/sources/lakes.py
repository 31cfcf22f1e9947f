"""Lake tables. Their folders keep files that were replaced, so only a table's own record says which ones count."""

import json
import os
import posixpath
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from types import ModuleType
from typing import Any
from urllib.parse import unquote

import numpy as np
import pyarrow as pa

from adapters.contract import Note
from adapters.errors import LogError, counted, printable, quoted, reason
from adapters.extras import missing_extra
from adapters.natural import natural
from adapters.sources.files import FieldNames, File, LakePart

_MARKS = {"_delta_log": "Delta", ".hoodie": "Hudi", "metadata": "Iceberg"}
_ICEBERG_VERSION = re.compile(r"(v\d+|\d+-[-0-9a-f]{36})(\.gz)?\.metadata\.json")
_WAY_IN = {
    "Iceberg": "Export its current rows, as with polars.scan_iceberg(TABLE).sink_parquet('log.parquet') in Python",
    "Hudi": "Export its current rows as Parquet",
}


class Store:
    """The disk that holds some files. A bucket answers the same questions in its own way."""

    path: ModuleType = os.path
    """How its paths are split and joined. A bucket's have forward slashes on every system."""

    def __init__(self, file: Callable[[str], File], shown: Callable[[str], str] = str) -> None:
        """`file` opens a path, and `shown` says what to call it in a message."""
        self.file, self.shown = file, shown

    def absolute(self, path: str) -> str:
        return os.path.abspath(path)

    def names(self, folder: str) -> Sequence[str]:
        """What a folder holds; nothing if it is absent or may not be listed."""
        try:
            return os.listdir(folder)
        except OSError:
            return ()

    def delta_address(self, folder: str) -> tuple[str, dict[str, str]]:
        """The URI and the storage options that deltalake needs."""
        return folder, {}


@dataclass(frozen=True)
class _Snapshot:
    version: int
    files: dict[str, tuple[int, dict[str, str | None], LakePart]]
    """By path below the table: when it was written, its partition values, and how to read it."""


class Lakes:
    """Turns the paths that were found into files, leaving out those that a table has replaced."""

    def __init__(self) -> None:
        self._roots: dict[tuple[type, str], str | None] = {}
        self._snapshots: dict[tuple[type, str], _Snapshot] = {}

    def files(self, paths: Sequence[str], store: Store, whole: str | None) -> list[File]:
        """`whole` is the folder of which these are all the files, if they are."""
        grouped: dict[str | None, list[str]] = {}
        for path in paths:
            grouped.setdefault(self._root(store.path.dirname(store.absolute(path)), store), []).append(path)
        found: list[File] = []
        for root, own in grouped.items():
            found += map(store.file, own) if root is None else self._current(root, own, store, whole)
        return found

    def _root(self, folder: str, store: Store) -> str | None:
        """The Delta table that a folder lies in. Any other kind of table is refused."""
        place = type(store), folder
        if place not in self._roots:
            kind, parent = _kind(folder, store), store.path.dirname(folder)
            if kind in _WAY_IN:
                raise LogError(
                    f"{printable(store.shown(folder))}: this is an Apache {kind} table, which is not read: its folder "
                    f"also keeps rows that were changed or deleted. {_WAY_IN[kind]}, and give that file."
                )
            self._roots[place] = folder if kind else None if parent in (folder, "") else self._root(parent, store)
        return self._roots[place]

    def _current(self, root: str, paths: Sequence[str], store: Store, whole: str | None) -> list[File]:
        name = printable(store.shown(root))
        if (type(store), root) not in self._snapshots:
            self._snapshots[type(store), root] = _read_log(name, *store.delta_address(root))
        snapshot = self._snapshots[type(store), root]
        prefix = store.path.join(root, "")
        found = {store.absolute(path)[len(prefix) :].replace(store.path.sep, "/"): path for path in paths}
        complete = whole is not None and prefix.startswith(store.path.join(store.absolute(whole), ""))
        if complete and (absent := snapshot.files.keys() - found.keys()):
            raise LogError(
                f"{name}: version {snapshot.version} of this Delta table needs {quoted(min(absent), 200)}, which is "
                "not in its folder. Copy the whole table again."
            )
        live = sorted(
            found.keys() & snapshot.files.keys(),
            key=lambda path: (natural(posixpath.dirname(path)), snapshot.files[path][0], natural(path)),
        )
        files = [store.file(found[path]) for path in live]
        deleted = sum(int((~part.kept).sum()) for _, _, part in snapshot.files.values() if part.kept is not None)
        message = f"{name} is a Delta table, and was read as of its version {snapshot.version}."
        message += " Files that are no part of that version were left out." if len(live) < len(found) else ""
        message += f" It marks {counted(deleted, 'row')} as deleted." if deleted else ""
        for path, file in zip(live, files, strict=True):
            _, values, file.lake = snapshot.files[path]
            file.partitions = {k: v for k, v in file.partitions.items() if k not in file.lake.names.own} | dict(values)
            file.notes = [Note("delta-table", message)] if deleted or len(live) < len(found) else []
        return files


def _kind(folder: str, store: Store) -> str | None:
    for mark, kind in _MARKS.items():
        names = store.names(store.path.join(folder, mark))
        if any(kind != "Iceberg" or _ICEBERG_VERSION.match(name) for name in names):
            return kind
    return None


def _read_log(name: str, uri: str, storage: dict[str, str]) -> _Snapshot:
    try:
        from deltalake import DeltaTable
    except ImportError as error:
        raise missing_extra(f"{name}: this is a Delta table", "delta") from error
    try:
        table = DeltaTable(uri, storage_options=storage)
        mapped = table.metadata().configuration.get("delta.columnMapping.mode", "none") != "none"
        names = _stored_names(json.loads(table.schema().to_json()), mapped)
        kept = _kept_rows(table)
        actions = pa.table(table.get_add_actions(flatten=False))
        files = {}
        for action in actions.select({"path", "modification_time", "partition"} & {*actions.column_names}).to_pylist():
            path = unquote(action["path"])
            partition = action.get("partition") or {}
            values = {names.own.get(k, k): v if v is None else str(v) for k, v in partition.items()}
            mask = next((mask for at, mask in kept.get(posixpath.basename(path), ()) if at.endswith("/" + path)), None)
            files[path] = action["modification_time"], values, LakePart(names, mask)
        if sum(part.kept is not None for _, _, part in files.values()) != sum(map(len, kept.values())):
            raise OSError("a deletion vector belongs to none of its files")
        return _Snapshot(table.version(), files)
    except Exception as error:  # deltalake raises many kinds, plain Exception among them
        raise LogError(
            f"{name}: cannot be read as a Delta table ({reason(error)}). Check that its _delta_log folder is whole, "
            "or export the table as Parquet."
        ) from error


def _stored_names(kind: Any, mapped: bool) -> FieldNames:
    """For a type of the table's schema. A list stands for its elements."""
    while isinstance(kind, dict) and "elementType" in kind:
        kind = kind["elementType"]
    names = FieldNames({}, {})
    for field in kind.get("fields", ()) if isinstance(kind, dict) else ():
        stored = field.get("metadata", {}).get("delta.columnMapping.physicalName") if mapped else None
        names.own[stored or field["name"]] = field["name"]
        if mapped and (inner := _stored_names(field["type"], mapped)).own:
            names.inner[stored or field["name"]] = inner
    return names


def _kept_rows(table: Any) -> dict[str, list[tuple[str, Any]]]:
    """By file name, the paths of the files that have deleted rows, each with its mask."""
    kept: dict[str, list[tuple[str, Any]]] = {}
    if "deletionVectors" in (table.protocol().reader_features or ()):
        for batch in pa.RecordBatchReader.from_stream(table.deletion_vectors()):
            for uri, mask in zip(batch["filepath"].to_pylist(), batch["selection_vector"], strict=True):
                path = unquote(uri)
                kept.setdefault(posixpath.basename(path), []).append((path, np.asarray(mask.values, np.bool_)))
    return kept
