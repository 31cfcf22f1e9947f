"""Write a split into one flag of a flagd file. flagd watches that file, so writing it moves live traffic.

Only the flag's split changes. flagd lays the arms end to end on a hash of the user's id, so
they keep their order, a retired one stays at 0 and a new one goes last: as few users as possible change arm.
"""

import json
import os
import re
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from adapters import Note
from adapters.atomic import atomic_write, real_path
from adapters.columns.groups import group_values
from adapters.errors import listed, printable, quoted, reason
from replay.allocation import targeting
from replay.allocation.targeting import Splits
from replay.errors import UsageError


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    keys = [key for key, _ in pairs]
    if len(found := dict(pairs)) < len(keys):
        raise ValueError(f"the key {quoted(next(key for key in keys if keys.count(key) > 1))} stands twice")
    return found


def _fault_of(flag: Any) -> str | None:
    """What makes this flag invalid, in words that follow its name, or None if it is valid."""
    if not isinstance(flag, dict) or flag.get("state") not in ("ENABLED", "DISABLED"):
        return 'needs a "state" of "ENABLED" or "DISABLED"'
    if not (isinstance(variants := flag.get("variants"), dict) and variants):
        return 'needs "variants"'
    if flag.get("defaultVariant") not in (None, "", *variants):
        return 'has a "defaultVariant" that is not among its variants'
    return None if isinstance(flag.get("targeting") or {}, dict) else 'has a "targeting" that is not an object'


@contextmanager
def _locked(folder: Path) -> Iterator[None]:
    """Jobs for several flags may share a file. Where the system has no such locks, they must not run at once."""
    if sys.platform == "win32":
        yield
        return
    import fcntl

    handle = os.open(folder, os.O_RDONLY)
    try:
        with suppress(OSError):
            fcntl.flock(handle, fcntl.LOCK_EX)
        yield
    finally:
        os.close(handle)


@dataclass(frozen=True)
class Flag:
    key: str
    file: str

    @staticmethod
    def of(text: str) -> "Flag":
        key, _, file = text.partition("=")
        return Flag(key, file)

    @property
    def path(self) -> Path:
        return real_path(self.file)

    def _refusal(self, fault: str, fix: str = "Mend it, or name another file") -> UsageError:
        return UsageError(f"{printable(self.file)}: {fault}. {fix}. The file was not changed.")

    def _read(self) -> tuple[str, dict[str, Any]]:
        """The file's text and its content, checked. A file that is not there has no flags yet."""
        try:
            text = self.path.read_bytes().decode()
            content = json.loads(text, object_pairs_hook=_without_repeats)
            json.dumps(content, allow_nan=False, ensure_ascii=False).encode()
        except FileNotFoundError:
            return "", {"flags": {}}
        except OSError as error:
            raise self._refusal(f"cannot be read ({reason(error)})") from error
        except (ValueError, RecursionError) as error:
            raise self._refusal(f"--flagd needs valid JSON in UTF-8, and this is not ({reason(error)})") from error
        if not (isinstance(content, dict) and isinstance(content.get("flags"), dict)):
            raise self._refusal('this is not a flagd file, which has an object under "flags"')
        for key, flag in content["flags"].items():
            if fault := _fault_of(flag):
                raise self._refusal(f"the flag {quoted(key)} {fault}")
        return text, content

    def variants(self) -> list[str]:
        """Those that the flag has now. A file that is not valid is refused."""
        return list(self._read()[1]["flags"].get(self.key, {}).get("variants", ()))

    def _rule_of(self, flag: dict[str, Any], by: Sequence[str]) -> tuple[targeting.Node, list[Any], int]:
        """The flag's split, its `fractional` list, and the index of its first weight. What to hash may come first."""
        flag["targeting"] = flag.get("targeting") or {"fractional": []}
        nodes = list(targeting.split_nodes(flag["targeting"], by))
        if len(nodes) != 1 or not isinstance(rule := targeting.default_rule(nodes[0]), list):
            fault = f'the targeting of {quoted(self.key)} does not have exactly one "fractional" list'
            again = ", or give the --by with which they were written" * (len(nodes) > 1)
            raise self._refusal(fault, f'Put one "fractional": [] where the split belongs{again}')
        start = int(bool(rule) and not isinstance(rule[0], list))
        if not all(isinstance(each, list) and each and isinstance(each[0], str) for each in rule[start:]):
            raise self._refusal(f'the "fractional" list of {quoted(self.key)} holds more than names and weights')
        return nodes[0], rule, start

    def _with_splits(self, content: dict[str, Any], splits: Splits) -> dict[str, Any]:
        """Change the flag within the file's content, and return the flag."""
        units, every = splits.default, [splits.default, *splits.groups.values()]
        new = {"state": "ENABLED", "defaultVariant": next(arm for arm in units if units[arm]), "variants": {}}
        flag: dict[str, Any] = content["flags"].setdefault(self.key, new)
        (node, rule, start), variants = self._rule_of(flag, splits.by), flag["variants"]
        if all(name == value for name, value in variants.items()):
            variants.update({arm: arm for arm in units})
        if unknown := [arm for arm in units if arm not in variants and any(each[arm] for each in every)]:
            fault = f"the flag {quoted(self.key)} has no variant {listed(unknown, 3)}"
            raise self._refusal(fault, "Add it with its value, or log each variant's name as the arm")
        if any(len(group_values(group, len(splits.by))) != len(splits.by) for group in splits.groups):
            raise self._refusal("an attribute cannot have a comma in its name", "Rename the column of --by")
        arms = dict.fromkeys([*(each[0] for each in rule[start:]), *units])
        targeting.put(node, rule[:start], [arm for arm in arms if arm in variants], splits)
        return flag

    def warnings(self, splits: Splits) -> list[Note]:
        """Try the change without making it, so that whatever would be refused is."""
        if self._with_splits(self._read()[1], splits)["state"] == "ENABLED":
            return []
        message = f"The flag {quoted(self.key)} is disabled, and stays so. The split applies once it is enabled."
        return [Note("flag-disabled", message)]

    def write(self, splits: Splits) -> None:
        """Replace the file atomically, and keep its indent. An ASCII file stays ASCII, which any reader can decode."""
        with _locked(self.path.parent):
            text, content = self._read()
            self._with_splits(content, splits)
            if text and content == json.loads(text):
                return
            indent = match[1] if (match := re.search(r"\n([ \t]+)", text)) else 2
            with atomic_write(self.file) as draft:
                draft.write_bytes(json.dumps(content, indent=indent, ensure_ascii=text.isascii()).encode() + b"\n")
