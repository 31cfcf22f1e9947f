"""Damaged Parquet, unusual but valid Parquet, and a temporary folder that is full."""

import errno
import io
import random
import resource
import signal
from decimal import Decimal
from types import SimpleNamespace

import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from adapters import LogError
from tests.adapters.support import read, refusal
from tests.adapters.test_properties import EFFORT

ARMS, CLICKS = ["red", "blue", "green"] * 40, [0, 0, 0, 1] * 30


def parquet(table=None, **options):
    data = io.BytesIO()
    pq.write_table(table or pa.table({"arm": ARMS, "click": CLICKS}), data, compression="none", **options)
    return data.getvalue()


def test_one_changed_click_fails_its_page_checksum(write):
    data = parquet(write_page_checksum=True, use_dictionary=False)
    assert read(write(data, "log.parquet")).reward == CLICKS
    changed = data.replace(b"\1" + bytes(31) + b"\1", bytes(32) + b"\1", 1)
    assert "checksum" in refusal(write(changed, "log.parquet"), skip_bad_rows=True)


def test_no_lowered_count_in_the_footer_loses_rows(write):
    data, refused = parquet(), 0
    counts = [at for at in range(len(data)) if data.startswith(b"\x16\xf0\x01", at)]  # Thrift's field of 120
    for at in counts:
        try:
            assert read(write(data[: at + 1] + b"\x92" + data[at + 2 :], "log.parquet")).arm == ARMS
        except LogError:
            refused += 1
    assert 0 < refused < len(counts)


@pytest.mark.parametrize("checksums", [False, True])
def test_any_changed_byte_gives_rows_or_an_error_and_no_panic(write, capfd, checksums):
    data, rng, refused = parquet(write_page_checksum=checksums), random.Random(5), 0
    for _ in range(150 * EFFORT):
        changed = bytearray(data)
        changed[rng.randrange(rng.choice([250, len(data)]))] = rng.randrange(256)
        try:
            assert len(read(write(bytes(changed), "log.parquet")).arm) == len(ARMS)
        except LogError:
            refused += 1
    assert refused > 30 and capfd.readouterr().err == ""


@pytest.mark.parametrize(
    "other",
    [
        pa.array([Decimal(1)] * 120, pa.decimal256(60)),
        pa.array([[1]] * 120, pa.list_view(pa.int8())),
        pa.array([1] * 120, pa.timestamp("s", "+05:45")),
        pa.array([b"0" * 16] * 120, pa.uuid()),
        pa.array([1] * 120, pa.int8()).cast(pa.float16()),
        pa.array([b"1"] * 120, pa.binary_view()),
        pa.array([1] * 120, pa.time32("ms")),
    ],
    ids=lambda array: str(array.type),
)
def test_unusual_types_are_read_whether_used_or_not(write, capfd, other):
    path = write(parquet(pa.table({"arm": ARMS, "click": CLICKS, "other": other})), "log.parquet")
    assert read(path).reward == CLICKS and len(read(path, arm="other").arms) == 1
    assert capfd.readouterr().err == ""


@pytest.mark.parametrize("dtype", [pl.Categorical, pl.Enum(["green", "red", "blue"])])
def test_the_label_types_of_polars(tmp_path, dtype):
    pl.DataFrame({"arm": pl.Series(ARMS, dtype=dtype), "click": CLICKS}).write_parquet(tmp_path / "log.parquet")
    assert read(tmp_path / "log.parquet").arm == ARMS


def piped(monkeypatch, stream):
    monkeypatch.setattr("sys.stdin", SimpleNamespace(buffer=stream, isatty=lambda: False))
    return "-"


@pytest.mark.parametrize("kind", ["standard input", "json array", "spool"])
def test_a_full_temporary_folder_is_named_and_not_the_log(monkeypatch, write, kind):
    frame = pl.DataFrame({"arm": "a", "click": 0, "timestamp": range(30_000)})
    source = {
        "standard input": lambda: piped(monkeypatch, io.BytesIO(frame.write_csv().encode())),
        "json array": lambda: write(frame.write_json(), "log.json"),
        "spool": lambda: write(frame.write_csv()),
    }[kind]()
    limits, handler = resource.getrlimit(resource.RLIMIT_FSIZE), signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
    resource.setrlimit(resource.RLIMIT_FSIZE, (10_000, limits[1]))
    try:
        message = refusal(source)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
        signal.signal(signal.SIGXFSZ, handler)
    assert message.startswith("Cannot keep temporary files in") and "TMPDIR" in message


def test_a_pipe_that_fails_is_not_blamed_on_the_temporary_folder(monkeypatch):
    def broken(_size):
        raise OSError(errno.EIO, "Input/output error")

    assert "cannot be read (Input/output error)" in refusal(piped(monkeypatch, SimpleNamespace(read=broken)))
