"""Writing a log as one Parquet file of valid rows."""

from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq

from adapters.account import for_the_user
from adapters.atomic import atomic_write
from adapters.columns.labels import pool_text
from adapters.contract import Log
from adapters.formats.ingested import SHUFFLES, Description
from adapters.formats.parquet import INGESTED_KEY
from adapters.log import RowsLog
from adapters.rows.base import EVERYTHING

_GROUP_ROWS = 1 << 19


def write(log: Log, path: str | Path, logging: str | None) -> int:
    if not isinstance(log, RowsLog):
        raise TypeError("write_ingested takes a log from open_log")
    # Stored times would have the next reader sort the shuffle away.
    dropped = {"origin", "time"} if "random" in log.orders else {"origin"}
    rows, writer, paths = 0, None, [path for source in log.plan.inputs for path in source.paths]
    with atomic_write(path, inputs=paths) as draft, draft.open("wb") as sink, ExitStack() as opened:
        for frame in log.frames(EVERYTHING - dropped, _GROUP_ROWS):
            columns = sorted((c for c in frame if c.name not in dropped), key=lambda c: ("." in c.name, c.name))
            table = pa.Table.from_arrays([_stored(c, log) for c in columns], [c.name for c in columns])
            if writer is None:
                writer = opened.enter_context(_writer(sink, table.schema))
            writer.write_table(table)
            rows += frame.height
        assert writer is not None
        writer.add_key_value_metadata({INGESTED_KEY: _describe(log, logging).to_json()})
    return rows


def _writer(sink: object, schema: Any) -> Any:
    return pq.ParquetWriter(
        sink,
        schema,
        compression="zstd",
        use_dictionary=[name for name in schema.names if name not in ("time", "user")],
        column_encoding={"time": "DELTA_BINARY_PACKED"} if "time" in schema.names else None,
        store_schema=False,
    )


def _stored(column: pl.Series, log: RowsLog) -> Any:
    if names := {"arm": log.arms, "group": log.rows.groups, "position": log.positions}.get(column.name):
        return _labels(column, names.__getitem__)
    if column.name == "pool":
        return _labels(column, lambda pool: pool_text([log.arms[arm] for arm in log.rows.pools[pool]]))
    return (column.cast(pl.Datetime("us", "UTC")) if column.name == "time" else column).to_arrow()


def _labels(indices: pl.Series, name: Callable[[int], str]) -> Any:
    numbers = indices.to_numpy()
    present = np.bincount(numbers) > 0
    names = pl.Series([name(index) for index in np.flatnonzero(present).tolist()], dtype=pl.String)
    codes = (np.cumsum(present, dtype=np.int32) - 1)[numbers]
    return pa.DictionaryArray.from_arrays(pl.Series(codes).to_arrow(), names.to_arrow())


def _describe(log: RowsLog, logging: str | None) -> Description:
    notes = [*for_the_user(log.rows.notes), *(SHUFFLES[order] for order in log.orders if order in SHUFFLES)]
    return Description(
        columns=log.columns,
        logging=logging,
        from_counts=log.plan.from_counts,
        applied=dict(log.plan.applied),
        notes=[(note.code, note.message) for note in dict.fromkeys(notes)],
        skipped=log.skipped,
    )
