"""Logs on S3, by key, prefix or glob. Credentials, region and endpoint come from the usual AWS variables."""

from __future__ import annotations

import os
from typing import Any

from pyarrow import fs

from adapters.errors import LogError, printable, reason
from adapters.natural import natural
from adapters.sources import paths
from adapters.sources.files import File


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


def find_objects(url: str) -> list[File]:
    # pathlib folds the two slashes of s3:// into one.
    path = url[len("s3:") :].strip("/")
    segments = path.split("/")
    if not segments[0] or paths.is_glob(segments[0]):
        raise LogError(f"{printable(url)}: name one bucket, as in s3://bucket/folder/log.parquet.")
    try:
        store = _connect()
        if store.get_file_info(path).is_file:
            return [S3Object(store, path, named=True)]
        fixed = next((i for i, name in enumerate(segments) if paths.is_glob(name)), len(segments))
        listing = store.get_file_info(fs.FileSelector("/".join(segments[:fixed]), recursive=True, allow_not_found=True))
        keys = [i.path for i in listing if i.is_file and paths.matches(segments[fixed:], i.path.split("/")[fixed:])]
        found: list[File] = [S3Object(store, key, named=False) for key in sorted(keys, key=natural)]
    except (OSError, ValueError) as error:
        raise LogError(
            f"{printable(url)}: cannot reach or read the bucket ({reason(error)}). "
            "Check the URL, the network, your AWS credentials, AWS_REGION and AWS_ENDPOINT_URL."
        ) from error
    if not found:
        raise LogError(f"{printable(url)}: no such bucket, object or prefix. Check the URL.")
    return found


def _connect() -> Any:
    endpoint = os.environ.get("AWS_ENDPOINT_URL_S3") or os.environ.get("AWS_ENDPOINT_URL")
    return fs.S3FileSystem(
        endpoint_override=endpoint or None,
        region=os.environ.get("AWS_REGION") or os.environ.get("AWS_DEFAULT_REGION") or None,
        connect_timeout=3,
        request_timeout=5,
        retry_strategy=fs.AwsStandardS3RetryStrategy(max_attempts=2),
    )
