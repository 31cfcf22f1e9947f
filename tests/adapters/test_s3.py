import gzip
import io
import ntpath
import socket
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path, PureWindowsPath
from types import SimpleNamespace

import polars as pl
import pytest
from deltalake import DeltaTable, write_deltalake

from tests.adapters.support import read, refusal


@pytest.fixture(scope="module")
def endpoint():
    server = pytest.importorskip("moto.server").ThreadedMotoServer("127.0.0.1", 0, verbose=False)
    server.start()
    yield f"http://127.0.0.1:{server.get_host_and_port()[1]}"
    server.stop()


@pytest.fixture(autouse=True)
def dummy_account(monkeypatch):
    for name in ("AWS_PROFILE", "AWS_SESSION_TOKEN", "AWS_ENDPOINT_URL_S3"):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setenv("AWS_ACCESS_KEY_ID", "testing")
    monkeypatch.setenv("AWS_SECRET_ACCESS_KEY", "testing")
    monkeypatch.setenv("AWS_REGION", "us-east-1")
    monkeypatch.setenv("AWS_EC2_METADATA_DISABLED", "true")
    monkeypatch.setenv("no_proxy", "127.0.0.1")


def test_objects_prefixes_and_globs(endpoint, monkeypatch):
    monkeypatch.setenv("AWS_ENDPOINT_URL", endpoint)
    client = pytest.importorskip("boto3").client("s3", endpoint_url=endpoint, region_name="us-east-1")
    client.create_bucket(Bucket="logs")
    parquet = io.BytesIO()
    pl.DataFrame({"arm": ["a", "b"], "click": [1, 0]}).write_parquet(parquet)
    client.put_object(Bucket="logs", Key="ads/site=x/0.parquet", Body=parquet.getvalue())
    client.put_object(Bucket="logs", Key="ads/site=y/0.csv.gz", Body=gzip.compress(b"arm,click\nc,1\n"))
    client.put_object(Bucket="logs", Key="ads/_SUCCESS", Body=b"")

    assert read("s3://logs/ads/site=x/0.parquet").arm == ["a", "b"]
    assert read("s3://logs/ads/").reward == [1, 0, 1]
    assert read(Path("s3://logs/ads"), where=(("site", "y"),)).arm == ["c"]
    assert read("s3://logs/**/*.gz").arm == ["c"]
    assert "no such bucket, object or prefix" in refusal("s3://logs/absent.csv")
    assert "bucket" in refusal("s3://absent/log.csv")


def test_an_unreachable_bucket_is_a_clear_error(monkeypatch):
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        monkeypatch.setenv("AWS_ENDPOINT_URL", f"http://127.0.0.1:{closed.getsockname()[1]}")
        assert "s3://logs/a.csv: cannot reach or read the bucket" in refusal("s3://logs/a.csv")


def test_lake_tables_in_a_bucket(endpoint, monkeypatch, tmp_path):
    monkeypatch.setenv("AWS_ENDPOINT_URL", endpoint)
    client = pytest.importorskip("boto3").client("s3", endpoint_url=endpoint, region_name="us-east-1")
    client.create_bucket(Bucket="lake")
    write_deltalake(tmp_path, pl.DataFrame({"arm": ["a", "b"], "click": 1, "day": 1}).to_arrow(), partition_by=["day"])
    DeltaTable(tmp_path).update({"click": "0"}, predicate="arm = 'b'")
    for path in filter(Path.is_file, tmp_path.rglob("*")):
        client.put_object(Bucket="lake", Key=f"db/delta/{path.relative_to(tmp_path)}", Body=path.read_bytes())
    for key in ("ice/metadata/v1.metadata.json", "ice/data/0.csv"):
        client.put_object(Bucket="lake", Key=key, Body=b"arm,click\na,1\n")

    for url in ("db", "db/delta", "db/delta/day=1", "db/delta/*/*.parquet"):
        assert sorted(read(f"s3://lake/{url}").reward) == [0, 1]
    assert "Iceberg" in refusal("s3://lake/ice/data")

    monkeypatch.setattr("adapters.sources.lakes.os", SimpleNamespace(path=ntpath, sep="\\"))  # as on Windows
    for url in ("s3://lake/db", "s3://lake/db/delta/day=1", PureWindowsPath("s3://lake/db/delta")):
        assert sorted(read(url).reward) == [0, 1]
    assert "Iceberg" in refusal("s3://lake/ice/data")


@pytest.fixture
def faulty(monkeypatch):
    """Serves one object. `fault` is given the number of each request for more than the first bytes."""
    over = threading.Event()

    class Handler(BaseHTTPRequestHandler):
        body, fault, requests, hung_up = b"", None, 0, False

        def start(self, status, length):
            self.send_response(status)
            self.send_header("Content-Length", str(length))
            self.end_headers()

        def do_HEAD(self):
            self.start(200, len(self.body))

        def do_GET(self):
            first, last = map(int, self.headers["Range"].removeprefix("bytes=").split("-"))
            Handler.requests += last > 7
            fault = Handler.fault(Handler.requests) if last > 7 else None
            if fault == "stall":
                over.wait(60)
                Handler.hung_up = True
            elif fault:
                self.start(fault, 0)
            if not fault:
                self.start(206, last + 1 - first)
                self.wfile.write(self.body[first : last + 1])

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        monkeypatch.setenv("AWS_ENDPOINT_URL", f"http://127.0.0.1:{server.server_port}")
        yield Handler
        over.set()
        server.shutdown()


@pytest.mark.parametrize("kind", ["gzip", "parquet"])
def test_a_failed_download_is_not_called_damage(faulty, kind):
    frame, data = pl.DataFrame({"arm": ["a"], "click": [1]}), io.BytesIO()
    frame.write_parquet(data) if kind == "parquet" else data.write(gzip.compress(frame.write_csv().encode()))
    faulty.body, faulty.fault = data.getvalue(), lambda _: 403
    message = refusal("s3://logs/log")
    assert "s3://logs/log: the download failed" in message and "damaged" not in message


def test_a_request_is_tried_three_times_and_a_stall_ends(faulty, monkeypatch):
    monkeypatch.setattr("adapters.sources.s3.STALL_SECONDS", 1)
    faulty.body = gzip.compress(b"arm,click\na,1\n")
    faulty.fault = lambda request: {1: 503, 2: "stall"}.get(request)
    assert read("s3://logs/log").arm == ["a"] and not faulty.hung_up
