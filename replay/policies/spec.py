"""A policy as the user typed it, with its defences."""

import itertools
import math
import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any

from replay import params
from replay.errors import UsageError, unknown
from replay.kernels.draws import RunStreams
from replay.policies import POLICIES
from replay.policies.any_rule import ANY_RULE
from replay.policies.base import PerRound, Policy
from replay.policies.custom import policy_of
from replay.policies.defences import DEFENCES
from replay.policies.defences.base import Filter, Filters, Wrapper
from replay.policies.loading import ShippedFile, load_class
from replay.policies.ranking.rules import ranking
from replay.policies.rule import Now, Rule, Setting, without_warnings

MOST_COMBINATIONS = 1_000
"""Of the values in one sweep."""
_CLASS_IN_FILE = re.compile(r"(?P<path>.+\.py)(?::(?P<name>[^:]*)(?::(?P<rest>.*))?)?", re.DOTALL)


@dataclass(frozen=True)
class PolicySpec:
    text: str
    name: str
    """Names its random stream."""
    values: dict[str, Any] = field(default_factory=dict, compare=False)
    """The policy's own parameters."""
    defences: dict[str, Any] = field(default_factory=dict, compare=False)
    """Those that were set. A value of 0 switches one off."""
    sweep: str | None = field(default=None, compare=False)
    """The text with several values that this one was expanded from."""
    source: type | ShippedFile | None = field(default=None, compare=False)
    """The user's class, or the file that defines it."""

    @cached_property
    def policy(self) -> Policy:
        if self.source is None:
            return POLICIES[self.name]
        return policy_of(self.source if isinstance(self.source, type) else load_class(self.source, self.name))

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "policy"}

    @property
    def filters(self) -> Filters:
        kinds = [kind for kind in DEFENCES.values() if issubclass(kind, Filter)]
        return tuple(kind(value) for kind in kinds if (value := self.defences.get(kind.name)))

    def wrappers(self, setting: Setting) -> list[tuple[type[Wrapper], Any]]:
        """Each with its value, the innermost first."""
        kinds = [kind for kind in DEFENCES.values() if issubclass(kind, Wrapper) and not self.obstacle(kind.name)]
        return [(kind, value) for kind in kinds if (value := kind.value_in(setting, self.defences.get(kind.name)))]

    def _own_setting(self, setting: Setting) -> Setting:
        hears_returning = not setting.user_ages or all(each.hears_returning for each in self.filters)
        return setting if hears_returning else replace(setting, hears_returning=False)

    def rule_key(self, setting: Setting) -> str:
        """Equal for policies that `start` the same rule."""
        wrappers = self.wrappers(setting)
        own = wrappers and self._own_setting(setting).hears_returning
        return repr((self.name, id(self.policy.rule), self.values, wrappers, own))

    def per_round(self, setting: Setting) -> PerRound | None:
        """The compiled form that plays it. None for a user's class with `choose` and `update`."""
        own = None if self.wrappers(setting) else self.policy.per_round
        return own or (ANY_RULE if self.policy.rule else None)

    @without_warnings
    def start(self, setting: Setting, now: Now, rng: RunStreams) -> Rule:
        """Its rule, inside its wrappers, for the runs of `now`. For ranked lists, `now` has a row for each slot."""
        assert self.policy.rule is not None
        start: Callable[[Now, RunStreams], Rule] = partial(self.policy.rule, self._own_setting(setting), **self.values)
        wrappers = self.wrappers(setting) if self.defences or setting.sticky else []
        if setting.slots > 1:
            return ranking(start, self.policy.rule.has_index, wrappers, setting, now, rng)
        rule = start(now, rng)
        for wrapper, value in wrappers:
            rule = wrapper(rule, value)
        return rule

    def obstacle(self, defence: str) -> str | None:
        """Why it cannot take this defence, if it cannot."""
        kind, rule = DEFENCES[defence], self.policy.rule
        if not issubclass(kind, Wrapper):
            return None
        if rule is None:
            return (
                "it chooses by user" if self.policy.contextual else "it has no probabilities() and learn(shown, clicks)"
            )
        return kind.obstacle(rule)

    def defended(self, added: dict[str, str]) -> "PolicySpec":
        """With these defences too, given as they would be typed."""
        values = {name: DEFENCES[name].param.parse(text, f"{name}=") for name, text in added.items()}
        text = self.text + ("," if "=" in self.text else ":") + ",".join(f"{k}={v}" for k, v in added.items())
        return replace(self, text=text, defences=self.defences | values, sweep=None)


def parse_policies(given: Iterable[str | type]) -> list[PolicySpec]:
    """One spec for each policy and each combination of `a/b/c` values. A repeated one counts once."""
    specs: dict[str, PolicySpec] = {}
    for item in given:
        for spec in _expand(item):
            if specs.setdefault(spec.text, spec).source != spec.source:
                raise UsageError(f"Two different classes are named {spec.text}. Rename one.")
            for name, value in spec.defences.items():
                if value and (why := spec.obstacle(name)):
                    raise UsageError(f"{spec.name} cannot take {name}=: {why}. Leave it out, or name another policy.")
    return list(specs.values())


def _expand(item: str | type) -> list[PolicySpec]:
    if isinstance(item, type):
        return [PolicySpec(item.__name__, item.__name__, source=item)]
    if not isinstance(item, str):
        raise UsageError(f"A policy is a name or a class, not {item!r}. Pass the class itself, without calling it.")
    source, own, usual = None, dict[str, params.Parameter](), {}
    if match := _CLASS_IN_FILE.fullmatch(item):
        if not match["name"]:
            raise UsageError(f"Name your policy as FILE.py:Class, not {item!r}.")
        name, rest, source = match["name"], match["rest"] or "", ShippedFile.read(match["path"])
        head = f"{match['path']}:{name}"
    else:
        head, _, rest = item.partition(":")
        if (name := (head := head.strip())) not in POLICIES:
            raise unknown("policy", name, POLICIES)
        own, usual = dict(POLICIES[name].params), dict(POLICIES[name].defences)
    known = own | {key: defence.param for key, defence in DEFENCES.items()}
    given = params.split(rest, known, name)
    for key, param in own.items():
        if param.required and key not in given:
            raise UsageError(f"{name} needs {key}= ({param.help}). Write it as {name}:{key}=VALUE.")
    choices = [[text] if isinstance(known[key], params.ArmName) else text.split("/") for key, text in given.items()]
    if (size := math.prod(map(len, choices))) > MOST_COMBINATIONS:
        raise UsageError(
            f"The sweep of {name} has {size:,} combinations, and the limit is {MOST_COMBINATIONS:,}. "
            "Give fewer values, or sweep one parameter at a time."
        )
    sweep = item if any(len(texts) > 1 for texts in choices) else None
    specs = []
    for texts in itertools.product(*choices):
        chosen = dict(zip(given, texts, strict=True))
        parsed = {key: known[key].parse(text, f"{name}: {key}=") for key, text in chosen.items()}
        values = {key: parsed.pop(key, param.default) for key, param in own.items()}
        text = f"{head}:" + ",".join(f"{key}={text}" for key, text in chosen.items()) if sweep else item
        specs.append(PolicySpec(text, name, values, usual | parsed, sweep, source))
    return specs
