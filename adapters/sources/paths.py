"""Which files a path, a folder or a glob stands for."""

import glob
import os
import re
from collections.abc import Sequence
from fnmatch import fnmatchcase
from pathlib import Path, PurePath
from urllib.parse import unquote

from adapters.errors import EmptyLog, LogError, printable
from adapters.natural import natural

_NOT_A_LOG = re.compile(
    r"^(readme|license|licence|manifest)(\.\w+)?$|^~\$|^(thumbs\.db|desktop\.ini)$"
    r"|\.(md|rst|html?|pdf|png|jpe?g|svg|crc|md5|sha\d+|py|ipynb|sh|sql|ya?ml|toml)$",
    re.IGNORECASE,
)


def is_s3(source: str) -> bool:
    return source.lower().startswith(("s3:/", "s3:\\"))


def is_glob(text: str) -> bool:
    return any(sign in text for sign in "*?[")


def before_wildcard(segments: Sequence[str]) -> int:
    """How many segments at the start of a path hold no wildcard."""
    return next((i for i, name in enumerate(segments) if is_glob(name)), len(segments))


def is_part(segments: Sequence[str]) -> bool:
    """Whether a file, given by its path below a folder, belongs to that folder's log."""
    return not any(map(_is_hidden, segments)) and not _NOT_A_LOG.search(segments[-1])


def _is_hidden(name: str) -> bool:
    return name.startswith(".") or (name.startswith("_") and "=" not in name)


def matches(pattern: Sequence[str], segments: Sequence[str]) -> bool:
    """Whether a glob matches a path or one of the folders that it is a part of.

    A wildcard passes over what a folder does, unless the pattern spells out the name's first character or extension.
    """
    if not pattern:
        return not segments or is_part(segments)
    if pattern[0] == "**":
        visible = next((i for i, name in enumerate(segments) if _is_hidden(name)), len(segments))
        skips = range(visible + 1 if pattern[1:] else 1)
        return any(matches(pattern[1:], segments[skip:]) for skip in skips)
    if not segments or not fnmatchcase(segments[0], pattern[0]):
        return False
    if is_glob(pattern[0][0]):
        ending = os.path.splitext(pattern[0])[1]
        spelled = ending and not is_glob(ending) and _NOT_A_LOG.search("log" + ending)
        if _is_hidden(segments[0]) or (len(segments) == 1 and not spelled and not is_part(segments)):
            return False
    elif is_glob(pattern[0][-1]) and len(segments) == 1 and _NOT_A_LOG.search(segments[0]):
        return False
    return matches(pattern[1:], segments[1:])


def partitions(path: str) -> dict[str, str | None]:
    """The Hive columns that a path's folders spell, such as day=2024-03-01."""
    pairs = (folder.partition("=") for folder in PurePath(path).parts[:-1])
    return {
        unquote(key): None if value == "__HIVE_DEFAULT_PARTITION__" else unquote(value)
        for key, equals, value in pairs
        if key and equals
    }


def expand(source: str) -> list[str]:
    path = os.path.expanduser(source)
    if os.path.isdir(path):
        found = walk(path)
        if not found:
            raise (LogError if os.listdir(path) else EmptyLog)(f"{printable(source)}: this folder holds no log files.")
    elif os.path.exists(path):
        found = [path]
    elif is_glob(path):
        hits = {
            file for hit in glob.glob(path, recursive=True) for file in (walk(hit) if os.path.isdir(hit) else [hit])
        }
        found = [file for file in hits if matches(PurePath(path).parts, PurePath(file).parts)]
        if hits and not found:
            raise LogError(
                f"{printable(source)}: this matches only files that are not taken for logs, such as "
                f"{printable(min(hits))}. To read them, name them, or write the start of their names in the pattern."
            )
        if not found:
            raise LogError(f"{printable(source)}: no such file, and no file matches it as a pattern. Check the path.")
    else:
        hint = " Of URLs, only s3:// can be read." if "://" in source else ""
        raise LogError(f"{printable(source)}: no such file or folder. Check the path.{hint}")
    return sorted(found, key=natural)


def passed_over(source: str) -> list[str]:
    """The files that a glob fits and leaves out for an underscore, if they end as those that it reads do."""
    path = os.path.expanduser(source)
    if not is_glob(path) or os.path.exists(path):
        return []
    hits = [hit for hit in glob.glob(path, recursive=True) if os.path.isfile(hit)]
    read = {hit for hit in hits if matches(PurePath(path).parts, PurePath(hit).parts)}
    endings = {PurePath(hit).suffix for hit in read} - {""}
    left = (PurePath(hit) for hit in hits if hit not in read and PurePath(hit).suffix in endings)
    return sorted(
        (str(hit) for hit in left if is_part([hit.name.lstrip("_")]) and "_delta_log" not in hit.parts), key=natural
    )


def would_read(source: str, target: Path) -> bool:
    """Whether reading the source would read the target, a resolved path that need not exist yet."""
    if source == "-":
        try:
            return os.path.samestat(os.fstat(0), target.stat())
        except OSError:
            return False
    path = os.path.expanduser(source)
    if os.path.isdir(path) or (is_glob(path) and not os.path.exists(path)):
        pattern = PurePath(path).parts
        fixed = len(pattern) if os.path.isdir(path) else before_wildcard(pattern)
        folder = Path(*pattern[:fixed]).resolve()
        if target.is_relative_to(folder) and matches(pattern[fixed:], target.relative_to(folder).parts):
            return True
    try:
        return target.exists() and any(os.path.exists(file) and target.samefile(file) for file in expand(source))
    except LogError:
        return False


def walk(folder: str) -> list[str]:
    """The files of a folder's log, in natural order."""

    def refuse(error: OSError) -> None:
        raise error

    found, seen = [], set()
    for root, folders, names in os.walk(folder, onerror=refuse, followlinks=True):
        real = os.path.realpath(root)
        if real in seen:
            folders.clear()
            continue
        seen.add(real)
        folders[:] = sorted((name for name in folders if not _is_hidden(name)), key=natural)
        found += [os.path.join(root, name) for name in names if is_part([name])]
    return sorted(found, key=natural)
