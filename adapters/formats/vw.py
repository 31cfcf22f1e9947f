"""Vowpal Wabbit's text formats: one line an event, or ADF with one line an action and a blank line between events."""

import math
import re
from collections.abc import Iterable, Iterator, Sequence
from functools import lru_cache

from adapters import limits
from adapters.contract import Note
from adapters.errors import LogError, quoted
from adapters.formats.events import Event, Item, LeftOut, Lines, not_one_action, number
from adapters.formats.identity import Description, describe
from adapters.formats.table import Fault, cut_short
from adapters.sources.files import File

_SHARED = re.compile(r"\s*shared\b[^|]*\|")
_SURELY_SHARED = re.compile(r"\s*shared\s+\|\S*\s")
_LABELLED = re.compile(r"[^|,;]*?(?<![^\s])\w+:[-+.\w]+:[-+.\w]+[^|,;]*\|")
# A pipe-separated CSV may start a row with the time 10:00:05, but not with a probability.
_SURELY_LABELLED = re.compile(r"\s*\w+:[-+.\w]+:(0?\.\d+|1|1\.0*)(\s[^|]*)?\|")
_ID = re.compile(r"(?:^|\^)(?:(?:action|article|item|ad|arm)_?)?id[=_-].", re.IGNORECASE)
_OTHER_KIND = re.compile(r"\s*(ccb|slates)\s+(?:shared|action|slot)\b[^|,;]*\||\s*(ca)\s+[-+.\d]+:[^|,;]*\|")
_EVAL = Note("vw-eval", "the line is in the form of --eval. Its first action is another policy's, and was ignored.")
_SEVERAL = Note(
    "several-costs", "several actions have a cost and a probability. The first is used, as Vowpal Wabbit does."
)
_FORM = "action:cost:probability | features"


def matches(file: File, lines: Sequence[str]) -> bool:
    first = next(line for line in lines if line.strip())[:1000]
    if file.extension == ".vw" or any(start.match(first) for start in (_LABELLED, _SURELY_SHARED, _OTHER_KIND)):
        return True
    return "|" in first and any(_SURELY_LABELLED.match(line[:1000]) for line in lines)


def features(text: str) -> list[tuple[str, float]]:
    """From what follows a line's first bar. A word that touches a bar is a namespace, and may carry a weight."""
    found = []
    for section in text.split("|"):
        words = section.split()
        space, scale = _weighted(words.pop(0)) if words and not section[0].isspace() else ("", 1.0)
        for word in words:
            name, value = _weighted(word)
            found.append((f"{space}^{name}" if space else name, scale * value))
    return found


def _weighted(word: str) -> tuple[str, float]:
    name, colon, written = word.rpartition(":")
    value = number(written) if colon else math.nan
    return (word, 1.0) if math.isnan(value) else (name, value)


def parse(lines: Lines, with_features: bool) -> Iterator[Item]:
    head = lines.head()
    for at, line in enumerate(head, 1):
        if kind := _OTHER_KIND.match(line[:1000]):
            raise not_one_action(lines.name, at, kind[1] or kind[2])
    if _is_multiline(head):
        return (_multiline_event(group, lines, with_features) for group in _groups(lines))
    evaluated = _is_eval(head)
    return (_one_line_event(at, line, lines, with_features, evaluated) for at, line in lines if line.strip())


def _is_eval(head: Sequence[str]) -> bool:
    """With --eval, the action of the policy under test comes before the label.

    `1 2:0:0.5` may also list the actions on offer. But such a list names no action twice, and does not always start
    with one that was not shown.
    """
    labelled = [words for line in head if ":" in "".join(words := _head(line.partition("|")[0])[0])]
    if not labelled or any(":" in words[0] for words in labelled):
        return False
    repeats = any(words[0] == word.partition(":")[0] for words in labelled for word in words[1:])
    return repeats or (len(labelled) >= 50 and all(len(words) == 2 for words in labelled))


def _is_multiline(head: Sequence[str]) -> bool:
    """In ADF an event's lines hold one label between them."""
    if any(_SHARED.match(line) for line in head):
        return True
    groups = list(_groups(enumerate(head)))
    labels = [sum(":" in line.partition("|")[0] for _, line in group) for group in groups]
    spread = sum(len(group) > 1 and count <= 1 for group, count in zip(groups, labels, strict=True))
    return 2 * spread > len(groups)


