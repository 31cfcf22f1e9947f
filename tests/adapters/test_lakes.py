import json
import shutil
import struct
import sys
import zlib

import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from deltalake import DeltaTable, write_deltalake

from tests.adapters.support import read, refusal


@pytest.fixture(scope="module")
def table(tmp_path_factory):
    """Bot clicks were zeroed after the fact, which left the first files in the folder."""
    folder = tmp_path_factory.mktemp("lake") / "clicks"
    rows = {"site": ["x/1", "x/1", "y", "y"], "arm": list("abcd"), "click": [1] * 4, "bot": [False, True] * 2}
    write_deltalake(folder, pa.table(rows), partition_by=["site"], configuration={"delta.enableChangeDataFeed": "true"})
    DeltaTable(folder).update({"click": "0"}, predicate="bot = true")
    return folder


def clicks(source, **options):
    log = read(source, **options)
    return sorted(zip(log.arm, log.reward, strict=True))


def test_a_delta_table_is_its_current_version_however_it_is_named(table, tmp_path):
    expanded = sorted(table.glob("site=*/*.parquet"))
    archive = shutil.make_archive(tmp_path / "export", "zip", table.parent)
    for source in (table, table.parent, f"{table}/**/*.parquet", expanded, archive):
        assert clicks(source) == [("a", 1), ("b", 0), ("c", 1), ("d", 0)]
    assert "version 1" in read(table).notes["delta-table"]
    assert clicks(table / "site=y") == [("c", 1), ("d", 0)]
    assert clicks(table, where=(("site", "x/1"),)) == [("a", 1), ("b", 0)]
    assert len(clicks(expanded[0])) == 2


def test_a_delta_table_is_never_read_as_a_plain_folder(table, tmp_path, monkeypatch):
    copy = shutil.copytree(table, tmp_path / "copy")
    shutil.rmtree(copy / "site=y")
    assert "which is not in its folder" in refusal(copy)
    (copy / "_delta_log" / f"{1:020}.json").write_text("{broken")
    assert "cannot be read as a Delta table" in refusal(copy)
    monkeypatch.setitem(sys.modules, "deltalake", None)
    assert "pip install deltalake" in refusal(table)


def deletion_vector(rows):
    """A file with one 64-bit roaring bitmap, as the Delta protocol lays it out, and the bitmap's size."""
    bitmap = struct.pack(f"<IQIIIHHI{len(rows)}H", 1681511377, 1, 0, 12346, 1, 0, len(rows) - 1, 16, *rows)
    return b"\1" + struct.pack(">I", len(bitmap)) + bitmap + struct.pack(">I", zlib.crc32(bitmap)), len(bitmap)


def test_deleted_rows_and_renamed_columns(tmp_path, write, small_blocks):
    stored = {"col-1": [f"ad{i}" for i in range(40)], "col-2": [1] * 40, "col-dropped": [0.5] * 40}
    pq.write_table(pa.table(stored), tmp_path / "part 0.parquet")
    vector, size = deletion_vector([0, 17])
    where = write(vector, "deleted.bin").as_uri()
    fields = [
        {"name": name, "type": kind, "nullable": True}
        | {"metadata": {"delta.columnMapping.id": i, "delta.columnMapping.physicalName": f"col-{i}"}}
        for i, (name, kind) in enumerate([("arm", "string"), ("click", "long"), ("site", "string")], 1)
    ]
    features = ["deletionVectors", "columnMapping"]
    protocol = {"minReaderVersion": 3, "minWriterVersion": 7, "readerFeatures": features, "writerFeatures": features}
    metadata = {
        "id": "0",
        "format": {"provider": "parquet", "options": {}},
        "schemaString": json.dumps({"type": "struct", "fields": fields}),
        "partitionColumns": ["site"],
        "configuration": {"delta.columnMapping.mode": "name", "delta.columnMapping.maxColumnId": "3"},
    }
    deleted = {"storageType": "p", "pathOrInlineDv": where, "offset": 1, "sizeInBytes": size, "cardinality": 2}
    added = {
        "path": "part%200.parquet",
        "partitionValues": {"col-3": "x"},
        "size": (tmp_path / "part 0.parquet").stat().st_size,
        "modificationTime": 0,
        "dataChange": True,
        "stats": '{"numRecords": 40}',
        "deletionVector": deleted,
    }
    actions = [{"protocol": protocol}, {"metaData": metadata}, {"add": added}]
    write("".join(json.dumps(action) + "\n" for action in actions), f"_delta_log/{0:020}.json")
    log = read(tmp_path, where=(("site", "x"),))
    assert log.arm == [f"ad{i}" for i in range(40) if i not in (0, 17)]
    assert "2 rows as deleted" in log.notes["delta-table"]


@pytest.mark.parametrize(("mark", "kind"), [("metadata/v2.metadata.json", "Iceberg"), (".hoodie/x.commit", "Hudi")])
def test_other_lake_tables_are_refused(write, tmp_path, mark, kind):
    write("{}", f"t/{mark}")
    write("arm,click\na,1\n", "t/data/day=1/part.csv")
    for source in (tmp_path, tmp_path / "t", tmp_path / "t/data", f"{tmp_path}/t/data/*/*.csv"):
        assert f"this is an Apache {kind} table" in refusal(source)


def test_a_folder_called_metadata_makes_no_lake(write, tmp_path):
    write("{}", "metadata/ads.metadata.json")
    write("arm,click\na,1\n", "data/part.csv")
    assert read(tmp_path / "data").arm == ["a"]


def test_renamed_fields_inside_records(tmp_path):
    rows = [{"ad": {"look": {"arm": arm}}, "goals": [{"met": met}]} for arm, met in (("a", 1), ("b", 0))]
    write_deltalake(tmp_path, pa.Table.from_pylist(rows), configuration={"delta.columnMapping.mode": "name"})
    assert "ad" not in pq.read_schema(next(tmp_path.rglob("*.parquet"))).names
    assert clicks(tmp_path, arm="ad.look.arm", reward="goals.met") == [("a", 1), ("b", 0)]
