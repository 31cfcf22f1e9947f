"""A policy as the user typed it, with its defences."""

import itertools
import math
import re
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from replay import params
from replay.errors import UsageError, unknown
from replay.kernels.draws import Keys, RunStreams
from replay.policies import POLICIES, PRIOR
from replay.policies.any_rule import ANY_RULE
from replay.policies.base import PerRound, Policy
from replay.policies.custom import policy_of
from replay.policies.defences import DEFENCES, FILTERS, WRAPPERS
from replay.policies.defences.base import Filters, Wrapper
from replay.policies.loading import ShippedFile, load_class
from replay.policies.ranking import assemble
from replay.policies.rule import Counts, Now, Rule, Setting, without_warnings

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
        return tuple(kind(value) for kind in FILTERS if (value := self.defences.get(kind.name)))

    def wrappers(self, setting: Setting) -> list[tuple[type[Wrapper], Any]]:
        """Each with its value, the innermost first."""
        kinds = [kind for kind in WRAPPERS if not self.obstacle(kind.name)]
        return [(kind, value) for kind in kinds if (value := kind.value_in(setting, self.defences.get(kind.name)))]

    def _own_setting(self, setting: Setting) -> Setting:
        hears_returning = not setting.user_ages or all(each.hears_returning for each in self.filters)
        return setting if hears_returning else replace(setting, hears_returning=False)

    def rule_key(self, setting: Setting) -> str:
        """Equal for policies that `start` the same rule."""
        wrappers = self.wrappers(setting)
        own = wrappers and self._own_setting(setting).hears_returning
        return repr((self.name, id(self.policy.rule), self.values, wrappers, own))

    def per_round(self, setting: Setting, *, is_late: bool = False) -> PerRound:
        """The form in which the replay plays it: its own compiled form where that serves, and otherwise its rule.

        On pages, a compiled form needs an index, or rewards that come at once. A policy that weights rewards by its
        own probabilities takes a late one for one from its latest pool, and a slot's pool changes with every page.
        """
        own, rule = None if self.wrappers(setting) else self.policy.per_round, self.policy.rule
        if own and any(self.values[name] for name in own.lacks):
            own = None
        if rule and setting.slots.is_ranked:
            own = own if rule.learns and (rule.has_index or not (rule.from_totals or is_late)) else None
        return own or ANY_RULE

    @without_warnings
    def start(self, setting: Setting, keys: Keys | None = None) -> Rule:
        """Its rule, inside its wrappers. `keys` seeds each slot of each run; without them it plays one run."""
        assert self.policy.rule is not None
        rng = RunStreams(np.zeros(setting.slots.count, np.uint64) if keys is None else keys)
        start = partial(self.policy.rule, self._own_setting(setting), **self.values)
        wrappers = self.wrappers(setting) if self.defences or setting.sticky else []
        now = Now(len(rng.states), len(setting.arms))
        return assemble(start, self.policy.rule.has_index, wrappers, setting.slots, now, rng)

    @property
    def derives_base_rate(self) -> bool:
        """Whether it needs the usual click rate, and was not given it."""
        return "base_rate" in self.values and self.values["base_rate"] is None

    def needs_horizon(self, setting: Setting) -> bool:
        """Whether it would play otherwise if it were not told the horizon, and took periods of one day."""
        if (derived := self.policy.from_horizon) and not self.values.get(derived):
            return True
        compares_periods = any(kind.least_periods for kind, _ in self.wrappers(setting))
        return compares_periods and setting.period_length != setting.rounds_a_day

    @property
    def _why_no_rule(self) -> str:
        return "chooses by user" if self.policy.contextual else "has no probabilities() and learn(shown, clicks)"

    def obstacle(self, defence: str) -> str | None:
        """Why it cannot take this defence, if it cannot."""
        kind = DEFENCES[defence]
        if not issubclass(kind, Wrapper):
            return None
        return kind.obstacle(self.policy.rule) if self.policy.rule else f"it {self._why_no_rule}"

    @property
    def why_no_split(self) -> str | None:
        """Why `allocate` cannot run it, and what to do, if it cannot."""
        if self.policy.rule is None:
            return f"{self.name} {self._why_no_rule}, so it gives no traffic split. Name another policy."
        if each := next((each for each in self.filters if each.chance < 1), None):
            return (
                f"{each.name}={each.value:g} does not say which rows to learn from. Mark them in a column of the log, "
                f"and write {each.name}=COLUMN."
            )
        return None

    def check_slots(self, slots: int) -> None:
        """Refuse a policy that cannot fill so many slots."""
        if slots > 1 and self.policy.contextual:
            raise UsageError(
                f"{self.text} chooses by row, and with --position a policy fills a page before it meets that page's "
                "rows. Name another policy, or keep one slot with --where."
            )
        if slots > 1 and self.defences.get("lock"):
            raise UsageError(f"{self.text}: lock= gives one arm all the traffic, which a page cannot do. Leave it out.")

    def text_with(self, added: dict[str, str]) -> str:
        return self.text + ("," if "=" in self.text else ":") + ",".join(f"{key}={text}" for key, text in added.items())

    def with_prior(self) -> "PolicySpec":
        """With the usual prior for new arms, if it takes one and has none."""
        if self.values.get("prior", True):
            return self
        values = self.values | {"prior": PRIOR}
        return replace(self, text=self.text_with({"prior": str(PRIOR)}), values=values, sweep=None)

    @property
    @without_warnings
    def new_arm_share(self) -> float | None:
        """What it gives an arm that has just joined two well-known ones. None if it cannot play made-up arms."""
        if self.source or self.why_no_split or "arm" in self.values:
            return None
        shown, clicks = np.array([[[1e5, 1e5, 0]], [[2000, 3000, 0]]])
        # With `on_offer=1`, no floor is refused as too large for these three arms.
        rule = self.start(Setting(["a", "b", "new"], 500_000, 0.025, rounds_a_day=200_000, on_offer=1))
        rule.now.offered[-1] = False
        served = rule.probabilities()
        rule.now.impressions[:] = rule.now.rounds[:] = shown.sum()
        rule.learn(Counts(shown, clicks, clicks, served, np.zeros((1, 1))))
        rule.now.offered[-1] = True
        return float(rule.probabilities()[0, -1])

    @property
    def crowns_new_arms(self) -> bool:
        """Whether a new arm gets more of the traffic than one that is level with the leader would."""
        return (self.new_arm_share or 0) > 0.51

    def defended(self, added: dict[str, str]) -> "PolicySpec":
        """With these defences too, given as they would be typed."""
        values = {name: DEFENCES[name].param.parse(text, f"{name}=") for name, text in added.items()}
        return replace(self, text=self.text_with(added), defences=self.defences | values, sweep=None)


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