def _groups(lines: Iterable[tuple[int, str]]) -> Iterator[list[tuple[int, str]]]:
    """The lines between blank lines. A group is given up as soon as it is too long."""
    group: list[tuple[int, str]] = []
    size = 0
    for at, line in lines:
        if line.strip():
            group.append((at, line))
            size += len(line)
        if group and (not line.strip() or _too_long(len(group), size)):
            yield group
            group, size = [], 0
    if group:
        yield group


def _too_long(lines: int, size: int) -> bool:
    return lines > limits.ARMS + 1 or size > limits.LINE_BYTES


def _malformed(at: int, line: str, lines: Lines, why: str) -> Fault:
    if at == lines.unterminated and "|" not in line:
        return cut_short(at, f"{quoted(line)} {why}")
    return Fault(at, "bad label", f"{quoted(line)} {why}. A labelled line is {_FORM}.")


def _head(text: str) -> tuple[list[str], str]:
    """The words before the first bar, and apart from them the tag: one that starts with ' or touches the bar."""
    words = text.split()
    tagged = words and (words[-1].startswith("'") or (not text[-1].isspace() and ":" not in words[-1]))
    return (words[:-1], words[-1].lstrip("'")) if tagged else (words, "")


def _one_line_event(at: int, line: str, lines: Lines, with_features: bool, evaluated: bool) -> Item:
    head, bar, rest = line.partition("|")
    if not bar:
        return _malformed(at, line, lines, "has no |")
    words = _head(head)[0]
    evaluated = evaluated and bool(words) and words[0].isdigit()
    words = words[evaluated:]
    labels = [word.split(":") for word in words if ":" in word]
    actions = [word.partition(":")[0].lstrip("0") for word in words]
    if not all(action.isascii() and action.isdigit() for action in actions):
        return _malformed(at, line, lines, "has an action that is not a whole number from 1 up")
    if not labels:
        return LeftOut("no label")
    observed = [label for label in labels if len(label) == 3]
    if len(observed) > 1:
        # An action that was not shown may be listed with a probability of 0.
        observed = [label for label in observed if number(label[2]) != 0] or observed
    if len(labels) > 1 and all(len(label) == 2 for label in labels):
        return _malformed(at, line, lines, "has costs and no probability, as for --csoaa, so no action was shown")
    if not observed or any(len(label) > 3 for label in labels):
        return _malformed(at, line, lines, "does not hold exactly one label of three parts")
    action, cost, probability = observed[0]
    return Event(
        at,
        action.lstrip("0"),
        cost,
        probability,
        list(dict.fromkeys(actions)) if len(actions) > 1 else (),
        features=features(rest) if with_features else (),
        note=_SEVERAL if len(observed) > 1 else _EVAL if evaluated else None,
    )


def _multiline_event(group: list[tuple[int, str]], lines: Lines, with_features: bool) -> Item:
    if _too_long(len(group), sum(len(line) for _, line in group)):
        raise LogError(
            f"{lines.name}, row {group[0][0]}: this event has more than {limits.ARMS:,} actions or "
            f"{limits.LINE_BYTES:,} bytes, the limits. Check that a blank line ends each event."
        )
    shared = group.pop(0)[1].partition("|")[2] if _SHARED.match(group[0][1]) and len(group) > 1 else ""
    descriptions: list[Description] = []
    labelled = []
    for at, line in group:
        head, bar, rest = line.partition("|")
        if not bar:
            return _malformed(at, line, lines, "has no |")
        if _SHARED.match(line):
            return Fault(
                at, "bad label", "a shared line must start an event, and actions follow it. Check blank lines."
            )
        words, tag = _head(head)
        labelled += [(at, line, len(descriptions), word.split(":")) for word in words if ":" in word]
        descriptions.append(_describe_cached(tag, rest) if len(rest) < 1000 else _describe(tag, rest))
    if not labelled:
        if group[-1][0] == lines.unterminated:
            return cut_short(group[-1][0], "it has no line end, and its event has no label")
        return LeftOut("no label")
    at, line, position, label = labelled[-1]
    if len(labelled) > 1:
        return _malformed(at, line, lines, "is the second label of an event, so a blank line may be missing")
    if len(label) != 3:
        return _malformed(at, line, lines, "has a label that is not in three parts")
    offered = [str(index + 1) for index in range(len(group))]
    found = features(shared) if with_features else ()
    return Event(at, offered[position], label[1], label[2], offered, features=found, descriptions=descriptions)


def _describe(tag: str, text: str) -> Description:
    found = sorted(features(text))
    ids = [name.rpartition("^")[2] for name, _ in found if _ID.search(name)]
    return describe(tag or " ".join(ids), found)


_describe_cached = lru_cache(maxsize=limits.ARMS)(_describe)
