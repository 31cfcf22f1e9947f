"""Zip files. One is either a workbook, or an archive that is unpacked and read as a folder."""

import lzma
import os
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import partial

from adapters import limits
from adapters.errors import LogError, quoted, reason
from adapters.sources.files import File
from adapters.sources.scratch import scratch_folder, write_pieces

_ZIP = (b"PK\x03\x04", b"PK\x05\x06")
_OLD_EXCEL = b"\xd0\xcf\x11\xe0"
_DAMAGE = "this is a zip archive or an Excel workbook, but is cut short or damaged"
_ERRORS = (EOFError, ValueError, OverflowError, zipfile.BadZipFile, zlib.error, lzma.LZMAError)


def is_workbook(file: File) -> bool:
    if not file.magic.startswith(_ZIP):
        return file.magic.startswith(_OLD_EXCEL)
    with opened(file) as archive:
        names = set(archive.namelist())
    return bool(names & {"xl/workbook.xml", "xl/workbook.bin"}) or {"mimetype", "content.xml"} <= names


def is_archive(file: File) -> bool:
    return file.magic.startswith(_ZIP) and not is_workbook(file)


def unpack(file: File, resources: ExitStack) -> str:
    """The temporary folder that holds the archive's files."""
    folder = scratch_folder(resources)
    with opened(file) as archive:
        _check_size(file, archive)
        for member in (member for member in archive.infolist() if not member.is_dir()):
            segments = [name for name in member.filename.replace("\\", "/").split("/") if name not in ("", ".")]
            path = os.path.join(folder, *segments)
            if ".." in segments or any(os.path.splitdrive(name)[0] for name in segments) or os.path.exists(path):
                raise LogError(
                    f"{file.name}: the archive holds {quoted(member.filename)} twice, or outside its own folder. "
                    "Pack the log again."
                )
            if member.flag_bits & 1:
                raise LogError(f"{file.name}: the zip archive needs a password. Unpack it, and give the folder.")
            with archive.open(member) as stream:
                write_pieces(iter(partial(stream.read, 1 << 20), b""), path)
    file.check_unchanged()
    return folder


def unpacked_size(archive: zipfile.ZipFile) -> int:
    """As the archive declares it. `zipfile` reads no more of a member than that."""
    return sum(member.file_size for member in archive.infolist())


def _check_size(file: File, archive: zipfile.ZipFile) -> None:
    size, fix = unpacked_size(archive), "If that is right, unpack it yourself and give the folder."
    if size > max(limits.ZIP_BYTES, limits.ZIP_RATIO * file.size):
        raise LogError(
            f"{file.name}: this zip archive of {file.size:,} bytes unpacks to {size:,}. The limit is "
            f"{limits.ZIP_BYTES:,} bytes, or {limits.ZIP_RATIO} times the archive's size if that is more. {fix}"
        )
    if len(archive.infolist()) > limits.ZIP_FILES:
        raise LogError(f"{file.name}: this zip archive holds more than {limits.ZIP_FILES:,} files, the limit. {fix}")


@contextmanager
def opened(file: File, *errors: type[Exception]) -> Iterator[zipfile.ZipFile]:
    """The archive. `errors` are those that the caller meets in damaged members."""
    try:
        with file.reading(_DAMAGE, *_ERRORS, *errors), file.open() as stream, zipfile.ZipFile(stream) as archive:
            yield archive
    except NotImplementedError as error:
        raise LogError(f"{file.name}: this kind of zip is not read ({reason(error)}). Unpack it first.") from error
