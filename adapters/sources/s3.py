"""Logs on S3, by key, prefix or glob. Credentials, region and endpoint come from the usual AWS variables."""

import os
import posixpath
from collections.abc import Sequence
from contextlib import suppress
from types import ModuleType
from typing import Any

from pyarrow import fs

from adapters.errors import LogError, printable, reason
from adapters.natural import natural
from adapters.sources import paths
from adapters.sources.files import File
from adapters.sources.lakes import Lakes, Store

ATTEMPTS = 3
CONNECT_SECONDS = 5
STALL_SECONDS = 30
"""pyarrow promises this limit on Windows and macOS only. On Linux it ends a transfer that has stalled for that long."""


class S3Object(File):
    local = False

    def __init__(self, store: Any, path: str, *, named: bool) -> None:
        self._store = store
        super().__init__(path, f"s3://{path}", named=named)

    def _stat(self) -> tuple[int, ...]:
        info = self._store.get_file_info(self.path)
        if not info.is_file:
            raise FileNotFoundError("no such object")
        return info.size, info.mtime_ns

    def open(self) -> Any:
        return self._store.open_input_file(self.path)

    def _is_transport(self, error: BaseException) -> bool:
        return "AWS Error" in str(error)

    def _unreachable(self, error: BaseException) -> LogError:
        return LogError(
            f"{self.name}: the download failed ({reason(error)}). Check the network and your access, and run again."
        )


class _Bucket(Store):
    """One listing, which also answers for the folders below it without further requests."""

    path: ModuleType = posixpath

    def __init__(self, store: Any, prefix: str, named: str) -> None:
        super().__init__(lambda path: S3Object(store, path, named=path == named), "s3://{}".format)
        self._store, self._prefix = store, prefix
        self._folders: dict[str, list[str]] = {}
        if prefix == named and store.get_file_info(named).is_file:
            self.keys = [named]
            return
        listing = store.get_file_info(fs.FileSelector(prefix, recursive=True, allow_not_found=True))
        self.keys = [info.path for info in listing if info.is_file]
        for info in listing:
            self._folders.setdefault(info.path.rpartition("/")[0], []).append(info.base_name)

    def absolute(self, path: str) -> str:
        return path

    def names(self, folder: str) -> Sequence[str]:
        if folder.startswith(self._prefix + "/"):
            return self._folders.get(folder, ())
        with suppress(OSError):  # a role may be allowed its own prefix only
            return [info.base_name for info in self._store.get_file_info(fs.FileSelector(folder, allow_not_found=True))]
        return ()

    def delta_address(self, folder: str) -> tuple[str, dict[str, str]]:
        endpoint = _endpoint()
        options = {"AWS_ENDPOINT_URL": endpoint, "AWS_ALLOW_HTTP": str(endpoint.startswith("http:")).lower()}
        return self.shown(folder), options if endpoint else {}


def find_objects(url: str, lakes: Lakes, *, alone: bool) -> list[File]:
    # pathlib folds the two slashes of s3:// into one, and on Windows it turns every slash round.
    path = url[len("s3:") :]
    path = (path.replace("\\", "/") if path.startswith("\\") else path).strip("/")
    segments = path.split("/")
    if not segments[0] or paths.is_glob(segments[0]):
        raise LogError(f"{printable(url)}: name one bucket, as in s3://bucket/folder/log.parquet.")
    try:
        store = _connect()
        is_object = store.get_file_info(path).is_file
        if is_object and alone:
            return [S3Object(store, path, named=True)]
        fixed = len(segments) if is_object else paths.before_wildcard(segments)
        bucket = _Bucket(store, "/".join(segments[:fixed]), path)
        keys = [key for key in bucket.keys if paths.matches(segments[fixed:], key.split("/")[fixed:])]
        if not keys:
            raise LogError(f"{printable(url)}: no such bucket, object or prefix. Check the URL.")
        return lakes.files(sorted(keys, key=natural), bucket, path)
    except LogError:
        raise
    except (OSError, ValueError) as error:
        raise LogError(
            f"{printable(url)}: cannot reach or read the bucket ({reason(error)}). "
            "Check the URL, the network, your AWS credentials, AWS_REGION and AWS_ENDPOINT_URL."
        ) from error


def _endpoint() -> str:
    return os.environ.get("AWS_ENDPOINT_URL_S3") or os.environ.get("AWS_ENDPOINT_URL") or ""


def _connect() -> Any:
    return fs.S3FileSystem(
        endpoint_override=_endpoint() or None,
        region=os.environ.get("AWS_REGION") or os.environ.get("AWS_DEFAULT_REGION") or None,
        connect_timeout=CONNECT_SECONDS,
        request_timeout=STALL_SECONDS,
        retry_strategy=fs.AwsStandardS3RetryStrategy(max_attempts=ATTEMPTS),
    )
