"""What defines a policy."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

from replay.kernels.jit import Kernel
from replay.kernels.protocol import PolicyState
from replay.params import Number, Parameter
from replay.policies.rule import Rule

Values = dict[str, Any]

DELTA = Number("the chance that its confidence bounds fail", 0.05, most=1)
BASE_RATE = Number("the usual click rate", derived="the log's", most=1)


@dataclass(frozen=True)
class PerRound:
    """A policy in compiled form, which chooses and learns one round at a time."""

    state: type[PolicyState] = PolicyState
    start: Callable[..., Values] = lambda _setting, **_params: {}
    """`start(setting, **params)` gives the first values of the state. Arrays left out hold a 0 for each arm."""
    choose: Kernel | None = None
    """None for a user's class, whose own methods the loop calls."""
    update: Kernel | None = None
    regroup: Kernel | None = None
    rank: Kernel | None = None
    """Takes the place of `choose` for each slot of a page. The pool then lacks the items already placed, and `regroup`
    is not told of that. Without it, each slot gets `regroup` and `choose`."""
    lacks: tuple[str, ...] = ()
    """The parameters that only the policy's rule can take."""


@dataclass(frozen=True)
class Policy:
    name: str
    origin: Literal["paper", "adaptation", "successor", "baseline", "contextual", "yours"]
    summary: str
    rule: type[Rule] | None
    """Called as `rule(setting, now, rng, **params)`. None for a policy that cannot be stated on counts."""
    per_round: PerRound | None = None
    """Where there is a rule, this only makes the replay faster, and a test holds the two together."""
    params: Mapping[str, Parameter] = field(default_factory=dict)
    contextual: bool = False
    warm_up: Callable[..., float] | None = None
    """`warm_up(rates, setting, **params)`: the rounds of uniform play before it first favours an arm."""
    defences: Mapping[str, Any] = field(default_factory=dict)
    """Those that it has unless they are set otherwise."""
    from_horizon: str | None = None
    """The name of what it derives from the horizon, unless a parameter of that name is given."""
    users_class: type | None = None
    """A user's class with `choose` and `update`."""

    @property
    def is_robust(self) -> bool:
        """Whether it is made to withstand corruption."""
        return self.origin in ("paper", "adaptation", "successor")

    @property
    def needs_features(self) -> bool:
        """A policy that was scored elsewhere is contextual too, but it does not learn and reads none."""
        return self.contextual and self.learns

    @property
    def learns(self) -> bool:
        return self.rule.learns if self.rule else bool(self.users_class or (self.per_round and self.per_round.update))
