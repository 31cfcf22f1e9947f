"""The part of a flagd flag's targeting that holds the split: one `fractional` rule, or an `if` with one for each group.

    {"if": [{"in": [{"var": ["device", ""]}, ["mobile"]]}, {"fractional": [...]}, ..., {"fractional": [...]}]}

The last rule is for any other value. A value is listed as text, and also as the number or truth value that it spells.
"""

import json
import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from adapters.columns.groups import BLANK_NAME, group_values

Node = dict[str, Any]
Units = Mapping[str, int]
_NUMBER = re.compile(r"-?(0|[1-9][0-9]{0,14})(\.[0-9]{1,15})?")


class Splits(NamedTuple):
    default: Units
    by: Sequence[str]
    """The attributes of the evaluation context, which have the names of the log's columns."""
    groups: Mapping[str, Units]


def _spellings(value: str) -> list[Any]:
    if value == BLANK_NAME:
        return [""]
    if (word := value.lower()) in ("true", "false"):
        return list(dict.fromkeys([value, word, word == "true"]))
    return [value, json.loads(value)] if _NUMBER.fullmatch(value) else [value]


def _condition(by: Sequence[str], group: str) -> Node:
    values = zip(by, group_values(group, len(by)), strict=True)
    tests = [{"in": [{"var": [attribute, ""]}, _spellings(value)]} for attribute, value in values]
    return {"and": tests} if tests[1:] else tests[0]


def _is_condition(node: Any, by: Sequence[str]) -> bool:
    match node:
        case {"and": [*tests]} if len(tests) == len(by) > 1:
            return all(_is_condition(test, [attribute]) for test, attribute in zip(tests, by, strict=True))
        case {"in": [{"var": [attribute, ""]}, list()]}:
            return [attribute] == list(by)
    return False


def _is_fractional(node: Any) -> bool:
    return isinstance(node, dict) and "fractional" in node


def _is_by_group(node: Any, by: Sequence[str]) -> bool:
    if not (isinstance(node, dict) and isinstance(parts := node.get("if"), list) and len(parts) > 1 and len(parts) % 2):
        return False
    return all(map(_is_fractional, [*parts[1::2], parts[-1]])) and all(_is_condition(each, by) for each in parts[:-1:2])


def split_nodes(node: Any, by: Sequence[str]) -> Iterator[Node]:
    """Every `fractional` rule. Those that choose by these attributes, as `put` writes them, count as one."""
    if _is_fractional(node) or _is_by_group(node, by):
        yield node
    elif isinstance(node, dict | list):
        for inner in node.values() if isinstance(node, dict) else node:
            yield from split_nodes(inner, by)


def default_rule(node: Node) -> Any:
    """The `fractional` list of a split node, or that for any other value."""
    return (node if _is_fractional(node) else node["if"][-1])["fractional"]


def put(node: Node, hashed: list[Any], arms: Sequence[str], splits: Splits) -> None:
    """Write the splits over a split node. All rules hash the same expression, and list the arms in one order."""

    def rule(units: Units) -> Node:
        return {"fractional": [*hashed, *([arm, units.get(arm, 0)] for arm in arms)]}

    groups = sorted(splits.groups, key=lambda group: BLANK_NAME in group)  # some evaluators take "" for the number 0
    branches = [part for group in groups for part in (_condition(splits.by, group), rule(splits.groups[group]))]
    node.pop("fractional" if _is_fractional(node) else "if")
    node |= {"if": [*branches, rule(splits.default)]} if branches else rule(splits.default)
