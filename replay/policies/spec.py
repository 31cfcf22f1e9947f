"""A policy as the user typed it."""

import itertools
import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from replay import params
from replay.errors import UsageError, unknown
from replay.policies import POLICIES
from replay.policies.base import Policy
from replay.policies.custom import CustomPolicy, ShippedFile, load_class

CAP = params.Number("the visits a day of each user that it learns from", derived="all", most=1e12)
"""A parameter of every policy."""
_CLASS_IN_FILE = re.compile(r"(?P<path>.+\.py)(?::(?P<name>[^:]*)(?::(?P<rest>.*))?)?", re.DOTALL)


@dataclass(frozen=True)
class PolicySpec:
    text: str
    name: str
    """Names its random stream."""
    values: dict[str, Any] = field(default_factory=dict, compare=False)
    sweep: str | None = field(default=None, compare=False)
    """The text with several values that this one was expanded from."""
    source: type | ShippedFile | None = field(default=None, compare=False)
    """The user's class, or the file that defines it."""
    cap: int | None = field(default=None, compare=False)
    """It learns from each user's first so many visits a day; later visits are served, and ignored."""

    @cached_property
    def policy(self) -> Policy | CustomPolicy:
        if self.source is None:
            policy = POLICIES[self.name]
            return policy.with_params if policy.with_params and any(self.values.values()) else policy
        return CustomPolicy(self.source if isinstance(self.source, type) else load_class(self.source, self.name))

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "policy"}


def parse_policies(given: Iterable[str | type]) -> list[PolicySpec]:
    """One spec for each policy and each combination of `a/b/c` values. A repeated one counts once."""
    specs: dict[str, PolicySpec] = {}
    for item in given:
        for spec in _expand(item):
            if specs.setdefault(spec.text, spec).source != spec.source:
                raise UsageError(f"Two different classes are named {spec.text}. Rename one.")
    return list(specs.values())


def _expand(item: str | type) -> list[PolicySpec]:
    if isinstance(item, type):
        return [PolicySpec(item.__name__, item.__name__, source=item)]
    if not isinstance(item, str):
        raise UsageError(f"A policy is a name or a class, not {item!r}. Pass the class itself, without calling it.")
    source, known = None, dict[str, params.Number | params.Span | params.ArmName]()
    if match := _CLASS_IN_FILE.fullmatch(item):
        if not match["name"] or not re.match(r"$|\s*cap\s*=", match["rest"] or ""):
            raise UsageError(f"Name your policy as FILE.py:Class, not {item!r}.")
        name, rest, source = match["name"], match["rest"] or "", ShippedFile.read(match["path"])
        head = f"{match['path']}:{name}"
    else:
        head, _, rest = item.partition(":")
        if (name := (head := head.strip())) not in POLICIES:
            raise unknown("policy", name, POLICIES)
        known |= POLICIES[name].params
    known["cap"] = CAP
    given = params.split(rest, known, name)
    for key, param in known.items():
        if param.required and key not in given:
            raise UsageError(f"{name} needs {key}= ({param.help}). Write it as {name}:{key}=VALUE.")
    choices = [[text] if isinstance(known[key], params.ArmName) else text.split("/") for key, text in given.items()]
    sweep = item if any(len(texts) > 1 for texts in choices) else None
    specs = []
    for texts in itertools.product(*choices):
        chosen = dict(zip(given, texts, strict=True))
        values: dict[str, Any] = {key: param.default for key, param in known.items()}
        values |= {key: known[key].parse(text, f"{name}: {key}=") for key, text in chosen.items()}
        if (cap := values.pop("cap")) and cap != int(cap):
            raise UsageError(f"{name}: cap= is {chosen['cap']!r}; it must be a whole number from 1 ({CAP.help}).")
        text = f"{head}:" + ",".join(f"{key}={text}" for key, text in chosen.items()) if sweep else item
        specs.append(PolicySpec(text, name, values, sweep, source, int(cap) if cap else None))
    return specs
