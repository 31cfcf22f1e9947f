import json
from datetime import UTC, datetime
from decimal import Decimal

import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from tests.adapters.support import read, refusal

RECORDS = [
    {"properties": {"ad": {"name": name}, "clicked": click, "$feature.x": size}, "items": [{"id": name}], "one": [name]}
    for name, click, size in (("a", True, 1), ("b", False, 2), ("a", False, 3))
]


@pytest.fixture(params=["jsonl", "array", "parquet", "json text", "polars", "lazy", "pandas", "arrow"])
def nested(request, tmp_path, write):
    def source(records):
        if request.param == "parquet":
            pq.write_table(pa.Table.from_pylist(records), tmp_path / "log.parquet")
            return tmp_path / "log.parquet"
        texts = [{name: json.dumps(value) for name, value in record.items()} for record in records]
        return {
            "jsonl": lambda: write("".join(json.dumps(record) + "\n" for record in records), "log.jsonl"),
            "array": lambda: write(json.dumps(records, indent=1), "log.json"),
            "json text": lambda: write(pl.DataFrame(texts).write_csv()),
            "polars": lambda: pl.DataFrame(records),
            "lazy": lambda: pl.LazyFrame(records),
            "pandas": lambda: pd.DataFrame(records),
            "arrow": lambda: pa.Table.from_pylist(records),
        }[request.param]()

    return source


def test_dotted_names_reach_fields(nested):
    source = nested(RECORDS)
    for arm in ("properties.ad.name", "items.id"):
        log = read(source, arm=arm, reward="properties.clicked")
        assert (log.arm, log.reward) == (["a", "b", "a"], [1, 0, 0])
    chosen = read(source, arm="items.id", reward="properties.clicked", where=(("properties.$feature.x", "2"),))
    assert chosen.arm == ["b"]


def test_a_misspelled_field_is_not_a_column_of_blanks(nested):
    options = {"arm": "items.id", "reward": "properties.clicked", "fraud_label": "properties.bot"}
    assert "there is no column 'properties.bot'" in refusal(nested(RECORDS), **options)


def test_a_longer_list_is_refused_with_its_row(nested):
    source = nested([*RECORDS, RECORDS[0] | {"items": [{"id": "a"}, {"id": "b"}]}])
    assert "column 'items.id' holds a list of 2 values" in refusal(source, arm="items.id", reward="properties.clicked")


@pytest.mark.parametrize("nested", ["jsonl", "parquet", "polars", "arrow"], indirect=True)
def test_lists_of_one_and_fields_that_are_listed(nested):
    source = nested(RECORDS)
    log = read(source, arm="one", reward="Properties.Clicked", context=("properties.$*",))
    assert (log.arm, log.features) == (["a", "b", "a"], ["properties.$feature.x"])
    assert "'properties.ad.name'" in refusal(source, arm="ad")


def test_a_column_of_records_is_refused_with_a_field_to_name():
    assert "as in 'action.id'" in refusal(pl.DataFrame([{"action": {"id": 3}, "click": 1}]))


def test_a_parquet_map(tmp_path):
    kind = pa.map_(pa.string(), pa.string())
    properties = pa.array([[("x", "1"), ("variant", "a")], [("variant", "b")]], kind)
    pq.write_table(pa.table({"properties": properties, "click": [1, 0]}), tmp_path / "log.parquet")
    assert read(tmp_path / "log.parquet", arm="properties.variant").arm == ["a", "b"]


def test_look_alikes_of_nesting_are_left_alone(write):
    records = [{"arm": "[1]", "click": 1, "item": {"id": 9}, "a.b": "flat", "a": {"b": "deep"}}]
    path = write("".join(json.dumps(record) + "\n" for record in records), "log.jsonl")
    assert read(path).arm == ["[1]"]
    assert read(path, arm="a.b").arm == ["flat"]
    assert read(path, arm="item.id").arm == ["9"]


def test_a_field_that_first_appears_late(write, small_blocks):
    lines = ['{"arm": "a", "click": 0, "p": {"x": 1}}\n'] * 250 + ['{"arm": "a", "click": 1, "p": {"bot": true}}\n']
    assert read(write("".join(lines), "log.jsonl"), fraud_label="p.bot").flagged == [False] * 250 + [True]


def test_a_map_keyed_by_id_adds_no_columns_and_has_no_type_inferred(write, monkeypatch):
    """Given no schema, polars infers a record with a field for each id, which takes quadratic time."""
    schemas = []

    def watched(reader):
        def call(*given, **more):
            schemas.append(more.get("schema"))
            return reader(*given, **more)

        return call

    for name in ("read_ndjson", "scan_ndjson", "read_json"):
        monkeypatch.setattr(pl, name, watched(getattr(pl, name)))
    path = write("".join(f'{{"ad": "a", "click": 0, "seen": {{"u{i}": 1}}}}\n' for i in range(3000)), "log.jsonl")
    assert len(read(path, arm="ad").arm) == 3000
    assert refusal(path, arm="absent").endswith("'ad', 'click', 'seen'.")
    assert schemas and all(schema and set(schema.values()) == {pl.String} for schema in schemas)


@pytest.mark.parametrize("zone", ["+05:30", "-03:30", "+01:00", "Asia/Kolkata"])
def test_fixed_offset_time_zones(tmp_path, capfd, zone):
    times = pa.array([datetime(2026, 3, 2, tzinfo=UTC)], pa.timestamp("ms", zone))
    inner = pa.StructArray.from_arrays([times, pa.array([Decimal(1)], pa.decimal256(50))], ["at", "won"])
    table = pa.table({"timestamp": times, "arm": ["a"], "click": [1], "more": inner})
    pq.write_table(table, tmp_path / "log.parquet")
    for source in (tmp_path / "log.parquet", table, table.select([0, 1, 2]).to_pandas()):
        assert read(source).time == [1772409600_000000]
    assert read(tmp_path / "log.parquet", time="more.at", reward="more.won").time == [1772409600_000000]
    assert capfd.readouterr().err == ""


@pytest.mark.parametrize(
    "written",
    [
        "20260302T000000Z",
        "20260302T053000+0530",
        "20260302T0000Z",
        "20260302T000000.000",
        "2026-03-02 05:30:00 +0530 IST",
        "2026-03-02T05:30+05:30[Asia/Kolkata]",
        "Mon Mar 02 2026 05:30:00 GMT+0530 (India Standard Time)",
    ],
)
def test_times_as_programs_print_them(write, written):
    assert read(write(f"timestamp,arm,click\n{written},a,1\n")).time == [1772409600_000000]


def test_a_zone_given_only_by_its_abbreviation_is_not_taken_for_utc(write):
    assert "not a time" in refusal(write("timestamp,arm,click\n2026-03-02 05:30:00 IST,a,1\n"))
